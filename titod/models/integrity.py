"""Whether a loop stays stable when some of its sensors are lost."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from titod.models.arrays import ComplexArray, Mask
from titod.models.elements import loop_poles
from titod.models.statespace import StateSpace

# With more sensors than this, only the patterns with one loop open or one closed are listed.
MAX_SENSORS_IN_FULL = 6
_ROUNDING = 1e-10
# Rounding splits a chain of integrators into a ring, but leaves the ring's centre in place.
_WIDEST_RING = 1e-3


@dataclass(frozen=True, eq=False)
class Pattern:
    """An open loop is one whose sensor's error reaches the controller as zero."""

    closed: tuple[bool, ...]  # for each sensor
    poles: ComplexArray  # in z, without the resting ones
    resting: int  # integrators and oscillators that the open loops leave on the unit circle

    @property
    def spectral_radius(self) -> float:
        return float(np.abs(self.poles).max(initial=0.0))

    @property
    def stable(self) -> bool:
        """Only an open loop may leave poles at rest."""
        return self.spectral_radius < 1 and not (self.resting and all(self.closed))


def loop_pattern(plant: StateSpace, feedback: StateSpace, closed: Sequence[bool]) -> Pattern:
    """Of the sampled loop u = −K y with only the `closed` sensors connected."""
    connected = feedback.between(np.eye(feedback.outputs), np.diag(np.array(closed, dtype=float)))
    poles = loop_poles(plant, connected)
    resting = _resting(poles)
    return Pattern(tuple(map(bool, closed)), poles[~resting], int(resting.sum()))


def integrity(plant: StateSpace, feedback: StateSpace) -> list[Pattern]:
    """Every pattern of open and closed loops, from all closed to all open."""
    p = plant.outputs
    counts = range(p + 1) if p <= MAX_SENSORS_IN_FULL else (0, 1, p - 1, p)
    return [
        loop_pattern(plant, feedback, [index not in opened for index in range(p)])
        for count in counts
        for opened in itertools.combinations(range(p), count)
    ]


def _resting(poles: ComplexArray) -> Mask:
    resting: Mask = np.abs(np.abs(poles) - 1) < _ROUNDING
    order = np.argsort(np.abs(poles - 1))
    offsets = poles[order] - 1
    count = np.arange(1, len(poles) + 1)
    # The sums of the first and second powers vanish for a ring, and not for real slow poles.
    centred = np.abs(np.cumsum(offsets)) < _ROUNDING * count
    centred &= np.abs(np.cumsum(offsets**2)) < 1e-12 * count
    rings = np.flatnonzero(centred & (np.abs(offsets) < _WIDEST_RING))
    resting[order[: rings.max(initial=-1) + 1]] = True
    return resting
