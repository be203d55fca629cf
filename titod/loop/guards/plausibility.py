"""Finds readings that no working sensor gives, with nothing known from the rig file."""

import math

from titod.loop.guards import thresholds as limit
from titod.loop.guards.actuators import ActuatorMoves
from titod.loop.guards.freezing import NO_JUMP, FreezeCheck, Jump
from titod.loop.guards.spikes import SpikeLimit
from titod.loop.settings import LoopSettings


class PlausibilityCheck:
    def __init__(
        self, settings: LoopSettings, index: int, moves: ActuatorMoves, steps: SpikeLimit
    ) -> None:
        self._index, self._moves, self._steps = index, moves, steps
        self._freezing = FreezeCheck(settings, index, moves)
        self._low, self._high = math.inf, -math.inf  # of all that is known to be in range
        self._impossible: float | None = None  # where the reading has jumped to
        self._is_after_reset = False
        self.reconfigure(settings)

    def reconfigure(self, settings: LoopSettings) -> None:
        index, channels = self._index, settings.channels
        self._guards = guards = settings.guards_of(index)
        self._name, self._wraps = channels.sensors[index], index in settings.wraps
        stated = (
            channels.y_low[index],
            channels.y_high[index],
            guards.valid_low,
            guards.valid_high,
        )
        limits = [float(value) for value in stated if abs(value) < limit.LARGEST_READING]
        self._has_scale = bool(limits)
        for value in (*limits, float(settings.setpoint[index])):
            self._widen(value)

    def reset(self) -> None:
        """The operator has looked at the rig, so a reading that stays where it is gets a chance."""
        self._is_after_reset, self._impossible = self._impossible is not None, None
        self._freezing.restart()

    def fault(
        self, value: float, last_good: float, step: float, driven: list[float] | None
    ) -> str | None:
        """`step` is the change a period since `last_good`."""
        name, guards = self._name, self._guards
        if value <= guards.lowest_possible or value >= guards.highest_possible:
            return f"{name} = {value:g} is at or past the end of what its register or unit can hold"
        far = limit.FAR_JUMP * (self._high - self._low) if self._high > self._low else 0.0
        jump = NO_JUMP
        if not self._wraps and (
            abs(step) > far or not self._low - far <= value <= self._high + far
        ):
            if self._is_code(value):
                return f"{name} = {value:g} is a usual code for a missing sensor"
            if abs(step) > far and abs(step) > limit.SPIKE_RATIO * self._steps.usual_step:
                jump = self._far_jump(value, abs(step))
        if self._impossible is not None and abs(value - self._impossible) < abs(value - last_good):
            return f"{name} jumped from {last_good:g} to {value:g}, further than its whole range"
        self._impossible, self._is_after_reset = None, False
        if guards.stuck_after == math.inf and self._freezing.is_frozen(value, jump, driven):
            return f"{name} has frozen at {value:g}, although the rig is driven"
        return None

    def believe(self, value: float) -> None:
        if not self._low <= value <= self._high:
            self._widen(value)

    def _far_jump(self, value: float, size: float) -> Jump:
        is_unexplained = not (self._moves.is_unusual or self._is_after_reset)
        # With no limit and no step so far, the first flicker would be over the range.
        has_range = self._has_scale or self._steps.usual_step > 0
        is_over_the_range = has_range and size > self._high - self._low
        if is_unexplained and is_over_the_range and self._has_scale:
            self._impossible = value
        return Jump(True, is_unexplained, is_over_the_range)

    def _is_code(self, value: float) -> bool:
        """Of a value that has not come gradually. A valid range of the user's rules codes out."""
        stated = self._guards.valid_low if value < 0 else self._guards.valid_high
        matches = (math.isclose(value, code, rel_tol=limit.CODE_TOLERANCE) for code in limit.CODES)
        return abs(stated) >= limit.LARGEST_READING and any(matches)

    def _widen(self, value: float) -> None:
        self._low, self._high = min(self._low, value), max(self._high, value)  # never by NaN
