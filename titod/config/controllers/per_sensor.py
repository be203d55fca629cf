"""Keys that take one number for all sensors, or a list with one for each."""

import numpy as np

from titod.controllers.channels import Channels
from titod.errors import DesignError
from titod.models.arrays import Array


def per_sensor(key: str, value: float | list[float], channels: Channels) -> Array:
    if isinstance(value, list) and len(value) != channels.outputs:
        raise DesignError(
            f"`{key}` has {len(value)} numbers; give one for each of {channels.outputs} "
            "sensors, or a single number for all"
        )
    return np.full(channels.outputs, value, dtype=float)
