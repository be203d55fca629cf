"""Runs the default law: observer, feedback, rest band, planner and limits."""

import numpy as np

from titod.controllers.base import Belief, DesignedController, SetpointPreview
from titod.controllers.channels import Channels
from titod.controllers.design import Design
from titod.controllers.history import History
from titod.controllers.noise import NoiseLevel
from titod.controllers.planner import settings as limits
from titod.controllers.planner.actuators import ActuatorRequests
from titod.controllers.planner.bounds import PlanLimits
from titod.controllers.planner.jumps import absorb_jump, is_jump
from titod.controllers.planner.monitored import MonitoredSensors
from titod.controllers.planner.observer import LoadObserver
from titod.controllers.planner.path import PathPlanner, Plan
from titod.controllers.planner.reach import ReachReport
from titod.controllers.planner.rest import RestBand
from titod.controllers.planner.setpoints import SetpointForecast
from titod.controllers.planner.settings import PlannerSettings
from titod.controllers.two_dof.gains import LoopGains
from titod.errors import DesignError
from titod.kernels import kernel
from titod.models.arrays import Array

_advance_estimate = kernel("advance_estimate")


class PlannedController(DesignedController):
    """u = the plan's u − the feedback on the estimate's deviation from the plan.

    What a limit takes from the feedback is handed to the planner, which makes up for it as the
    other actuators and the priorities allow. Inside, all signals are scaled and u counts from
    the start. The arithmetic of a period is in period.c.
    """

    def __init__(self, kind: str, design: Design, channels: Channels) -> None:
        if design.gains is None or design.scaling is None or design.weights is None:
            raise DesignError("this design has no observer and regulator to plan with")
        self.kind, self.design, settings = kind, design, design.planning or PlannerSettings()
        self.margins = design.margins(design.model, channels) if design.model else None
        self.fallbacks = self.plans = 0
        self.caution = 1.0  # a factor on the price of movement
        self._channels, self._scaling = channels, design.scaling
        gains, m, p = design.gains, channels.inputs, channels.outputs
        self._monitored = MonitoredSensors(channels)
        self._bounds = bounds = PlanLimits(channels, design.scaling, self._monitored.scales)
        self._observer = LoadObserver(gains, design.weights, bounds.band == 0)
        self._planner = PathPlanner(gains, bounds, self._monitored, settings, channels.period)
        self._horizon = horizon = self._planner.horizon
        lag, review = horizon.lag, horizon.review
        self._forecast = SetpointForecast(design.scaling.y, horizon.checks, lag + review)
        noise = np.array(settings.noise or [0.0] * p) / design.scaling.y
        self._rest = RestBand(noise.tolist(), lag, may_rest=not horizon.unstable)
        self._reach = ReachReport(channels, design.scaling, bounds, round(lag) + 2 * review)
        self._measured_noise = NoiseLevel([0.0] * m)
        self._measured = self._measured_passed = np.zeros(m)
        self._readings: Array | None = None
        self._news: list[str] = []
        self._plan: Plan
        self._actuators: ActuatorRequests
        self.take_over(History(np.zeros(p), channels.u_start))

    @property
    def gains(self) -> LoopGains:
        return self._observer.gains

    @property
    def estimate(self) -> Array:
        """[x̂; d̂], as predicted for the next period."""
        return self._observer.estimate.copy()

    @property
    def horizon(self) -> int:
        """How far a plan looks ahead, in periods."""
        return self._horizon.length

    def judge_last_move(self, *, is_linear: bool) -> None:
        self._planner.judge_last_move(is_linear=is_linear)

    def retune(self, gains: LoopGains, shift: Array | None, replan: float) -> None:
        """Goes on with these matrices, and with `shift` added to the estimate for a new model.

        The share `replan`, from 0 to 1, of the feedback's error is handed to the planner.
        """
        observer = self._observer
        if shift is not None:
            self._actuators.offset -= observer.take_load_feedback()
            observer.estimate += shift
        observer.gains = gains
        if replan > 0:
            observer.hand_over(replan)
            self._plan.model_moved += replan

    def take_over(self, history: History, *, bumpless: bool = True) -> None:
        p, channels, u = self._channels.outputs, self._channels, history.last_u
        if history.assumed and not bumpless:
            u = np.where(np.isfinite(channels.u_rate), channels.u_safe, channels.u_start)
        self._actuators = ActuatorRequests(self._bounds, channels.u_start, self._scaling.u, u)
        rows = history.rows()
        self._past = rows[:, p : 2 * p] / self._scaling.y, self._actuators.scaled(rows[:, 2 * p :])
        self._observer.recall(self._past[0], self._past[1] + self._measured)
        self._may_be_at_safe, self._usual_y = history.assumed, history.usual_y
        self._plan = Plan(self._actuators.planned[None], self._horizon.knots)
        self._first, self._running = True, False
        self._jump: Array | None = None  # of the last readings
        self._calm_for = 0  # periods since an error stood out from the noise
        self._content: tuple[Array, Array] | None = None  # where sensors have bands
        self._forecast.resume(history.last_w, eased=bumpless)
        self._rest.wake()

    def preview(self, future: SetpointPreview | None) -> None:
        self._forecast.announce(future)

    def monitor(self, readings: Array) -> None:
        self._readings = readings

    def feed_forward(self, load: Array) -> None:
        self._measured = load / self._scaling.u
        self._measured_noise.add(self._measured)

    def ask(self, w: Array, y: Array) -> Array:
        stepped, observer = self._forecast.follow(w, y), self._observer
        if self._first:
            self._recall_again(w, y)
        if self._jump is not None:
            stepped |= self._follow_jump(self._jump, w, y)
        self._observe(y)
        if stepped and not self._calm_for:
            self._forecast.upset = float(np.abs(observer.errors).max())
        if self._first:
            observer.start_from_estimate()
        if self._first or stepped or self._is_outdated():
            self._replan()
        self._first = False
        return self._actuators.request(self._plan, observer, awake=self._rest.awake)

    def remember(self, w: Array, y: Array, u: Array, *, in_charge: bool) -> None:
        self._running = in_charge and not self._first
        if self._running:
            self._actuators.applied = u.copy()
            self._advance(self._actuators.planned, self._actuators.withheld)

    def miss(self) -> None:
        """The model runs on, so that it keeps the phase of a resonance."""
        if self._running:
            planned = self._plan.now()
            missed = self._actuators.planned - planned
            self._observer.miss()
            self._jump = None
            self._advance(planned, missed * (np.abs(missed).max() > limits.TOUCHING))

    def belief(self) -> Belief:
        return Belief(
            applied=self.design,
            margins=self.margins,
            out_of_reach=self._reach.told,
            fallbacks=self.fallbacks,
        )

    def take_news(self) -> list[str]:
        news, self._news = self._news, []
        return news

    def _recall_again(self, w: Array, y: Array) -> None:
        """With what only the first period shows: the measured load, and where the rig has been.

        A rig that is still at its safe values would get both `start` and the whole step to the
        setpoint, and overshoot. The errors from the setpoints and from the usual readings tell
        how much of the run-up is yet to come.
        """
        (past_y, past_u), gains = self._past, self.gains
        safe = self._actuators.scaled(self._channels.u_safe)
        if self._may_be_at_safe and self._horizon.settles and safe.any():
            rise = gains.c @ np.linalg.solve(gains.a - np.eye(len(gains.a)), gains.b @ safe)
            aims = np.array([w, w if self._usual_y is None else self._usual_y])
            shares = (aims - y) / self._scaling.y @ rise / (rise @ rise + 1e-300)
            past_u = past_u + np.clip(shares.max(), 0, 1) * safe
        if self._may_be_at_safe or self._measured.any():
            self._observer.recall(past_y, past_u + self._measured)
        if self._channels.monitored:
            self._monitored.recall(past_u)
        self._measured_passed = self._measured

    def _follow_jump(self, jump: Array, w: Array, y: Array) -> bool:
        self._jump, actuators = None, self._actuators
        if not absorb_jump(self._observer, jump, y / self._scaling.y, self._rest.noise.sigma):
            return False
        actuators.offset[:] = actuators.held - actuators.planned
        self._forecast.begin_step(w - y)
        return True

    def _observe(self, y: Array) -> None:
        observer, rest = self._observer, self._rest
        if self._channels.monitored and self._readings is not None:
            self._monitored.read(self._readings)
        if self._measured is not self._measured_passed:
            self._pass_measured_load()
        observer.correct(y, self._scaling.y)
        rest.noise.add(observer.innovation)
        errors = observer.errors
        if self._content is not None:
            errors = y / self._scaling.y - (y / self._scaling.y).clip(*self._content)
        was_awake = rest.awake
        observer.smooth(share := rest.update(errors))
        self._calm_for += 1
        if share == 1:  # this period's error stands out from the noise
            # What soon follows a move may be the model's error, which a plan would amplify.
            is_calm = min(self._calm_for, self._forecast.since_step / 2) > self._horizon.lag
            if is_calm and is_jump(observer.innovation, rest.noise.sigma):
                self._jump = observer.innovation.copy()
            self._calm_for = 0
        if was_awake and not rest.awake:
            self._plan.cut_short |= self._plan.constrained

    def _pass_measured_load(self) -> None:
        change = self._measured - self._measured_passed
        if (np.abs(change) > limits.MEASURED_SIGMAS * np.array(self._measured_noise.sigma)).any():
            self._actuators.offset -= change
            self._actuators.held -= change
            self._measured_passed = self._measured
            self._plan.cut_short |= self._plan.constrained

    def _is_outdated(self) -> bool:
        """A plan is made again only when something has changed."""
        plan, horizon, forecast, age = self._plan, self._horizon, self._forecast, self._plan.age
        is_upset = plan.cut_short or plan.model_moved > limits.MODEL_MOVED
        if forecast.announced or (is_upset and age >= horizon.prompt_review):
            return True
        if age < horizon.review:
            return False
        if horizon.unstable and age * limits.UNSTABLE_GROWTH >= horizon.length:
            return True  # the smallest error in such a plan grows without end
        # While the feedback is at work, the load may be changing.
        if forecast.changed or (plan.constrained and (self._rest.awake or plan.moving)):
            return True
        if (forecast.preview is not None or horizon.creeps) and age >= horizon.knots[-2]:
            return True  # its moves have run out, and more may be needed
        return age % horizon.review == 0 and self._has_drifted()

    def _has_drifted(self) -> bool:
        """The reference model does when it is retuned, is unstable, or follows a banded sensor."""
        if self._channels.monitored and self._monitored.has_changed():
            return True
        allowed = [limits.DRIFT_SIGMAS * sigma for sigma in self._rest.noise.sigma]
        if self._content is not None:
            allowed = [limits.BAND_DRIFT * band or np.inf for band in self._bounds.band.tolist()]
        return self._planner.is_left(self._plan, self._observer, allowed)

    def _replan(self) -> None:
        bounds, forecast, noise = self._bounds, self._forecast, self._rest.noise.sigma
        u = self._restart_reference()
        self._monitored.mark()
        self.plans += 1
        was_finished = self._plan.finished
        self._plan = plan = self._planner.plan(
            self._observer, forecast, u, self._measured_passed, noise, self.caution
        )
        if not plan.finished:
            self.fallbacks, plan.cut_short = self.fallbacks + 1, True
            if was_finished:
                self._news.append("a solve did not finish, so its best plan so far is used")
        self._actuators.planned, w = u, forecast.w
        self._reach.update(plan, w, noise)
        if bounds.has_bands:
            reached, reach = plan.steady[len(u) : len(u) + len(w)], bounds.content_reach
            self._content = np.minimum(w - reach, reached), np.maximum(w + reach, reached)

    def _restart_reference(self) -> Array:
        """Moves the reference state and load to where the next plan begins, and returns its u."""
        observer, actuators = self._observer, self._actuators
        observer.adopt_smoothed()
        u = actuators.planned + actuators.offset - observer.take_load_feedback()
        observer.take_deficit()
        if any(actuators.withheld.tolist()):
            feedback = observer.gains.regulator @ observer.deviation[: len(observer.deficit)]
            u = np.where(actuators.withheld, actuators.held + feedback, u)
        if any(actuators.parked.tolist()):
            u = np.where(actuators.parked, actuators.planned, u)
        actuators.offset.fill(0.0)
        return np.asarray(np.minimum(np.maximum(u, self._bounds.u[0]), self._bounds.u[1]))

    def _advance(self, planned: Array, withheld: Array) -> None:
        plan, actuators, loads = (
            self._plan,
            self._actuators,
            (self._measured, self._measured_passed),
        )
        if _advance_estimate((self._observer, actuators, planned, withheld, *loads)):
            plan.cut_short = True
        if self._channels.monitored:
            self._monitored.advance(actuators.scaled(actuators.applied))
        self._news += self._reach.news(actuators.applied)
        plan.age += 1
        self._forecast.since_step += 1
