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
        self._sums, self._variances = np.zeros((count, 3)), np.zeros((count, _BLOCKS))
        self._least, self._sigma, self._now = np.array(least, float), np.zeros(count), -1

    def add(self, values: list[float] | Array) -> bool:
        """True when `sigma` has been renewed."""
        self._now += 1
        state = self._sums, self._variances, self._least, self._sigma, self.mean_squares
        if not _follow_noise((values, *state, self._now, _BLOCK_PERIODS)):
            return False
        self.sigma = self._sigma.tolist()
        return True
