"""Keeps noise from moving the actuators."""

from collections.abc import Sequence

import numpy as np

from titod.controllers.noise import NoiseLevel
from titod.kernels import kernel
from titod.models.arrays import Array

# The error wakes the feedback when it, or its mean over these periods, is this many of its own
# standard deviations. Noise alone does so about once in 10,000 periods.
_WINDOWS = (6.0, 40.0)
_WAKING_SIGMAS = 4.3
# While awake, feedback within this many standard deviations of its change in a period is
# smoothed, by a lag that is this many times quicker than the loop's.
_HOLD_SIGMAS, _SMOOTHING_SPEED = 2.0, 2.0
# The error must be only noise for this many of the loop's lags before the actuators rest.
_QUIET_LAGS, _LEAST_QUIET_PERIODS = 5.0, 24
# The feedback fades meanwhile, so that the rig comes to rest close to the path. A tenth is left.
_FADING = 3.0
_LONGEST_MEAN = 8.0  # quiet times, over which the load is averaged for the value to rest at

_judge_rest = kernel("judge_rest")


class RestBand:
    """Lets the feedback through only while the error is more than noise.

    The observer knows what was really applied, so what is held back is not lost.
    """

    def __init__(self, noise: Sequence[float], lag: float, *, may_rest: bool) -> None:
        """`noise` is the least that each scaled sensor has; `lag` is the loop's, in periods.

        An unstable rig may not rest, and has its feedback only smoothed.
        """
        self.noise, self.may_rest = NoiseLevel(noise), may_rest
        self.quiet_periods = float(max(round(_QUIET_LAGS * lag), _LEAST_QUIET_PERIODS))
        self.smoothing, self.smoothed_sigmas = min(_SMOOTHING_SPEED / lag, 1.0), _HOLD_SIGMAS
        self.fading = _FADING / self.quiet_periods
        self.means = np.zeros((len(noise), len(_WINDOWS)))
        self.wake()

    def wake(self) -> None:
        self.awake = True
        self.quiet, self.steady = 0.0, 1.0  # periods: of only noise, and of the same load

    def update(self, errors: Array, to_mean_load: Array) -> bool:
        """Takes this period's errors from the reference path. True as the rest begins."""
        thresholds = *_WINDOWS, _WAKING_SIGMAS, _LONGEST_MEAN
        return _judge_rest((self, errors, self.noise.sigma, to_mean_load, *thresholds)) > 0
