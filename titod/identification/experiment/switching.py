"""Random switching signals that meet every time scale, and keep an integrator within bounds."""

import numpy as np

from titod.models.arrays import Array

_AREA = 0.75  # the bound on a signal's integral, in longest holds
# Some holds are lower, since two levels show neither a curve nor backlash.
_LOW_SHARE, _LOWEST = 0.3, 0.25
_HOLD_RANGE = 300.0  # the longest hold over the shortest; a loop can be far quicker than its rig
_STRATA = 7  # odd, so that long holds do not all fall on one side


class Switching:
    """Independent signals with log-uniform holds."""

    def __init__(self, count: int, seed: int = 0) -> None:
        self._random = np.random.default_rng(seed)
        self._signs = np.where(self._random.random(count) < 0.5, 1.0, -1.0)
        self._holds, self._areas, self._levels = np.zeros((3, count))
        self._draws: list[list[float]] = [[] for _ in range(count)]

    def _draw(self, signal: int) -> float:
        """From 0 to 1. Stratified, so that even a short record has holds of every length."""
        if not (left := self._draws[signal]):
            strata = self._random.permutation(_STRATA)
            left += ((strata + self._random.random(_STRATA)) / _STRATA).tolist()
        return left.pop()

    def restart(self) -> None:
        """Every signal switches in the next period."""
        self._holds[:] = self._areas[:] = 0

    def next(self, size: float, longest_hold: float) -> Array:
        """The signals' levels, mostly ±`size`. Each takes up a new size at its next switch."""
        self._holds -= 1
        # Cutting a hold short bounds the signal's integral.
        due = (self._holds <= 0) | (self._signs * self._areas >= size * longest_hold * _AREA)
        if due.any():
            shortest = max(longest_hold / _HOLD_RANGE, 1.0)
            for signal in np.flatnonzero(due).tolist():
                self._holds[signal] = int(
                    shortest * (longest_hold / shortest) ** self._draw(signal)
                )
            self._signs[due] *= -1
            heights = np.interp(self._random.random(len(due)), (0, _LOW_SHARE), (_LOWEST, 1))
            self._levels = np.where(due, size * heights * self._signs, self._levels)
        self._areas += self._levels
        return self._levels
