"""Control that goes on without a failed sensor."""

from collections.abc import Mapping

import numpy as np

from titod.controllers.base import Controller
from titod.loop.panel import Panel


class OpenLoops:
    def __init__(self, outputs: int, panel: Panel) -> None:
        self.sensors: frozenset[int] = frozenset()
        self._outputs = outputs
        self._panel = panel

    def follow(self, failed: Mapping[int, str], controller: Controller, allowed: bool) -> bool:
        """Opens the loops of just the `failed` sensors, or trips. True if the loops changed."""
        wanted = frozenset(failed if allowed and len(failed) < self._outputs else ())
        before = self.sensors
        if wanted != before:
            self.sensors = wanted
            if not self.tell(controller):
                self.sensors = frozenset()
                self.tell(controller)
        for index, fault in failed.items():
            if index not in self.sensors:
                self._panel.trip(f"a sensor has failed: {fault}")
            elif index not in before:
                self._panel.tell("fault", f"{fault}; its loop is open and the others go on")
        return self.sensors != before

    def tell(self, controller: Controller) -> bool:
        """False if this controller cannot do without these sensors."""
        return controller.open_loops(np.array([i in self.sensors for i in range(self._outputs)]))
