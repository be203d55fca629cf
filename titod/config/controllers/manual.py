"""`kind = "manual"`."""

from typing import Literal

from titod.config.controllers.base import ControllerSection
from titod.config.section import required
from titod.controllers.base import Learnt
from titod.controllers.channels import Channels
from titod.controllers.manual import Manual


class ManualSection(ControllerSection):
    kind: Literal["manual"] = required("Holds the outputs where it found them.")

    def build(self, channels: Channels, learnt: Learnt | None = None) -> Manual:
        return Manual()
