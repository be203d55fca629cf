"""`[plant]`: what the emulator and the simulator stand in for the rig."""

from abc import abstractmethod
from typing import Annotated

from pydantic import BeforeValidator, SerializeAsAny

from titod.config.kinds import Kinds
from titod.config.section import Section


class PlantSection(Section):
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """(sensors, actuators)"""


PLANT_KINDS = Kinds({})
AnyPlant = Annotated[SerializeAsAny[PlantSection], BeforeValidator(PLANT_KINDS.parse), PLANT_KINDS]
