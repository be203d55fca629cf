"""Design methods: each turns a model into a law."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Protocol, TypeAlias

import numpy as np

from titod.controllers.channels import Channels
from titod.controllers.law import Law
from titod.identification.tracker import Tracker, TrackerSettings
from titod.models.arrays import Array, ComplexArray
from titod.models.fraction import Fraction
from titod.models.margins import Margins, closed_loop_matrix, loop_margins, output_scales
from titod.models.sampling import Model, sampled


@dataclass(frozen=True, eq=False)
class Design:
    """A law, with what `titod design` prints about it."""

    law: Law
    model: Model | None
    coefficients: Mapping[str, Array] = field(default_factory=dict)
    # In the model's own domain; None where only the sampled loop has a finite set of poles.
    closed_loop_poles: ComplexArray | None = None
    notes: tuple[str, ...] = ()
    # If set, a setpoint step is let in no faster than the actuators can follow, so that a limit
    # does not spoil the decoupling; but at least this share of what remains, in each period.
    setpoint_pace: float | None = None

    def margins(self, model: Model, channels: Channels) -> Margins:
        """Of the law as it runs, against this or any other model."""
        plant = sampled(model, channels.period)
        return loop_margins(plant, self.law.feedback(), output_scales(plant, channels.u_span))

    def sampled_poles(self, model: Model) -> ComplexArray:
        loop = closed_loop_matrix(sampled(model, self.law.period), self.law.feedback())
        return np.asarray(np.linalg.eigvals(loop), dtype=complex)


class Solution(Protocol):
    """The design equations solved for one period's estimate. It must be picklable."""

    def design(self) -> Design:
        """The slow rest of the design, made off the period."""


# Runs in every period, so it must be quick. Raises DesignError.
Solver: TypeAlias = Callable[[Fraction], Solution]


class Method(ABC):
    """A design method with its tuning. Subclasses are frozen dataclasses, so they can be pickled.

    To work with `adapt = true`, `design` must also take what identification gives: a sampled
    `Fraction` of any order. The hooks are for methods with an estimator or solver of their own.
    """

    kind: ClassVar[str]

    @property
    def sensitivity_limit(self) -> float:
        """The self-tuner refuses a design whose peak sensitivity on its own model is higher."""
        return 5.0

    @abstractmethod
    def design(self, model: Model, channels: Channels) -> Design:
        """Raises DesignError, which says why and names a method that can handle the model."""

    def variants(self, noise: Array | None) -> Iterator["Method"]:
        """The tunings to try for sensors with this noise, best first, until one is safe."""
        yield self

    def tracker(
        self, model: Model, channels: Channels, settings: TrackerSettings
    ) -> Tracker | None:
        """An estimator that starts from `model`; None for the sampled least-squares one."""
        return None

    def solver(self, design: Design, channels: Channels) -> Solver | None:
        """None where the design is too slow for a period and is made off it alone."""
        return None
