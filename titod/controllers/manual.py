"""No control at all."""

import numpy as np

from titod.controllers.base import Controller
from titod.controllers.history import History
from titod.models.arrays import Array


class Manual(Controller):
    """Holds the outputs where it found them."""

    kind = "manual"

    def __init__(self) -> None:
        self.held: Array = np.zeros(0)

    def take_over(self, history: History, *, bumpless: bool = True) -> None:
        self.held = history.last_u

    def ask(self, w: Array, y: Array) -> Array:
        return self.held

    def remember(self, w: Array, y: Array, u: Array, *, in_charge: bool) -> None:
        return
