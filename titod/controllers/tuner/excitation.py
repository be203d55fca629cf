"""Whether the rig is being moved from outside the loop, so that its data can be learnt from."""

import math
from collections.abc import Callable

import numpy as np

from titod.controllers.tuner import thresholds as limits
from titod.models.arrays import Array


class OutsideMoves:
    """Follows the setpoints' moves. `to_shares` turns one into shares of the rig's ranges."""

    def __init__(self, response_time: float, to_shares: Array) -> None:
        self._time, self._to_shares = response_time, to_shares
        self._decay = math.exp(-limits.EXCITATION_DECAY / response_time)
        self._travel = np.zeros(to_shares.shape[1])  # since the move began
        self._level = self._peak = 0.0  # of the recent moves, in standard deviations of the noise
        self._moving, self._moved_for = False, 0
        self.active = False
        self.size = 0.0  # of the present move or the last, as a share of the range

    @property
    def is_step(self) -> bool:
        """A ramp shows only the slow part of the rig, and is much like a growing load."""
        return not self._moving and self._moved_for < limits.LONGEST_STEP * self._time

    @property
    def is_small_step(self) -> bool:
        """Only that can show a lower gain. Over a large one, a curve would look the same."""
        return self.is_step and self.size < limits.FAR_STEP

    @property
    def is_far_step(self) -> bool:
        return self.is_step and not self.is_small_step

    @property
    def curvature(self) -> float:
        """The share of this move, or of the last, by which any linear model may miss the rig."""
        return limits.CURVATURE * min(self.size, 1.0) ** 2

    def update(
        self, move: Array | None, error: Array, noise: Array, ended: Callable[[], None]
    ) -> None:
        """Takes a period's move and control error (sensors,). Calls `ended` as a move ends."""
        was_active = self.active
        self._level *= self._decay
        if move is not None:
            sigmas = _sigmas(move, noise)
            if not self._moving and sigmas > self._level / 2:
                if was_active:
                    ended()
                self._travel, self._moved_for, self.size = 0 * move, 0, 0.0
            self._travel, self._moved_for = self._travel + move, self._moved_for + 1
            self.size = max(self.size, *map(abs, self._to_shares.dot(self._travel).tolist()))
            self._level = self._peak = self._level + sigmas
        self._moving = move is not None
        if was_active or self._moving:
            least = limits.EXCITING_SHARE * max(self._peak, _sigmas(error, noise))
            self.active = self._level > max(limits.EXCITING_SIGMAS, least)
        if was_active and not self.active:
            ended()


def _sigmas(signal: Array, noise: Array) -> float:
    return sum(map(abs, (signal / noise).tolist()), 0.0)
