"""Finds a regular cycle from the autocorrelation in each band of frequencies.

The period comes from its zero crossings (Thornhill, Huang and Zhang 2003), and the regularity
from its decay (Miao and Seborg 1999).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import signal

from titod.audit import thresholds
from titod.audit.loop import LoopData
from titod.audit.signals import autocorrelation, band_passed, without_peaks
from titod.identification.feedback import past, unexplained
from titod.models.arrays import Array

_BANDS_PER_OCTAVE = 3
_FINE_ENOUGH = 32  # samples in a cycle; slower bands are searched after averaging
_STEPPED = 0.05  # of the rows; a setpoint that changes less often is moved in steps
_OF_PEAKS = 0.05  # the least variance that a signal is credited with, of that with its peaks
_MOST_PARTS = 16
_PART_PENALTY = 1.3  # the best of many parts is more often regular by chance


@dataclass(frozen=True, eq=False)
class Cycle:
    loop: LoopData  # the rows in which it was found
    samples: float  # in one cycle
    repeat: float  # the autocorrelation after a cycle
    strength: float  # that over the least that counts

    @property
    def seconds(self) -> float:
        return self.samples * self.loop.period

    def amplitude(self, x: Array) -> float:
        return float(math.sqrt(2) * band_passed(x, self.samples, 2, 2).std())


def find_cycle(loop: LoopData, least_strength: float = 1.0) -> Cycle | None:
    """In the whole stretch, or else in the part of it where one is clearest."""
    count, parts = len(loop.y), 1
    while parts == 1 or (parts <= _MOST_PARTS and count / parts >= 3 * thresholds.FEWEST_SAMPLES):
        length = count // parts
        pieces = [loop.rows(slice(k * length, (k + 1) * length)) for k in range(parts)]
        found = [
            Cycle(piece, *figures)
            for piece in pieces
            # A noisy reading can hide a cycle that the controller's integral shows.
            for x in (piece.error, piece.u)
            for figures in _cycles(x, piece.w)
            if figures[2] >= (least_strength if parts == 1 else _PART_PENALTY)
        ]
        if found:
            # A square wave's harmonics are as regular as the wave.
            best = max(cycle.strength for cycle in found)
            clear = [cycle for cycle in found if cycle.strength >= 0.7 * best]
            return max(clear, key=lambda cycle: cycle.amplitude(cycle.loop.error))
        parts *= 2
    return None


def _cycles(x: Array, w: Array) -> Iterator[tuple[float, float, float]]:
    """The length, repeat and strength of the cycle in each band that has one."""
    variance = max(without_peaks(x).var(), _OF_PEAKS * signal.detrend(x).var())
    size, step, middle = np.abs(x).max(), 1, 2.4
    if is_stepped(w):  # the plain answers to regular steps are no oscillation; ringing stays
        x = unexplained(x, past(w, range(3), np.geomspace(2, len(x) / 8, 6)))
    x = without_peaks(x)
    while variance > (1e-9 * size) ** 2 and middle * thresholds.FEWEST_CYCLES < len(x):
        band = band_passed(x, middle)
        if band.var() >= thresholds.CYCLE_SHARE * variance and (found := _repeat(band, middle)):
            length, repeat = found
            chance = thresholds.CHANCE_REPEAT * math.sqrt(length / len(x))
            yield length * step, repeat, repeat / max(thresholds.REPEAT, chance)
        middle *= 2 ** (1 / _BANDS_PER_OCTAVE)
        if middle > 2 * _FINE_ENOUGH:
            x, step, middle = (x[:-1:2] + x[1::2]) / 2, 2 * step, middle / 2


def is_stepped(w: Array) -> bool:
    return bool(0 < np.count_nonzero(np.diff(w)) < _STEPPED * len(w))


def _repeat(band: Array, middle: float) -> tuple[float, float] | None:
    """From the first peak and the second trough, which the filter alone does not make."""
    curve = autocorrelation(band)
    k = np.flatnonzero(np.diff(np.signbit(curve[: int(4 * middle) + 2])))[:4]
    if len(k) < 4:
        return None
    zeros = k + curve[k] / (curve[k] - curve[k + 1])
    length = float(zeros[2:].sum() - zeros[:2].sum()) / 2
    if not (1 / 1.35 < length / middle < 1.35 and length * thresholds.FEWEST_CYCLES < len(band)):
        return None
    curve = curve / (1 - np.arange(len(band)) / len(band))
    peak, trough = curve[k[1] + 1 : k[2] + 1].max(), curve[k[2] + 1 : k[3] + 1].min()
    return length, min(1.0, float(peak - trough) / 2)
