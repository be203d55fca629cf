"""A model from a whole record, with its order, delays and uncertainty taken from the data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from titod.errors import FitError
from titod.identification import filters, output_error
from titod.identification.output_error import OutputFit, Series
from titod.models import polynomial
from titod.models.arrays import Array, Mask
from titod.models.fraction import Fraction

MAX_ORDER = 10
MAX_DELAY = 60
MIN_SAMPLES = 20
DRIFTS = (0.0, 0.01, 0.03, 0.1, 0.3, 1.0)
_DRAWS = 6
_PATIENCE = 3  # further orders tried; two resonances may only pay together
_SLOW_MODE = 16  # a mode is slow if the record holds fewer of its time constants
_CLOSE = 0.02  # errors below this share of the spread leave no room for fitting disturbances
_OUTLIER = 6.0  # standard deviations
# A term that explains less than this share of an output's spread is not worth its fragility.
_WORTHWHILE = 2e-3


@dataclass(frozen=True, eq=False)
class Fit:
    """A is diagonal: each output has its own poles, and each path its own delay."""

    model: Fraction
    noise: Array  # standard deviation of each sensor's white noise
    orders: tuple[int, ...]
    delays: tuple[tuple[int, ...], ...]  # [output][input], in periods beyond the hold's one
    richer: Fraction  # of a higher order, to judge designs against
    draws: tuple[Fraction, ...]  # other models that the data allow, each about one sigma away
    drifts: tuple[float, ...]  # each output's noise model; see `filters.high_pass`
    u_mean: Array  # the operating point: a steady u_mean gives y_mean
    y_mean: Array


@dataclass(frozen=True)
class _Choices:
    order: int | None
    delay: int | None
    drifting: bool


def fit_model(
    u: Array,
    y: Array,
    period: float,
    *,
    valid: Mask | None = None,
    order: int | None = None,
    delay: int | None = None,
    drifting: bool = False,
    stable: bool = True,
) -> Fit:
    """Row k holds y(k) and the u(k) that followed it; rows not `valid` only pass their u on.

    With `drifting`, slow disturbances are modelled, which closed-loop data need. Without it
    the fit is the best in free run. The time taken grows in proportion to the rows.
    """
    valid = np.isfinite(y).all(axis=1) & (True if valid is None else valid)
    if valid.sum() < MIN_SAMPLES or not np.isfinite(u).all():
        raise FitError(f"a fit needs finite inputs and at least {MIN_SAMPLES} good samples")
    u_mean, y_mean = u.mean(axis=0), y[valid].mean(axis=0)
    u_scale, y_scale = _spread(u), _spread(y[valid])
    inputs = np.where(np.ptp(u, axis=0) > 0, (u - u_mean) / u_scale, 0.0)
    rows, choices = np.arange(len(y)), _Choices(order, delay, drifting)
    outputs = []
    for column in ((y - y_mean) / y_scale).T:
        filled = np.interp(rows, rows[valid], column[valid])
        outputs.append(_fit_output(Series(inputs, filled, valid, stable=stable), choices))

    def fraction(fits: Sequence[OutputFit]) -> Fraction:
        terms = max(len(fit.b()) for fit in fits)
        b = np.stack([polynomial.pad(fit.b(), terms) for fit in fits], axis=1)
        a = polynomial.diagonal([fit.a for fit in fits])
        return Fraction(a, b * y_scale[:, None] / u_scale, period)

    best = [output.best for output in outputs]
    return Fit(
        model=fraction(best),
        noise=np.array([output.noise() for output in outputs]) * y_scale,
        orders=tuple(fit.order for fit in best),
        delays=tuple(tuple(lags.start - 1 for lags in fit.lags) for fit in best),
        richer=fraction([output.richer for output in outputs]),
        draws=tuple(map(fraction, zip(*(output.draws() for output in outputs), strict=True))),
        drifts=tuple(output.series.drift for output in outputs),
        u_mean=u_mean,
        y_mean=y_mean + y_scale * np.array([output.offset() for output in outputs]),
    )


def _spread(signals: Array) -> Array:
    return np.where(np.ptp(signals, axis=0) > 0, signals.std(axis=0), 1.0)


@dataclass(frozen=True, eq=False)
class _Output:
    series: Series
    best: OutputFit
    richer: OutputFit

    def noise(self) -> float:
        errors = self.best.errors[self.series.valid]
        return float(min(filters.noise_level(errors[:, None])[0], errors.std()))

    def offset(self) -> float:
        fit, series = self.best, self.series
        driven = sum(map(filters.all_zero, fit.b().T, series.u.T))
        left = series.y - filters.all_pole(filters.stabilised(fit.a), np.asarray(driven))
        return float(np.median(left[series.valid]))

    def draws(self) -> list[OutputFit]:
        variance = self.best.cost / _independent_samples(self.series, self.best)
        size = self.best.order + len(self.best.weights) + 1
        seed = len(self.series.y) + self.best.parameters
        noise = np.random.default_rng(seed).standard_normal((_DRAWS, size))
        return output_error.draws(self.series, self.best, variance, noise)


def with_drift(series: Series, drift: float) -> Series:
    return series if drift == series.drift else replace(series, drift=drift)


def _independent_samples(series: Series, fit: OutputFit) -> float:
    """Correlated errors carry less evidence than their number says."""
    errors = np.where(series.valid, fit.errors, 0.0)
    power = np.abs(np.fft.rfft(errors, 2 * len(errors))) ** 2
    correlation = np.fft.irfft(power)[: len(errors) // 8 + 2]
    if not correlation[0] > 0:
        return series.count
    correlation = correlation[1:] / correlation[0]
    significant = correlation > 2 / math.sqrt(series.count)
    run = len(significant) if significant.all() else int(significant.argmin())
    return max(series.count / (1 + 2 * float(correlation[:run].sum())), 10.0)


def _penalty(series: Series, fit: OutputFit) -> float:
    """What a parameter must earn in log cost: Schwarz's price, or more where it explains little."""
    samples = _independent_samples(series, fit)
    worthwhile = _WORTHWHILE**2 * float(series.signals[series.valid, 0].var()) * series.count
    return max(math.log(samples) / samples, math.log1p(worthwhile / fit.cost) / 4)


def _fit_output(series: Series, choices: _Choices) -> _Output:
    ladder = _climb(series, choices)
    best = _choose(series, ladder)
    cleaned = _without_outliers(_best_noise_model(series, best, choices), best)
    if cleaned is not series:
        series, ladder = cleaned, _climb(cleaned, choices, ladder)
        best = _choose(series, ladder)
    # A slow mode can mimic any drift in the record, and then ruins the gain. It must earn its place.
    brisk = replace(series, radius=max(1 - _SLOW_MODE / len(series.y), 0.5))
    if series.stable and np.abs(np.roots(best.a)).max() > brisk.radius:
        rivals = _climb(brisk, choices)
        rival = _choose(brisk, rivals)
        extra = max(best.parameters - rival.parameters, 0) + 4
        doubted = best.cost > _CLOSE**2 * series.count
        if math.log(rival.cost / best.cost) < extra * _penalty(series, rival if doubted else best):
            series, ladder, best = brisk, rivals, rival
    higher = [fit for fit in ladder if fit.order > best.order]
    richer = min(higher, key=lambda fit: fit.cost, default=best)
    price = math.log(series.count) / series.count
    lean = output_error.pruned(series, best, price, leading=choices.delay is None)
    return _Output(series, output_error.polish(series, lean), richer)


def _choose(series: Series, ladder: Sequence[OutputFit]) -> OutputFit:
    closest = min(ladder, key=lambda fit: fit.cost)
    price = _penalty(series, closest)
    if _disturbed(series, closest):
        # A high order absorbs the disturbances, so its own errors understate them.
        price = max(_penalty(series, fit) for fit in ladder)
    return min(
        ladder,
        key=lambda fit: math.log(fit.cost) + price * (fit.parameters + fit.order),
    )


def _disturbed(series: Series, fit: OutputFit) -> bool:
    """Whether the errors are large, and more than sensor noise."""
    large = fit.cost > _CLOSE**2 * series.count
    return large and _independent_samples(series, fit) < series.count / 2


def _climb(series: Series, choices: _Choices, known: Sequence[OutputFit] = ()) -> list[OutputFit]:
    """Fits of rising order, each started from the last, until more bring nothing."""
    inputs = series.u.shape[1]
    highest = choices.order or max(1, min(MAX_ORDER, series.count // (6 * (inputs + 2))))
    longest = min(MAX_DELAY, len(series.y) // 12)
    delays = [choices.delay or 0] * inputs
    ladder: list[OutputFit] = []
    for order in range(1, highest + 1):
        lags = tuple(range(delay + 1, delay + order + 2) for delay in delays)
        starts = [fit.a for fit in known if fit.order == order] or _starts(series, order, ladder)
        if ladder and known:
            starts.append(np.append(ladder[-1].a, 0.0))
        fit = min((output_error.search(series, a, lags) for a in starts), key=lambda x: x.cost)
        for _ in range(2 if choices.delay is None else 0):
            moved = output_error.best_lags(series, fit.a, fit.lags, longest)
            trial = fit if moved == fit.lags else output_error.search(series, fit.a, moved)
            if math.log(fit.cost / trial.cost) < 2 * _penalty(series, trial):
                break
            fit = trial
        ladder.append(output_error.polish(series, fit))
        # A low order takes lag for delay, so the next one starts a period earlier.
        delays = [choices.delay or max(span.start - 2, 0) for span in fit.lags]
        if choices.order is None and order >= _choose(series, ladder).order + _PATIENCE:
            break
    return ladder if choices.order is None else ladder[-1:]


def _starts(series: Series, order: int, ladder: list[OutputFit]) -> list[Array]:
    """Filters to start from: the last fit with one more pole, and a plain low-pass."""
    y = series.y
    roughness = float(np.diff(y).std() / max(y.std(), 1e-12))
    low_pass = np.asarray(np.poly([max(1 - roughness, 0.0)] * order), dtype=float)
    return [np.append(ladder[-1].a, 0.0), low_pass] if ladder else [low_pass]


def _best_noise_model(series: Series, fit: OutputFit, choices: _Choices) -> Series:
    if not choices.drifting:
        return series
    errors = np.where(series.valid, fit.errors, 0.0)
    costs = [float((filters.high_pass(errors, d)[series.valid] ** 2).sum()) for d in DRIFTS]
    costs[0] *= 1 - 10 / series.count
    return with_drift(series, DRIFTS[int(np.argmin(costs))])


def _without_outliers(series: Series, fit: OutputFit) -> Series:
    """Lone wild readings are replaced by the model's value and left out of the score."""
    errors = np.where(series.valid, fit.errors, 0.0)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(errors, 3, mode="reflect"), 7)
    spikes = errors - np.median(windows, axis=1)
    typical = float(np.quantile(np.abs(spikes[series.valid]), 0.95)) / 2
    wild = np.abs(spikes) > max(_OUTLIER * typical, 0.05)
    if not wild.any():
        return series
    return replace(series, y=series.y - np.where(wild, spikes, 0.0), valid=series.valid & ~wild)
