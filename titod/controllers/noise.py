"""Measures the sensors' noise while the loop runs. The arithmetic is in noise.c."""

from collections.abc import Sequence

import numpy as np

from titod.kernels import kernel
from titod.models.arrays import Array

# The noise is the median over this many blocks, so that a transient is not taken for it.
_BLOCK_PERIODS, _BLOCKS = 16, 15

_follow_noise = kernel("follow_noise")


class NoiseLevel:
    """The standard deviation of the white noise on some signals, from their changes."""

    def __init__(self, least: Sequence[float]) -> None:
        self.sigma, count = list(least), len(least)
        self.mean_squares = np.zeros(count)  # of the values themselves, in the last block
        sums, variances = np.zeros((count, 3)), np.zeros((count, _BLOCKS))
        self._sigma, self._now = np.zeros(count), -1
        self._state = sums, variances, np.array(least, float), self._sigma, self.mean_squares

    def add(self, values: list[float] | Array) -> bool:
        """True when `sigma` has been renewed."""
        self._now += 1
        if not _follow_noise((*self._state, values, self._now, _BLOCK_PERIODS)):
            return False
        self.sigma = self._sigma.tolist()
        return True
