"""What the sensors' checks need to know about the actuators."""

import math

from titod.controllers.channels import Channels
from titod.loop.guards import thresholds

_KEPT = 1 - 1 / thresholds.STEP_MEMORY


class ActuatorMoves:
    def __init__(self, channels: Channels) -> None:
        self.is_swinging = False  # a large step in the last few periods
        self.is_unusual = False  # a recent step was far larger than those before it
        self.still_for = 0  # periods
        self._last: list[float] = channels.u_safe.tolist()
        self._still_at = self._last
        self._usual, self._now = 0.0, 0
        self._swung_at = self._unusual_at = -math.inf
        self.reconfigure(channels)

    def reconfigure(self, channels: Channels) -> None:
        self._spans: list[float] = channels.u_span.tolist()
        self._safe: list[float] = channels.u_safe.tolist()
        self._limits = list(zip(channels.u_min.tolist(), channels.u_max.tolist(), strict=True))

    def follow(self, driven: list[float] | None) -> None:
        """`driven` is the last output, or None at rest."""
        u = driven or self._safe
        step = 0.0 if u == self._last else self.largest_move(self._last, u)
        self._last = u
        self._now += 1
        self.still_for += 1
        if step and self.largest_move(self._still_at, u) > thresholds.NOTICEABLE_MOVE:
            self._still_at, self.still_for = u, 0
        if step > thresholds.SWINGING_STEP:
            self._swung_at = self._now
        if step > thresholds.NOTICEABLE_MOVE and step > thresholds.UNUSUAL_STEP * self._usual:
            self._unusual_at = self._now
        self._usual *= _KEPT
        if step > self._usual:
            self._usual = step
        self.is_swinging = self._now - self._swung_at < thresholds.SHORT_RUN
        self.is_unusual = self._now - self._unusual_at < thresholds.STEP_MEMORY

    def largest_move(self, before: list[float], u: list[float]) -> float:
        """As a share of that actuator's range."""
        largest = 0.0
        for index, span in enumerate(self._spans):
            if (move := abs(u[index] - before[index]) / span) > largest:
                largest = move
        return largest

    def is_safe(self, u: list[float]) -> bool:
        return u == self._safe

    def is_at_full_drive(self, u: list[float]) -> bool:
        each = zip(u, self._safe, self._limits, strict=True)
        return any(value != safe and not low < value < high for value, safe, (low, high) in each)
