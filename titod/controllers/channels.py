"""All that a controller knows about a rig before it has a model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np

from titod.models.arrays import Array
from titod.models.statespace import StateSpace


@dataclass(frozen=True, eq=False)
class MonitoredLimits:
    """A sensor that has no setpoint, but limits that a planner can keep it within."""

    name: str
    reading: int  # its place among the readings that `Controller.monitor` gets
    model: StateSpace  # sampled, from the actuators to this sensor
    soft_low: float
    soft_high: float
    trip_low: float
    trip_high: float


@dataclass(frozen=True, eq=False)
class Channels:
    """Engineering units throughout. A limit that does not exist is infinite."""

    period: float
    actuators: tuple[str, ...]
    sensors: tuple[str, ...]
    u_min: Array
    u_max: Array
    u_rate: Array  # per second
    u_safe: Array
    u_start: Array
    y_low: Array  # the trip limits
    y_high: Array
    monitored: tuple[MonitoredLimits, ...] = ()
    monitored_trips: tuple[Array, Array] | None = None  # low and high, of what `monitor` gets
    # For a planner. None stands for no sensor having one.
    y_soft_low: Array | None = None
    y_soft_high: Array | None = None
    y_priority: Array | None = None  # the higher is held when not all can be
    y_band: Array | None = None  # how far from its setpoint a sensor is left alone
    units: Mapping[str, str] = field(default_factory=dict)  # by name, for messages

    @classmethod
    def plain(cls, period: float, inputs: int, outputs: int, limit: float = 10.0) -> "Channels":
        """Actuators within ±limit that rest at zero, and sensors that never trip."""
        ones, never = np.ones(inputs), np.full(outputs, np.inf)
        return cls(
            period,
            tuple(f"u{j + 1}" for j in range(inputs)),
            tuple(f"y{i + 1}" for i in range(outputs)),
            u_min=-limit * ones,
            u_max=limit * ones,
            u_rate=np.inf * ones,
            u_safe=0 * ones,
            u_start=0 * ones,
            y_low=-never,
            y_high=never,
        )

    def of_sensors(self, indices: Sequence[int]) -> "Channels":
        """With only these sensors. Every field named `y_…` has one entry for each sensor."""
        kept = {
            key.name: values[list(indices)]
            for key in fields(self)
            if key.name.startswith("y_") and (values := getattr(self, key.name)) is not None
        }
        return replace(self, sensors=tuple(self.sensors[index] for index in indices), **kept)

    @property
    def inputs(self) -> int:
        return len(self.actuators)

    @property
    def outputs(self) -> int:
        return len(self.sensors)

    @cached_property
    def u_span(self) -> Array:
        return self.u_max - self.u_min
