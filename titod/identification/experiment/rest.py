"""Waits, with the actuators still, until the sensors have settled or plainly never will."""

import math
from dataclasses import dataclass

import numpy as np

from titod.identification.experiment import thresholds as limit
from titod.identification.experiment.envelope import TripLimits
from titod.identification.filters import noise_level
from titod.models.arrays import Array


@dataclass(frozen=True, eq=False)
class Rest:
    """Each array has an entry for each sensor, in its unit."""

    y: Array
    noise: Array
    ramp: Array  # per period; 0 for a sensor that has settled
    destination: Array  # the setpoint if the ramp leads to it, and otherwise `y`


class RestDetector:
    def __init__(self, limits: TripLimits) -> None:
        self._limits = limits
        self._readings: list[Array] = []
        self._origin: Array | None = None

    def room_used(self, w: Array, y: Array) -> float:
        """Moving from the first readings towards the setpoints uses none."""
        if self._origin is None:
            return 0.0
        return float(self._limits.room_used(y, self._origin, w).max())

    def observe(self, w: Array, y: Array, reading: Array) -> Rest | None:
        """`y` is the `reading` with wild ones filtered out, which would hide the noise."""
        self._readings.append(reading)
        count = len(self._readings)
        if count == 3:
            self._origin = np.median(self._readings, axis=0)
        pressed = count >= 12 and not count % 4 and self.room_used(w, y) > limit.ENOUGH_ROOM
        # Checks thin out with time, since each reads all the readings.
        if count % (limit.REST_PERIODS * (1 + count // 600)) and not (pressed and count < 600):
            return None
        readings, quarter = np.array(self._readings), count // 4
        noise = noise_level(readings)
        levels = np.median(readings[-3 * quarter :].reshape(3, quarter, -1), axis=1)
        earlier, change = np.diff(levels, axis=0)
        drift = np.sign(change) * np.maximum(np.abs(change) - 5 * noise / math.sqrt(quarter), 0.0)
        now = levels[-1] + drift / 2
        kept = np.divide(change, earlier, out=np.ones(len(now)), where=earlier != 0)
        kept = np.where(kept > 0, np.minimum(kept, limit.STEADY_DRIFT), limit.STEADY_DRIFT)
        # What is still to come of a slope that dies away at that rate.
        moving = self._limits.room_used(now + drift * kept / (1 - kept), now) >= limit.SETTLED_ROOM
        ramping = moving & (kept >= limit.STEADY_DRIFT)
        urgent = self.room_used(w, np.where(ramping, now + 2 * drift, w)) > limit.ENOUGH_ROOM
        hopeless = count >= limit.RAMP_PATIENCE and (ramping == moving).all()
        if moving.any() and not (urgent or hopeless or count >= limit.LONGEST_REST):
            return None
        ramp = np.where(moving, change / quarter, 0.0)
        return Rest(now, noise, ramp, np.where((w - now) * ramp > 0, w, now))
