"""The base classes of `[controller]`, and the table of its kinds."""

from abc import abstractmethod
from typing import Annotated

from pydantic import BeforeValidator, Field, SerializeAsAny

from titod.config.kinds import Kinds
from titod.config.model import AnyModel
from titod.config.section import Section
from titod.controllers.base import Controller, Learnt
from titod.controllers.channels import Channels
from titod.controllers.design import Design
from titod.controllers.method import Method
from titod.errors import DesignError
from titod.models.sampling import Model


class ControllerSection(Section):
    kind: str = Field(description="The control law.")

    @abstractmethod
    def build(self, channels: Channels, learnt: Learnt | None = None) -> Controller:
        """Slow, so not for the period. The result can be pickled. Raises DesignError.

        `learnt` is what an earlier controller learnt about this rig, if it still applies.
        """

    def design(self, channels: Channels) -> Design | None:
        """The law that the file gives, or None where there is none before the rig has run."""
        return self.build(channels).belief().applied


class ModelBasedSection(ControllerSection):
    """A kind that is designed from `[controller.model]`."""

    model: AnyModel | None = Field(None, description="The model that the law is designed from.")

    @abstractmethod
    def method(self, channels: Channels) -> Method: ...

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


_HERE = "titod.config.controllers"
CONTROLLER_KINDS = Kinds(
    {
        "2dof": f"{_HERE}.two_dof:TwoDofSection",
        "2dof-continuous": f"{_HERE}.two_dof_continuous:ContinuousTwoDofSection",
        "1dof": f"{_HERE}.one_dof:OneDofSection",
        "generalised-pi": f"{_HERE}.generalised_pi:GeneralisedPiSection",
        "youla": f"{_HERE}.youla:YoulaSection",
        "sequential": f"{_HERE}.sequential:SequentialSection",
        "gmvc": f"{_HERE}.gmvc:GmvcSection",
        "pid": f"{_HERE}.pid:PidSection",
        "manual": f"{_HERE}.manual:ManualSection",
    },
    entry_point_group="titod.controllers",
)
AnyController = Annotated[
    SerializeAsAny[ControllerSection], BeforeValidator(CONTROLLER_KINDS.parse), CONTROLLER_KINDS
]
