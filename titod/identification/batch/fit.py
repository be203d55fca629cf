"""A model from whole records, with its order, delays and uncertainty taken from the data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from titod.identification import filters
from titod.identification.batch import output_error, residuals
from titod.identification.batch.distortion import distortion
from titod.identification.batch.disturbances import plainly_wild
from titod.identification.batch.measurements import Measurements, spread
from titod.identification.batch.orders import Choices, longest_delay
from titod.identification.batch.output_error import OutputFit
from titod.identification.batch.responses import operating_point
from titod.identification.batch.rivals import (
    has_only_a_slow_tail,
    swapped_integrator,
    with_slow_tail,
)
from titod.identification.batch.series import Series, Wander
from titod.identification.batch.shared_poles import with_unstable_modes_shared
from titod.identification.batch.structure import best_structure
from titod.identification.batch.thresholds import INTEGRATOR_MEMORY, LONGEST_SPAN
from titod.models.arrays import Array, Mask
from titod.models.delays import stacked, with_delays
from titod.models.resampling import resampled
from titod.models.statespace import StateSpace

ENSEMBLE = 16  # models; their spread is then known to a fifth
_DRAWS = 6  # of those, for checks that are slow
_HARMLESS = 0.03  # of an output's spread: no controller notices less distortion than this
_STEPS_AT_MOST = 200  # a sensor whose readings take more values is not coarse


@dataclass(frozen=True, eq=False)
class Fit:
    """Arrays and tuples have an entry for each output, in the units of the data."""

    model: StateSpace
    richer: StateSpace  # with more terms or other states, to judge designs against
    ensemble: tuple[StateSpace, ...]  # other models that the data allow, spread by one sigma
    orders: tuple[int, ...]
    delays: tuple[tuple[int, ...], ...]  # [output][input], in periods beyond the hold's one
    integrating: Mask
    u_mean: Array  # the operating point: a steady u_mean gives y_mean
    y_mean: Array
    noise: Array  # standard deviation of the sensor's white noise, or of its rounding
    drifts: tuple[float, ...]  # rad per period, below which drift outweighs that noise
    disturbance_periods: tuple[float, ...]  # seconds; of the cycles found in any output
    wild: Mask  # (rows, outputs): the readings that were left out
    misfit: Array  # RMS of the errors beyond the noise, over the output's spread
    distortion: Array  # the part of `misfit` that is a nonlinear answer to the inputs
    misfit_is_noise: Mask  # or drift or loads; if not, smaller moves would lessen it
    shared: bool = False  # the outputs share their states; otherwise each has its own poles
    # Other structures that the data allow: with a long lag for an integrator or the reverse,
    rival: StateSpace | None = None
    slow_tails: tuple[StateSpace, ...] = ()  # and with a further slow mode, spread by one sigma
    # For data from which nonlinear parts were removed: the misfit of a linear model without that.
    misfit_without_parts: Array | float = 0.0

    @property
    def draws(self) -> tuple[StateSpace, ...]:
        return self.ensemble[:_DRAWS]

    def at_period(self, period: float) -> "Fit":
        """The same fit for a rig with another period. `wild` still counts the rows of the data."""
        ratio = (self.model.period or period) / period
        return replace(
            self,
            model=resampled(self.model, period),
            richer=resampled(self.richer, period),
            ensemble=tuple(resampled(model, period) for model in self.ensemble),
            rival=self.rival and resampled(self.rival, period),
            slow_tails=tuple(resampled(model, period) for model in self.slow_tails),
            delays=tuple(tuple(round(delay * ratio) for delay in row) for row in self.delays),
            drifts=tuple(min(drift / ratio, 1.0) for drift in self.drifts),
        )


def fit_model(
    u: Array,
    y: Array,
    period: float,
    *,
    valid: Mask | None = None,
    starts: Sequence[int] = (),
    order: int | None = None,
    delay: int | None = None,
    drifting: bool = False,
    stable: bool = True,
    integrating: bool | None = None,
) -> Fit:
    """Fits u (rows, inputs) and y (rows, outputs), sampled every `period` seconds.

    Row k holds y(k) and the u(k) that followed it; rows not `valid` only pass their u on.
    `starts` has the first row of each further record, which gets its own offset and first state.
    With `drifting`, slow disturbances are modelled, which closed-loop data need. Without it the
    fit is the best in free run. A `stable` model may have integrators; `integrating` requires or
    forbids one in every output. The time taken grows at most in proportion to the rows.
    """
    data = Measurements.of(u, y, valid, starts)
    choices = Choices(order, delay, drifting, integrating)
    joined = _JoinedRecords(data, gap=LONGEST_SPAN + max(longest_delay(len(u)), delay or 0))
    outputs = [_Output.fitted(joined, column, choices, stable=stable) for column in y.T]
    y_scale = np.array([output.scale for output in outputs])

    def system(fits: Sequence[OutputFit]) -> StateSpace:
        parts, delays = zip(*(fit.realisation() for fit in fits), strict=True)
        return with_delays(replace(stacked(parts), period=period), np.array(delays))

    random = np.random.default_rng(len(y))
    drawn = zip(*(output.draws(random) for output in outputs), strict=True)
    best = [output.best for output in outputs]
    systems = list(map(system, [best, [output.richer for output in outputs], *drawn]))
    if sum(np.abs(fit.poles).max() >= 1 for fit in best) > 1:
        systems = with_unstable_modes_shared(systems, len(y))
    rivals = [swapped_integrator(x.raw, x.series, x.best) for x in outputs if integrating is None]
    rival = [x or own for x, own in zip(rivals, best, strict=True)] if any(rivals) else None
    tails = zip(*(output.slow_tails(random) for output in outputs), strict=True)

    def in_units(scaled: StateSpace) -> StateSpace:
        return scaled.between(np.diag(y_scale), np.diag(1 / joined.u_scale))

    model, richer, *ensemble = map(in_units, systems)
    integrates = np.array([fit.integrators > 0 for fit in best])
    wild = np.array([output.wild()[joined.rows] for output in outputs]).T
    u_mean, y_mean = operating_point(
        model, integrates, replace(data, valid=data.valid & ~wild.any(axis=1))
    )
    misfit, distorted, is_noise = np.array([output.misfit() for output in outputs]).T
    turns = {
        abs(np.angle(mode)) for x in outputs for mode in x.series.modes if x.series.is_cycle(mode)
    }
    return Fit(
        model=model,
        richer=richer,
        ensemble=tuple(ensemble),
        orders=tuple(fit.order for fit in best),
        delays=tuple(tuple(lags.start - 1 for lags in fit.lags) for fit in best),
        integrating=integrates,
        u_mean=u_mean,
        y_mean=y_mean,
        noise=np.array([output.noise() for output in outputs]) * y_scale,
        drifts=tuple(output.series.drift for output in outputs),
        disturbance_periods=tuple(sorted(float(2 * np.pi * period / turn) for turn in turns)),
        wild=wild,
        misfit=misfit,
        distortion=distorted,
        misfit_is_noise=is_noise.astype(bool),
        rival=in_units(system(rival)) if rival else None,
        slow_tails=tuple(in_units(system(fits)) for fits in tails),
    )


class _JoinedRecords:
    """Places the records in one series, with a `gap` of empty rows between them."""

    def __init__(self, data: Measurements, gap: int) -> None:
        self.data, self.u_scale = data, spread(data.u)
        self.records = tuple(
            slice(record.start + index * gap, record.stop + index * gap)
            for index, record in enumerate(data.records)
        )
        self.rows = np.r_[self.records]
        self.u = self.placed((data.moves() / self.u_scale).T)
        self.valid = self.placed(data.valid.astype(float)) > 0

    def placed(self, signals: Array) -> Array:
        result = np.zeros((*signals.shape[:-1], self.records[-1].stop))
        result[..., self.rows] = signals
        return result


@dataclass(frozen=True, eq=False)
class _Output:
    """Its data are (y − level)/scale."""

    level: float
    scale: float
    raw: Series
    series: Series
    best: OutputFit
    richer: OutputFit

    @classmethod
    def fitted(
        cls, joined: _JoinedRecords, y: Array, choices: Choices, *, stable: bool
    ) -> "_Output":
        valid = joined.data.valid
        usual = y[valid][~plainly_wild(y[valid])]
        level, scale = float(usual.mean()), float(spread(usual[:, None])[0])
        # Any reading this far out is wild, and its square might overflow.
        scaled = np.clip(np.where(valid, y - level, 0.0), -1e9 * scale, 1e9 * scale) / scale
        resolution = _resolution(usual) / scale
        raw = Series(joined.u, joined.placed(scaled), joined.valid, joined.records, resolution)
        raw = replace(raw, stable=stable)
        found = best_structure(raw, choices)
        if choices.integrating is None and has_only_a_slow_tail(raw, *found[:2]):
            found = best_structure(raw, replace(choices, integrating=False))
        return cls(level, scale, raw, *found)

    def noise(self) -> float:
        errors = self.best.errors[self.series.valid]
        errors = errors[np.argmax(errors != 0) :]
        white = min(filters.noise_level(errors[:, None])[0], errors.std())
        return float(max(white, min(self.raw.resolution / math.sqrt(12), errors.std())))

    def errors(self) -> Array:
        """Of the readings as they were taken, but for the wild ones."""
        series = self.series
        return series.masked(self.raw.y - series.y) + series.coloured(self.best.errors)

    def wild(self) -> Mask:
        return self.raw.valid & ~self.series.valid

    def misfit(self) -> tuple[float, float, bool]:
        series, errors, noise = self.series, self.errors() * self.series.valid, self.noise()
        left, size = errors[series.valid], 1.0
        if self.best.integrators and series.wander:
            # An integrator adds up every small error, which says nothing about its response.
            slowest = Wander(1 / INTEGRATOR_MEMORY)
            left, moved = (
                series.by_record(slowest.whitened, x - x[0])[series.valid]
                for x in (self.errors(), series.y)
            )
            size = max(float(moved.std()), 1e-150)
        beyond = math.sqrt(max(left.var() - noise**2, 0.0)) / size
        if beyond < _HARMLESS:
            return beyond, 0.0, True
        explained = distortion(series, self.best, series.whitened(errors)).explained
        share = np.linalg.norm(explained) / np.linalg.norm(series.masked(series.whitened(errors)))
        distorted = min(beyond, float(share * left.std()) / size)
        floor = max(noise, series.resolution) / 2 / size
        return beyond, distorted, distorted < max(_HARMLESS, floor)

    def draws(self, random: np.random.Generator) -> list[OutputFit]:
        seeds = random.standard_normal((ENSEMBLE, len(self.series.y)))
        return output_error.draws(
            self.series,
            self.best,
            lambda columns: residuals.noises_like(self.series, self.best.errors, columns, seeds),
        )

    def slow_tails(self, random: np.random.Generator) -> list[OutputFit]:
        seeds = random.standard_normal((_DRAWS, len(self.series.y)))
        return with_slow_tail(self.series, self.best, seeds)


def _resolution(readings: Array) -> float:
    """The step of a coarse sensor, or 0."""
    levels = np.unique(readings)
    if not 1 < len(levels) <= min(_STEPS_AT_MOST, len(readings) / 4):
        return 0.0
    steps = np.diff(levels)
    return float(steps.min()) if np.median(steps) < 1.5 * steps.min() else 0.0
