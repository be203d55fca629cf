"""Finds a sensor that does not respond to the actuators as the applied model says it must.

A load or an unreachable setpoint also holds an actuator at its limit, but there the sensor first
goes some of the way. So a response is awaited when a setpoint steps or begins to move, or when a
reading freezes, and the first sign of progress ends the wait. The rig trips when an actuator has
long been at a limit, and the model says that the sensor should have gone far towards its setpoint.
"""

import math
from dataclasses import dataclass

from titod.controllers.base import Controller
from titod.loop.guards import thresholds
from titod.loop.guards.expectation import Expectation, ProvenModel
from titod.loop.guards.recent import RecentRange
from titod.loop.settings import LoopSettings
from titod.models.arrays import Array


@dataclass(slots=True)
class _AwaitedResponse:
    sensor: int
    start: float  # the reading when the wait began
    frozen: bool  # any change of the reading is then progress
    u_before: list[tuple[float, float]]  # each actuator's recent range at that time
    saturated: int = 0  # periods in a row with an actuator at a limit and a far move predicted
    saturated_in_all: int = 0  # a periodic setpoint takes the actuator off its limit in each cycle


class ResponseGuard:
    def __init__(self, settings: LoopSettings, controller: Controller, past_u: Array) -> None:
        """The rows of `past_u` are the outputs that brought the rig to where it is now."""
        self._settings = settings
        channels = settings.channels
        self._limits = list(zip(channels.u_min.tolist(), channels.u_max.tolist(), strict=True))
        self._recent = RecentRange(past_u)
        self._model = ProvenModel(controller, settings, wait=1)
        self._now = 0
        self._w = self._y = [math.nan] * channels.outputs
        self._moved_at = [-math.inf] * channels.outputs
        self._repeats = [0] * channels.outputs
        self._awaited: dict[tuple[int, bool], _AwaitedResponse] = {}  # by sensor and `frozen`

    def check(self, w: list[float], y: list[float], u: list[float]) -> str | None:
        if self._now % thresholds.MODEL_REFRESH_PERIODS == 0:
            self._model.refresh(saturated=self._at_limit(u) is not None)
        self._now += 1
        expected = self._model.expected
        if expected is None:
            return None
        if w != self._w:
            self._note_setpoints(w, y, expected)
        for index, value in enumerate(y):
            self._repeats[index] = self._repeats[index] + 1 if value == self._y[index] else 0
            if self._repeats[index] == thresholds.FROZEN_READINGS:
                self._await(index, value, frozen=True)
        self._w, self._y = w, y
        self._recent.add(u, expected.settling)
        for awaited in list(self._awaited.values()) if self._awaited else ():
            if cause := self._check_response(awaited, w, y, u, expected):
                return cause
        return None

    def _note_setpoints(self, w: list[float], y: list[float], expected: Expectation) -> None:
        """A ramp or a sine counts only as it begins: later, a load could pass for a fault."""
        for index, reach in enumerate(expected.reach):
            if w[index] != self._w[index]:
                steps = abs(w[index] - self._w[index]) > thresholds.SMALLEST_STEP * reach
                if steps or self._now - self._moved_at[index] > expected.settling:
                    self._await(index, y[index], frozen=False)
                self._moved_at[index] = self._now

    def _await(self, index: int, value: float, *, frozen: bool) -> None:
        if (index, frozen) not in self._awaited:
            awaited = _AwaitedResponse(index, value, frozen, self._recent.ranges())
            self._awaited[index, frozen] = awaited

    def _check_response(
        self,
        awaited: _AwaitedResponse,
        w: list[float],
        y: list[float],
        u: list[float],
        expected: Expectation,
    ) -> str | None:
        index = awaited.sensor
        setpoint, value, reach = w[index], y[index], expected.reach[index]
        step, direction = abs(setpoint - awaited.start), math.copysign(1, setpoint - awaited.start)
        moved = direction * (value - awaited.start)
        if awaited.frozen:
            over = moved != 0
        elif step > thresholds.SMALLEST_STEP * reach:
            enough = min(thresholds.PROGRESS_OF_STEP * step, thresholds.PROGRESS_OF_REACH * reach)
            over = moved > enough
        else:
            # Too small a move to judge by, so far. A ramp may yet make it larger.
            if self._now - self._moved_at[index] > expected.settling:
                del self._awaited[index, False]
            return None
        if over:
            del self._awaited[index, awaited.frozen]
            return None
        actuator = self._at_limit(u)
        if (
            actuator is None
            or value == setpoint
            or (
                _least_move((direction * expected.gain[index]).tolist(), awaited.u_before, u)
                <= thresholds.PREDICTED_MOVE * reach
            )
        ):
            awaited.saturated = 0
            return None
        awaited.saturated += 1
        awaited.saturated_in_all += 1
        runaway = moved < -thresholds.WRONG_WAY * reach
        if not self._overdue(awaited, expected, runaway):
            return None
        channels = self._settings.channels
        sensor, name = channels.sensors[index], channels.actuators[actuator]
        if runaway:
            return (
                f"runaway: {sensor} went away from its setpoint, to {value:g}, with {name} "
                "at its limit; look for swapped or reversed cables"
            )
        return (
            f"no response: {sensor} stays at {value:g} with {name} at its limit; look for "
            "an actuator without power or a stuck sensor"
        )

    def _at_limit(self, u: list[float]) -> int | None:
        for index, (low, high) in enumerate(self._limits):
            if not low < u[index] < high:
                return index
        return None

    def _overdue(self, awaited: _AwaitedResponse, expected: Expectation, runaway: bool) -> bool:
        if self._settings.response_time is not None:
            return awaited.saturated > self._settings.response_time
        silent_seconds = awaited.saturated_in_all * self._settings.channels.period
        return awaited.saturated > expected.settling and (
            runaway or silent_seconds > thresholds.SILENT_SECONDS
        )


def _least_move(gains: list[float], u_before: list[tuple[float, float]], u: list[float]) -> float:
    """By these gains, from wherever in their earlier ranges the actuators had settled."""
    return sum(
        min(gain * (now - low), gain * (now - high))
        for gain, now, (low, high) in zip(gains, u, u_before, strict=True)
    )
