"""What the emulated device saw."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

TraceKind: TypeAlias = Literal[
    "read",
    "write",
    "ignored",
    "idle",
    "watchdog",
    "restart",
    "fault",
    "clear",
    "plant",
    "load",
    "enable",
    "disable",
]


@dataclass
class TraceEntry:
    index: int
    t: float  # time.monotonic(), which all processes of one computer share
    kind: TraceKind
    u: list[float]  # what the device holds, before any fault of an actuator
    y: list[float]  # the latest true readings: with noise, but before any fault of a sensor
    sent: list[float] | None  # the readings that a read was given
    heartbeat: int | None
    note: str
