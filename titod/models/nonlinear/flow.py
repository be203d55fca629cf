"""Lags, delays and gains that vary with one signal, as they do with the flow through a pipe."""

import math
from bisect import bisect
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from titod.models.arrays import Array

LEAST_FLOW, MOST_FLOW = 0.04, 25.0  # as shares of the nominal flow


@dataclass(frozen=True)
class Transport:
    """What varies in one sensor's response. Times are in seconds, at the nominal flow."""

    delay: float = 0.0  # this much of its delay goes as 1 / flow
    lag: float = 0.0  # and so does this one of its lags
    gain_power: float = 0.0  # its gains go as the flow to this power
    second_lag: float = 0.0  # a shorter one that goes as 1 / flow, which control only predicts

    def lag_step(self, flow: ArrayLike, seconds: float) -> tuple[Array, Array]:
        """The a and b of the lag's x' = a x + b r, for a step of so many seconds."""
        flow = np.asarray(flow, dtype=float)
        kept = np.exp(-flow * seconds / self.lag) if self.lag else 0 * flow
        return kept, (1 - kept) * flow**self.gain_power


@dataclass(frozen=True)
class Flow:
    """The flow is in proportion to a signal's distance from `zero`."""

    signal: int  # among what the actuators deliver, and then the sensors' readings
    nominal: float  # the signal where the linear model holds
    zero: float
    sensors: Mapping[int, Transport]
    lag: float = 0.0  # seconds by which the flow follows the signal
    inputs: tuple[float, ...] = ()  # the commands about which the gains vary; else the start
    least: float = LEAST_FLOW  # beyond these shares, lags and gains vary no further
    most: float = MOST_FLOW

    def share(self, signal: ArrayLike) -> Array:
        """The steady flow, as a share of the nominal one."""
        share = (np.asarray(signal, dtype=float) - self.zero) / (self.nominal - self.zero)
        return np.asarray(np.minimum(np.maximum(share, LEAST_FLOW), MOST_FLOW))

    def trusted(self, shares: ArrayLike) -> Array:
        """As lags and gains follow them."""
        return np.asarray(np.minimum(np.maximum(shares, self.least), self.most))

    def shares(self, signals: Array, period: float) -> Array:
        """The flow in each period, for rows of what the actuators deliver and the sensors read."""
        return low_passed(self.share(signals[:, self.signal]), self.kept(period))

    def kept(self, seconds: float) -> float:
        """The share of the flow's distance from its steady value that outlasts this time."""
        return math.exp(-seconds / self.lag) if self.lag else 0.0


def low_passed(signal: Array, pole: float) -> Array:
    """Through a lag that begins steady."""
    bands = np.array([np.ones(len(signal)), np.full(len(signal), -pole)])
    moves = (1 - pole) * (signal - signal[0])[:, None]
    return np.asarray(signal[0] + lapack.dtbtrs(bands, moves, uplo="L", diag="U")[0][:, 0])


class Pipe:
    """Carries a value, which comes out when `volume` has flowed in behind it."""

    def __init__(self, volume: float, value: float, flow: float) -> None:
        """`volume` is the delay at a flow of 1. It begins full of `value`."""
        self._volume = volume
        self._passed, self._times = [-volume - 1, 0.0], [(-volume - 1) / flow, 0.0]
        self._values = [value, value]

    def push(self, value: float, flow: float, duration: float) -> None:
        self._passed.append(self._passed[-1] + flow * duration)
        self._times.append(self._times[-1] + duration)
        self._values.append(value)
        gone = bisect(self._passed, self._passed[-1] - self._volume, hi=len(self._passed) - 1) - 1
        del self._passed[:gone], self._times[:gone], self._values[:gone]

    def outlet(self) -> tuple[float, float]:
        """The value that is coming out, and how long ago it went in."""
        first, second = self._passed[:2]
        share = (self._passed[-1] - self._volume - first) / (second - first)
        value, time = (x[0] + share * (x[1] - x[0]) for x in (self._values, self._times))
        return value, self._times[-1] - time
