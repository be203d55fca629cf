"""Finds a limit cycle: the end state of an unstable loop whose actuators have limits.

Noise, a quantised sensor, a moving setpoint and a periodic load all swing an actuator too. So a
cycle counts only if it is large, meets a limit, lasts as long as the one before it, has one
setpoint throughout, and keeps a sensor swinging about that setpoint.
"""

import math

from titod.controllers.base import Controller
from titod.loop.settings import LoopSettings

_LARGE_SWING = 0.2  # of the actuator's range
_LENGTH_TOLERANCE = 0.25
# The mean size of the error over its peak: 0.64 for a sine, far less for a load that is rejected.
_RESTLESS = 0.35
# A loop that hunts between the levels of a coarse sensor changes its reading less often.
_FEWEST_CHANGES = 8
_FEWEST_CYCLES = 10
_FIXED_PERIODS = 300
# A self-tuner may ring while it learns a changed plant, and designs in wall time.
_SELF_TUNING_PERIODS = 1000
_SELF_TUNING_SECONDS = 10.0


def patience(settings: LoopSettings, controller: Controller) -> float:
    """The periods for which a loop may oscillate."""
    if settings.oscillation_time is not None:
        return settings.oscillation_time
    if controller.belief().state == "fixed":
        return _FIXED_PERIODS
    return max(_SELF_TUNING_PERIODS, _SELF_TUNING_SECONDS / settings.channels.period)


class _ErrorShape:
    """One sensor's error over one cycle."""

    def __init__(self) -> None:
        self._low = self._high = self._total = self._last = 0.0
        self._changes = 0

    def add(self, error: float) -> None:
        self._changes += error != self._last
        self._last = error
        self._total += abs(error)
        if error > self._high:
            self._high = error
        elif error < self._low:
            self._low = error

    def swings(self, length: int) -> bool:
        if self._changes < min(_FEWEST_CHANGES, length):
            return False
        peak = max(self._high, -self._low)
        return self._low < 0 < self._high and self._total > _RESTLESS * peak * length


class OscillationGuard:
    """Watches one actuator."""

    def __init__(self, settings: LoopSettings, index: int, periods: float) -> None:
        channels = settings.channels
        self._index = index
        self._name, self._period = channels.actuators[index], channels.period
        self._patience = periods
        self._swing = _LARGE_SWING * float(channels.u_span[index])
        self._rising = True
        self._extreme = -math.inf
        self._length = self._last_length = 0
        self._limited = False
        self._w: list[float] = []
        self._errors: list[_ErrorShape] = []  # empty while this cycle cannot count
        self._periods = self._cycles = 0

    def check(self, w: list[float], y: list[float], u: list[float], limited: bool) -> str | None:
        self._length += 1
        self._limited |= limited
        if self._errors:
            if w != self._w:
                self._errors = []
            for index, shape in enumerate(self._errors):
                shape.add(w[index] - y[index])
        value = u[self._index]
        retreat = self._extreme - value if self._rising else value - self._extreme
        if retreat < 0:
            self._extreme = value
        elif retreat > self._swing:
            self._rising, self._extreme = not self._rising, value
            if self._rising:
                return self._end_cycle(w)
        return None

    def _end_cycle(self, w: list[float]) -> str | None:
        length = self._length
        regular = abs(length - self._last_length) <= max(1, _LENGTH_TOLERANCE * length)
        counts = regular and self._limited and any(e.swings(length) for e in self._errors)
        self._periods = max(0, self._periods + (length if counts else -2 * length))
        self._cycles = max(0, self._cycles + (1 if counts else -2))
        self._w, self._errors = w, [_ErrorShape() for _ in w] if self._limited else []
        self._length, self._last_length, self._limited = 0, length, False
        if self._periods <= self._patience or self._cycles < _FEWEST_CYCLES:
            return None
        return (
            f"sustained oscillation: {self._name} swings to its limits every "
            f"{length * self._period:.3g} s; detune the controller or commission the rig again"
        )
