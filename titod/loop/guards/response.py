"""Finds a sensor that does not answer the actuators as the applied model says it must.

A load or an unreachable setpoint also holds an actuator at its limit, but there the sensor first
goes some of the way. So a sensor is put on trial when it gets a new setpoint or its reading
freezes, and is cleared by the first sign of progress. It is found guilty when an actuator has
long been at a limit, and the model says that the sensor should have gone far towards its setpoint.
"""

import math
from dataclasses import dataclass

from titod.controllers.base import Controller
from titod.loop.guards.expectation import Expectation, expectation
from titod.loop.settings import LoopSettings
from titod.models.arrays import Array

# Shares of a sensor's reach.
_SMALLEST_STEP = 0.01
_PROGRESS = 0.02
_FAR = 0.2
_RUNAWAY = 0.1
_PROGRESS_OF_STEP = 0.25
_FROZEN_READINGS = 20
# A device may serve constant values while it starts, so silence is given longer than a runaway.
_SILENT_SECONDS = 30.0
_MODEL_REFRESH_PERIODS = 500


@dataclass(slots=True)
class _Trial:
    direction: float  # ±1, towards the setpoint
    start: float
    progress: float | None  # what clears it; None for a frozen reading, which any change clears
    u_before: list[tuple[float, float]]
    pinned: int = 0  # periods in a row with an actuator at a limit and a far move due


class _RecentRange:
    """Each actuator's lowest and highest value over the last one to two settling times."""

    def __init__(self, past: Array) -> None:
        self._old_low = self._low = past.min(axis=0).tolist()
        self._old_high = self._high = past.max(axis=0).tolist()
        self._age = 0

    def add(self, u: list[float], settling: float) -> None:
        self._age += 1
        if self._age > settling:
            self._old_low, self._old_high = self._low, self._high
            self._low, self._high, self._age = u.copy(), u.copy(), 0
        for index, value in enumerate(u):
            if value < self._low[index]:
                self._low[index] = value
            elif value > self._high[index]:
                self._high[index] = value

    def ranges(self) -> list[tuple[float, float]]:
        lows, highs = map(min, self._low, self._old_low), map(max, self._high, self._old_high)
        return list(zip(lows, highs, strict=True))


class ResponseGuard:
    def __init__(self, settings: LoopSettings, controller: Controller, past_u: Array) -> None:
        """The rows of `past_u` are the outputs that brought the rig to where it is now."""
        self._settings, self._controller = settings, controller
        channels = settings.channels
        self._limits = list(zip(channels.u_min.tolist(), channels.u_max.tolist(), strict=True))
        self._recent = _RecentRange(past_u)
        self._model: object = None
        self._expected: Expectation | None = None
        self._until_refresh = 0
        self._w = self._y = [math.nan] * channels.outputs
        self._repeats = [0] * channels.outputs
        self._trials: dict[int, _Trial] = {}

    def check(self, w: list[float], y: list[float], u: list[float]) -> str | None:
        self._until_refresh -= 1
        if self._until_refresh < 0:
            self._refresh()
        expected = self._expected
        if expected is None:
            return None
        if w != self._w:
            self._try_new_setpoints(w, y, expected)
        self._try_frozen_readings(w, y)
        self._w, self._y = w, y
        self._recent.add(u, expected.settling)
        for index in list(self._trials):
            if cause := self._judge(index, y[index], u, expected):
                return cause
        return None

    def _refresh(self) -> None:
        self._until_refresh = _MODEL_REFRESH_PERIODS
        applied = self._controller.belief().applied
        model = applied.model if applied else None
        if model is not self._model:
            self._model = model
            self._expected = expectation(model, self._settings.channels) if model else None

    def _try_new_setpoints(self, w: list[float], y: list[float], expected: Expectation) -> None:
        for index, reach in enumerate(expected.reach):
            error = w[index] - y[index]
            if index in self._trials and self._trials[index].direction * error <= 0:
                del self._trials[index]
            if w[index] != self._w[index] and abs(error) > _SMALLEST_STEP * reach > 0:
                progress = min(_PROGRESS_OF_STEP * abs(error), _PROGRESS * reach)
                self._open_trial(index, y[index], error, progress)

    def _try_frozen_readings(self, w: list[float], y: list[float]) -> None:
        for index, value in enumerate(y):
            if value != self._y[index]:
                self._repeats[index] = 0
                continue
            self._repeats[index] += 1
            if self._repeats[index] == _FROZEN_READINGS and w[index] != value:
                self._open_trial(index, value, w[index] - value, None)

    def _open_trial(self, index: int, value: float, error: float, progress: float | None) -> None:
        if index not in self._trials:
            direction = math.copysign(1, error)
            self._trials[index] = _Trial(direction, value, progress, self._recent.ranges())

    def _judge(self, index: int, value: float, u: list[float], expected: Expectation) -> str | None:
        trial, reach = self._trials[index], expected.reach[index]
        moved = trial.direction * (value - trial.start)
        if moved != 0 if trial.progress is None else moved > trial.progress:
            del self._trials[index]
            return None
        at_limit = [j for j, (low, high) in enumerate(self._limits) if not low < u[j] < high]
        due = at_limit and _least_move(expected.gain[index], trial, u) > _FAR * reach
        trial.pinned = trial.pinned + 1 if due else 0
        runaway = moved < -_RUNAWAY * reach
        if trial.pinned <= self._patience(expected, runaway):
            return None
        channels = self._settings.channels
        sensor, actuator = channels.sensors[index], channels.actuators[at_limit[0]]
        if runaway:
            return (
                f"runaway: {sensor} went away from its setpoint, to {value:g}, with {actuator} "
                "at its limit; look for swapped or reversed cables"
            )
        return (
            f"no response: {sensor} stays at {value:g} with {actuator} at its limit; look for "
            "an actuator without power or a stuck sensor"
        )

    def _patience(self, expected: Expectation, runaway: bool) -> float:
        if self._settings.response_time is not None:
            return self._settings.response_time
        if runaway:
            return expected.settling
        return max(expected.settling, _SILENT_SECONDS / self._settings.channels.period)


def _least_move(gains: list[float], trial: _Trial, u: list[float]) -> float:
    """Towards the setpoint, by the model, from wherever the actuators were before the trial."""
    return sum(
        min(trial.direction * gain * (now - low), trial.direction * gain * (now - high))
        for gain, now, (low, high) in zip(gains, u, trial.u_before, strict=True)
    )
