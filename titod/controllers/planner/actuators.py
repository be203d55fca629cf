"""Between the law and the actuators: what is asked for, and what the limits take from it."""

import numpy as np

from titod.controllers.planner.bounds import PlanLimits
from titod.controllers.planner.observer import LoadObserver
from titod.controllers.planner.path import Plan
from titod.controllers.planner.settings import TOUCHING
from titod.kernels import kernel
from titod.models.arrays import Array

# Of the range. Feedback that keeps an actuator this far from the plan's limit knows better.
_FAR_FROM_LIMIT = 0.03

_request_outputs = kernel("request_outputs")


class ActuatorRequests:
    """All but `applied` is scaled: it counts from `start`, in `scale`."""

    def __init__(self, bounds: PlanLimits, start: Array, scale: Array, applied: Array) -> None:
        self.bounds, self.start, self.scale, self.applied = bounds, start, scale, applied
        self.planned = self.scaled(applied)  # the plan's u in the last period
        self.offset = np.zeros(len(start))  # added to it, for loads that it does not know
        self.held = self.scaled(applied)  # the last request, within the limits
        self.withheld = np.zeros(len(start))  # what the limits took from it
        self.parked = np.zeros(len(start))  # 1 for those that got no feedback

    def scaled(self, u: Array) -> Array:
        """Of outputs in their units, along the last axis."""
        return (u - self.start) / self.scale

    def request(self, plan: Plan, observer: LoadObserver, *, awake: bool) -> Array:
        """In their units. The result is not limited, so that the loop sees when a limit acts."""
        planned, u = plan.now(), np.empty(len(self.start))
        flags, thresholds = (plan.constrained, awake), (TOUCHING, _FAR_FROM_LIMIT)
        _request_outputs((self, observer, planned, u, *flags, *thresholds))
        self.planned = planned
        return u
