"""Which device carries which channel, and the set of devices that is built from that."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol, Self, cast

import numpy as np

from titod.config.channels import Actuator, Sensor, WiredChannel
from titod.config.driver import DriverSection
from titod.config.problems import Key, KeyProblem, suggestion
from titod.config.signals import as_foreign_input, as_wired_input, as_wired_output
from titod.config.view import RigView, wire_channels
from titod.drivers.device_set import DeviceSet, RigDevice, in_table_of
from titod.drivers.read_only import ReadOnly
from titod.errors import InputError


class WiredRig(RigView, Protocol):
    """A whole `RigFile`."""

    @property
    def driver(self) -> DriverSection | None: ...

    @property
    def devices(self) -> Mapping[str, DriverSection]: ...

    @property
    def is_watched(self) -> bool: ...

    @property
    def is_foreign(self) -> bool: ...

    def model_copy(self, *, update: Mapping[str, Any] | None = None) -> Self: ...


@dataclass(frozen=True, eq=False)
class WiredDevice:
    """`[driver]` or one of `[devices]`, with its share of the channels."""

    name: str | None  # None for `[driver]`
    section: DriverSection
    rig: RigView  # as if this were the only device: what the section's methods are given
    sensors: list[int]  # indices into `wired_inputs`
    actuators: list[int]  # indices into `wired_outputs`

    @property
    def key(self) -> Key:
        return ("driver",) if self.name is None else ("devices", self.name)

    @property
    def address(self) -> str:
        return self.section.address(self.rig)

    def without_outputs(self) -> "WiredDevice":
        """A driver that is built from it does not know of anything to write."""
        section = self.section.without_writes()
        view = cast(WiredRig, self.rig).model_copy(update={"driver": section, "actuators": []})
        return WiredDevice(self.name, section, view, self.sensors, [])


def wired_inputs(rig: WiredRig) -> list[tuple[Key, Sensor]]:
    """What the devices read, each with its place in the file."""
    tables = {"sensors": rig.sensors, "interlocks": list(map(as_wired_input, rig.interlocks))}
    own: list[tuple[Key, Sensor]] = [
        ((key, i), each) for key, table in tables.items() for i, each in enumerate(table)
    ]
    return [*own, *foreign_inputs(rig)]


def foreign_inputs(rig: WiredRig) -> list[tuple[Key, Sensor]]:
    """The actuators as read back, and then the setpoints of somebody else's controller."""
    inputs: list[tuple[Key, Sensor]] = []
    for index, actuator in enumerate(rig.actuators):
        keys: Mapping[str, object] | None = dict(actuator.readback) if actuator.readback else None
        if keys is None and rig.is_foreign and (section := _section_of(rig, actuator)):
            keys = section.own_readback(as_wired_output(actuator))
            if keys is None:
                problem = f"cannot be read back from this {section.kind} device; add a `readback`"
                raise KeyProblem(f"{problem} that says where its value is", "actuators", index)
        if keys is not None:
            state = as_foreign_input(actuator, "readback", keys)
            inputs.append((("actuators", index, "readback"), state))
    for index, sensor in enumerate(rig.sensors):
        if sensor.setpoint_from is not None:
            state = as_foreign_input(sensor, "setpoint", dict(sensor.setpoint_from))
            inputs.append((("sensors", index, "setpoint_from"), state))
    return inputs


def _section_of(rig: WiredRig, channel: WiredChannel) -> DriverSection | None:
    only = next(iter(rig.devices.values())) if len(rig.devices) == 1 else None
    return rig.driver or only or rig.devices.get(channel.device or "")


def wired_outputs(rig: WiredRig) -> list[tuple[Key, Actuator]]:
    """What the devices write, each with its place in the file."""
    return [(("actuators", i), as_wired_output(each)) for i, each in enumerate(rig.actuators)]


def wired_devices(rig: WiredRig) -> list[WiredDevice]:
    """In the order of the file; none if the file has neither `[driver]` nor `[devices]`."""
    sections: dict[str | None, DriverSection] = {None: rig.driver} if rig.driver else {}
    sections.update(rig.devices.items())
    inputs, outputs = wired_inputs(rig), wired_outputs(rig)

    def carried(name: str | None, channels: Sequence[tuple[Key, WiredChannel]]) -> list[int]:
        return [i for i, (_, c) in enumerate(channels) if c.device == name or len(sections) == 1]

    devices = []
    for name, section in sections.items():
        sensors, actuators = carried(name, inputs), carried(name, outputs)
        own = {
            "driver": section,
            "devices": {},
            "interlocks": [],
            "sensors": [inputs[index][1] for index in sensors],
            "actuators": [outputs[index][1] for index in actuators],
        }
        devices.append(WiredDevice(name, section, rig.model_copy(update=own), sensors, actuators))
    return devices


def required_devices(rig: WiredRig) -> list[WiredDevice]:
    if not (devices := wired_devices(rig)):
        raise InputError(
            f"{rig.path}: this command needs a [driver] section, or [devices.NAME]; add one"
        )
    return devices


def wires_of(devices: Sequence[WiredDevice]) -> dict[str, list[WiredDevice]]:
    """The devices that share each serial port or connection."""
    wires: dict[str, list[WiredDevice]] = {}
    for device in devices:
        wires.setdefault(device.section.wire(device.rig), []).append(device)
    return wires


def addresses(rig: WiredRig) -> str:
    """Where the rig is, for messages."""
    return ", ".join(dict.fromkeys(device.address for device in required_devices(rig)))


def check_wiring(rig: WiredRig) -> None:
    """Raises KeyProblem, with a key from the top of the file."""
    if rig.driver is not None and rig.devices:
        problem = "cannot stand beside [devices]; give it a name too, as [devices.NAME]"
        raise KeyProblem(problem, "driver")
    for key, channel in (*wired_outputs(rig), *wired_inputs(rig)):
        _check_device_name(rig, key, channel.device)
    devices = wired_devices(rig)
    for device in devices:
        with _keys_of(device, rig):
            if not (device.sensors or device.section.is_written(device.rig)):
                problem = f'no channel uses it; add device = "{device.name}" to one, or remove it'
                raise KeyProblem(problem, "driver")
            if rig.is_foreign:
                device.section.check_foreign()
            device.section.check_against(device.rig)
    for sharing in wires_of(devices).values():
        for count, device in enumerate(sharing):
            for other in sharing[:count]:
                with _keys_of(device, rig):
                    device.section.check_beside(other.section, str(other.name))


def _check_device_name(rig: WiredRig, key: Key, name: str | None) -> None:
    if name is None and len(rig.devices) > 1:
        raise KeyProblem(f'needs device = "NAME"; choose from {", ".join(rig.devices)}', *key)
    if name is not None and rig.driver is not None:
        problem = f"[driver] has no name; remove this key, or rename [driver] to [devices.{name}]"
        raise KeyProblem(problem, *key, "device")
    # With no device at all the name is let be, as in the settings that a recording keeps.
    if name is not None and rig.devices and name not in rig.devices:
        raise KeyProblem(f"no such device; {suggestion(name, rig.devices)}", *key, "device")


@contextmanager
def _keys_of(device: WiredDevice, rig: WiredRig) -> Iterator[None]:
    """Turns the keys of the device's own view into those of the file."""
    try:
        yield
    except KeyProblem as problem:
        key = problem.key
        match key:
            case ("driver", *rest):
                key = (*device.key, *rest)
            case ("sensors", int(index), *rest):
                key = (*wired_inputs(rig)[device.sensors[index]][0], *rest)
            case ("actuators", int(index), *rest):
                key = (*wired_outputs(rig)[device.actuators[index]][0], *rest)
        raise KeyProblem(in_table_of(device.name, str(problem)), *key) from None


def wiring_warnings(rig: WiredRig) -> list[str]:
    devices = wired_devices(rig)
    warnings = [
        in_table_of(device.name, warning)
        for device in devices
        for warning in device.section.warnings(device.rig)
    ]
    for wire, sharing in wires_of(devices).items():
        if len(sharing) > 1:
            warnings += sharing[0].section.shared_warnings(
                wire, [(device.section, device.rig) for device in sharing]
            )
    return warnings


def longest_period(rig: WiredRig) -> float:
    """Seconds that a read and a write of every device take if each time-out is spent."""
    by_wire = [
        np.sum([device.section.longest_waits(device.rig) for device in sharing], axis=0)
        for sharing in wires_of(required_devices(rig)).values()
    ]
    return float(np.max(by_wire, axis=0).sum())  # the wires work side by side


def build_devices(rig: WiredRig) -> DeviceSet:
    """Touches no hardware. Raises InputError."""
    devices = required_devices(rig)
    if rig.is_watched:
        devices = [device.without_outputs() for device in devices if device.sensors]
    wires, built = wires_of(devices), {}
    for wire, sharing in wires.items():
        members = [(device.section, device.rig) for device in sharing]
        try:
            drivers = sharing[0].section.build_together(members, alone=len(wires) == 1)
        except InputError as error:
            raise InputError(in_table_of(sharing[0].name, str(error))) from None
        for device, driver in zip(sharing, drivers, strict=True):
            built[device] = RigDevice(
                device.name,
                device.section.kind,
                device.address,
                wire,
                ReadOnly(driver) if rig.is_watched else driver,
                wire_channels(device.rig),
                device.sensors,
                device.actuators,
                device.section.is_written(device.rig),
            )
    return DeviceSet([built[device] for device in devices])
