"""The measured data that a fit is made from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from titod.errors import FitError
from titod.identification.filters import bridged
from titod.models.arrays import Array, Mask

MIN_SAMPLES = 20
_SHORT_GAP = 2  # rows


@dataclass(frozen=True, eq=False)
class Measurements:
    """One or more records end to end. Row k holds y(k) and the u(k) that followed it."""

    u: Array  # (rows, inputs)
    y: Array  # (rows, outputs)
    valid: Mask  # other rows only pass their u on
    records: tuple[slice, ...]

    @classmethod
    def of(
        cls, u: Array, y: Array, valid: Mask | None = None, starts: Sequence[int] = ()
    ) -> "Measurements":
        """`starts` has the first row of each further record. Raises FitError for too few data."""
        finite = np.asarray(np.isfinite(y).all(axis=1))
        valid = finite if valid is None else finite & valid
        if valid.sum() < MIN_SAMPLES or not np.isfinite(u).all():
            raise FitError(f"a fit needs finite inputs and at least {MIN_SAMPLES} good samples")
        return cls(u, y, valid, record_slices(len(u), starts))

    @property
    def starts(self) -> list[int]:
        return [record.start for record in self.records]

    def first_share(self, share: float) -> Mask:
        """The rows of each record up to this share of its valid ones."""
        chosen = np.zeros(len(self.valid), dtype=bool)
        for record in self.records:
            counts = self.valid[record].cumsum()
            chosen[record] = counts <= int(share * counts[-1])
        return chosen

    def only(self, rows: Mask) -> "Measurements":
        """These rows, which must be one stretch of each record."""
        ends = np.cumsum([rows[record].sum() for record in self.records])
        return Measurements.of(self.u[rows], self.y[rows], self.valid[rows], ends.tolist())

    def bridged(self) -> "Measurements":
        """With short gaps interpolated, for methods that need unbroken stretches."""
        y, known = bridged(self.y, self.valid), np.flatnonzero(self.valid)
        gaps = np.diff(known, prepend=-np.inf, append=np.inf)[self.valid.cumsum()] - 1
        return replace(self, y=y, valid=self.valid | (gaps <= _SHORT_GAP))

    def centred(self, signals: Array, rows: Mask) -> Array:
        """In these rows, less their mean in each record; 0 in the others."""
        result = np.zeros(signals.shape)
        for record in self.records:
            if (chosen := rows[record]).any():
                result[record][chosen] = signals[record][chosen] - signals[record][chosen].mean(
                    axis=0
                )
        return result

    def moves(self) -> Array:
        """The inputs, counted from the first of each record."""
        return np.vstack([self.u[record] - self.u[record.start] for record in self.records])


def record_slices(rows: int, starts: Sequence[int]) -> tuple[slice, ...]:
    return tuple(slice(*ends) for ends in pairwise(sorted({0, *map(int, starts), rows})))


def spread(signals: Array) -> Array:
    """Each column's standard deviation, or 1 for a constant one."""
    sizes = np.ptp(signals, axis=0)
    sizes = np.where(sizes > 0, sizes, 1.0)
    relative = (signals / sizes).std(axis=0)  # squares of huge or tiny units would overflow
    return np.where(np.ptp(signals, axis=0) > 0, relative * sizes, 1.0)
