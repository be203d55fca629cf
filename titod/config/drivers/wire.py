"""What the built-in `[driver]` sections share: deadlines, and serial ports."""

import os
from abc import abstractmethod
from pathlib import Path
from typing import Literal

from titod.config.driver import DriverSection, SharedWire
from titod.config.section import OneLine, default, optional, required
from titod.config.view import RigView
from titod.drivers.transport.serial_settings import SerialSettings

# A read and a write that both time out still fit into a slow period.
_TIMEOUT_PERIODS = 0.4
# Any ordinary computer, USB adapter or network hesitates for some tens of milliseconds.
_SHORTEST_TIMEOUT = 0.1
_LONGEST_TIMEOUT = 2.0
# The rest of the period is for the device's own delays and for the controller.
WIRE_SHARE = 0.8
_USUAL_BAUDS = (9600, 19200, 38400, 57600, 115200, 230400, 460800, 921600)


class WireSection(DriverSection):
    timeout: float | None = optional(
        "Seconds to wait for one answer. Default: 0.4 periods, from 0.1 to 2 s, plus "
        "the time on the wire.",
        ge=0.001,
        le=60,
    )

    def answer_time(self, rig: RigView) -> float:
        if self.timeout is not None:
            return self.timeout
        share = min(max(_TIMEOUT_PERIODS * rig.rig.period, _SHORTEST_TIMEOUT), _LONGEST_TIMEOUT)
        return share + max(self.wire_times(rig), default=0.0)

    def wire_times(self, rig: RigView) -> list[float]:
        """Seconds on the wire for each transaction of a period."""
        return []

    def requests(self, rig: RigView) -> tuple[int, int]:
        """The answers that one read, and one write, wait for."""
        return 1, 1

    def longest_waits(self, rig: RigView) -> tuple[float, float]:
        reads, writes = self.requests(rig)
        return reads * self.answer_time(rig), writes * self.answer_time(rig)


class PortSection(WireSection):
    port: OneLine = required("The serial port. A name under /dev/serial/by-id survives replugging.")
    settle: float = default(
        0.0, "Seconds to keep silent after opening, for a boot loader.", ge=0, le=60
    )

    @abstractmethod
    def serial_settings(self, rig: RigView) -> SerialSettings: ...

    def path(self, rig: RigView) -> Path:
        """Links are not followed: where they lead changes when a device is plugged in again."""
        return Path(os.path.normpath(rig.resolve(self.port)))

    def address(self, rig: RigView) -> str:
        """Another name for the same port is caught by the lock on the port itself."""
        path = self.path(rig)
        return str(path.parent.resolve() / path.name)

    def warnings(self, rig: RigView) -> list[str]:
        times, period = self.wire_times(rig), rig.rig.period
        baud = self.serial_settings(rig).baud
        warnings = []
        if sum(times) > WIRE_SHARE * period:
            warnings.append(
                f"[driver]: {baud} baud cannot carry a period of {1000 * period:g} ms, since its "
                f"messages take {1000 * sum(times):.1f} ms on the wire; use a period of at least "
                f"{1000 * sum(times) / WIRE_SHARE + 0.05:.1f} ms{self._faster_baud(rig)}"
            )
        if self.timeout is not None and self.timeout <= max(times):
            warnings.append(
                f"[driver]: one transaction takes {1000 * max(times):.1f} ms at {baud} baud, so "
                "every one will time out; raise timeout, or leave it out"
            )
        return warnings

    def shared_warnings(self, wire: str, members: SharedWire) -> list[str]:
        period = members[0][1].rig.period
        busy = sum(sum(s.wire_times(rig)) for s, rig in members if isinstance(s, WireSection))
        if busy <= WIRE_SHARE * period:
            return []
        return [
            f"{wire} cannot carry a period of {1000 * period:g} ms, since the messages of its "
            f"{len(members)} devices take {1000 * busy:.1f} ms; use a period of at least "
            f"{1000 * busy / WIRE_SHARE + 0.05:.1f} ms, a higher baud rate or a second port"
        ]

    def _faster_baud(self, rig: RigView) -> str:
        return ""


class FramedPortSection(PortSection):
    baud: int = default(115200, "Bits per second.", ge=50, le=12_000_000)
    parity: Literal["none", "even", "odd"] = default("none", "With 8 data bits.")
    stop_bits: Literal[1, 2] = default(1, "After each character.")

    def serial_settings(self, rig: RigView) -> SerialSettings:
        parity = self.parity[0].upper()
        return SerialSettings(self.path(rig), self.baud, parity, self.stop_bits, self.settle)

    def _faster_baud(self, rig: RigView) -> str:
        for baud in _USUAL_BAUDS:
            times = self.model_copy(update={"baud": baud}).wire_times(rig)
            if sum(times) <= WIRE_SHARE * rig.rig.period:
                return f", or {baud} baud"
        return ""
