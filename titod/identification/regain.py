"""The same dynamics with other gains: so few numbers that a single step can tell them."""

import numpy as np

from titod.identification import filters
from titod.models.arrays import Array, Mask
from titod.models.fraction import Fraction
from titod.models.summary import free_responses

# Pulls each gain towards the common one, which then stands for a channel that did not move.
_RIDGE = 0.1
# A gain outside this range, or one that changes sign, needs a whole new fit as evidence.
_PLAUSIBLE = (0.1, 10.0)


def regained(
    model: Fraction, u: Array, y: Array, rows: Mask, drift: float, y_scale: Array
) -> tuple[Fraction | None, Fraction | None]:
    """The stable `model` with a new gain on each input, and with a new gain on each output."""
    system = model.state_space()
    responses = [system.simulate((u - u[0]) * alone) for alone in np.eye(model.inputs)]
    # The rig need not have been at rest, so what its first state could explain is left out.
    free = system.c @ free_responses(system.a, np.eye(system.states), len(u))[: len(u)]
    signals = np.concatenate([np.stack([y - y[0], *responses], axis=2), free - free[0]], axis=2)
    signals = filters.high_pass(signals, drift)[rows] / y_scale[:, None]
    measured, by_input, free = np.split(signals, [1, 1 + model.inputs], axis=2)
    by_output = by_input.sum(axis=2)[:, :, None] * np.eye(model.outputs)
    inputs, outputs = (_gains(parts, measured, free) for parts in (by_input, by_output))
    a, b, period = model.a, model.b, model.period
    return (
        None if inputs is None else Fraction(a, b * inputs, period),
        None
        if outputs is None
        else Fraction(a * outputs[:, None] / outputs, b * outputs[:, None], period),
    )


def _gains(parts: Array, measured: Array, free: Array) -> Array | None:
    both = np.concatenate([parts, measured], axis=2).reshape(-1, parts.shape[2] + 1)
    both = filters.without(free.reshape(len(both), -1), both)
    columns, target = both[:, :-1], both[:, -1]
    total = columns.sum(axis=1)
    common = total @ target / max(total @ total, 1e-300)
    pull = _RIDGE * np.linalg.norm(total) * np.eye(columns.shape[1])
    wanted = np.concatenate([target - common * total, np.zeros(len(pull))])
    gains: Array = common + filters.least_squares(np.vstack([columns, pull]), wanted)[0]
    return gains if _PLAUSIBLE[0] < gains.min() and gains.max() < _PLAUSIBLE[1] else None
