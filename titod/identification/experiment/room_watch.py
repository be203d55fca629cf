"""How near the sensors are heading to their trip limits, judged without a model."""

import numpy as np

from titod.identification.experiment.envelope import TripLimits
from titod.models.arrays import Array

_LEAST_PERIODS = 4.0  # of extrapolation, which covers the filters' own lag
_MEMORY = 0.98


class MedianFilter:
    """The median of the last three readings, which no lone wild reading gets through."""

    def __init__(self) -> None:
        self._last: tuple[Array, Array] | None = None

    def follow(self, y: Array) -> Array:
        """Takes a period's readings (sensors,). A sensor that has failed keeps its last one."""
        older, old = self._last or (np.nan_to_num(y),) * 2
        y = np.where(np.isfinite(y), y, old)
        self._last = old, y
        return np.maximum(np.minimum(older, old), np.minimum(np.maximum(older, old), y))


class RoomWatch:
    """A slow rig cannot be turned round quickly, so it is extrapolated further."""

    def __init__(self, limits: TripLimits, y: Array) -> None:
        """For the controlled sensors and then the monitored ones, which rest at `y`."""
        self.now = y  # smoothed
        self._limits, self._rest, self._periods = limits, np.array([y, y]), 0
        self._slope, self._spread, self._speed = np.zeros((3, len(y)))

    def rest_between(self, *readings: Array) -> None:
        """No room is used between these. Sensors that they leave out stay as they were."""
        self._rest[:, : len(readings[0])] = np.min(readings, axis=0), np.max(readings, axis=0)

    def follow(self, y: Array, time_scales: float) -> Array:
        """The share of its room that each sensor uses, now or `time_scales` ahead.

        A sensor's time scale is its usual distance from rest over its usual speed.
        """
        self._periods += 1
        change = 0.5 * (y - self.now)
        self.now, self._slope = self.now + change, 0.7 * self._slope + 0.3 * change
        y_rest = np.clip(self.now, *self._rest)
        self._spread += (1 - _MEMORY) * ((self.now - y_rest) ** 2 - self._spread)
        self._speed += (1 - _MEMORY) * (self._slope**2 - self._speed)
        scale = np.sqrt(self._spread) / np.maximum(np.sqrt(self._speed), 1e-150)
        periods = np.maximum(np.minimum(time_scales * scale, self._periods / 2), _LEAST_PERIODS)
        heading = np.array([self.now, self.now + periods * self._slope])
        return np.asarray(self._limits.room_used(heading, y_rest).max(axis=0))
