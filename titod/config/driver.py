"""`[driver]`: the wire to the rig."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Annotated

from pydantic import BeforeValidator, Field, SerializeAsAny

from titod.config.kinds import Kinds
from titod.config.section import Section
from titod.drivers.base import Driver

if TYPE_CHECKING:
    from titod.config.rig import RigFile


class DriverSection(Section):
    kind: str = Field(description="The wire protocol.")

    @abstractmethod
    def build(self, rig: "RigFile") -> Driver:
        """Touches no hardware. Raises InputError."""

    @abstractmethod
    def address(self, rig: "RigFile") -> str:
        """Names the device, for messages and for the lock against a second daemon."""

    def check_against(self, rig: "RigFile") -> None:
        """Raise KeyProblem, with a key from the top of the file, if the channels do not suit."""

    def warnings(self, rig: "RigFile") -> list[str]:
        """For `titod check` and the daemon's log."""
        return []


_HERE = "titod.config.drivers"
DRIVER_KINDS = Kinds(
    {
        "modbus-tcp": f"{_HERE}.modbus:ModbusTcpSection",
        "modbus-rtu": f"{_HERE}.modbus:ModbusRtuSection",
        "serial": f"{_HERE}.lines:SerialSection",
        "tclab": f"{_HERE}.lines:TclabSection",
    },
    entry_point_group="titod.drivers",
)
AnyDriver = Annotated[
    SerializeAsAny[DriverSection], BeforeValidator(DRIVER_KINDS.parse), DRIVER_KINDS
]
