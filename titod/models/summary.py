"""The figures by which an engineer judges a model."""

from dataclasses import dataclass

import numpy as np

from titod.models.arrays import Array, ComplexArray
from titod.models.statespace import StateSpace

_LONGEST_STEP = 20_000
_SETTLED = 0.05
_STARTED = 0.01


@dataclass(frozen=True, eq=False)
class Summary:
    """Times are in seconds."""

    poles: ComplexArray
    zeros: ComplexArray
    rise_time: float  # of the quickest output, to 63 % of its peak, without the delay
    settling_time: float  # of the slowest output, to within 5 %


def relative_gain_array(gain: Array) -> Array:
    """Bristol's array for a steady-state gain (outputs, inputs). It has no units."""
    rows = np.abs(gain).max(axis=1, keepdims=True)
    balanced = gain / np.where(rows > 0, rows, 1.0)
    return np.asarray(balanced * np.linalg.pinv(balanced).T, dtype=float)


def response_length(system: StateSpace) -> int:
    """Periods after which the step response of a sampled system has nothing more to show."""
    slowest = float(np.clip(np.abs(system.poles()).max(initial=0.0), 0.5, 1 - 1e-9))
    return min(int(-5 / np.log(slowest)) + system.states + 10, _LONGEST_STEP)


def settling_periods(step: Array) -> int:
    """Until every output's step responses stay within 5 % of that output's largest."""
    band = _SETTLED * np.abs(step).max(axis=(0, 2), keepdims=True)
    outside = np.flatnonzero((np.abs(step - step[-1]) > band).any(axis=(1, 2)))
    return int(outside[-1]) + 1 if outside.size else 1


def summarise(system: StateSpace, input_scales: Array) -> Summary:
    """Of a sampled system. `input_scales` makes inputs with different units comparable."""
    period = system.period or 1.0
    step = system.step_response(response_length(system))
    step *= np.where(input_scales > 0, input_scales, 1.0)
    size = np.abs(step)
    peak = size.max(axis=0)
    started = (size > _STARTED * peak).argmax(axis=0)
    rise = (size >= 0.63 * peak).argmax(axis=0) - started + 1
    strongest = rise[np.arange(system.outputs), peak.argmax(axis=1)]
    return Summary(
        poles=system.poles(),
        zeros=system.zeros(),
        rise_time=float(strongest.min()) * period,
        settling_time=settling_periods(step) * period,
    )


def free_responses(a: Array, start: Array, samples: int) -> Array:
    """a^k `start` for k from 0, with shape (at least `samples`, states, columns)."""
    states = start[None]
    while len(states) < samples:
        states, a = np.concatenate([states, a @ states]), a @ a
    return states


def step_transients(a: Array, b: Array) -> Array:
    """How far the state of x' = a x + b u is from its final value, after each unit step."""
    slowest = float(np.clip(np.abs(np.linalg.eigvals(a)).max(), 0.5, 1 - 1e-9))
    samples = min(int(-4 / np.log(slowest)) + len(a), 8192)
    return free_responses(a, -np.asarray(np.linalg.solve(np.eye(len(a)) - a, b), float), samples)
