"""Keeps noise from moving the actuators.

The feedback acts on a smoothed estimate, which follows the model and takes a share of its gap to
the observer's estimate in each period. While the error is more than noise that share is 1, and the
loop is the linear one. Then it falls, which averages the noise away with no lag on what is already
known. In the end the actuators are held.
"""

import math
from collections.abc import Sequence

import numpy as np

from titod.controllers.noise import NoiseLevel
from titod.kernels import kernel
from titod.models.arrays import Array

# The periods over which the error is averaged, and how many of its own standard
# deviations each mean may reach. Noise alone passes each about once in 50,000 periods.
_WINDOWS, _SIGMAS = (1, 6, 40), (4.3, 4.1, 3.6)
# After n periods of averaging the share is _RECENCY / (_RECENCY + n), which favours later ones.
_RECENCY = 2.0
# A mean that passes its limit cuts n to this share of its window.
_KEPT = 0.25
# The actuators rest when none has passed for this many of the loop's lags.
_QUIET_LAGS, _LEAST_QUIET_PERIODS = 15.0, 24

_shortest_passed = kernel("shortest_passed")


class RestBand:
    def __init__(self, noise: Sequence[float], lag: float, *, may_rest: bool) -> None:
        """`noise` is the least that each scaled sensor has; `lag` is the loop's, in periods.

        An unstable rig may not rest, and its estimate is averaged over at most one lag.
        """
        self.noise, self._longest = NoiseLevel(noise), math.inf if may_rest else lag
        quiet = max(round(_QUIET_LAGS * lag), _LEAST_QUIET_PERIODS)
        self._quiet_periods = quiet if may_rest else math.inf
        self._tests = np.array([_WINDOWS, _SIGMAS], dtype=float)
        self._means = np.zeros((len(noise), len(_WINDOWS)))
        self.wake()

    def wake(self) -> None:
        self.awake, self._averaged, self._until_rest = True, 0.0, self._quiet_periods

    def update(self, errors: Array) -> float:
        """Takes the errors from the reference path, and gives this period's share."""
        self._until_rest -= 1
        if self._averaged < self._longest:
            self._averaged += 1
        if window := _shortest_passed((errors, self.noise.sigma, self._tests, self._means)):
            self._averaged = min(self._averaged, _KEPT * (window - 1))
            self._until_rest = self._quiet_periods
        self.awake = self._until_rest > 0
        return _RECENCY / (_RECENCY + self._averaged)
