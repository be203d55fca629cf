"""`[driver]` for the wires that carry lines of text."""

from typing import Annotated, Literal, Self

from pydantic import Field

from titod.config.drivers.wire import FramedPortSection, PortSection
from titod.config.section import KeyProblem, default, optional, required
from titod.config.view import RigView, wire_channels
from titod.drivers.base import Driver
from titod.drivers.tclab import BAUDS, SLOW_BYTE_SECONDS, TclabDriver
from titod.drivers.transport.serial_link import SerialLink
from titod.drivers.transport.serial_settings import SerialSettings

_LINE_BYTES = len(">65535 R*FFFF\n")
_VALUE_BYTES = len(" -1.234567")
_WATCHDOG_PERIODS = 3
_SHORTEST_WATCHDOG = 1.0
_LONGEST_WATCHDOG = 1_000_000  # in milliseconds it still fits 32 bits

_TCLAB_CHANNELS = 2
_TCLAB_QUESTION_BYTES, _TCLAB_COMMAND_BYTES = len("T1\n"), len("Q1 100.00\n")
_TCLAB_ANSWER_BYTES = len("100.00\r\n")
_TCLAB_SLOW_SHARE = 0.8  # of the period that a slow board may spend on reading


class SerialSection(FramedPortSection):
    kind: Literal["serial"] = required("titod's own line protocol on a serial port.")
    identity: str | None = optional(
        "The name that the device must give before anything is written.",
        pattern=r"^[A-Za-z0-9_.-]{1,32}$",
    )
    watchdog: float | None = optional(
        "Seconds without a write after which the device applies the safe values. "
        "Default: 1, or 3 periods if that is more.",
        ge=0.01,
        le=_LONGEST_WATCHDOG,
    )

    def check_against(self, rig: RigView) -> None:
        if self.watchdog is not None and self.watchdog < 2 * rig.rig.period:
            problem = f"must be at least two periods, {2 * rig.rig.period:g} s"
            raise KeyProblem(problem, "driver", "watchdog")

    def check_foreign(self) -> None:
        problem = (
            "this protocol sets up the device's outputs, so it cannot be watched or taken over"
        )
        raise KeyProblem(f"{problem}; use Modbus RTU in the firmware", "driver", "kind")

    def wire_times(self, rig: RigView) -> list[float]:
        read = 2 * _LINE_BYTES + _VALUE_BYTES * len(rig.sensors)
        write = 2 * (_LINE_BYTES + _VALUE_BYTES * len(rig.actuators))
        return [size * self.serial_settings(rig).character_time for size in (read, write)]

    def build(self, rig: RigView) -> Driver:
        from titod.drivers.line.driver import LineDriver

        link = SerialLink(self.serial_settings(rig))
        watchdog = self.watchdog or max(_SHORTEST_WATCHDOG, _WATCHDOG_PERIODS * rig.rig.period)
        return LineDriver(link, wire_channels(rig), self.answer_time(rig), watchdog, self.identity)


class TclabSection(PortSection):
    kind: Literal["tclab"] = required("The Temperature Control Lab's own firmware.")
    baud: Literal[9600, 115200] | None = optional(
        "115200 for firmware 2.0.1 and 9600 for 1.01. Default: both are tried."
    )
    power: list[Annotated[int, Field(ge=0, le=255)]] = default(
        list,
        "The PWM at 100 % for each heater, 0 to 255. Default: the firmware's 200 and "
        "100. Firmware 1.01 cannot change it.",
    )

    def serial_settings(self, rig: RigView) -> SerialSettings:
        """With no baud given, the time on the wire is that of the slower firmware."""
        return SerialSettings(self.path(rig), self.baud or 9600, settle=self.settle)

    def check_against(self, rig: RigView) -> None:
        for key, channels in (("actuators", rig.actuators), ("sensors", rig.sensors)):
            if len(channels) > _TCLAB_CHANNELS:
                raise KeyProblem(f"a TCLab has only two {key}; remove this", key, _TCLAB_CHANNELS)
        for index, actuator in enumerate(rig.actuators):
            for key, value in (("min", actuator.min), ("max", actuator.max)):
                if not 0 <= value <= 100:
                    problem = "must lie from 0 to 100, the range of a TCLab heater in percent"
                    raise KeyProblem(problem, "actuators", index, key)
        if len(self.power) not in (0, len(rig.actuators)):
            raise KeyProblem("needs one number for each actuator", "driver", "power")

    def wire_times(self, rig: RigView) -> list[float]:
        character_time = self.serial_settings(rig).character_time
        return [(size + _TCLAB_ANSWER_BYTES) * character_time for size in _tclab_requests(rig)]

    def without_writes(self) -> Self:
        return self.model_copy(update={"power": []})

    def requests(self, rig: RigView) -> tuple[int, int]:
        """After a fault it first asks for the version, and waits for any earlier one."""
        return len(rig.sensors) + 2, len(rig.actuators) + 2

    def longest_waits(self, rig: RigView) -> tuple[float, float]:
        reading = SLOW_BYTE_SECONDS * sum(_tclab_requests(rig))
        read, write = super().longest_waits(rig)
        return read + reading, write + reading

    def warnings(self, rig: RigView) -> list[str]:
        warnings = super().warnings(rig)
        reading = SLOW_BYTE_SECONDS * sum(_tclab_requests(rig))
        if self.baud != 9600 and reading > _TCLAB_SLOW_SHARE * rig.rig.period:
            warnings.append(
                f"[driver]: a TCLab on an Arduino Leonardo is slow, and takes {reading:.2g} s to "
                f"read the commands of one period; unless yours is an Uno, use a period of at "
                f"least {reading / _TCLAB_SLOW_SHARE + 0.005:.2g} s"
            )
        return [
            *warnings,
            "[driver]: a TCLab leaves its heaters on if this computer dies; do not leave it alone",
        ]

    def build(self, rig: RigView) -> Driver:
        link = SerialLink(self.serial_settings(rig))
        bauds = [self.baud] if self.baud else BAUDS
        return TclabDriver(link, wire_channels(rig), self.answer_time(rig), bauds, self.power)


def _tclab_requests(rig: RigView) -> list[int]:
    """The bytes of each request of a period."""
    return [_TCLAB_QUESTION_BYTES] * len(rig.sensors) + [_TCLAB_COMMAND_BYTES] * len(rig.actuators)
