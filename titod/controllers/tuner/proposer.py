"""The work of every period: update the estimate and solve the design equations for it."""

import numpy as np

from titod.controllers.method import Solution
from titod.controllers.tuner.plan import Plan
from titod.errors import DesignError
from titod.models.arrays import Array
from titod.models.fraction import Fraction

_ERROR_MEMORY = 0.98


class Proposer:
    def __init__(self, plan: Plan, solved: int = 0, unsolved: int = 0) -> None:
        self.tracker, self._solver, self._y_scale = plan.tracker, plan.solver, plan.y_scale
        self.tracker.restart()
        self.model: Fraction | None = None
        self.solution: Solution | None = None
        self.trouble: str | None = None  # why the last estimate has no solution
        self.solved, self.unsolved = solved, unsolved
        self._variance = np.zeros(len(plan.y_scale))

    def update(self, y: Array, u: Array, *, learn: bool) -> None:
        errors = self.tracker.update(y, u, learn=learn)
        self._variance += (1 - _ERROR_MEMORY) * (errors * errors - self._variance)
        self.model = self.tracker.model()
        if self._solver is None:
            return
        try:
            self.solution, self.trouble = self._solver(self.model), None
            self.solved += 1
        except (DesignError, np.linalg.LinAlgError) as error:
            self.solution, self.trouble = None, str(error)
            self.unsolved += 1

    def prediction_error(self) -> Array:
        return np.sqrt(self._variance) * self._y_scale
