"""The same dynamics with other gains: so few numbers that a single step can tell them."""

import numpy as np

from titod.identification import filters
from titod.models.arrays import Array, Mask
from titod.models.fraction import Fraction

# Pulls each gain towards the common one, which then stands for a channel that did not move.
_RIDGE = 0.05


def regained(
    model: Fraction, u: Array, y: Array, rows: Mask, drift: float, y_scale: Array
) -> tuple[Fraction, Fraction]:
    """The stable `model` with a new gain on each input, and with a new gain on each output."""
    system = model.state_space()
    moves = u - u[0]
    measured = filters.high_pass(y - y[0], drift)[rows] / y_scale
    by_input = (
        np.stack(
            [
                filters.high_pass(system.simulate(moves * x), drift)[rows]
                for x in np.eye(model.inputs)
            ],
            2,
        )
        / y_scale[:, None]
    )
    by_output = by_input.sum(axis=2)[:, :, None] * np.eye(model.outputs)
    inputs, outputs = (_gains(parts, measured) for parts in (by_input, by_output))
    return (
        Fraction(model.a, model.b * inputs, model.period),
        Fraction(model.a * outputs[:, None] / outputs, model.b * outputs[:, None], model.period),
    )


def _gains(parts: Array, measured: Array) -> Array:
    columns, target = parts.reshape(-1, parts.shape[2]), measured.ravel()
    total = columns.sum(axis=1)
    common = total @ target / max(total @ total, 1e-300)
    pull = _RIDGE * np.linalg.norm(total) * np.eye(columns.shape[1])
    wanted = np.concatenate([target - common * total, np.zeros(len(pull))])
    gains = common + filters.least_squares(np.vstack([columns, pull]), wanted)[0]
    return np.where(np.abs(gains) > 1e-6, gains, 1e-6)
