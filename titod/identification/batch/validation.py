"""How well a model predicts data."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from titod.identification import filters
from titod.identification.batch.disturbances import plainly_wild
from titod.identification.batch.fit import Fit
from titod.identification.batch.measurements import record_slices
from titod.identification.batch.responses import (
    first_state_responses,
    path_responses,
    seen_free_responses,
    step_response,
)
from titod.models.arrays import Array, Mask
from titod.models.delays import split_delays
from titod.models.riccati import kalman_gain
from titod.models.sampling import Model
from titod.models.statespace import StateSpace

# Shapes that differ by less than this over the known rows would run apart in the others.
_DISTINCT = 1e-6


def fit_percent(y: Array, predicted: Array) -> Array:
    """100 (1 − ‖y − ŷ‖ / ‖y − mean y‖) for each column; 0 for a constant one."""
    spread = np.linalg.norm(y - y.mean(axis=0), axis=0)
    missed = np.linalg.norm(y - predicted, axis=0)
    moving = np.ptp(y, axis=0) > 0
    return np.where(moving, 100 * (1 - missed / np.where(moving, spread, 1.0)), 0.0)


class Agreement(NamedTuple):
    """Of a model with a record, for each output."""

    fit_percent: Array
    misfit: Array  # the RMS error beyond the noise, over the output's movement


def agreement(fit: Fit, u: Array, y: Array, drift: float) -> Agreement:
    """What is slower than `drift` rad per period is the integral action's job, and is left out.

    `y` may have gaps, and the model may be unstable.
    """
    y = filters.bridged(y, np.isfinite(y))
    # A quick step stands out from the other readings too, but the model predicts it.
    errors = prediction_errors(fit.model, u, y, drift, np.ptp(y, axis=0) + 1e-150)
    wild = [plainly_wild(own) & plainly_wild(left) for own, left in zip(y.T, errors.T, strict=True)]
    y = filters.bridged(y, ~np.transpose(wild))
    moved = np.maximum(filters.high_pass(y - y[0], drift).std(axis=0), 1e-150)
    left = prediction_errors(fit.model, u, y, drift, moved).std(axis=0)
    beyond = np.sqrt(np.maximum(left**2 - fit.noise**2, 0.0))
    return Agreement(100 * (1 - left / moved), beyond / moved)


def free_run(
    fit: Fit,
    u: Array,
    y: Array | None = None,
    valid: Mask | None = None,
    starts: Sequence[int] = (),
) -> Array:
    """The outputs predicted from the inputs alone, each record from rest at its first input.

    With `y`, which may be just the first rows, each record's offset and first state are fitted to
    its finite and `valid` readings. `starts` has the first row of each further record.
    """
    known = np.full((len(u), fit.model.outputs), np.nan)
    if y is not None:
        known[: len(y)] = y if valid is None else np.where(valid[: len(y), None], y, np.nan)
    return np.vstack(
        [_free_run(fit, u[rows], known[rows]) for rows in record_slices(len(u), starts)]
    )


def _free_run(fit: Fit, u: Array, y: Array) -> Array:
    model, away = fit.model, u[0] - fit.u_mean
    predicted = fit.y_mean + path_responses(model, u - u[0]).sum(axis=2)
    steps = step_response(model, len(u) if fit.integrating.any() else 1)
    settled = split_delays(model)[0].gain() @ away
    predicted += np.where(fit.integrating, steps @ away, settled)
    for output, readings in enumerate(y.T):
        rows = np.flatnonzero(np.isfinite(readings))
        if len(rows):
            rows = rows[~plainly_wild(readings[rows])]
            unknown = [np.ones((len(u), 1)), first_state_responses(model, output, len(u))]
            # An integrator's inputs need not have been in balance.
            shapes = np.hstack(unknown + [steps[:, output]] * int(fit.integrating[output]))
            missed = (readings - predicted[:, output])[rows]
            size = np.abs(missed).max() or 1.0
            weights, _ = filters.least_squares(shapes[rows], missed / size, _DISTINCT)
            predicted[:, output] += shapes @ weights * size
    return np.asarray(predicted, dtype=float)


def prediction_errors(model: Model, u: Array, y: Array, drift: float, y_scale: Array) -> Array:
    """What a sampled model leaves unexplained of y (rows, outputs), from its best first state.

    The model may be unstable. Disturbances slower than `drift` rad per period are taken out, so
    that an offset is not held against it. `y_scale` weighs the outputs against each other.
    """
    system = model.state_space().between(np.diag(1 / y_scale), np.eye(model.inputs))
    correction, moved = _stabilising_gain(system.a, system.c), (y - y[0]) / y_scale
    b = np.hstack([system.b, correction])
    predictor = StateSpace(system.a - correction @ system.c, b, system.c, 0 * system.c @ b)
    errors = moved - predictor.simulate(np.hstack([u - u[0], moved]))
    free = seen_free_responses(predictor, np.eye(system.states), len(u))
    errors, free = (filters.high_pass(x, drift) for x in (errors, free - free[0]))
    left = filters.without(free.reshape(y.size, -1), errors.reshape(-1, 1))
    return left.reshape(y.shape) * y_scale


def _stabilising_gain(a: Array, c: Array) -> Array:
    """The least output injection that makes the predictor stable; none if it already is."""
    if np.abs(np.linalg.eigvals(a)).max(initial=0.0) < 1 - 1e-6:
        return np.zeros(c.T.shape)
    return kalman_gain(a, c, 1e-8 * np.eye(len(a)), predicting=True)
