"""`[emulator]`: how the emulated device behaves, and misbehaves."""

from typing import Literal, TypeAlias, get_args

from pydantic import PositiveFloat, PositiveInt

from titod.config.problems import check_known, under
from titod.config.section import KeyProblem, Section, default, optional, required
from titod.config.view import RigView

RequestFault: TypeAlias = Literal[
    "silence",
    "lost-reply",
    "late-reply",
    "bad-crc",
    "half-frame",
    "garbage",
    "noise",
    "exception",
    "wrong-echo",
    "local-echo",
    "empty-line",
]
SensorFault: TypeAlias = Literal["nan", "stuck", "spike", "out-of-range", "negative"]
LastingFault: TypeAlias = Literal[
    "unplug",
    "reset-on-open",
    "boot-loader",
    "wrong-device",
    "dead-actuator",
    "swapped-actuators",
    "swapped-sensors",
    "open-interlock",
]
FaultKind: TypeAlias = Literal[RequestFault, SensorFault, LastingFault]
REQUEST_FAULTS = frozenset(get_args(RequestFault))
SENSOR_FAULTS = frozenset(get_args(SensorFault))

_NEED_A_VALUE = frozenset({"spike", "out-of-range"})
_KINDS_WITH_KEY = {
    "count": REQUEST_FAULTS | SENSOR_FAULTS,
    "channel": SENSOR_FAULTS | {"dead-actuator", "open-interlock"},
    "device": REQUEST_FAULTS | {"unplug", "reset-on-open", "boot-loader", "wrong-device"},
    "value": _NEED_A_VALUE | {"negative", "dead-actuator"},
    "delay": frozenset({"late-reply", "reset-on-open"}),
}


class Fault(Section):
    """Lasts for `count` or `duration`, whichever ends first, and else until it is cleared."""

    kind: FaultKind = required("What goes wrong.")
    count: PositiveInt | None = optional(
        "The number of requests, or of readings, that it spoils; 1 for a spike."
    )
    duration: PositiveFloat | None = optional("How long it lasts, in seconds.")
    on: Literal["any", "read", "write"] = default(
        "any", "The requests that a fault of the wire spoils."
    )
    channel: str | None = optional("A sensor, actuator or interlock. Default: the first.")
    device: str | None = optional(
        "The one of `[devices]` that a fault of the wire hits. Default: all."
    )
    value: float | None = optional(
        "The height of a spike, the reading when out of range or negative (by default "
        "-1), or where a dead actuator stays (by default its safe value)."
    )
    delay: float | None = optional(
        "Seconds by which a reply is late (by default 1.5 time-outs), or that the "
        "device takes to restart (by default 2).",
        gt=0,
        le=3600,
    )

    def check_keys(self) -> None:
        for key, kinds in _KINDS_WITH_KEY.items():
            if getattr(self, key) is not None and self.kind not in kinds:
                raise KeyProblem(f"means nothing to the fault {self.kind!r}; remove it", key)
        if self.kind in _NEED_A_VALUE and self.value is None:
            raise KeyProblem(f"the fault {self.kind!r} needs a value; add one", "kind")

    def check_against(self, rig: RigView) -> None:
        """Raise KeyProblem, with a key of this section, if the rig cannot have this fault."""
        names = self._channel_names(rig)
        if not names:
            raise KeyProblem("needs an interlock; add one to [[interlocks]]", "kind")
        if self.channel is not None:
            check_known(self.channel, names, "channel", "channel")
        if self.device is not None:
            check_known(self.device, rig.devices, "device", "device")
        if self.kind.startswith("swapped") and len(names) < 2:
            raise KeyProblem("needs two channels to swap", "kind")

    def hits(self, device: str | None) -> bool:
        return self.device in (None, device)

    def channel_index(self, rig: RigView) -> int:
        return 0 if self.channel is None else self._channel_names(rig).index(self.channel)

    def _channel_names(self, rig: RigView) -> list[str]:
        if self.kind == "open-interlock":
            return [interlock.name for interlock in rig.interlocks]
        of_actuators = self.kind in ("dead-actuator", "swapped-actuators")
        return [channel.name for channel in (rig.actuators if of_actuators else rig.sensors)]


class EmulatorSection(Section):
    wire_time: bool = default(
        False, "On a serial wire, take as long as the bytes would at its baud rate."
    )
    latency: float = default(0.0, "Seconds before the device answers.", ge=0, le=60)
    watchdog: PositiveFloat | None = optional(
        "Seconds without a write after which the device applies the safe values."
    )
    firmware: Literal["2.0.1", "1.01"] = default("2.0.1", "That of an emulated TCLab.")
    board: Literal["uno", "leonardo"] = default(
        "uno", "That of an emulated TCLab. A Leonardo takes 10 ms to read each byte."
    )
    faults: list[Fault] = default(list, "Faults that are there from the start.", max_length=64)

    def check_against(self, rig: RigView) -> None:
        """Raise KeyProblem, with a key from the top of the file, if a fault does not suit."""
        for index, fault in enumerate(self.faults):
            with under("emulator", "faults", index):
                fault.check_against(rig)
