"""How well the data pin a fit down, judged by its step responses and not by its coefficients."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from titod.identification.batch.fit import Fit
from titod.identification.batch.responses import step_response
from titod.identification.batch.thresholds import SLOW_TAIL
from titod.models.arrays import Array, Mask
from titod.models.delays import split_delays
from titod.models.statespace import StateSpace

_SEEN, _HINTED = 6.0, 3.0  # standard deviations
_RIVAL_SIGMAS = 1.5  # only a few lags are tried as rivals, so the rig may lie beyond one
_PART_ERROR = 0.1  # of a nonlinear part's effect, since its shape is only assumed
_GROWTH = 1.5  # time constants of an unstable mode


def step_spread(fit: Fit, samples: int) -> Array:
    """The standard deviation of the unit step responses, with shape (samples, outputs, inputs)."""
    of_model = partial(step_response, samples=samples)
    rival = of_model(fit.rival) - of_model(fit.model) if fit.rival else 0.0
    return np.asarray(np.maximum(_spread(fit, of_model), np.abs(rival) / _RIVAL_SIGMAS))


def gain_spread(fit: Fit) -> Array:
    """The standard deviation of the steady-state gains, with shape (outputs, inputs).

    For an integrating output it is that of the slope, per second.
    """
    return _spread(fit, partial(gain_or_slope, integrating=fit.integrating))


def _spread(fit: Fit, figure: Callable[[StateSpace], Array]) -> Array:
    """From noise, from a slow mode that the record could not show, and from what is not linear."""
    own = figure(fit.model)
    noise, tail = (
        sum(((figure(x) - own) ** 2 for x in models), 0 * own) / max(len(models), 1)
        for models in (fit.ensemble, fit.slow_tails)
    )
    share = np.hypot(fit.distortion / 2, _PART_ERROR * np.minimum(fit.misfit_without_parts, 1))
    return np.asarray(np.sqrt(np.maximum(noise, tail) + (own * share[:, None]) ** 2))


def rival_needs_another_law(fit: Fit) -> bool:
    """Whether integral action that suits the model would slowly run away on a rival.

    It does if the determinants of their gains differ in sign (Morari, 1985). One rival is the
    model itself, without what is too slow for the record to have shown.
    """
    own, shown = split_delays(fit.model)[0].at(1 + np.array([1e-7, 1 / SLOW_TAIL / len(fit.wild)]))
    others = [shown, *(split_delays(fit.rival)[0].at(1 + 1e-7) if fit.rival else ())]
    rows = np.maximum(np.abs(own).max(axis=1, keepdims=True), 1e-300)
    ratios = np.real(others) / rows @ np.linalg.pinv(own.real / rows)
    return bool((np.linalg.slogdet(ratios)[0] < 0).any())


def gain_or_slope(model: StateSpace, integrating: Mask) -> Array:
    """The steady-state gain, and in the rows that are `integrating` the final slope per second."""
    core, near = split_delays(model)[0], 1e-9
    slope = core.at(1 + near)[0].real * near / (model.period or 1.0)
    return np.where(integrating[:, None], slope, core.gain())


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Matrices are [output][input]."""

    seen: Mask  # paths that stand clear of their own uncertainty
    hinted: Mask  # paths that are probably there
    response_error: float  # of the step responses, as a share of each output's largest
    gain_error: float  # of the gain's inverse, relatively: what decoupling depends on
    gain_condition: float  # with rows and columns balanced

    @property
    def error(self) -> float:
        """One figure for both errors; feedback forgives more of the gain's."""
        return max(self.response_error, self.gain_error / 2)


def uncertainty(fit: Fit, input_scales: Array, horizon: int) -> Uncertainty:
    """Over `horizon` periods, beyond which a record says little."""
    growth = np.log(np.abs(split_delays(fit.model)[0].poles()).max(initial=1.0))
    if growth * horizon > _GROWTH:  # an unstable response soon says nothing but its growth rate
        horizon = min(int(_GROWTH / growth) + 2 + max(map(max, fit.delays)), horizon)
    return uncertainty_along(fit, np.full(fit.model.outputs, horizon), input_scales)


def uncertainty_along(
    fit: Fit, horizons: Array, input_scales: Array, directions: Array | None = None
) -> Uncertainty:
    """Each output is judged up to its own horizon, in periods.

    The errors are those of the responses to the columns of `directions` (inputs, signals), if
    given: a pump whose whole swing would empty its tank need not be known over that swing.
    """
    times = np.minimum(np.arange(horizons.max())[:, None], horizons - 1).astype(int)
    outputs = np.arange(len(horizons))
    steps = np.array(
        [step_response(x, len(times))[times, outputs] for x in (fit.model, *fit.ensemble)]
    )
    known = _uncertainty_of_steps(steps * input_scales)
    if directions is None:
        return known
    along = _uncertainty_of_steps(steps @ directions)
    # An output may answer a joint move clearly before each input's part in it is clear.
    jointly = along.seen.any(axis=1) & ~known.seen.any(axis=1)
    seen = known.seen | np.outer(jointly, known.seen.any(axis=0))
    return replace(
        known, seen=seen, response_error=along.response_error, gain_error=along.gain_error
    )


def _uncertainty_of_steps(steps: Array) -> Uncertainty:
    """`steps` is (models, samples, outputs, inputs): the fit's responses, then its ensemble's."""
    step, others = steps[0], steps[1:] - steps[0]
    peak, spread = np.abs(step).max(axis=0), np.sqrt((others**2).mean(axis=0)).max(axis=0)
    rows = np.maximum(peak.max(axis=1, keepdims=True), 1e-100)
    columns = np.maximum((peak / rows).max(axis=0), 1e-100)
    gain = step[-1] / rows / columns
    strengths = np.linalg.svd(gain, compute_uv=False)
    relative = np.clip(others[:, -1] / rows / columns, -1e6, 1e6) @ np.linalg.pinv(gain, 1e-12)
    return Uncertainty(
        seen=(peak > _SEEN * spread) & (peak > 1e-6 * rows),
        hinted=(peak > _HINTED * spread) & (peak > 1e-6 * rows),
        response_error=float((spread / rows).max()),
        gain_error=float(np.sqrt((np.linalg.norm(relative, 2, axis=(1, 2)) ** 2).mean())),
        gain_condition=float(strengths[0] / max(strengths[-1], 1e-12 * strengths[0], 1e-300)),
    )
