"""The recent past of the loop, from which any controller can take over."""

import numpy as np

from titod.models.arrays import Array

HISTORY_PERIODS = 256


class History:
    """Rows of [w, y, u], where u is what was applied. It begins at rest."""

    def __init__(self, y: Array, u: Array, usual_y: Array | None = None) -> None:
        """`usual_y` is where the rig is expected to be under `u`, if that is known."""
        self.usual_y = usual_y
        self._outputs = len(y)
        self._rows = np.tile(np.concatenate([y, y, u]), (HISTORY_PERIODS, 1))
        self._newest = HISTORY_PERIODS - 1
        self.assumed = True  # until a real period has been appended

    def append(self, w: Array, y: Array, u: Array) -> None:
        """One period: w and y for each sensor, and the applied u for each actuator."""
        self.assumed = False
        self._newest = (self._newest + 1) % HISTORY_PERIODS
        self._rows[self._newest] = w.tolist() + y.tolist() + u.tolist()

    def rows(self) -> Array:
        """A copy, oldest first."""
        return np.roll(self._rows, -self._newest - 1, axis=0)

    @property
    def last_w(self) -> Array:
        return self._rows[self._newest, : self._outputs].copy()

    @property
    def last_u(self) -> Array:
        return self._rows[self._newest, 2 * self._outputs :].copy()
