"""Runs a sequential design, and goes on without a failed sensor where that is stable."""

from dataclasses import dataclass

import numpy as np

from titod.controllers.channels import Channels
from titod.controllers.design import Design
from titod.controllers.history import History
from titod.controllers.runtime.linear import LinearController
from titod.controllers.sequential.layers import Layer
from titod.models.arrays import Array, Mask


@dataclass(frozen=True, eq=False, kw_only=True)
class SequentialDesign(Design):
    """With what its controller and its parameter planes need."""

    input_scaling: Array  # the diagonal of P0
    layers: tuple[Layer, ...]
    # Which loops are closed, for each pattern that is stable as the law runs.
    stable_patterns: frozenset[tuple[bool, ...]]


class SequentialController(LinearController):
    """An open loop's error counts as zero, so its integrator, if it has one, holds still."""

    def __init__(self, kind: str, design: SequentialDesign, channels: Channels) -> None:
        super().__init__(kind, design, channels)
        self._stable_patterns = design.stable_patterns
        self._closed = np.ones(channels.outputs, dtype=bool)

    def open_loops(self, failed: Mask) -> bool:
        if failed.all() or tuple((~failed).tolist()) not in self._stable_patterns:
            return False
        self._closed = ~failed
        return True

    def take_over(self, history: History, *, bumpless: bool = True) -> None:
        if not self._closed.all():
            history = self._without_open_loops(history)
        super().take_over(history, bumpless=bumpless)

    def ask(self, w: Array, y: Array) -> Array:
        return super().ask(self._connected(w), self._connected(y))

    def remember(self, w: Array, y: Array, u: Array, *, in_charge: bool) -> None:
        super().remember(self._connected(w), self._connected(y), u, in_charge=in_charge)

    def _connected(self, values: Array) -> Array:
        return np.where(self._closed, values, 0.0)

    def _without_open_loops(self, history: History) -> History:
        """What a sensor read on its way to failing must not shape the state."""
        p = len(self._closed)
        w, y, u = np.hsplit(history.rows(), [p, 2 * p])
        w, y = self._connected(w), self._connected(y)
        cleaned = History(y[0], u[0])
        for row in zip(w, y, u, strict=True):
            cleaned.append(*row)
        return cleaned
