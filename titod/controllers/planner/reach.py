"""Tells the operator which setpoints are out of reach, and why."""

import numpy as np

from titod.controllers.base import OutOfReach
from titod.controllers.channels import Channels
from titod.controllers.planner.bounds import PlanLimits
from titod.controllers.planner.path import Plan
from titod.controllers.planner.settings import TOUCHING
from titod.controllers.scaling import Scaling
from titod.models.arrays import Array

_LEAST_SHORTFALL = 1e-4  # of a scaled signal
_AT_LIMIT = 0.01  # of an actuator's range, which leaves the feedback some room


class ReachReport:
    """A finding is told once it has stood for `patience` periods, as a load can pass."""

    def __init__(
        self, channels: Channels, scaling: Scaling, bounds: PlanLimits, patience: int
    ) -> None:
        self._channels, self._scaling, self._bounds = channels, scaling, bounds
        self._names = (*channels.sensors, *(sensor.name for sensor in channels.monitored))
        self._patience, self._waited = patience, 0
        self.told: tuple[OutOfReach, ...] = ()
        self._found: tuple[OutOfReach, ...] = ()

    def update(self, plan: Plan, w: Array, noise: list[float]) -> None:
        """Of a new plan for the scaled setpoints `w`."""
        y = plan.steady[self._channels.inputs :][: len(w)]
        short = (np.abs(y - w) - self._bounds.content_reach).tolist()
        found = tuple(
            self._finding(index, plan)
            for index, sigma in enumerate(noise)
            if short[index] > max(2 * sigma, _LEAST_SHORTFALL)
        )
        if _causes(found) != _causes(self._found):
            self._waited = 0
        self._found = found

    def news(self, u: Array) -> list[str]:
        """To be called once in each period, with the `u` that was applied, in its units."""
        if self._found is self.told:
            return []
        # A wrong model finds any limit, so the actuators must really be there.
        channels, names = self._channels, {name for x in self._found for name in x.actuators}
        room = np.minimum(u - channels.u_min, channels.u_max - u) / self._scaling.u
        pairs = zip(channels.actuators, room.tolist(), strict=True)
        if any(name in names and left > _AT_LIMIT for name, left in pairs):
            return []
        self._waited += 1
        if self._waited < self._patience and _causes(self._found) != _causes(self.told):
            return []
        before, self.told = _causes(self.told), self._found
        now = _causes(self.told)
        return [x.message for x in self.told if before.get(x.sensor) != x.cause] + [
            f"the setpoint of {sensor} is within reach again"
            for sensor in before
            if sensor not in now
        ]

    def _finding(self, index: int, plan: Plan) -> OutOfReach:
        channels, soft_limits, m = self._channels, self._bounds.soft, self._channels.inputs
        (u, y), (low, high) = np.split(plan.steady, [m]), plan.corridor.T
        reached = float(y[index] * self._scaling.y[index])
        highest = plan.steady > high - TOUCHING
        stopped, edge = np.split(highest | (plan.steady < low + TOUCHING), [m])
        # A heater that is off is not why a cooler cannot cool.
        if (working := stopped & (np.abs(u) > TOUCHING)).any():
            stopped = working
        if edge[index]:
            stopped, edge = np.zeros(m, dtype=bool), np.arange(len(y)) == index
        causes = [
            f"{channels.actuators[j]} is at its {'maximum' if highest[j] else 'minimum'}"
            for j in np.flatnonzero(stopped)
        ]
        soft = np.minimum(y - soft_limits[0], soft_limits[1] - y) < TOUCHING
        causes += [
            f"{self._names[i]} is {'at its soft limit' if soft[i] else 'near its trip limit'}"
            for i in np.flatnonzero(edge)
        ]
        actuators = tuple(channels.actuators[j] for j in np.flatnonzero(stopped))
        cause = " and ".join(causes) or "the actuators cannot move it by itself"
        return OutOfReach(channels.sensors[index], reached, actuators, cause)


def _causes(findings: tuple[OutOfReach, ...]) -> dict[str, str]:
    return {finding.sensor: finding.cause for finding in findings}
