"""The loop's own settings."""

from dataclasses import dataclass

from titod.controllers.channels import Channels
from titod.models.arrays import Array


@dataclass(frozen=True, eq=False)
class LoopSettings:
    channels: Channels
    setpoint: Array
    max_missed: int = 10  # bad periods in a row that are ridden through on held outputs
