"""The rig's limits as the planner meets them."""

import numpy as np

from titod.controllers.channels import Channels
from titod.controllers.planner import settings as limits
from titod.controllers.scaling import Scaling
from titod.models.arrays import Array

_WITHIN_LIMITS, _AT_SETPOINTS, _STAYING = range(3)


class PlanLimits:
    """Scaled, with u counting from the start. The sensors are the controlled, then the monitored.

    `u`, `soft` and `trips` have a row of low limits, and one of high limits.
    """

    def __init__(self, channels: Channels, scaling: Scaling, monitored_scales: Array) -> None:
        scale, p = np.append(scaling.y, monitored_scales), channels.outputs

        def both(controlled: Array | None, default: float, key: str) -> Array:
            own = np.full(p, default) if controlled is None else controlled
            return np.append(own, [getattr(sensor, key) for sensor in channels.monitored]) / scale

        self.u = (np.array([channels.u_min, channels.u_max]) - channels.u_start) / scaling.u
        self.u_step = channels.u_rate * channels.period / scaling.u  # the largest move in a period
        low, high = channels.y_soft_low, channels.y_soft_high
        self.soft = np.array([both(low, -np.inf, "soft_low"), both(high, np.inf, "soft_high")])
        low, high = channels.y_low, channels.y_high
        self.trips = np.array([both(low, 0, "trip_low"), both(high, 0, "trip_high")])
        self.room = _room(*self.trips)
        # How far from its setpoint each controlled sensor is left alone, and where a plan aims.
        self.band = np.zeros(p) if channels.y_band is None else channels.y_band / scaling.y
        self.aim_reach = (1 - limits.BAND_MARGIN) * self.band
        self.content_reach = (1 - limits.BAND_MARGIN / 2) * self.band  # it may drift this far
        self.has_bands = bool(self.band.any())
        self.has_choices = len(scale) > p or channels.inputs > p - np.count_nonzero(self.band)
        priority = np.zeros(p) if channels.y_priority is None else channels.y_priority
        ranks = np.unique(priority, return_inverse=True)[1]
        self.weights = limits.PRIORITY_FACTOR ** (ranks - ranks.max())
        self.steady_aims = self._steady_aims(ranks.tolist())

    def _steady_aims(self, ranks: list[int]) -> Array:
        """What a plan's steady state meets in turn. No aim gives anything up for a later one.

        Each row has the aim's kind, and its price for each actuator and sensor. The aims are the
        actuators' limits, the sensors' corridor, the setpoints by falling priority, and spare
        actuators at their start. What a band still leaves free stays where it is.
        """
        m, p, sensors = len(self.u_step), len(ranks), len(self.room)
        actuators, none = np.arange(m + sensors) < m, np.zeros(sensors)
        aims = [[_WITHIN_LIMITS, *actuators], [_WITHIN_LIMITS, *~actuators]]
        for rank in sorted(set(ranks), reverse=True):
            aims.append([_AT_SETPOINTS, *np.zeros(m), *np.equal(ranks, rank), *none[p:]])
        if m > p:  # among equally strong actuators, the first works and the others are spare
            aims.append([_AT_SETPOINTS, *1 + 0.02 * np.arange(m), *none])
        if self.has_bands:
            aims.append([_STAYING, *actuators])
        return np.array(aims, dtype=float)


def _room(trip_low: Array, trip_high: Array) -> Array:
    """With one limit: what the actuators can cover, or the limit's own size if that is less."""
    size = np.minimum(np.abs(trip_low), np.abs(trip_high))
    alone = np.where(size > 0, np.minimum(size, 1.0), 1.0)
    return np.where(np.isfinite(trip_high - trip_low), trip_high - trip_low, alone)
