"""Whether one sensor's reading is plausible, and whether it is past a trip limit."""

import math

from titod.loop.guards.actuators import ActuatorMoves
from titod.loop.guards.plausibility import PlausibilityCheck
from titod.loop.guards.spikes import SpikeLimit
from titod.loop.guards.thresholds import LONGEST_SPIKE, NOTICEABLE_MOVE
from titod.loop.settings import LoopSettings


class SensorCheck:
    def __init__(
        self, settings: LoopSettings, index: int, moves: ActuatorMoves | None = None
    ) -> None:
        """Whoever passes `moves` keeps it up to date."""
        self._index, self._moves = index, moves or ActuatorMoves(settings.channels)
        self._learnt = SpikeLimit()
        self.plausibility = PlausibilityCheck(settings, index, self._moves, self._learnt)
        self.last_good = math.nan
        self.past_limit = 0  # readings in a row
        self._good_at = 0
        self._spikes = 0
        self._u_at_change: list[float] | None = None
        self._frozen = 0
        self.reconfigure(settings)

    def reconfigure(self, settings: LoopSettings) -> None:
        channels = settings.channels
        self.name = channels.sensors[self._index]
        self._low = float(channels.y_low[self._index])
        self._high = float(channels.y_high[self._index])
        self._confirm = settings.trip_confirm
        self._guards = settings.guards_of(self._index)
        low, high = settings.wraps.get(self._index, (-math.inf, math.inf))
        self._turn = high - low
        self._watch_plausibility = settings.watch_plausibility
        self.plausibility.reconfigure(settings)

    def trip_cause(self, value: float) -> str | None:
        """Judged on the raw reading, so that no filter can hide a real excursion."""
        if self._low <= value <= self._high:
            self.past_limit = 0
        elif math.isfinite(value):
            self.past_limit += 1
            if self.past_limit >= self._confirm:
                limit = self._low if value < self._low else self._high
                return f"{self.name} = {value:g} is past its trip limit of {limit:g}"
        return None

    def fault(self, value: float, seq: int, driven: list[float] | None) -> str | None:
        """Why the reading is not to be used. `driven` is the last output; None at rest."""
        guards = self._guards
        if not math.isfinite(value):
            return f"{self.name} gave no finite value"
        if not guards.valid_low <= value <= guards.valid_high:
            return f"{self.name} = {value:g} is outside the range that it can measure"
        given, periods = guards.max_step < math.inf, seq - self._good_at
        change = math.remainder(value - self.last_good, self._turn)
        if self._watch_plausibility and (
            fault := self.plausibility.fault(value, self.last_good, change / (periods or 1), driven)
        ):
            return fault
        jumped = abs(change) > (guards.max_step if given else self._learnt.max_step) * periods
        # The count stays up through a fast ramp, so only its beginning is held.
        self._spikes = self._spikes + 1 if jumped else 0
        if 0 < self._spikes <= LONGEST_SPIKE:
            why = "faster than max_rate" if given else "like its earlier wild readings"
            return f"{self.name} jumped from {self.last_good:g} to {value:g}, {why}"
        if guards.stuck_after < math.inf and self._is_stuck(value, driven):
            return f"{self.name} is stuck at {value:g} although the actuators have moved"
        if not math.isnan(change):
            self._learnt.follow(change)
        self.plausibility.believe(value)
        self.last_good, self._good_at = value, seq
        return None

    def _is_stuck(self, value: float, driven: list[float] | None) -> bool:
        if value != self.last_good or driven is None or self._u_at_change is None:
            self._u_at_change, self._frozen = driven, 0
        elif self._frozen or self._moves.largest_move(self._u_at_change, driven) > NOTICEABLE_MOVE:
            self._frozen += 1
        return self._frozen > self._guards.stuck_after
