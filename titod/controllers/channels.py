"""All that a controller knows about a rig before it has a model."""

from dataclasses import dataclass

import numpy as np

from titod.models.arrays import Array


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

    @property
    def inputs(self) -> int:
        return len(self.actuators)

    @property
    def outputs(self) -> int:
        return len(self.sensors)

    @property
    def u_span(self) -> Array:
        return self.u_max - self.u_min
