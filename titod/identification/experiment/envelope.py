"""Where an experiment may go."""

from dataclasses import dataclass

import numpy as np

from titod.models.arrays import Array


@dataclass(frozen=True, eq=False)
class TripLimits:
    """For each sensor. A limit that does not exist is infinite."""

    low: Array
    high: Array

    def room(self, y: Array) -> Array:
        """From the readings to their nearer trip limits."""
        return np.maximum(np.minimum(self.high - y, y - self.low), 1e-150)

    def room_used(self, y: Array, *rests: Array) -> Array:
        """The share of the way to a trip limit that `y` has gone, from between the `rests`."""
        rest = np.clip(y, np.min(rests, axis=0), np.max(rests, axis=0)) if rests[1:] else rests[0]
        room = np.where(y > rest, self.high - rest, rest - self.low)
        return np.abs(y - rest) / np.maximum(room, 1e-150)


@dataclass(frozen=True, eq=False)
class Envelope:
    """In the channels' own units."""

    u_rest: Array
    u_min: Array
    u_max: Array
    limits: TripLimits
    max_swing: float  # to each side of the centre, as a share of the range

    @property
    def largest(self) -> Array:
        return self.max_swing * (self.u_max - self.u_min)

    def centre(self, swing: Array) -> Array:
        """Of a swing to both sides: the resting value, or beside it where a limit is near."""
        return np.minimum(np.maximum(self.u_rest, self.u_min + swing), self.u_max - swing)
