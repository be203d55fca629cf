"""Notices an oscillation that does not die away."""

from collections import deque

_SUSTAINED_SWINGS, _SUSTAINED_RATIO = 8, 0.95
_GROWING_SWINGS, _GROWING_RATIO = 5, 1.5
_REGULAR = 2.5  # the longest half cycle against the shortest; noise and loads are not regular


class RingingDetector:
    """Watches one control error. Swings smaller than `threshold` do not count."""

    def __init__(self, threshold: float) -> None:
        self.threshold = threshold
        self._swings: deque[tuple[float, int]] = deque(maxlen=_SUSTAINED_SWINGS)
        self._direction = 0.0
        self._extreme = self._turned_at = 0.0
        self._periods = 0

    def forget(self) -> None:
        self._swings.clear()
        self._direction = 0.0

    def rings(self, error: float) -> bool:
        """Measured from turn to turn, so that an offset cannot hide an oscillation."""
        self._periods += 1
        if not self._direction:
            self._direction, self._extreme, self._turned_at = 1.0, error, error
        beyond = (error - self._extreme) * self._direction
        if beyond > 0:
            self._extreme = error
        elif beyond < -self.threshold:
            self._swings.append((abs(self._extreme - self._turned_at), self._periods))
            self._turned_at, self._extreme, self._periods = self._extreme, error, 0
            self._direction = -self._direction
            return self._keeps_on(_GROWING_SWINGS, _GROWING_RATIO) or self._keeps_on(
                _SUSTAINED_SWINGS, _SUSTAINED_RATIO
            )
        return False

    def _keeps_on(self, count: int, ratio: float) -> bool:
        if len(self._swings) < count:
            return False
        sizes, lengths = zip(*list(self._swings)[-count:], strict=True)
        regular = max(lengths[1:]) <= _REGULAR * min(lengths[1:])
        return bool(regular and min(sizes[-2:]) >= ratio * max(sizes[:2]))
