"""`kind = "generalised-pi"`."""

from typing import Annotated, Literal

from pydantic import Field

from titod.config.controllers.continuous import FASTEST_POLE, SLOWEST_POLE, ContinuousSection
from titod.config.controllers.per_sensor import per_sensor
from titod.controllers.channels import Channels
from titod.controllers.continuous.one_dof import GeneralisedPi

Rate = Annotated[float, Field(ge=SLOWEST_POLE, le=FASTEST_POLE)]


class GeneralisedPiSection(ContinuousSection):
    kind: Literal["generalised-pi"] = Field(description="A matrix PI for a first-order model.")
    m: Rate | list[Rate] = Field(
        description="Each output gets a double pole at -m, in rad/s: one number, or one for each."
    )

    def method(self, channels: Channels) -> GeneralisedPi:
        rates = per_sensor("m", self.m, channels)
        return GeneralisedPi(tuple(rates.tolist()))
