"""`[takeover]`: a rig that somebody else controls whenever titod does not."""

from typing import Literal, TypeAlias

from titod.config.section import Section, optional, required

End: TypeAlias = Literal["safe", "hold", "restore"]


class TakeoverSection(Section):
    end: End = required(
        "On safe mode and at the exit: write the safe values, hold the last ones, or "
        "restore the values and `enable` switches that titod found."
    )
    on_trip: End | None = optional(
        "The same on a trip, a stop or a crash. Default: `end`, but safe for hold."
    )

    def ending(self, tripped: bool) -> End:
        if not tripped:
            return self.end
        return self.on_trip or ("safe" if self.end == "hold" else self.end)
