"""Where the emulator meets the driver."""

from abc import ABC, abstractmethod


class Port(ABC):
    name: str

    @abstractmethod
    def plug(self) -> None:
        """Start to serve. Raises TitodError."""

    @abstractmethod
    def unplug(self) -> None:
        """Vanish, as a device does whose cable is pulled. Harmless when unplugged."""
