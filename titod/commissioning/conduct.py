"""Commissioning from start to end: at each point an experiment, a design and its verification."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from titod.commissioning import thresholds as limit
from titod.commissioning.experiment_log import ExperimentLog, Stretch
from titod.commissioning.feedback import LoopChoice, file_feedback
from titod.commissioning.friction_test import FrictionTest
from titod.commissioning.loop_test import LoopTest, OutOfControlError, VerificationError
from titod.commissioning.session import Session
from titod.commissioning.sweep import Sweep
from titod.commissioning.tuning import Tuned, points_table, tune_with_parts
from titod.commissioning.verification import (
    Verification,
    VerificationPlan,
    loop_cycle,
    plan_verification,
    verify,
)
from titod.config.controllers.two_dof import TwoDofSection
from titod.config.parts import PartsSection
from titod.config.rig import RigFile
from titod.config.runtime import rig_channels
from titod.controllers.base import Controller
from titod.controllers.channels import Channels
from titod.controllers.stages import Procedure, Stage, computed
from titod.controllers.tuner.experiment import THOROUGH, Experiment, experiment_record, learn
from titod.errors import DesignError, FitError, TitodError
from titod.identification.batch.validation import Agreement, agreement
from titod.identification.experiment.assessment import Identified, check_as_it_stands
from titod.identification.experiment.time_scales import TimeScales
from titod.loop.messages import Record, SetSetpoint
from titod.models.arrays import Array


class Point(NamedTuple):
    """What was found at one operating point."""

    found: Identified  # the linear fit between the rig's own signals
    tuned: Tuned
    agreement: Agreement  # with rows that were not fitted
    verification: Verification | None = None

    @property
    def misfits(self) -> Array:
        """Of each sensor: in the experiment, and in the rows that were not fitted."""
        return np.array([self.tuned.fit.misfit, self.agreement.misfit])


class Commissioned(NamedTuple):
    points: list[Point]  # at the actuators' start, and then at each further point

    def controller_table(self) -> dict[str, Any]:
        tried = [point.verification for point in self.points if point.verification]
        worst = max(tried, key=lambda x: x.peak_sensitivity.value, default=None)
        return (
            self.points[0].tuned.table
            | {"speed": min(point.tuned.table["speed"] for point in self.points)}
            | {"verified": worst.table() if worst else False}
            | points_table([(point.found.fit, point.tuned.fit) for point in self.points])
        )


class _Proposal(NamedTuple):
    found: Identified
    tuned: Tuned
    law: Controller
    plan: VerificationPlan


class Commissioning(Session[Commissioned]):
    def __init__(
        self,
        rig: RigFile,
        tuning: TwoDofSection,
        targets: Sequence[Array] = (),
        loop: LoopChoice = "auto",
        log: ExperimentLog | None = None,
        ends: Array | None = None,
    ) -> None:
        """`targets` are the controlled sensors' setpoints. With `log`, it goes on from there.

        `ends` are the lowest and highest setpoints of a sweep.
        """
        self.ends = ends
        self._sweep: Sweep | None = None
        self._further: list[Array] = []  # stretches of [u, y], for the parts alone
        self.rig, self._tuning, self._targets = rig, tuning, targets
        self.log = ExperimentLog(rig) if log is None else log
        self.file_feedback, self._channels = file_feedback(rig, loop), rig_channels(rig)
        self._points: list[Point] = []
        self._moving = False  # to the next point
        self._friction_is_tested = False
        self._logged: object = None  # the test signal that the log's last stretch belongs to
        self._unlogged: list[Record] = []  # of the latest verification
        self._begin_experiment(self._channels.u_start)
        super().__init__(rig, self.experiment)

    @property
    def _point(self) -> int:
        return len(self._points) + 1

    def procedure(self) -> Procedure[Commissioned]:
        yield from self._commission_here()
        if self.ends is not None:
            yield from self._cover_range(self.ends)
        # The points' models must all stand behind the same parts.
        parts = PartsSection.model_validate(self._points[0].tuned.table.get("fitted_parts", {}))
        self._tuning, self._further = self._tuning.model_copy(update={"fitted_parts": parts}), []
        for target in self._targets:
            yield from self._move_to(target)
            yield from self._commission_here()
        return Commissioned(self._points)

    def _cover_range(self, ends: Array) -> Procedure[None]:
        """Under the monitor, which can detune the law. A gain learnt on the way would not hold."""
        found, tuned, *_ = self._points.pop()
        section = TwoDofSection.model_validate(tuned.table | {"adapt": True})
        law = yield from computed(partial(section.build, self._channels))
        law.steer_learning("freeze")
        sweep = self._sweep = Sweep(found, found.fit.y_mean, ends)
        self._aim_at(sweep.w)
        yield Stage(law, lambda: sweep.progress == 1)
        self._sweep = None
        yield from self._commission_here((yield from self._with_rows(found, sweep.rows)))

    def _from_experiment(self) -> Procedure[_Proposal]:
        propose = partial(_propose, self._channels, self._tuning, self._further)
        proposal = yield from learn(self.experiment, propose)
        return (yield from self._test_any_friction(proposal))

    def _with_rows(self, found: Identified, rows: list[Array]) -> Procedure[_Proposal]:
        self._further = [*self._further, np.array(rows)]
        propose = partial(_propose, self._channels, self._tuning, self._further, found)
        return (yield from computed(propose))

    def _test_any_friction(self, proposal: _Proposal) -> Procedure[_Proposal]:
        found, parts = proposal.found, proposal.tuned.fitted_parts
        if self._friction_is_tested or self._points or not FrictionTest.is_called_for(found, parts):
            return proposal
        test, self._friction_is_tested = FrictionTest(found, parts), True
        yield Stage(test, lambda: test.progress == 1)
        return (yield from self._with_rows(found, test.rows))

    def _commission_here(self, proposal: _Proposal | None = None) -> Procedure[None]:
        """Adds a point whose law has passed its verification."""
        fault, speed = None, self._tuning.speed
        for share in limit.SPEED_SHARES:
            if fault:
                self._experiment_again(fault, share * speed)
            try:
                point = yield from self._verified(proposal or (yield from self._from_experiment()))
            except VerificationError as error:
                fault, proposal = str(error), None
                if isinstance(error, OutOfControlError):  # so far out, no linear model holds
                    self._unlogged = []
                continue
            with suppress(VerificationError, FitError, DesignError):
                point = yield from self._improved(point)
            self._points.append(point)
            return
        raise TitodError(
            f"no controller passed its test on the rig, even at the lowest speed: {fault}. "
            "Look for a disturbance or a fault, or choose a `start` where the rig is more linear"
        )

    def _improved(self, point: Point) -> Procedure[Point]:
        """A sound loop gets one more try, if its test has shown that the model can be better."""
        proposal: _Proposal | None
        if point.tuned.slowed or point.agreement.misfit.max() > limit.MISFIT:
            # If no model suits all the stretches so far, the rig may have changed between them.
            afresh = bool(point.found.record.starts and point.tuned.fit.misfit.max() > limit.MISFIT)
            self._experiment_again("the model can be better", self._tuning.speed, afresh=afresh)
            proposal = yield from self._from_experiment()
        else:
            proposal = yield from self._with_further_parts(point)
        longest = limit.MOST_SLOWING * loop_cycle(point.tuned, self._channels)
        if proposal is None or proposal.plan.signal.cycle > longest:
            return point
        second = yield from self._verified(proposal)
        is_better = second.misfits.sum() < limit.LESS_MISFIT * point.misfits.sum()
        return second if is_better or point.tuned.slowed else point

    def _with_further_parts(self, point: Point) -> Procedure[_Proposal | None]:
        """A verification's small, quick moves show friction that the experiment's swing hides."""
        if point.misfits.max() < limit.NOTABLE_MISFIT or self._tuning.fitted_parts is not None:
            return None
        rows = [np.append(record.u, self._readings(record)) for record in self._unlogged]
        proposal = yield from self._with_rows(point.found, rows)
        if not proposal.tuned.fitted_parts.places > point.tuned.fitted_parts.places:
            return None
        self.tell("verification: it has shown further nonlinear parts")
        return (yield from self._test_any_friction(proposal))

    def _verified(self, proposal: _Proposal) -> Procedure[Point]:
        """Raises VerificationError."""
        (found, tuned, law, plan), self._unlogged = proposal, []
        test = LoopTest(law, self._channels)
        result = yield from verify(test, plan, tuned, self._tuning.max_sensitivity)
        return Point(found, tuned, result.agreement, result)

    def _experiment_again(self, fault: str, speed: float, *, afresh: bool = False) -> None:
        news = f"verification: {fault}, so the experiment {'begins again' if afresh else 'goes on'}"
        if self._unlogged and not afresh:
            news = f"verification: {fault}, so these data join the fit"
            self._begin_stretch()
            for record in self._unlogged:
                self.log.add(record)
        if speed < self._tuning.speed:
            # Two laws have failed, so the next one is simpler too: it fits no parts of its own.
            parts = self._tuning.fitted_parts or PartsSection()
            self._tuning = self._tuning.model_copy(update={"speed": speed, "fitted_parts": parts})
            news += f", and speed is lowered to {speed:g}"
        self.tell(news)
        self._begin_experiment(self.experiment.envelope.u_rest, urgent=True, afresh=afresh)

    def _move_to(self, target: Array) -> Procedure[None]:
        """Ramps the setpoints, and begins an experiment where the actuators come to rest."""
        found, tuned, *_ = self._points[-1]
        law = yield from computed(partial(tuned.controller, self._channels))
        scales = yield from computed(partial(TimeScales.of, found.fit, found.record))
        window = int(np.clip(limit.MOVE_WINDOW * scales.time_constants.max(), *limit.MOVE_PERIODS))
        test, origin, self._moving = LoopTest(law, self._channels), found.fit.y_mean, True
        for test.setpoints in np.linspace(origin, target, limit.RAMP_WINDOWS * window):
            yield from test.run(1)
        u, errors = yield from test.settle(window)
        if (np.abs(errors) > limit.ARRIVED * np.abs(target - origin) + 5 * found.fit.noise).any():
            raise TitodError(
                f"the rig did not settle at point {self._point}, which may be out of "
                "reach; choose a --point that is nearer to the one before it"
            )
        self._moving = False
        self._begin_experiment(u)

    def _aim_at(self, setpoints: Array) -> None:
        self.commands = [
            SetSetpoint(dict(zip(self.rig.controlled, setpoints.tolist(), strict=True)))
        ]

    def _begin_experiment(
        self, u_rest: Array, *, urgent: bool = False, afresh: bool = False
    ) -> None:
        """It goes on from what the log has of this point, and an opened loop stays open."""
        feedback, may_open_loop = self.file_feedback or (None, False)
        if may_open_loop and not self.log.is_closed_loop:
            feedback = None
        self.experiment = Experiment(
            replace(self._channels, u_start=u_rest),
            self._tuning.tuner_settings(),
            THOROUGH,
            feedback=feedback,
            may_open_loop=may_open_loop,
            earlier=[] if afresh else self.log.rows(self._point, self.rig.controlled),
            urgent=urgent,
        )
        self.experiment.has_begun_again = afresh

    def observe(self, record: Record, stage: Controller) -> None:
        if self._sweep is not None and not stage.experimenting:
            self._sweep.follow(self._readings(record), record.u)
            self._aim_at(self._sweep.w)
        elif isinstance(stage, LoopTest):
            self._unlogged.append(record)
            if stage.setpoints is not None:
                self._aim_at(stage.setpoints)  # for the guards
        elif stage is self.experiment and (signal := self.experiment.excitation):
            if signal is not self._logged:
                self._logged = signal
                self._begin_stretch(afresh=self.experiment.has_begun_again)
            if not signal.finished:
                self.log.add(record)

    def _readings(self, record: Record) -> Array:
        """Of the controlled sensors; NaN if they were missed."""
        return record.y[self.rig.controlled] * (np.nan if record.held else 1.0)

    def _begin_stretch(self, *, afresh: bool = False) -> None:
        self.log.begin(Stretch(self._point, self.experiment.feedback is not None, afresh))

    def progress(self) -> tuple[float, str]:
        if sweep := self._sweep:
            return sweep.progress, "stepping over the range"
        if isinstance(self.inner, FrictionTest):
            return self.inner.progress, "measuring friction with small steps"
        if self._moving:
            return 0.0, f"moving to point {self._point}"
        place = f"point {min(self._point, len(self._targets) + 1)}: " * bool(self._targets)
        if isinstance(self.inner, LoopTest):
            return 1.0, f"{place}verifying the controller"
        belief = self.experiment.belief()
        return belief.progress or 0.0, place + belief.reason


def _propose(
    channels: Channels, tuning: TwoDofSection, further: Sequence[Array], found: Identified
) -> _Proposal:
    tuned = tune_with_parts(channels, tuning, found, further)
    return _Proposal(
        found, tuned, tuned.controller(channels), plan_verification(channels, found, tuned)
    )


@np.errstate(all="ignore")
def point_from_log(rig: RigFile, tuning: TwoDofSection, log: ExperimentLog, point: int) -> Point:
    """Moves nothing, so the model is validated on the end of the log instead. Raises FitError."""
    if not (stretches := log.stretches(point)):
        raise FitError("the test signal had not begun")
    rows, closed = log.rows(point, rig.controlled), stretches[-1].closed_loop
    record = experiment_record(rig_channels(rig), tuning.tuner_settings(), rows, closed_loop=closed)
    found, split = check_as_it_stands(record), int(len(record) * (1 - limit.HELD_OUT))
    unseen = slice(max(split, record.latest.start), None)
    agreed = agreement(record.fit(split), record.u[unseen], record.y[unseen], limit.SLOW_DRIFT)
    if (worst := agreed.fit_percent.min()) < limit.LEAST_FIT:
        name = record.sensors[agreed.fit_percent.argmin()]
        raise FitError(f"a model of its beginning predicts only {worst:.0f} % of {name} at its end")
    return Point(found, tune_with_parts(rig_channels(rig), tuning, found), agreed)
