"""The following-error guard of a servo drive: too far from the setpoint for too long."""

import math

from titod.loop.settings import LoopSettings


class FollowingGuard:
    """Watches the sensors that were given a `max_error`."""

    def __init__(self, settings: LoopSettings, index: int) -> None:
        self._index = index
        self._name = settings.channels.sensors[index]
        self._guards = settings.guards_of(index)
        self._aim = math.inf
        self._late = 0

    def check(self, w: list[float], y: list[float]) -> str | None:
        setpoint, value, allowed = w[self._index], y[self._index], self._guards.max_error
        if abs(setpoint - self._aim) > allowed:
            self._aim, self._late = setpoint, 0
        # Counting down, not clearing: a swing through the setpoint is no sign of health.
        if abs(setpoint - value) > allowed:
            self._late += 1
        elif self._late:
            self._late -= 1
        if self._late <= self._guards.error_time:
            return None
        return (
            f"{self._name} = {value:g} does not come within max_error of its setpoint, "
            f"{setpoint:g}; check the actuators, the sensor and their cables"
        )
