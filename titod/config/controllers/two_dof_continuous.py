"""`kind = "2dof-continuous"`."""

from typing import Literal

from pydantic import Field

from titod.config.controllers.continuous import ContinuousPolesSection
from titod.controllers.channels import Channels
from titod.controllers.continuous.two_dof import ContinuousTwoDof


class ContinuousTwoDofSection(ContinuousPolesSection):
    kind: Literal["2dof-continuous"] = Field(description="2DOF control with poles placed in s.")

    def method(self, channels: Channels) -> ContinuousTwoDof:
        return ContinuousTwoDof(self.roots())
