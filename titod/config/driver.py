"""`[driver]` and `[devices.NAME]`: a device, and the wire to it."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Annotated, Self, TypeAlias

from pydantic import BeforeValidator, SerializeAsAny

from titod.config.channels import Actuator
from titod.config.kinds import Kinds
from titod.config.section import KeyProblem, Section, required
from titod.config.view import RigView
from titod.drivers.base import Driver

SharedWire: TypeAlias = Sequence[tuple["DriverSection", RigView]]


class DriverSection(Section):
    """`rig` has this device as its `driver`, and only the channels that this device carries."""

    kind: str = required("The wire protocol.")

    @abstractmethod
    def build(self, rig: RigView) -> Driver:
        """Touches no hardware. Raises InputError."""

    @abstractmethod
    def address(self, rig: RigView) -> str:
        """Names the device, for messages and for the lock against a second daemon."""

    def check_against(self, rig: RigView) -> None:
        """Raise KeyProblem, with a key from the top of the file, if the channels do not suit."""

    def warnings(self, rig: RigView) -> list[str]:
        """For `titod check` and the daemon's log."""
        return []

    def is_written(self, rig: RigView) -> bool:
        """False for a device that is only read, and so can never leave the rig driven."""
        return bool(rig.actuators)

    def without_writes(self) -> Self:
        """The same device, to which opening and reading write nothing. For probe and watch."""
        return self

    def own_readback(self, actuator: Actuator) -> Mapping[str, Section] | None:
        """A sensor's keys that read the actuator where it is written; None if it cannot be."""
        return None

    def check_foreign(self) -> None:
        """Raise KeyProblem if titod cannot leave this device to somebody else."""

    def longest_waits(self, rig: RigView) -> tuple[float, float]:
        """Seconds that a read and a write take if every time-out is spent; zero if unknown."""
        return 0.0, 0.0

    def wire(self, rig: RigView) -> str:
        """Devices with the same wire take turns on it, if `check_beside` lets them share it."""
        return self.address(rig)

    def check_beside(self, other: "DriverSection", name: str) -> None:
        """Raise KeyProblem if this cannot share its wire with `other`, the device `name`."""
        problem = f"is at the same address as the device {name}; change it, or join the two"
        raise KeyProblem(problem, "driver")

    def shared_warnings(self, wire: str, members: SharedWire) -> list[str]:
        """About several devices on this one's wire."""
        return []

    def build_together(self, members: SharedWire, alone: bool) -> list[Driver]:
        """A driver for each device on this one's wire. `alone`: the rig has no other wire."""
        return [section.build(rig) for section, rig in members]


_HERE = "titod.config.drivers"
DRIVER_KINDS = Kinds(
    {
        "modbus-tcp": f"{_HERE}.modbus:ModbusTcpSection",
        "modbus-rtu": f"{_HERE}.modbus:ModbusRtuSection",
        "serial": f"{_HERE}.lines:SerialSection",
        "tclab": f"{_HERE}.lines:TclabSection",
        "scpi": f"{_HERE}.scpi:ScpiSection",
        "opc-ua": f"{_HERE}.opc_ua:OpcUaSection",
        "python": f"{_HERE}.python:PythonDeviceSection",
    },
    entry_point_group="titod.drivers",
)
AnyDriver = Annotated[SerializeAsAny[DriverSection], BeforeValidator(DRIVER_KINDS.parse)]
