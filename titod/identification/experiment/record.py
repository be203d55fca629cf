"""What an experiment has measured, with all that its assessment needs to know."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from titod.identification.batch.fit import Fit, fit_model
from titod.identification.experiment.envelope import Envelope
from titod.identification.experiment.thresholds import RECENT_SHARE
from titod.identification.filters import bridged
from titod.models.arrays import Array, Mask


@dataclass(frozen=True, eq=False)
class ExperimentRecord:
    u: Array  # (rows, actuators)
    y: Array  # (rows, sensors); NaN where a sample was missed
    period: float
    actuators: tuple[str, ...]
    sensors: tuple[str, ...]
    envelope: Envelope
    starts: tuple[int, ...] = ()  # the first row after each break
    closed_loop: bool = False  # a controller held the rig, which may therefore be unstable
    order: int | None = None
    delay: int | None = None

    def __len__(self) -> int:
        return len(self.u)

    @cached_property
    def valid(self) -> Mask:
        return np.asarray(np.isfinite(self.y.sum(axis=1)))

    @cached_property
    def cleaned_y(self) -> Array:
        """The median of each three readings, for judgements that have no model to go by."""
        y = bridged(self.y, self.valid)
        padded = np.pad(y, ((1, 1), (0, 0)), "reflect")
        return np.asarray(np.median([padded[:-2], y, padded[2:]], axis=0))

    @property
    def directions(self) -> Array:
        """(actuators, actuators): the principal axes of the recent moves, in proportion."""
        moves, largest = self.u[self.recent], self.envelope.largest
        _, sizes, axes = np.linalg.svd((moves - moves.mean(axis=0)) / largest, full_matrices=False)
        return np.asarray(largest[:, None] * axes.T * sizes)

    @property
    def latest(self) -> slice:
        """The rows since the last break."""
        return slice(self.starts[-1] if self.starts else 0, None)

    @property
    def recent(self) -> slice:
        return slice(-int(RECENT_SHARE * len(self)), None)

    @property
    def swings(self) -> Array:
        """How far each actuator has lately moved, to each side."""
        return np.asarray(np.ptp(self.u[self.recent], axis=0) / 2)

    def fit(self, rows: int | None = None, *, integrating: bool | None = None) -> Fit:
        """Of the first `rows`, or of all."""
        u = self.u[:rows]
        return fit_model(
            u,
            self.y[:rows],
            self.period,
            starts=[start for start in self.starts if start < len(u)],
            order=self.order,
            delay=self.delay,
            drifting=True,
            stable=not self.closed_loop,
            integrating=integrating,
        )
