"""What the setpoints are expected to do."""

import operator

import numpy as np

from titod.controllers.base import SetpointPreview
from titod.controllers.planner import settings as limits
from titod.models.arrays import Array


class SetpointForecast:
    """The preview where there is one. Otherwise a steady slope is taken to go on for a while."""

    def __init__(self, scale: Array, checks: Array, lead: float) -> None:
        """Each sensor has its row of `checks`. A slope is followed for `lead` periods."""
        self.preview: SetpointPreview | None = None
        self.announced = False  # since the last forecast
        self._scale, self._times = scale, np.column_stack([0 * scale, checks[: len(scale)]])
        self._leads = np.minimum(self._times, lead)
        self._level = [0.0] * len(scale)
        self.resume(0 * scale, eased=False)

    def announce(self, preview: SetpointPreview | None) -> None:
        self.announced |= preview is not self.preview
        if preview is None and self.preview is not None:
            self._increment = self._level  # an announced ramp has ended, and will not go on
        self.preview = preview

    def resume(self, w: Array, *, eased: bool) -> None:
        """With `eased`, the way to `w` begins gently, unless the setpoints step."""
        self.eased, self.since_step = eased, 0
        self.step = np.zeros(len(w))  # the scaled error when the setpoints last stepped
        self.upset = 0.0  # the largest scaled error that the feedback then had, beyond noise
        self._w: list[float] = w.tolist()
        self._increment = self._before = self._level
        self.changed = False  # since the last forecast, or within it

    @property
    def w(self) -> Array:
        """Scaled."""
        return self._w / self._scale

    def follow(self, w: Array, y: Array) -> bool:
        """Takes this period's setpoints and readings. True if the setpoints have stepped."""
        listed, self._before = w.tolist(), self._increment
        if listed == self._w:
            self._increment = self._level
            return False
        self._increment = list(map(operator.sub, listed, self._w))
        self._w, self.changed = listed, True
        for i, now in enumerate(self._increment):
            if abs(now) > limits.JUMP * abs(self._before[i]):
                self.begin_step(w - y)
                return True
        return False

    def begin_step(self, error: Array) -> None:
        """`error` (sensors,) is what is to be removed, in the sensors' units."""
        self.eased, self.since_step, self.step, self.upset = False, 0, error / self._scale, 0.0

    def ahead(self) -> Array:
        """Each sensor's scaled setpoint, now and at its checks."""
        w, times = np.array(self._w)[:, None], self._times
        if self.preview is None:
            pairs = zip(self._increment, self._before, strict=True)
            slopes = [min(pair, key=abs) if pair[0] * pair[1] > 0 else 0.0 for pair in pairs]
            ahead, self.changed = w + np.array(slopes)[:, None] * self._leads, any(slopes)
        else:
            ahead = self.preview.ahead(times.ravel()).reshape(*times.shape, -1)
            ahead = np.hstack([w, ahead.diagonal(axis1=0, axis2=2).T[:, 1:]])
            self.changed = bool((ahead != w).any())
        self.announced = False
        return np.asarray(ahead / self._scale[:, None])
