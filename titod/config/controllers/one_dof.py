"""`kind = "1dof"`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from titod.config.controllers.continuous import FASTEST_POLE, SLOWEST_POLE, ContinuousPolesSection
from titod.config.section import KeyProblem
from titod.controllers.channels import Channels
from titod.controllers.continuous.one_dof import OneDof

Signal = Literal["step", "ramp", "sine"]
_INTEGRATORS = {"step": 1, "ramp": 2, "sine": 0}


class OneDofSection(ContinuousPolesSection):
    kind: Literal["1dof"] = Field(description="Error feedback with a pre-compensator, in s.")
    reference: Signal = Field("step", description="The setpoints to follow with no lasting error.")
    disturbance: Signal = Field("step", description="The loads to reject with no lasting error.")
    frequency: float | None = Field(
        None, ge=SLOWEST_POLE, le=FASTEST_POLE, description="Of a `sine`, in rad/s."
    )

    @model_validator(mode="after")
    def _check_frequency(self) -> Self:
        needed = "sine" in (self.reference, self.disturbance)
        if needed and self.frequency is None:
            raise KeyProblem('a "sine" needs its `frequency`, in rad/s')
        if self.frequency is not None and not needed:
            raise KeyProblem('has no effect unless reference or disturbance is "sine"', "frequency")
        return self

    def method(self, channels: Channels) -> OneDof:
        integrators = max(_INTEGRATORS[self.reference], _INTEGRATORS[self.disturbance])
        return OneDof(self.roots(), integrators, self.frequency)
