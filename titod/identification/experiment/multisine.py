"""Orthogonal multisines with random phases (Pintelon and Schoukens, System Identification, 2012).

There is one run for each actuator. All actuators move in each run, with phases that make the runs
independent. Some harmonics are left out, so that noise and distortion can be read from them.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from titod.models.arrays import Array, Mask

SHORTEST_CYCLE = 32  # periods; it leaves a few harmonics free
_SPACING = 1.18  # between excited harmonics, once whole numbers allow it
_HIGHEST = 0.42  # cycles per period
_LEFT_OUT = 5  # and its multiples
_PHASE_TRIALS = 40  # of which the one with the lowest peak is kept


@dataclass(frozen=True, eq=False)
class Multisine:
    cycle: int  # periods
    sizes: Array  # the peak at each actuator, in its unit
    largest_moves: Array  # in a period, likewise
    seed: int = 0
    further: tuple[float, ...] = ()  # frequencies to excite too, in cycles per period

    @cached_property
    def harmonics(self) -> NDArray[np.int_]:
        powers = np.arange(np.log(_HIGHEST * self.cycle) / np.log(_SPACING))
        found = np.rint(_SPACING**powers).astype(int)
        further = np.rint(np.multiply(self.further, self.cycle)).astype(int)
        return np.union1d(found + (found % _LEFT_OUT == 0), further)

    def refined(self, gaps: Mask) -> "Multisine":
        """With a line in the middle of each of these `gaps` between two lines."""
        low, high = self.harmonics[:-1][gaps], self.harmonics[1:][gaps]
        lines = np.concatenate([low, (low + high) / 2, high]) / self.cycle
        cycle = self.cycle * (2 if (high - low == 1).any() else 1)
        return replace(self, cycle=cycle, further=(*self.further, *lines.tolist()))

    @property
    def angles(self) -> Array:
        """The excited frequencies, in radians per period."""
        return np.asarray(2 * np.pi * self.harmonics / self.cycle, dtype=float)

    @cached_property
    def runs(self) -> Array:
        """One cycle of each run, as (runs, periods, actuators)."""
        count, random = len(self.sizes), np.random.default_rng(self.seed)
        # Under a rate limit the quick harmonics give way, and not the whole signal.
        corners = self.largest_moves / self.sizes
        shape = 1 / np.hypot(1, self.angles[:, None] / corners)
        turns = np.exp(2j * np.pi * np.outer(range(count), range(count)) / count)

        def drawn() -> Array:
            phases = np.exp(2j * np.pi * random.random((len(shape), 1)))
            spectra = np.zeros((count, self.cycle // 2 + 1, count), dtype=complex)
            spectra[:, self.harmonics] = turns[:, None] * shape * phases
            return np.fft.irfft(spectra, self.cycle, axis=1)

        runs = min((drawn() for _ in range(_PHASE_TRIALS)), key=lambda x: np.abs(x).max())
        peaks, moves = (np.abs(x).max(axis=(0, 1)) for x in (runs, runs - np.roll(runs, 1, axis=1)))
        return np.asarray(runs * np.minimum(self.sizes / peaks, self.largest_moves / moves))

    def played(self, run: int, cycles: int) -> Array:
        """(periods, actuators): half a cycle for the transient to pass, and then whole cycles."""
        periods = np.arange(-(self.cycle // 2), cycles * self.cycle)
        return np.asarray(self.runs[run, periods % self.cycle])
