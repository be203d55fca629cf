"""What the operator sets and sees: the mode, the setpoints and the latched trip."""

import math
from collections.abc import Mapping, Sequence

from titod.loop.messages import Event, EventKind, Mode
from titod.loop.setpoints import Setpoints
from titod.loop.settings import LoopSettings
from titod.models.arrays import Array


class Panel:
    """Methods that carry out a command return the reason for a refusal, or None."""

    def __init__(self, settings: LoopSettings, mode: Mode) -> None:
        self.mode = mode
        self.trip_cause: str | None = None
        self.setpoints = Setpoints(settings, self)
        self._events: tuple[Event, ...] = ()

    def tell(self, kind: EventKind, message: str) -> None:
        self._events += (Event(kind, message),)

    def take_events(self) -> tuple[Event, ...]:
        events, self._events = self._events, ()
        return events

    def trip(self, cause: str) -> None:
        """The first cause is kept."""
        if self.trip_cause is None:
            self.mode, self.trip_cause = Mode.TRIPPED, cause
            self.tell("trip", cause)
            self.setpoints.interrupt("stopped", "the rig tripped")

    def reset(self) -> None:
        if self.mode is Mode.TRIPPED:
            self.mode, self.trip_cause = Mode.SAFE, None
            self.tell("mode", "the trip is reset; now in safe mode")

    def set_mode(self, mode: Mode) -> str | None:
        if self.mode is Mode.TRIPPED:
            return f"the rig is tripped ({self.trip_cause}); remove the cause, then reset"
        if mode is Mode.TRIPPED:
            return "the modes to choose from are safe, manual and auto; stop trips the rig"
        if mode is not self.mode:
            self.mode = mode
            self.tell("mode", f"now in {mode} mode")
            if mode is not Mode.AUTO:
                self.setpoints.interrupt("paused", f"the mode was changed to {mode}")
        return None

    def unless_auto(self, what: str) -> str | None:
        """The refusal of something that needs the loop closed."""
        if self.mode is Mode.AUTO:
            return None
        return f"{what} runs in auto mode only, and the mode is {self.mode}"


def out_of_range(
    values: Mapping[int, float], names: Sequence[str], low: Array, high: Array
) -> str | None:
    """Why these values may not be set, or None."""
    for index, value in values.items():
        if not 0 <= index < len(names):
            return f"there is no channel {index + 1}; choose from {', '.join(names)}"
        if not math.isfinite(value):
            return f"{value:g} for {names[index]} is not a finite number"
        if not low[index] <= value <= high[index]:
            return f"{value:g} for {names[index]} is outside {low[index]:g} to {high[index]:g}"
    return None


def with_values(array: Array, values: Mapping[int, float]) -> Array:
    """A copy, because records that have left the loop still refer to `array`."""
    changed = array.copy()
    for index, value in values.items():
        changed[index] = value
    return changed
