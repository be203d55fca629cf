"""What the emulator and the simulator ask of a plant."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

from titod.models.arrays import Array


class Plant(ABC):
    """Seeded: the same calls give the same values."""

    @abstractmethod
    def measure(self) -> Array:
        """The sensors now, with their noise, offset and quantisation."""

    @abstractmethod
    def advance(self, u: Array, duration: float) -> None:
        """Hold `u` for this many seconds, which need not be a period."""

    @abstractmethod
    def set_load(self, load: Array) -> None:
        """A disturbance added to the actuators, in their units."""

    @abstractmethod
    def change(self, parameters: Mapping[str, object]) -> None:
        """Change keys of `[plant]` while it runs; every kind has `gain`. Raises InputError."""
