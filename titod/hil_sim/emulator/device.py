"""What the emulator asks of a protocol. No I/O: bytes in, bytes out."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, Literal, TypeVar

from titod.hil_sim.emulator.bench import Terminals

Content = TypeVar("Content")


@dataclass(slots=True)
class DeviceRequest(Generic[Content]):
    kind: Literal["read", "write", "other"]
    size: int  # bytes on the wire
    content: Content


class Device(ABC, Generic[Content]):
    # Set where the device is deaf at any other rate than its own.
    fixed_baud: int | None = None
    reading_time = 0.0  # seconds that the firmware spends on each byte of a request

    def __init__(self, terminals: Terminals, switches: int = 0) -> None:
        self.terminals, terminals.switches = terminals, [False] * switches

    @abstractmethod
    def take_request(self, buffer: bytearray) -> DeviceRequest[Content] | None:
        """Remove the next whole request from `buffer`, with whatever junk precedes it."""

    @abstractmethod
    def answer(self, content: Content) -> bytes:
        """Carry the request out."""

    @abstractmethod
    def refuse(self, content: Content) -> bytes:
        """The protocol's way to say no."""

    def confirm_wrongly(self, content: Content) -> bytes:
        """A well-formed answer to a write, but not to this one."""
        return self.refuse(content)

    @abstractmethod
    def answer_as_stranger(self, content: Content) -> bytes:
        """What some other device on the port would say."""

    def damage(self, answer: bytes) -> bytes:
        """Change one byte near the end."""
        return answer[:-3] + bytes([answer[-3] ^ 0x50]) + answer[-2:]

    def restart(self) -> None:
        self.terminals.restart()
