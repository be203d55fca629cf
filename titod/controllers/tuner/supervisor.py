"""One period of the self-tuner: predict, estimate, choose a model, and solve its law.

The margin check and a new fit take too long for a period, so they run as jobs.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from titod.controllers.base import Belief, Job, Learnt, Parameter, Restrictions, SetpointPreview
from titod.controllers.delegating import DelegatingController
from titod.controllers.history import History
from titod.controllers.tuner import thresholds as limits
from titod.controllers.tuner.adaptive_law import AdaptiveLaw
from titod.controllers.tuner.candidates import Candidates, ScoredModel
from titod.controllers.tuner.excitation import OutsideMoves
from titod.controllers.tuner.margin_check import CheckedLaw, check_margins
from titod.controllers.tuner.monitor import Monitor
from titod.controllers.tuner.probe import Probe
from titod.controllers.tuner.readings import Readings
from titod.controllers.tuner.refit import MissedMoves
from titod.controllers.tuner.tuned_model import TunedModel, TunerSetup, speed_of
from titod.controllers.tuner.upsets import UpsetReport
from titod.errors import DesignError
from titod.models.arrays import Array, Mask

_JOBS_EVERY = 8  # periods
_MENDED = "control is good again"


class Supervisor(DelegatingController):
    """`inner` is the law of the model in charge. A `learnt` model begins in charge."""

    inner: AdaptiveLaw
    _checked_when: int

    def __init__(
        self,
        setup: TunerSetup,
        commissioned: TunedModel,
        reason: str,
        learnt: TunedModel | None = None,
        *,
        gentle: bool = False,
    ) -> None:
        self.kind, self._setup, channels = setup.method.kind, setup, setup.channels
        self.frozen = False  # by the operator
        self.loop_is_open = False  # a sensor has failed, and only the law in charge knows it
        self._time, self._span = commissioned.response_time, commissioned.span
        self._gain = commissioned.slow_gain
        self._excitation = OutsideMoves(self._time, commissioned.to_shares)
        forgetting = setup.settings.forgetting
        self._candidates = Candidates(commissioned, learnt, forgetting, self._excitation)
        self._readings = Readings(commissioned.noise, self._span, self._time)
        measured = setup.settings.response_time
        patience = limits.PATIENCE_RESPONSES * measured if measured else limits.PATIENCE
        self._monitor = Monitor(channels, self._span, patience, setup.settings.probe)
        self._probe = Probe(setup.settings.probe * channels.u_span)
        self._missed_moves, self._upsets = MissedMoves(), UpsetReport(self._time / 2)
        self._history: History | None = None
        self._preview: SetpointPreview | None = None
        self._measured_load: Array | None = None
        self._last_aim: Array | None = None
        self._learnt: Learnt | None = None
        self._last_u = channels.u_start
        self._now = self._revision = self._rollbacks = self._solved = self._unsolved = 0
        self._news: list[str] = []
        self._trouble: str | None = None  # why the law could not follow the model in charge
        self._asked_at: int | None = None  # the revision that a job is about
        self._drive(learnt or commissioned)
        self._tell(reason)
        self._untried = gentle
        if gentle:
            # Unless it is merely untried, the law oscillated before the restart.
            self._monitor.hold_detuned(fully=not setup.settings.untried)

    # --- In the period ---

    def take_over(self, history: History, *, bumpless: bool = True) -> None:
        self._history, self._take_over_due = history, False
        self.inner.preview(self._preview)
        super().take_over(history, bumpless=bumpless)
        self._monitor.reset()

    def ask(self, w: Array, y: Array) -> Array:
        if w is not self._last_aim and self._is_far(w):
            self._prepare_far_step()
        if self._last_aim is None:
            self._start_from(y)
        if self._take_over_due and self._history is not None:
            # The last output is nothing to go on from in the middle of a move.
            self.take_over(self._history, bumpless=not self._excitation.active)
        u = self.inner.ask(w, y)
        return u + self._probe.value if self._probing else u

    def remember(self, w: Array, y: Array, u: Array, *, in_charge: bool) -> None:
        probing = in_charge and self._probing
        self.inner.remember(w, y, u - self._probe.value if probing else u, in_charge=in_charge)
        if self.loop_is_open:
            return
        self._now += 1
        candidates, excitation, channels = self._candidates, self._excitation, self._setup.channels
        reached = u if self._measured_load is None else u + self._measured_load
        move, self._last_u = reached - self._last_u, reached

        outside = self._outside_move(w, y, u, move, in_charge=in_charge)
        excitation.update(outside, w - y, self._readings.noise, self._end_move)
        self._follow_schedule(y)
        self._predict(y, move / channels.u_span)
        self._choose()
        if in_charge:
            self._watch(w, y, u)
        self._solve()
        self._solved += self._trouble is None
        self._unsolved += self._trouble is not None

        calm = in_charge and not excitation.active and self._monitor.finding is None
        loads = candidates.in_charge.predictor.loads
        self._news += self._upsets.follow_loads(loads, self._now, candidates.movement, calm=calm)

    def miss(self) -> None:
        self.inner.miss()
        self._predict(None, 0 * self._last_u)

    def _predict(self, y: Array | None, move: Array) -> None:
        candidates, excited = self._candidates, self._excitation.active
        error = math.hypot(self._excitation.curvature * excited, candidates.unmodelled)
        self._readings.take(y, candidates.in_charge.predictor, error)
        candidates.advance(self._readings, move)
        self._missed_moves.add(
            self._last_u, self._span * np.nan if y is None else y, moving=excited
        )

    def _choose(self, *, ended: bool = False) -> None:
        candidates = self._candidates
        if self.frozen or not (winner := candidates.better(ended=ended)):
            return
        if winner is candidates.running:  # a refinement is no news
            candidates.put_in_charge(winner)
        else:
            self._hand_to(winner)

    def _outside_move(
        self, w: Array, y: Array, u: Array, move: Array, *, in_charge: bool
    ) -> Array | None:
        """The setpoints' move, or the one that a move by hand or by probing amounts to."""
        # Out of charge the setpoint is wherever the rig is, so that taking over counts as a move.
        last, self._last_aim = self._last_aim, w if in_charge else y
        if last is None:
            return None
        if not in_charge:
            stopped = (u == self._setup.channels.u_safe).all()
            return self._gain @ move if move.any() and not stopped else None
        if self._probing and (switched := self._probe.advance(self._time)) is not None:
            return w - last + self._gain @ switched
        return None if w is last or w.tolist() == last.tolist() else w - last

    def _start_from(self, y: Array) -> None:
        """The rig may have changed while titod was off, so the way to the setpoints is a move.

        A run-up from the safe values to `start` would pass for a higher gain, so it must have none.
        """
        channels, history = self._setup.channels, self._history
        if history is not None and history.assumed and (channels.u_safe == channels.u_start).all():
            self._last_aim = y

    def _is_far(self, w: Array) -> bool:
        last = self._last_aim
        if self.frozen or self.loop_is_open or last is None or w.tolist() == last.tolist():
            return False
        shares = self._candidates.commissioned.tuned.to_shares @ (w - last)
        return bool(max(map(abs, shares.tolist())) > limits.FAR_STEP)

    def _prepare_far_step(self) -> None:
        candidates = self._candidates
        if candidates.doubt_local_findings():
            self._hand_to(candidates.commissioned, "a lower gain may not hold after a large step")
        self._solve()

    @property
    def _probing(self) -> bool:
        return self._setup.settings.probe > 0 and not self.frozen

    def _end_move(self) -> None:
        candidates = self._candidates
        self._choose(ended=True)
        present = candidates.in_charge
        misfit, missed = candidates.misfit(present), None
        most = limits.FIT_MISFIT + self._excitation.curvature
        if candidates.are_telling and self._excitation.is_step:
            missed = misfit > most
            is_linear = candidates.misfit(candidates.commissioned) < limits.LINEAR_MISFIT
            self.inner.judge_last_move(is_linear=is_linear)
        self._missed_moves.end_move(missed=missed)
        predicted = candidates.are_telling and misfit < (limits.PREDICTS if self._untried else most)
        if predicted and self._monitor.detuning > 1 and self._monitor.finding is None:
            self._untried = False
            self._monitor.release(self._time)
            self._tell(f"{present.name} predicts the rig, so the law runs at full speed")
        candidates.end_move()
        self._tell_changes()

    def _tell_changes(self) -> None:
        candidates, present = self._candidates, self._candidates.in_charge
        is_checked = self._distance_from_check() < limits.RECHECK_AFTER and not self._check_due
        if candidates.is_confirmed and is_checked and present.tuned.schedule is None:
            self._news += self._upsets.follow_changes(self._checked.changes, self._now)

    def _distance_from_check(self) -> float:
        theta = self._candidates.in_charge.predictor.theta
        return float(np.abs(theta / self._checked.theta - 1).max())

    def _hand_to(self, winner: ScoredModel, why: str = "") -> None:
        candidates = self._candidates
        ours, theirs = candidates.misfit(winner), candidates.misfit(candidates.in_charge)
        if not why and ours < limits.MISFIT_SHARE * theirs:
            why = f"it misses {ours:.0%} of the response, against {theirs:.0%}"
        self._rollbacks += winner is candidates.commissioned
        candidates.put_in_charge(winner)
        if winner.tuned.law is not self.inner:
            self._drive(winner.tuned)
        if winner is candidates.commissioned:  # with the law that was verified
            self._take_over_due |= self.inner.use_first_design()
        # A model that is only a little better would oscillate at full speed as the last one did.
        if ours < min(limits.PREDICTS, limits.MISFIT_SHARE * theirs) and not self._untried:
            self._monitor.release(self._time)
        self._tell(f"{winner.name} takes control: {why or 'it explains the readings better'}")

    def _watch(self, w: Array, y: Array, u: Array) -> None:
        monitor, candidates = self._monitor, self._candidates
        before, detuning = monitor.finding, monitor.detuning
        stuck = monitor.update(w.tolist(), y.tolist(), self._readings.quanta)
        if stuck is not None and not self._is_held_by_a_limit(w - y, u):
            sensor = self._setup.channels.sensors[stuck]
            monitor.report(f"{sensor} is far from its setpoint, and does not get nearer")
            if candidates.can_fall_back:
                self._hand_to(candidates.commissioned, "control is poor")
        if monitor.detuning > detuning:
            self._news.append(f"poor control: {monitor.finding}, so the law is detuned for a while")
        elif monitor.finding != before:
            self._news.append(f"poor control: {monitor.finding}" if monitor.finding else _MENDED)

    def _is_held_by_a_limit(self, error: Array, u: Array) -> bool:
        """Only the signs of the commissioned model count here."""
        channels = self._setup.channels
        wanted = np.linalg.pinv(self._gain / self._span[:, None]) @ (error / self._span)
        at_limit = np.where(wanted > 0, u >= channels.u_max, u <= channels.u_min)
        return bool(at_limit.any() or self.inner.belief().out_of_reach)

    def _follow_schedule(self, y: Array) -> None:
        tuned = self._candidates.in_charge.tuned
        if tuned.schedule and (factors := tuned.schedule.change_at(y)) is not None:
            for candidate in self._candidates.all:
                if candidate.tuned is tuned:
                    candidate.predictor.scale(factors)

    def _solve(self) -> None:
        candidates, detuning = self._candidates, self._monitor.detuning
        self.inner.price_moves(detuning * (1.0 if self.frozen else candidates.caution))
        try:
            self.inner.follow(candidates.for_the_law(frozen=self.frozen), detuning, self._last_u)
        except DesignError as error:
            self._trouble = str(error)
        else:
            self._trouble = None

    def _drive(self, tuned: TunedModel) -> None:
        self.inner, self._take_over_due = tuned.law, True
        self._accept(CheckedLaw(tuned.law.designed_at, tuned.law.design, tuned.law.margins))
        self._check_due = tuned is not self._candidates.commissioned.tuned or self._now > 0

    def preview(self, future: SetpointPreview | None) -> None:
        self._preview = future
        super().preview(future)

    def feed_forward(self, load: Array) -> None:
        self._measured_load = load
        super().feed_forward(load)

    def open_loops(self, failed: Mask) -> bool:
        if not super().open_loops(failed):
            return False
        self.loop_is_open = bool(failed.any())
        return True

    # --- Off the period ---

    def take_job(self) -> Job | None:
        if self._asked_at is not None or self.frozen or self._now % _JOBS_EVERY:
            return None
        tuned = self._candidates.in_charge.tuned
        job = self._margin_check(tuned) or self._missed_moves.take_job(self._setup, tuned)
        self._asked_at = self._revision if job else None
        return job

    def _margin_check(self, tuned: TunedModel) -> Job | None:
        """Once the model has moved: after the move, or now and then if that does not end."""
        waited = (self._now - self._checked_when) / self._time
        if waited < (2 if self._excitation.active else 0.25) and not self._check_due:
            return None
        if self._is_cautious:
            return None
        if self._distance_from_check() < limits.RECHECK_AFTER and not self._check_due:
            self._checked_when = self._now
            return None
        first, law = self._candidates.commissioned.tuned.model, self.inner.snapshot()
        return partial(check_margins, self._setup, tuned.method, tuned.scaling, law, first)

    @property
    def _is_cautious(self) -> bool:
        """Whether the law is for a higher gain than that of the model in charge."""
        return bool((self.inner.model.theta > self._candidates.in_charge.predictor.theta).any())

    def deliver(self, result: object) -> None:
        outdated, self._asked_at = self._asked_at != self._revision, None
        match result:
            case TunedModel():
                self._candidates.add_fit(result)
            case CheckedLaw() if not (outdated or self.frozen or self.loop_is_open):
                if result.replacement is not None:
                    self._take_over_due |= self.inner.use_design_of(result.replacement)
                if result.problem:
                    self._tell(f"the law has less margin than wanted: {result.problem}")
                self._accept(result)
                if not self._excitation.active:
                    self._tell_changes()
            case Exception():
                self._reason = f"the model stays as it is: {result}"
                self._checked_when, self._check_due = self._now, False

    def _accept(self, checked: CheckedLaw) -> None:
        self._checked, self._checked_when, self._check_due = checked, self._now, False
        self._revision, self._learnt = self._revision + 1, None

    # --- For the operator and the next run ---

    def _tell(self, reason: str) -> None:
        self._reason = reason
        self._news.append(reason)

    def take_news(self) -> list[str]:
        news, self._news = self._news + super().take_news(), []
        return news

    def learnt(self) -> Learnt:
        """The same object for as long as nothing changes, so that it is not saved again."""
        last, detuned = self._learnt, self._monitor.detuning > 1
        if last and (last.frozen, last.restrictions.cautious) == (self.frozen, detuned):
            return last
        tuned, first = self._candidates.in_charge.tuned, self._candidates.commissioned.tuned
        slowed = speed_of(tuned.method) < speed_of(self._setup.method)
        model, points = tuned.models_at(self._checked.theta)
        restrictions = Restrictions(detuned, speed_of(tuned.method) if slowed else 1.0)
        noise = self._readings.noise
        self._learnt = Learnt(model, noise, restrictions, points, first.model, self.frozen)
        return self._learnt

    def belief(self) -> Belief:
        candidates, channels, monitor = self._candidates, self._setup.channels, self._monitor
        tuned = candidates.in_charge.tuned
        model = tuned.family.at(candidates.in_charge.predictor.theta)
        reason = "learning is frozen" if self.frozen else self._reason
        if self._trouble:
            reason += f"; the last good controller stays, as for the estimate {self._trouble}"
        elif self._is_cautious:
            reason += "; for now the law allows for a higher gain"
        estimator = (candidates.running or candidates.restarted).predictor
        variances = np.maximum(candidates.in_charge.predictor.covariance.diagonal(), 0.0)
        is_held_back = bool(self._trouble or self._checked.problem or monitor.detuning > 1)
        described = model.family.describe(channels.sensors, channels.actuators)
        return replace(
            super().belief(),
            state="frozen" if self.frozen else "adapting",
            reason=reason,
            revision=self._revision,
            applied=self._checked.design,
            margins=self._checked.margins,
            proposed=tuned.in_units(model),
            forgetting=tuple(estimator.memories[:, 0].tolist()),
            covariance_trace=tuple((model.family.concerns_output @ variances).tolist()),
            prediction_error=tuple(self._readings.prediction_error().tolist()),
            solved=self._solved,
            unsolved=self._unsolved,
            rollbacks=self._rollbacks,
            held_back=is_held_back or self._is_cautious,
            parameters=tuple(
                Parameter(name, kind, value, math.sqrt(variance))
                for (name, kind), value, variance in zip(
                    described, model.theta.tolist(), variances.tolist(), strict=True
                )
            ),
            upset=self._upsets.latest(self._now, channels.period),
            upsets=self._upsets.counts,
            operating_points=len(tuned.schedule.places) if tuned.schedule else 0,
            in_charge=candidates.in_charge.name,
            changes=self._checked.changes,
            detuning=monitor.detuning,
            poor_control=monitor.finding,
        )
