"""All the parts of one rig, and their form in a rig file or in saved state."""

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields, replace
from typing import Any

import numpy as np

from titod.models.arrays import Array
from titod.models.nonlinear.curve import Curve, DeadZone
from titod.models.nonlinear.flow import Flow, Transport
from titod.models.nonlinear.friction import Friction

PER_CHANNEL = ("friction", "dead_zones", "actuator_curves", "sensor_curves")
_DIGITS = 6


@dataclass(frozen=True, eq=False)
class Parts:
    """By the index of the actuator or the sensor. False if there are none."""

    friction: Mapping[int, Friction] = field(default_factory=dict)
    dead_zones: Mapping[int, DeadZone] = field(default_factory=dict)
    actuator_curves: Mapping[int, Curve] = field(default_factory=dict)
    sensor_curves: Mapping[int, Curve] = field(default_factory=dict)
    flow: Flow | None = None

    def __bool__(self) -> bool:
        return any(getattr(self, key.name) for key in fields(self))

    def __or__(self, other: "Parts") -> "Parts":
        """Where both have a part, that of `other` counts."""
        joined = {key: {**getattr(self, key), **getattr(other, key)} for key in PER_CHANNEL}
        return Parts(**joined, flow=other.flow or self.flow)

    @property
    def places(self) -> set[tuple[str, int]]:
        """The kind and the channel of each part, and of each thing that follows the flow."""
        varying = self.flow.sensors.items() if self.flow else ()
        of_flow = {(key, i) for i, x in varying for key, size in vars(x).items() if size}
        return of_flow | {(key, i) for key in PER_CHANNEL for i in getattr(self, key)}

    def actuator_curve(self, index: int) -> Curve | None:
        """The dead zone and the curve in one."""
        zone, curve = self.dead_zones.get(index), self.actuator_curves.get(index)
        if zone is None:
            return curve
        return zone.curve() if curve is None else curve.after(zone.curve())

    def steady(self, commands: Array) -> Array:
        """What the actuators deliver for commands (..., actuators), were there no friction."""
        delivered = np.array(commands, dtype=float)
        for index, zone in self.dead_zones.items():
            delivered[..., index] = zone(delivered[..., index])
        for index, curve in self.actuator_curves.items():
            delivered[..., index] = curve(delivered[..., index])
        return delivered

    def positions(self, commands: Array) -> Array:
        """Behind friction, for a series of commands (rows, actuators), from rest at the first."""
        positions = np.array(commands, dtype=float)
        for index, friction in self.friction.items():
            positions[:, index] = friction.positions(commands[:, index])
        return positions

    def delivered(self, commands: Array) -> Array:
        """What a record of commands (rows, actuators) gives the linear model."""
        return self.steady(self.positions(commands))

    def table(self, actuators: Sequence[str], sensors: Sequence[str]) -> dict[str, Any]:
        """With the keys of a rig file's `parts`."""
        table: dict[str, Any] = {}

        def put(side: str, name: str, key: str, value: object) -> None:
            table.setdefault(side, {}).setdefault(name, {})[key] = _rounded(value)

        for index, friction in self.friction.items():
            sizes = friction.band if friction.kind == "backlash" else _stated(friction)
            put("actuators", actuators[index], friction.kind, sizes)
        for index, zone in self.dead_zones.items():
            put("actuators", actuators[index], "dead_zone", _stated(zone))
        for side, names, curves in (
            ("actuators", actuators, self.actuator_curves),
            ("sensors", sensors, self.sensor_curves),
        ):
            for index, curve in curves.items():
                put(side, names[index], "curve", np.column_stack([curve.x, curve.y]).tolist())
        if flow := self.flow:
            signal = [*actuators, *sensors][flow.signal]
            varying = {sensors[index]: _stated(x) for index, x in flow.sensors.items()}
            table["flow"] = _rounded(_stated(flow) | {"signal": signal, "sensors": varying})
        return table

    @classmethod
    def from_table(
        cls, table: Mapping[str, Any], actuators: Sequence[str], sensors: Sequence[str]
    ) -> "Parts":
        """The inverse of `table`. Raises ValueError for a name that is not among these."""
        found: dict[str, Any] = {key: {} for key in PER_CHANNEL}
        for side, names in (("actuator", actuators), ("sensor", sensors)):
            for name, keys in table.get(f"{side}s", {}).items():
                index = names.index(name)
                if "curve" in keys:
                    found[f"{side}_curves"][index] = Curve(*np.array(keys["curve"], float).T)
                if "dead_zone" in keys:
                    found["dead_zones"][index] = DeadZone(**keys["dead_zone"])
                if "backlash" in keys:
                    found["friction"][index] = Friction(keys["backlash"])
                if sizes := keys.get("stiction") or keys.get("hysteresis"):
                    found["friction"][index] = Friction(**sizes)
        if keys := table.get("flow"):
            found["flow"] = replace(
                Flow(**keys),
                signal=[*actuators, *sensors].index(keys["signal"]),
                sensors={sensors.index(x): Transport(**y) for x, y in keys["sensors"].items()},
                inputs=tuple(keys.get("inputs", ())),
            )
        return cls(**found)


def _stated(part: Friction | DeadZone | Flow | Transport) -> dict[str, Any]:
    """The fields that are not at their defaults."""
    values = ((key, getattr(part, key.name)) for key in fields(part))
    return {key.name: x for key, x in values if key.default is MISSING or x != key.default}


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(x) for key, x in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(x) for x in value]
    return float(f"{value:.{_DIGITS}g}") if isinstance(value, float) else value
