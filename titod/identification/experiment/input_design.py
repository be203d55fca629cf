"""The test signal that a model advises: its directions, its size and its holds."""

from dataclasses import dataclass

import numpy as np

from titod.identification.batch.fit import Fit
from titod.identification.batch.responses import path_responses, step_response
from titod.identification.experiment import thresholds as limit
from titod.identification.experiment.holding import Holding
from titod.identification.experiment.record import ExperimentRecord
from titod.identification.experiment.rest import Rest
from titod.identification.experiment.switching import Switching
from titod.identification.experiment.time_scales import TimeScales
from titod.models.arrays import Array, Mask
from titod.models.statespace import StateSpace

_BAND = 0.5  # within which a held sensor is left alone, over the test signal's reach
_TRIAL_HOLDS = 10  # the length of the simulation that sizes the signal, in its longest holds


@dataclass(frozen=True, eq=False)
class InputDesign:
    directions: Array  # (actuators, signals): the most that each signal may add to the actuators
    growth: float  # the most by which the swing may grow towards that
    longest_hold: float  # periods
    heard: Mask  # the sensors whose answer to the signal the model foresees
    y_rest: Array
    holding: Holding | None = None


def design_input(
    record: ExperimentRecord, fit: Fit, scales: TimeScales, heard: Mask, rest: Rest
) -> InputDesign:
    """`heard` (sensors,) has those that have answered the signal so far."""
    envelope, rows, y = record.envelope, len(record), record.cleaned_y
    limits, largest = envelope.limits, envelope.largest
    hold = min(limit.HOLD_SHARE * rows, np.where(heard, scales.holds, np.inf).max())
    hold = max(hold, limit.SHORTEST_LONG_HOLD)
    if record.closed_loop:  # the controller is unknown, and its answer can double the signal
        return InputDesign(np.diag(largest / 2), limit.LARGEST_GROWTH, hold, heard & False, rest.y)

    wanders = scales.unsettled | fit.integrating
    driven = path_responses(fit.model, record.u - envelope.u_rest).sum(axis=2) * (heard & ~wanders)
    y_rest = np.median((y - driven)[-max(rows // 8, 10) :], axis=0).clip(y.min(0), y.max(0))
    strayed = limits.room_used(y_rest, rest.y, rest.destination) > limit.ENOUGH_ROOM
    # A model that misses most of what a sensor did is no basis for moving it, unless it leaves.
    heard = heard & (strayed | (fit.misfit < limit.USELESS_MISFIT))
    held = heard & (wanders | strayed) & (fit.integrating | ~_swings_back(fit.model, largest, rows))
    # An integrator goes further in each longer hold, so the others' wish for those is half met.
    hold = min(hold, np.sqrt(hold * scales.holds[fit.integrating].min(initial=hold)))
    # Feedback lets a held sensor stray a part of the way again that the test signal takes it.
    aim = limit.AIMED_ROOM / (1 + _BAND * held)
    wanted = np.minimum(aim * limits.room(y_rest) / 2, limit.LARGEST_GROWTH * np.ptp(y, axis=0))
    directions = _axes(fit.model, largest, int(hold), np.where(heard, wanted + 1e-150, np.inf))

    signal = Switching(1)
    trial = np.array([signal.next(1.0, hold) for _ in range(max(int(_TRIAL_HOLDS * hold), 200))])
    # Each signal gets an equal share of the room, so a weak one gets a larger swing. Independent
    # signals add up between their rms and their peaks.
    share, reach = len(largest) ** -0.7, 0 * y_rest
    for column in directions.T:
        moves = trial * column + envelope.centre(np.abs(column)) - envelope.u_rest
        moved = path_responses(fit.model, moves).sum(axis=2) * heard
        size = share / max((limits.room_used(y_rest + moved, y_rest) / aim).max(), share)
        column *= size
        reach = np.hypot(reach, size * np.abs(moved).max(axis=0))
    directions /= max((np.abs(directions).sum(axis=1) / largest).max(), 1.0)

    holding = None
    if held.any():
        free = np.where(np.isfinite(room := limits.room(rest.y)), limit.FREE_ROOM * room, 0.0)
        free, (low, high) = np.maximum(free, _BAND * reach), np.sort([rest.y, rest.destination], 0)
        # Long enough to be gentle, and to leave the test signal alone.
        horizon = int(max(1.5 * hold, 4 * np.max(fit.delays)))
        past = record.u - envelope.u_rest, y
        holding = Holding(fit.model, held, (low - free, high + free), horizon, largest, past)
    # Curvature grows with the swing. The swing does not shrink, since friction needs a large one.
    distortion = (fit.distortion * (fit.misfit < 1)).max(initial=1e-9)
    growth = np.clip(limit.AIMED_MISFIT / distortion, 1.0, limit.LARGEST_GROWTH)
    return InputDesign(directions, growth, hold, heard, y_rest, holding)


def _swings_back(model: StateSpace, largest: Array, periods: int) -> Mask:
    """Such a sensor returns by itself, and a rough model's feedback would drive its resonance."""
    step = np.abs(step_response(model, periods)) @ largest
    fall = (np.maximum.accumulate(step) - step).max(axis=0)
    return np.asarray(fall > limit.SWING_BACK * step.max(axis=0))


def _axes(model: StateSpace, largest: Array, hold: int, wanted: Array) -> Array:
    """(actuators, actuators): one column for each signal, at the `largest` swing.

    Each actuator has its own signal, unless the gain is ill-conditioned in terms of the `wanted`
    responses. Then the signals follow its singular vectors, so that a weak direction can have a
    far larger swing, and one that spares a sensor with little room can move others.
    """
    step = step_response(model, hold)[hold // 4 :] * largest / wanted[:, None]
    _, values, vectors = np.linalg.svd(step.reshape(-1, len(largest)), full_matrices=False)
    # Below the second bound, even the strongest direction may have the largest swing.
    if values[0] <= max(limit.ILL_CONDITIONED * values[-1], np.sqrt(len(step))):
        return np.diag(largest)
    return np.asarray(largest[:, None] * vectors.T / np.abs(vectors.T).max(axis=0))
