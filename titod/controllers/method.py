"""Design methods, which turn a model into a law, and what several of them ask of a plant."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from titod.controllers.base import DesignedController
from titod.controllers.channels import Channels
from titod.controllers.design import Design
from titod.controllers.runtime.linear import LinearController
from titod.errors import DesignError
from titod.models.arrays import Array
from titod.models.fraction import left_fraction
from titod.models.sampling import Model, as_sampled_fraction
from titod.models.statespace import StateSpace


class Method(ABC):
    """A design method with its tuning. Subclasses are frozen dataclasses, so they can be pickled.

    To work with `adapt = true`, `design` must also take what identification gives: a sampled
    `StateSpace` of any order. A plugin's method gets it as a `Fraction`.
    """

    kind: ClassVar[str]

    @property
    def sensitivity_limit(self) -> float:
        """The self-tuner refuses a design whose peak sensitivity on its own model is higher."""
        return 5.0

    @abstractmethod
    def design(self, model: Model, channels: Channels) -> Design:
        """Raises DesignError, which says why and names a method that can handle the model."""

    def controller(self, design: Design, channels: Channels) -> DesignedController:
        """What runs a design of this method."""
        return LinearController(self.kind, design, channels)

    def variants(self, noise: Array | None) -> Iterator["Method"]:
        """The tunings to try for sensors with this noise, best first, until one is safe."""
        yield self


@dataclass(frozen=True)
class MethodOnFractions(Method):
    """A state-space model reaches a plugin's `method` as a fraction, for which it was written.

    Both have `a` and `b`, so a method that expects polynomials would misread it without an error.
    """

    method: Method

    def __post_init__(self) -> None:
        object.__setattr__(self, "kind", self.method.kind)

    @property
    def sensitivity_limit(self) -> float:
        return self.method.sensitivity_limit

    def design(self, model: Model, channels: Channels) -> Design:
        if isinstance(model, StateSpace):
            period = model.period
            model = left_fraction(model) if period is None else as_sampled_fraction(model, period)
        return self.method.design(model, channels)

    def controller(self, design: Design, channels: Channels) -> DesignedController:
        return self.method.controller(design, channels)

    def variants(self, noise: Array | None) -> Iterator[Method]:
        return map(MethodOnFractions, self.method.variants(noise))


def require_stable_plant(plant: StateSpace, reason: str) -> None:
    """`plant` is sampled. `reason` says what needs it to be stable."""
    if plant.is_stable():
        return
    radius = float(np.abs(plant.poles()).max())
    fault = (
        f"is unstable, with a sampled pole of magnitude {radius:.5g}"
        if radius > 1 + 1e-6
        else "integrates or oscillates for ever, with a sampled pole on the unit circle"
    )
    raise DesignError(f'the model {fault}, and {reason}; kind = "2dof" handles such plants')


def require_square(channels: Channels, kind: str) -> None:
    if channels.inputs > channels.outputs:
        raise DesignError(
            f'kind = "{kind}" needs one actuator for each sensor, and the rig has '
            f'{channels.inputs} for {channels.outputs}; kind = "2dof" uses spare actuators'
        )
    if channels.inputs < channels.outputs:
        raise DesignError(
            f"{channels.inputs} actuators cannot hold {channels.outputs} sensors at their "
            "setpoints, by this or any method; add an actuator, or give a sensor control = false"
        )
