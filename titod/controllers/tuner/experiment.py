"""The experiment on an unknown rig, as a controller, so that the loop's guards watch it too."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from titod.controllers.base import Belief, Controller
from titod.controllers.channels import Channels
from titod.controllers.history import History
from titod.controllers.stages import Procedure, Stage, T, computed
from titod.controllers.tuner.settings import TunerSettings
from titod.errors import FitError
from titod.identification.experiment import thresholds as limit
from titod.identification.experiment.assessment import Identified, Unfinished, Unlearnable, assess
from titod.identification.experiment.envelope import Envelope, TripLimits
from titod.identification.experiment.excitation import Excitation
from titod.identification.experiment.record import ExperimentRecord
from titod.identification.experiment.rest import RestDetector
from titod.identification.experiment.room_watch import MedianFilter, RoomWatch
from titod.models.arrays import Array

# The error of the step responses at which to stop: soon for a cold start, which goes on learning.
QUICK, THOROUGH = 0.05, 0.025
_RAMP_PERIODS = 25  # to the actuators' start, from wherever they were
_RETRY_LENGTH = 1.6  # of the record so far
_RETRIES = 2  # after a fit that fails, or a model that no controller suits


class Experiment(Controller):
    """Excites the rig and keeps the record. `learn` decides what follows from it."""

    kind = "experiment"
    experimenting = True

    def __init__(
        self,
        channels: Channels,
        settings: TunerSettings,
        tolerance: float,
        *,
        feedback: Controller | None = None,
        may_open_loop: bool = False,
        earlier: Sequence[Array] = (),
        urgent: bool = False,
    ) -> None:
        """With `feedback`, that controller holds the rig and the test signal is added to it.

        With `may_open_loop` it is dropped once it fails, or the rig proves stable without it.
        `earlier` has stretches of the same experiment, each with rows of [u, y].
        If it is `urgent`, the actuators go to their start at once, and not on a ramp.
        """
        self._channels, self._settings, self.tolerance = channels, settings, tolerance
        self.feedback, self._may_open_loop, self._earlier = feedback, may_open_loop, list(earlier)
        self.envelope = _envelope(channels, settings)
        self.has_begun_again = False  # in open loop, and without the rows so far
        self._monitored, self._urgent = np.zeros(0), urgent
        self._rows = np.empty((limit.FIRST_FIT, channels.inputs + channels.outputs))
        self._news: list[str] = []
        self._begin(channels.u_start)

    def _begin(self, u: Array) -> None:
        self.failure = None
        self._rest, self._median = RestDetector(self.envelope.limits), MedianFilter()
        self.excitation: Excitation | None = None
        self.last: Unfinished | None = None
        self._u, self._added = u, 0 * u
        at_start = self.feedback is not None or (u == self._channels.u_start).all()
        self._ramp_left = 0 if at_start or self._urgent else _RAMP_PERIODS
        self._count = self._asked_at = self._saturated_for = 0
        self._next_fit: int | None = limit.EARLIEST_FIT if self._earlier else limit.FIRST_FIT

    def take_over(self, history: History, *, bumpless: bool = True) -> None:
        self._begin(history.last_u)
        if self.feedback:
            self.feedback.take_over(history, bumpless=bumpless)

    def ask(self, w: Array, y: Array) -> Array:
        start, readings = self._channels.u_start, self._median.follow(np.append(y, self._monitored))
        if self._ramp_left:
            self._ramp_left -= 1
            return self._u + (start - self._u) / (self._ramp_left + 1)
        excitation, steady_y = self.excitation, readings[: len(y)]
        u = start if excitation is None else excitation.next(readings)
        if excitation is None and (rest := self._rest.observe(w, steady_y, y)):
            # A resumed experiment must not repeat the signal of its first stretch.
            watch, seed = room_watch(self._channels, readings), len(self._earlier)
            excitation = self.excitation = Excitation(self.envelope, rest, watch, seed)
        if excitation and excitation.cornered is not None:
            self.failure = (
                f"cannot learn: {self._channels.sensors[excitation.cornered]} rests too near its "
                "trip limit, or runs away to it. Choose another `start`; an unstable rig needs a "
                "[controller] that holds it"
            )
        if self.feedback is None:
            return u
        if self._may_open_loop and self._feedback_fails(w, steady_y):
            self._urgent = True
            self._open_loop("the file's controller does not hold the rig")
            return start
        self._added = u - start
        return self.feedback.ask(w, y) + self._added

    def _feedback_fails(self, w: Array, y: Array) -> bool:
        limited = (self._u >= self._channels.u_max) | (self._u <= self._channels.u_min)
        self._saturated_for = max(self._saturated_for + (1 if limited.any() else -1), 0)
        too_far = self._rest.room_used(w, y) > limit.OUT_OF_CONTROL
        return too_far or self._saturated_for > limit.LONGEST_SATURATION

    def _open_loop(self, reason: str) -> None:
        self._news.append(f"{reason}, so the experiment goes on in open loop")
        self.feedback, self._earlier, self.has_begun_again = None, [], True
        self._begin(self._u)

    def remember(self, w: Array, y: Array, u: Array, *, in_charge: bool) -> None:
        self._u = u
        if self.feedback:
            self.feedback.remember(w, y, u - self._added, in_charge=in_charge)
        if in_charge:
            self._log(y)

    def monitor(self, readings: Array) -> None:
        self._monitored = readings
        if self.feedback:
            self.feedback.monitor(readings)

    def miss(self) -> None:
        if self.feedback:
            self.feedback.miss()
        self._log(np.full(self._channels.outputs, np.nan))

    def _log(self, y: Array) -> None:
        if self.excitation is None:
            return
        self.excitation.applied(self._u)
        if self._count >= 2 * limit.MAX_PERIODS:
            return
        if self._count == len(self._rows):
            self._rows = np.vstack([self._rows, self._rows])
        np.concatenate((self._u, y), out=self._rows[self._count])
        self._count += 1

    def is_due_for_a_fit(self) -> bool:
        if self.excitation is None or self._next_fit is None:
            return False
        soonest = max(int(limit.FIT_SPACING[0] * self._asked_at), limit.EARLIEST_FIT)
        urgent = self.excitation.needs_model and self._count >= soonest
        return urgent or self._count >= self._next_fit

    def take_record(self) -> ExperimentRecord:
        self._next_fit, self._asked_at = None, self._count
        stretches, closed = [*self._earlier, self._rows[: self._count]], self.feedback is not None
        return experiment_record(self._channels, self._settings, stretches, closed_loop=closed)

    def follow(self, verdict: Unfinished) -> None:
        if verdict.stable and self.feedback and self._may_open_loop:
            self._open_loop("the rig is stable by itself")
        elif self.excitation is not None:
            self.last = verdict
            self.excitation.follow(verdict.design)
            self.plan_fit(verdict.rows_needed)

    def plan_fit(self, rows_needed: int) -> None:
        rows, (least, most) = self._rows_kept(), limit.FIT_SPACING
        self._next_fit = self._count + int(np.clip(rows_needed, least * rows, most * rows)) - rows

    def _rows_kept(self) -> int:
        return self._count + sum(map(len, self._earlier))

    def take_news(self) -> list[str]:
        news, self._news = self._news, []
        return news

    def belief(self) -> Belief:
        if self.excitation is None:
            return Belief("learning", "waiting for the rig to settle", progress=0.0)
        if self.excitation.finished:
            return Belief("learning", "designing the controller", progress=1.0)
        if self._next_fit is None and self._count > 2 * self._asked_at:
            return Belief("learning", "waiting for a fit; the computer is busy", progress=0.95)
        last = self.last
        expected = max(last.rows_needed if last else 0, limit.USUAL_PERIODS, self._rows_kept())
        reason = last.reason if last else "raising the excitation"
        return Belief("learning", reason, progress=min(self._rows_kept() / expected, 0.95))


def learn(experiment: Experiment, design: Callable[[Identified], T]) -> Procedure[T]:
    """Runs the experiment until `design`, a job that raises DesignError, accepts its model."""
    failures = 0
    while True:
        yield Stage(experiment, experiment.is_due_for_a_fit)
        excitation, record = experiment.excitation, experiment.take_record()
        assert excitation is not None
        try:
            job = partial(assess, record, excitation.rest, experiment.tolerance, experiment.last)
            verdict = yield from computed(job)
            if excitation is not experiment.excitation:  # it has begun again meanwhile
                continue
            if isinstance(verdict, Identified):
                excitation.finished = True
                return (yield from computed(partial(design, verdict)))
        except Exception as error:  # noqa: BLE001 - more data may mend whatever a fit ran into
            if (failures := failures + 1) > _RETRIES:
                stage = "found no safe controller" if excitation.finished else "cannot learn"
                raise FitError(f"{stage}: {error}") from None
            excitation.finished = False
            experiment.plan_fit(int(_RETRY_LENGTH * len(record)))
            continue
        if isinstance(verdict, Unlearnable):
            raise FitError(f"cannot learn: {verdict.reason}")
        experiment.follow(verdict)


def room_watch(channels: Channels, readings: Array) -> RoomWatch:
    """For the controlled sensors and then the monitored ones, which rest at these `readings`."""
    never = np.full(len(readings) - channels.outputs, np.inf)
    low, high = channels.monitored_trips or (-never, never)
    limits = TripLimits(np.append(channels.y_low, low), np.append(channels.y_high, high))
    return RoomWatch(limits, readings)


def _envelope(channels: Channels, settings: TunerSettings) -> Envelope:
    limits = TripLimits(channels.y_low, channels.y_high)
    return Envelope(channels.u_start, channels.u_min, channels.u_max, limits, settings.excitation)


def experiment_record(
    channels: Channels, settings: TunerSettings, stretches: Sequence[Array], *, closed_loop: bool
) -> ExperimentRecord:
    """Each stretch has rows of [u, y]. One too short to show its own first state is left out."""
    kept = [rows for rows in stretches if len(rows) >= limit.SHORTEST_STRETCH] or stretches[-1:]
    u, y = np.hsplit(np.vstack(kept), [channels.inputs])
    return ExperimentRecord(
        u,
        y,
        channels.period,
        channels.actuators,
        channels.sensors,
        _envelope(channels, settings),
        starts=tuple(np.cumsum([len(rows) for rows in kept[:-1]], dtype=int).tolist()),
        closed_loop=closed_loop,
        order=settings.order,
        delay=settings.delay,
    )
