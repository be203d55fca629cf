"""The base classes of `[controller]`, and the table of its kinds."""

from abc import abstractmethod
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, SerializeAsAny

from titod.config.channels import Pair
from titod.config.kinds import Kinds
from titod.config.model import AnyModel
from titod.config.section import Section, optional, required
from titod.controllers.base import Controller, Learnt
from titod.controllers.channels import Channels
from titod.controllers.design import Design
from titod.controllers.method import Method
from titod.errors import DesignError
from titod.models.arrays import Array
from titod.models.sampling import Model
from titod.support.numeric import is_numeric


class ControllerSection(Section):
    kind: str = required("The control law.")

    @abstractmethod
    def build(self, channels: Channels, learnt: Learnt | None = None) -> Controller:
        """Slow, so not for the period. The result can be pickled. Raises DesignError.

        `learnt` is what an earlier controller learnt about this rig, if it still applies.
        """

    def design(self, channels: Channels) -> Design | None:
        """The law that the file gives, or None where there is none before the rig has run."""
        return self.build(channels).belief().applied

    def located_in(self, folder: Path) -> Self:
        """With its relative paths starting at `folder`."""
        return self

    def with_files_read(self) -> Self:
        """With all that it takes from other files, so that a recording can keep that."""
        return self

    def tunable(self) -> dict[str, Any]:
        """The values that `titod ctl RIG set` may change, by name. None for one not given."""
        values = self.model_dump(mode="json", by_alias=True, exclude={"kind", "model"})
        return {name: x for name, x in values.items() if x is None or is_numeric(x)}

    def retuned(self, values: dict[str, Any]) -> Self:
        """With these in place of some of `tunable`. Raises pydantic's ValidationError."""
        return self.model_validate(self.model_dump(exclude_unset=True, by_alias=True) | values)


class ModelHoldingSection(ControllerSection):
    """A kind that may have a `[controller.model]`."""

    model: AnyModel | None = optional("The model that the law is designed from.")

    def given_model(self, channels: Channels) -> Model | None:
        if self.model is None:
            return None
        p, m = self.model.shape()
        if (p, m) != (channels.outputs, channels.inputs):
            raise DesignError(
                f"the model has {p} outputs and {m} inputs, but the rig has "
                f"{channels.outputs} sensors and {channels.inputs} actuators; make them agree"
            )
        return self.model.to_model(channels.period)


class ModelBasedSection(ModelHoldingSection):
    """A kind that is designed from `[controller.model]`."""

    @abstractmethod
    def method(self, channels: Channels) -> Method: ...

    def required_model(self, channels: Channels, learnt: Learnt | None) -> Model:
        model = self.given_model(channels) or (learnt.model if learnt else None)
        if model is None:
            raise DesignError(
                f'kind = "{self.kind}" needs a [controller.model]; `titod commission` makes one'
            )
        return model

    def build(self, channels: Channels, learnt: Learnt | None = None) -> Controller:
        method = self.method(channels)
        design = method.design(self.required_model(channels, learnt), channels)
        return method.controller(design, channels)


def per_sensor(key: str, value: float | list[float], channels: Channels) -> Array:
    """Of a key that takes one number for all sensors, or a list with one for each."""
    if isinstance(value, list) and len(value) != channels.outputs:
        raise DesignError(
            f"`{key}` has {len(value)} numbers; give one for each of {channels.outputs} "
            "sensors, or a single number for all"
        )
    return np.full(channels.outputs, value, dtype=float)


def with_conjugates(poles: Iterable[float | Pair]) -> tuple[complex, ...]:
    """A complex pole is written [re, im], and brings its conjugate unless that is listed too."""
    roots = [complex(*pole) if isinstance(pole, list) else complex(pole) for pole in poles]
    for root in list(roots):
        if roots.count(root) > roots.count(root.conjugate()):
            roots.append(root.conjugate())
    return tuple(roots)


_HERE = "titod.config.controllers"
CONTROLLER_KINDS = Kinds(
    {
        "2dof": f"{_HERE}.two_dof:TwoDofSection",
        "2dof-continuous": f"{_HERE}.two_dof_continuous:ContinuousTwoDofSection",
        "1dof": f"{_HERE}.continuous:OneDofSection",
        "generalised-pi": f"{_HERE}.continuous:GeneralisedPiSection",
        "youla": f"{_HERE}.youla:YoulaSection",
        "sequential": f"{_HERE}.sequential:SequentialSection",
        "gmvc": f"{_HERE}.gmvc:GmvcSection",
        "pid": f"{_HERE}.pid:PidSection",
        "python": f"{_HERE}.python:PythonLawSection",
        "manual": f"{_HERE}.manual:ManualSection",
    },
    entry_point_group="titod.controllers",
)
AnyController = Annotated[
    SerializeAsAny[ControllerSection], BeforeValidator(CONTROLLER_KINDS.parse)
]
