"""A run in memory: one row for each period."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from titod.models.arrays import Array


class RunEvent(NamedTuple):
    t: float
    kind: str
    message: str


@dataclass(frozen=True, eq=False)
class Run:
    """Row k has the measurement y(k), NaN if there was none, and the u(k) applied in answer."""

    t: Array
    w: Array
    y: Array
    u: Array
    mode: Sequence[str]
    events: Sequence[RunEvent] = ()

    @property
    def period(self) -> float:
        """The usual spacing of the rows; 0 for a single row."""
        return float(np.median(np.diff(self.t))) if len(self.t) > 1 else 0.0

    @property
    def trips(self) -> list[RunEvent]:
        return [event for event in self.events if event.kind == "trip"]

    def between(self, start: float, end: float = np.inf) -> "Run":
        """The rows from `start` up to but not including `end`, in seconds."""
        slack = 1e-6 * self.period
        start, end = start - slack, end - slack
        rows = slice(*np.searchsorted(self.t, [start, end]))
        events = [event for event in self.events if start <= event.t < end]
        return Run(self.t[rows], self.w[rows], self.y[rows], self.u[rows], self.mode[rows], events)
