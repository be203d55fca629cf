"""What the sections of the blocking devices share."""

from abc import abstractmethod
from collections.abc import Sequence
from importlib.util import find_spec
from typing import TypeVar

from titod.config.drivers.wire import WireSection
from titod.config.section import KeyProblem, optional
from titod.config.view import RigView, wire_channels
from titod.drivers.base import Driver
from titod.drivers.blocking.base import DeviceSettings
from titod.errors import InputError

T = TypeVar("T")
# Instruments and vendors' libraries take tenths of a second over a measurement.
_SHORTEST_TIMEOUT = 1.0
# For the trip to the device's process and back, beyond that process's own time-outs.
PROCESS_SECONDS = 0.25


class BlockingSection(WireSection):
    timeout: float | None = optional(
        "Seconds to wait for one answer. Default: 0.4 periods, from 1 to 2 s.", ge=0.001, le=60
    )

    @abstractmethod
    def settings(self, rig: RigView) -> DeviceSettings:
        """Raises InputError for whatever can be found wrong without the device."""

    def has_enable(self) -> bool:
        return bool(getattr(self, "enable", None))

    def answer_time(self, rig: RigView) -> float:
        return self.timeout or max(super().answer_time(rig), _SHORTEST_TIMEOUT)

    def is_written(self, rig: RigView) -> bool:
        return bool(rig.actuators or getattr(self, "enable", None))

    def build(self, rig: RigView) -> Driver:
        from titod.drivers.blocking.driver import BlockingDriver

        try:
            settings = self.settings(rig)
        except InputError as error:
            raise InputError(f"{rig.path}: [driver]: {error}") from None
        channels, deadlines = wire_channels(rig), self.longest_waits(rig)
        return BlockingDriver(self.address(rig), settings, channels, deadlines, self.has_enable())


def require_extra(extra: str, *modules: str) -> None:
    if missing := [module for module in modules if find_spec(module) is None]:
        raise InputError(
            f"this kind needs the package {missing[0]}; run pip install 'titod[{extra}]'"
        )


def each_given(points: Sequence[T | None], key: str, example: str) -> list[T]:
    """Raises KeyProblem for the first of `key`, sensors or actuators, that lacks its point."""
    for index, point in enumerate(points):
        if point is None:
            raise KeyProblem(f"needs its place on the device; add {example}", key, index)
    return [point for point in points if point is not None]
