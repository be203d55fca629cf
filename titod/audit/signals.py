"""Filters and runs that several checks use. Times are in samples."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

from titod.models.arrays import Array, Mask


def band_passed(x: Array, cycle: float, slower: float = 2.5, faster: float = 2.5) -> Array:
    """Keeps what is up to so many times slower or faster than `cycle`, and shifts nothing."""
    pace = np.maximum(np.arange(len(x)) * cycle / (2 * len(x)), 1e-9)
    gain = 1 / (1 + (pace / faster) ** 6) / (1 + (pace * slower) ** -6)
    return np.asarray(fft.idct(gain * fft.dct(x - x.mean())), dtype=float)


def without_peaks(x: Array) -> Array:
    """The few large errors after an upset would outweigh all the rest."""
    x = np.asarray(signal.detrend(x), dtype=float)
    return np.asarray(np.clip(x, *1.5 * np.quantile(x, [0.05, 0.95])), dtype=float)


def autocorrelation(x: Array) -> Array:
    power = np.abs(fft.rfft(x, fft.next_fast_len(2 * len(x), real=True))) ** 2
    sums = np.asarray(fft.irfft(power)[: len(x)], dtype=float)
    return np.asarray(sums / max(sums[0], 1e-300), dtype=float)


def runs(flags: Mask) -> NDArray[np.intp]:
    """A row [start, stop] for each run of true flags."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def longest_run(flags: Mask) -> slice:
    start, stop = max(runs(flags).tolist(), key=lambda run: run[1] - run[0], default=(0, 0))
    return slice(start, stop)
