"""From where the rig is and what is wanted of it, to the path that it is to follow.

Linear programmes give the steady state to end in, and then the moves with the least error plus a
price on movement. path.c sets them up, and simplex.h solves them. All signals are scaled.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import linalg

from titod.controllers.planner import settings as limits
from titod.controllers.planner.bounds import PlanLimits
from titod.controllers.planner.horizon import Horizon
from titod.controllers.planner.monitored import MonitoredSensors
from titod.controllers.planner.observer import LoadObserver
from titod.controllers.planner.setpoints import SetpointForecast
from titod.controllers.planner.settings import PlannerSettings
from titod.controllers.two_dof.gains import LoopGains
from titod.kernels import kernel
from titod.models.arrays import Array

_predict_moves, _plan_path = kernel("predict_moves"), kernel("plan_path")
_follow_plan, _has_left_plan = kernel("follow_plan"), kernel("has_left_plan")


class PathStart(NamedTuple):
    """All that a plan depends on besides the model."""

    state: Array  # of the reference model
    load: Array
    measured_load: Array  # adds to the actuators
    u: Array  # of the period before
    monitored: Array
    monitored_increment: Array  # of their models' state, in the next period
    w: Array  # for each controlled sensor: now, and at the checks
    noise: list[float]
    held_back: Array  # the part of the setpoints' step that is not yet let in
    overdrive: Array  # (2, inputs): how far they may go below and above their steady values
    largest_moves: Array  # (blocks, inputs)
    move_price: float
    max_iterations: int


@dataclass(eq=False, slots=True)
class Plan:
    """A path, and what has happened since it was planned."""

    u: Array  # (knots, inputs); the last row holds from then on
    knots: Array
    y: Array = field(init=False)  # for each controlled sensor: now, at the checks, and at rest
    steady: Array = field(init=False)  # [u; y], for the present setpoints
    corridor: Array = field(init=False)  # the lowest and highest value of each of those
    size: float = 0.0  # of the error that it removes
    constrained: bool = False  # a limit or a choice of actuators shapes it, so a load may change it
    moving: bool = False  # it has moves that matter after its first review
    finished: bool = True  # otherwise it keeps the limits, but a better one may exist
    age: int = 0  # periods
    cut_short: bool = False  # a limit or a skipped period has kept the rig from following it
    model_moved: float = 0.0

    def now(self) -> Array:
        """The path's u (inputs,) in the present period."""
        u = np.empty(self.u.shape[1])
        _follow_plan((self, self.knots, u))
        return u


class PathPlanner:
    def __init__(
        self,
        gains: LoopGains,
        bounds: PlanLimits,
        monitored: MonitoredSensors,
        settings: PlannerSettings,
        period: float,
    ) -> None:
        self.bounds, self._monitored, self._settings = bounds, monitored, settings
        a, b, c = gains.a, gains.b, gains.c
        if (extra := monitored.model).outputs:
            a, c = (np.asarray(linalg.block_diag(*x), float) for x in ((a, extra.a), (c, extra.c)))
            b = np.vstack([b, extra.b])
        slew = float((np.ptp(bounds.u, axis=0) / bounds.u_step).max())
        self.horizon = horizon = Horizon(gains, (a, b, c), slew, period)
        self._uneased = self._largest_moves(limits.EASING_PERIODS)
        (p, m), rows = (len(gains.c), b.shape[1]), horizon.checks.size
        # With the actuators held, y at the checks is c x + `of_increment` (x' − x).
        self.of_increment = np.zeros((rows, len(a)))
        self.of_moves = np.zeros((self._uneased.size, rows))  # for each block's move of each input
        self.last_steps = np.zeros((len(c), m))  # the step responses at the last check
        self.effects = np.zeros((p, m))  # how far a unit move soon takes each controlled sensor
        # The steady states [u; y] are `rest_under_load` d, plus any of the orthonormal directions.
        self.rest_under_load = np.zeros((m + p, gains.load_input.shape[1]))
        self.rest_directions = np.zeros((m, m + p))
        self.steady_moves = np.zeros((m, p))  # that a step of the setpoints needs
        self._predicted: LoopGains | None = None
        # For each actuator, down and up: the overdrive that is allowed, and the last move's reach.
        self._first_overdrive = limits.OVERDRIVE_SWINGS * settings.learnt_swing
        self._overdrive, self._reached = np.full((2, m), self._first_overdrive), np.zeros((2, m))

    def plan(
        self,
        observer: LoadObserver,
        forecast: SetpointForecast,
        u: Array,
        measured_load: Array,
        noise: list[float],
        caution: float,
    ) -> Plan:
        """`caution` is a factor on the price of movement."""
        horizon, settings, gains = self.horizon, self._settings, observer.gains
        if gains is not self._predicted:
            _predict_moves((self, gains, self._monitored.model))
            self._predicted = gains
        price = settings.move_price
        price *= limits.RINGING_PRICE * max(caution, 1.0) if horizon.rings else caution
        easing = forecast.eased and forecast.since_step < limits.EASING_PERIODS
        start = PathStart(
            *observer.reference(),
            measured_load,
            u,
            *self._monitored.outlook(u),
            forecast.ahead(),
            noise,
            *self._near_the_learnt_range(forecast),
            self._largest_moves(forecast.since_step) if easing else self._uneased,
            price,
            settings.max_iterations,
        )
        plan = Plan(np.empty((len(horizon.knots), len(u))), horizon.knots)
        signals = len(u) + len(horizon.checks)
        plan.y = np.empty((len(noise), limits.CHECKS + 2))
        plan.steady, plan.corridor = np.empty(signals), np.empty((signals, 2))
        _plan_path((self, gains, plan, start, limits))
        np.maximum(self._reached, (u - plan.u.min(0), plan.u.max(0) - u), out=self._reached)
        return plan

    def judge_last_move(self, *, is_linear: bool) -> None:
        """A trust region: plans may go somewhat further than the model has just predicted."""
        if is_linear:
            self._overdrive = np.maximum(self._overdrive, limits.TRUST_GROWTH * self._reached)
        else:
            self._overdrive[self._reached > self._settings.learnt_swing] = self._first_overdrive
        self._reached.fill(0.0)

    def is_left(self, plan: Plan, observer: LoadObserver, allowed: list[float]) -> bool:
        """Whether the reference model's outputs are off the plan by more than matters.

        That is a share of the move at first, and only `allowed` after a few of the loop's lags.
        """
        minor = limits.MINOR_DRIFT * plan.size * math.exp(-plan.age / (2 * self.horizon.lag))
        least = max(minor, limits.NEGLIGIBLE)
        return _has_left_plan((plan, observer, self.horizon.checks, allowed, least)) > 0

    def _near_the_learnt_range(self, forecast: SetpointForecast) -> tuple[Array, Array]:
        """What is held back of the step, and the overdrive, as the model may not hold far away.

        Only a rig that rings needs the first: its momentum carries it on before feedback can act.
        """
        overdrive, step = self._overdrive, forecast.step
        swing, fresh = self._settings.learnt_swing, -forecast.since_step / self.horizon.lag
        move = max(map(abs, (self.steady_moves @ step).tolist()))
        if not self.horizon.rings:
            # Only the step itself may go further. Later plans correct a model that proved wrong.
            return np.zeros(len(step)), overdrive + move * math.exp(fresh)
        far = (move / swing - limits.NEAR_SWINGS) / (limits.FAR_SWINGS - limits.NEAR_SWINGS)
        far = max(far, forecast.upset / limits.LARGE_UPSET / (np.abs(step).max() + 1e-300))
        return step * (min(far, 1.0) * math.exp(fresh)), overdrive

    def _largest_moves(self, eased_for: int) -> Array:
        """After a switch, the allowed move grows from nothing."""
        knots = self.horizon.knots[:, None]
        age = eased_for + knots[:-1]
        eased = np.where(age < limits.EASING_PERIODS, limits.EASING * age, np.inf)
        return np.asarray(np.minimum(eased, self.bounds.u_step) * (knots[1:] - knots[:-1]))
