"""A small switching signal on the actuators, so that learning need not wait for setpoint moves."""

import numpy as np

from titod.models.arrays import Array


class Probe:
    def __init__(self, swing: Array) -> None:
        self.value = swing
        self._random = np.random.default_rng(1)

    def advance(self, horizon: int) -> None:
        switching = self._random.random(len(self.value)) < 6 / horizon
        if switching.any():
            self.value = np.where(switching, -self.value, self.value)
