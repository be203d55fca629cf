"""Sensors that wrap round, such as an angle that goes from 359° to 0°.

The rig and the operator see the wrapped values. The controller and its guards see an angle that
counts whole turns, and a setpoint that is the shortest way from it.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from titod.controllers.base import SetpointPreview
from titod.controllers.channels import Channels
from titod.loop.settings import LoopSettings
from titod.models.arrays import Array


def wrapped(y: Array, wraps: Mapping[int, tuple[float, float]]) -> Array:
    """What sensors with these ranges, by their indices, read for the values `y`."""
    if not wraps:
        return y
    y = y.copy()
    for index, (low, high) in wraps.items():
        y[index] = low + (y[index] - low) % (high - low)
    return y


def full_turns(wraps: Mapping[int, tuple[float, float]], sensors: int) -> Array:
    """The size of one turn for each sensor, or 0."""
    return np.diff([wraps.get(index, (0.0, 0.0)) for index in range(sensors)]).ravel()


def turns_between(start: Array, end: Array, turn: Array) -> Array:
    """The whole turns that bring `start` nearest to `end`, in the sensors' units.

    All have one entry for each sensor, along the last axis. `turn` is 0 where it does not wrap.
    """
    whole = np.round(np.nan_to_num(end - start) / np.where(turn > 0, turn, np.inf))
    return np.asarray(whole * turn)


class Angles:
    def __init__(self, settings: LoopSettings) -> None:
        self._turn = full_turns(settings.wraps, settings.channels.outputs)
        self._controlled = settings.controlled
        self._wraps = bool(settings.wraps)
        self._y: Array | None = None
        self._w_turns = np.zeros_like(self._turn)
        self._source: SetpointPreview | None = None
        self._shifted: SetpointPreview | None = None

    def near_setpoints(self, y: list[float], w: Array, channels: Channels) -> list[float]:
        """The readings in the setpoints' turn, for a ramp to start from or a wait to judge."""
        near = y + turns_between(np.array(y), w, self._turn)
        allowed = (channels.y_low <= near) & (near <= channels.y_high)
        return list(np.where(allowed, near, y).tolist())

    def unwrapped(self, w: Array, y: Array) -> tuple[Array, Array]:
        """For each usable sample. The angle must move less than half a turn between two."""
        if not self._wraps:
            return w, y
        self._y = y if self._y is None else y + turns_between(y, self._y, self._turn)
        turns = turns_between(w, self._y, self._turn)
        if (turns != self._w_turns).any():
            self._w_turns, self._source = turns, None
        return w + turns, self._y

    def preview(self, future: SetpointPreview | None) -> SetpointPreview | None:
        """In the turn of the last `unwrapped`. The same object for as long as that holds."""
        if future is None or not self._wraps:
            return future
        if future is not self._source or self._shifted is None:
            # A step that is coming goes the shortest way too.
            knots, turn = future.setpoints.copy(), self._turn[self._controlled]
            steps = np.diff(future.periods)[:, None] <= 1
            jumps = np.where(steps, turns_between(knots[1:], knots[:-1], turn), 0.0)
            knots[1:] += np.cumsum(jumps, axis=0)
            now = future.ahead(np.zeros(1))[0] + self._w_turns[self._controlled]
            shortest = replace(future, setpoints=knots)
            knots += turns_between(shortest.ahead(np.zeros(1))[0], now, turn)
            self._source, self._shifted = future, shortest
        self._shifted.now = future.now
        return self._shifted
