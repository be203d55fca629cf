"""The Temperature Control Lab, with the equations of the `tclab` package's own model.

H_i' = P_i Q_i / 5720 + (Ta − H_i)/20 + (H_j − H_i)/100        T_i' = (H_i − T_i)/140
"""

from typing import Self

import numpy as np

from titod.config.plants.benches import TclabPlant
from titod.hil_sim.plants.linear import ContinuousProcess
from titod.models.arrays import Array
from titod.models.statespace import StateSpace


class Tclab(ContinuousProcess):
    """States H1, H2, T1, T2, starting at the room's temperature, which is a third input."""

    def __init__(self, section: TclabPlant) -> None:
        to_room, across, to_sensor = section.cooling / 20, 1 / 100, 1 / 140
        one, none = np.eye(2), np.zeros((2, 2))
        heaters = across * one[::-1] - (to_room + across) * one
        a = np.block([[heaters, none], [to_sensor * one, -to_sensor * one]])
        b = np.zeros((4, 3))
        b[:2, :2], b[:2, 2] = np.diag(section.power) / 5720, to_room
        super().__init__(StateSpace(a, b, np.hstack([none, one]), np.zeros((2, 3))))
        self._ambient = section.ambient
        self._vector[:4] = section.ambient

    def advance(self, u: Array, duration: float) -> None:
        super().advance(np.append(np.clip(u, 0, 100), self._ambient), duration)

    def continue_from(self, earlier: Self) -> None:
        self._vector[:] = earlier._vector
