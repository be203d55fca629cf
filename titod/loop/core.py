"""One period: the function that the daemon, the simulator and replay all call."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from titod.controllers.base import Controller, SetpointPreview
from titod.controllers.history import History
from titod.controllers.manual import Manual
from titod.controllers.user import UserController
from titod.errors import TitodError
from titod.loop import messages as msg
from titod.loop.angles import Angles
from titod.loop.disturbances import MeasuredDisturbances
from titod.loop.guards.closed_loop import ClosedLoopGuards
from titod.loop.guards.sample import SampleGuard
from titod.loop.guards.soft_limits import SoftLimits
from titod.loop.limits import Limiter
from titod.loop.messages import Command, Decision, JobRequest, Mode, Record, Sample
from titod.loop.open_loops import OpenLoops
from titod.loop.panel import Panel, out_of_range, with_values
from titod.loop.relays import Relays
from titod.loop.roles import SensorRoles
from titod.loop.setpoints import Setpoints
from titod.loop.settings import LoopSettings
from titod.models.arrays import Array
from titod.support.hung import Hung

_AUTO, _MANUAL = Mode.AUTO, Mode.MANUAL
_DRIVING = (_AUTO, _MANUAL)
# A learner keeps its time base by the misses, and a longer gap tells it nothing more.
_MOST_MISSES = 50


class Core:
    """The state of a loop. Only `step`, or its two halves, change it."""

    def __init__(
        self,
        settings: LoopSettings,
        controller: Controller,
        mode: Mode,
        trip_cause: str | None = None,
        *,
        shadows: bool = False,
    ) -> None:
        """With `trip_cause`, the loop starts tripped whatever `mode` says.

        With `shadows` it never drives: its records have the outputs that the samples found.
        """
        self.shadows = shadows
        self.own_u = settings.channels.u_safe  # as decided, whatever the rig was found to have
        self._found_u: Array | None = None  # the latest outputs of a rig that is shared
        self.settings = settings
        self.controller = controller
        self.u = settings.channels.u_safe
        self.written = self.u  # for the rig, once decided: the outputs, with each relay on or off
        self._relays, self._angles = Relays(settings), Angles(settings)
        self._aimed_at = settings.setpoint  # the setpoints as the controller last got them
        self._panel = Panel(settings, mode)
        self.setpoints: Setpoints = self._panel.setpoints  # for others to read
        self.disturbances = MeasuredDisturbances(settings)  # likewise
        self.soft_limits = SoftLimits(settings.channels, self._panel)  # likewise
        self._previewed: SetpointPreview | None = None
        self._sample_guard = SampleGuard(settings, self._panel)
        self._limiter = Limiter(settings.channels)
        self._loop_guards = ClosedLoopGuards(settings, controller)
        self._history: History | None = None
        self._manual_u = settings.channels.u_start
        self._open = OpenLoops(self._panel)
        self._roles = SensorRoles(settings)
        self._in_charge = False
        self._is_hung = False  # the controller is then left alone until a reset
        self._stopped_at: int | None = None
        self._seq = -1
        self._job_number = 0
        if trip_cause is not None or mode is Mode.TRIPPED:
            self._panel.trip(trip_cause or "started in tripped mode")

    @property
    def mode(self) -> Mode:
        return self._panel.mode

    @property
    def trip_cause(self) -> str | None:
        return self._panel.trip_cause

    @property
    def w(self) -> Array:
        return self.setpoints.w

    @property
    def open_loops(self) -> tuple[str, ...]:
        """The failed sensors that control goes on without."""
        return tuple(self.settings.channels.sensors[index] for index in sorted(self._open.sensors))

    def step(
        self,
        sample: Sample,
        commands: Sequence[Command] = (),
        *,
        applied: Array | None = None,
        w: Array | None = None,
    ) -> Record:
        """With `applied`, the loop only shadows a rig that got those outputs in this period.

        With `w`, it shadows that rig's setpoints too.
        """
        return self.conclude(self.decide(sample, commands, applied=applied, w=w))

    def decide(
        self,
        sample: Sample,
        commands: Sequence[Command] = (),
        *,
        applied: Array | None = None,
        w: Array | None = None,
    ) -> Decision:
        """The half of `step` that the outputs wait for, with the sample's guards."""
        panel = self._panel
        self._seq += 1 + sample.skipped
        if sample.found_u is not None:
            self._start_from(sample.found_u)
        refusals = tuple(map(self._obey, commands)) if commands else ()
        if self._found_u is not None:
            if self.shadows or panel.mode not in _DRIVING:
                applied, w = self._found_u, sample.found_w if w is None else w
            elif sample.found_u is not None:  # it takes over, as from a rig at rest
                self._history, w = None, sample.found_w
        last_u: list[float] = self.u.tolist()
        y = self._sample_guard.usable(sample, self._seq, last_u if panel.mode in _DRIVING else None)
        if y is not None:
            self.soft_limits.check(y)
        u, answered, wanted = self.u, None, None
        if self._is_hung:
            y = None
        try:
            if self._sample_guard.failed or self._open.sensors:
                y = self._without_failed_sensors(y)
            self._move_setpoints(sample.skipped, y, w)
            if lost := sample.skipped + (y is None or bool(self._open.loops)):
                for _ in range(0 if self._is_hung else min(lost, _MOST_MISSES)):
                    self.controller.miss()
            if y is None:
                u = np.array(self._limiter.limit(last_u, last_u))
            else:
                u, answered, wanted = self._control(y, last_u)
        except (Exception, Hung) as error:  # noqa: BLE001 - no bug in a controller may leave a rig driven
            self._fail(error)
        u = self._if_driving(u)
        self.written = self._relays.switch(u, 1 + sample.skipped, driving=panel.mode in _DRIVING)
        return Decision(u, sample, refusals, y is None, answered, wanted, applied)

    def conclude(self, decision: Decision) -> Record:
        """The half of `step` that can follow the write: the slow guards, and all learning.

        After a trip here, the record's `u` is no longer the decision's but the safe values, and
        they are to be written at once.
        """
        panel, controller, channels = self._panel, self.controller, self.settings.channels
        u, sample, answered, applied = (
            decision.u,
            decision.sample,
            decision.answered,
            decision.applied,
        )
        job = signals = None
        try:
            if answered is not None:
                u = self._guard_loop(answered, u, decision.wanted, applied)
                remembered = u if applied is None else applied
                if self._history is not None:
                    self._history.append(self._aimed_at, answered, remembered)
                controller.remember(self._aimed_at, answered, remembered, in_charge=self._in_charge)
            if self.disturbances.sensors:
                self._learn_disturbances(
                    answered, u if applied is None else applied, sample.skipped
                )
            if not self._is_hung:
                for news in controller.take_news():
                    panel.tell("controller", news)
                if (work := controller.take_job()) is not None:
                    self._job_number += 1
                    job = JobRequest(self._job_number, work)
                if self._in_charge and answered is not None:
                    signals = controller.signals() or None
        except (Exception, Hung) as error:  # noqa: BLE001 - as in `decide`
            self._fail(error)
            u = self._if_driving(u)
        if u is not decision.u:
            self.written = self._relays.switch(u, 0, driving=False)
        self.own_u = u
        if self._found_u is not None:
            if applied is self._found_u or panel.mode not in _DRIVING:
                u = self._found_u  # no safe values are written unless the file says so
            self._found_u = u
        self.u = u if applied is None else applied
        shown = np.full(channels.outputs, np.nan) if sample.y is None else sample.y
        held, refusals = decision.held, decision.refusals
        t, events = self._seq * channels.period, panel.take_events()
        return Record(
            self._seq,
            t,
            panel.mode,
            self.setpoints.w,
            shown,
            u,
            held,
            events,
            refusals,
            job,
            signals,
        )

    def _start_from(self, found: Array) -> None:
        """Somebody else has set the outputs, so any move of the loop's own begins there."""
        self._found_u = self.u = found
        if not self.shadows or self._history is None:
            self._manual_u, self._in_charge = found, False

    def _learn_disturbances(self, y: Array | None, u: Array, skipped: int) -> None:
        trusted = self._panel.mode in _DRIVING and not self._open.sensors
        for _ in range(min(skipped, _MOST_MISSES)):
            self.disturbances.learn(None, self.u, trusted=trusted)
        self.disturbances.learn(y, u, trusted=trusted)

    def _if_driving(self, u: Array) -> Array:
        if self._panel.mode in _DRIVING:
            return u
        self._in_charge = False
        return self.settings.channels.u_safe

    def _without_failed_sensors(self, y: list[float] | None) -> list[float] | None:
        failed = self._sample_guard.failed
        # Without a history there is no last good reading to stand in for the sensor.
        allowed = self.settings.open_loops and self.mode is _AUTO and self._history is not None
        if self._open.follow(failed, self.settings, self.controller, allowed):
            self._in_charge = False
        return y if len(failed) == len(self._open.sensors) else None

    def _move_setpoints(self, skipped: int, y: list[float] | None, imposed: Array | None) -> None:
        if y is not None and self._open.sensors:
            y = [math.nan if index in self._open.sensors else x for index, x in enumerate(y)]
        if y is not None and self.settings.wraps:
            y = self._angles.near_setpoints(y, self.w, self.settings.channels)
        tracking = self._panel.mode is _AUTO and not self.controller.experimenting
        self.setpoints.advance((1 + skipped) * self.settings.channels.period, y, tracking)
        if imposed is not None:
            self.setpoints.impose(imposed)

    def _control(
        self, readings: list[float], last_u: list[float]
    ) -> tuple[Array, Array, list[float] | None]:
        """u, the y that it answers, and what the controller has asked for."""
        panel, controller, channels = self._panel, self.controller, self.settings.channels
        w, y = self._angles.unwrapped(self.setpoints.w, np.array(readings))
        if (roles := self._roles).any_monitored:
            controller.monitor(y[roles.monitored])
            if self.disturbances.sensors:
                self.disturbances.feed(controller, readings)
            w, y = w[roles.controlled], y[roles.controlled]
        self._aimed_at, first = w, self._history is None and self._found_u is None
        if self._history is None:
            u = channels.u_start if self._found_u is None else self._found_u
            self._history = History(y, u, self.settings.of_controlled().setpoint)
            if self._found_u is not None:  # or any error would count as a step of the setpoint
                self._history.append(w, y, u)
        allowed, wanted = last_u, None
        if panel.mode is _AUTO:
            if not self._in_charge:
                controller.take_over(self._history, bumpless=not first)
                self._loop_guards.restart()
            future = self._angles.preview(self.setpoints.preview)
            if future is not self._previewed or not self._in_charge:
                controller.preview(future)
                self._previewed = future
            wanted = self._ask(w, y)
            allowed = self._limiter.limit(wanted, last_u)
        elif panel.mode is _MANUAL:
            allowed = self._limiter.limit(self._manual_u.tolist(), last_u)
        self._in_charge = panel.mode is _AUTO
        return np.array(allowed), y, wanted

    def _guard_loop(
        self, y: Array, u: Array, wanted: list[float] | None, applied: Array | None
    ) -> Array:
        """These guards judge over many periods. Returns `u`, or the safe values after a trip."""
        w, readings, allowed = self._aimed_at.tolist(), y.tolist(), u.tolist()
        driven = allowed if applied is None else applied.tolist()
        if not self._in_charge or wanted is None or self._history is None:
            self._loop_guards.observe(w, readings, driven)
        elif not self.shadows and (
            cause := self._loop_guards.check(
                w, readings, driven, wanted, allowed != wanted, self._history, self._open.loops
            )
        ):
            self._panel.trip(cause)
            return self._if_driving(u)
        return u

    def _ask(self, w: Array, y: Array) -> list[float]:
        wanted: list[float] = self.controller.ask(w, y).tolist()
        if self.controller.failure:
            self._panel.trip(self.controller.failure)
        elif not all(map(math.isfinite, wanted)):
            self._panel.trip("the controller asked for a value that is not finite")
        return wanted

    def _fail(self, error: Exception | Hung) -> str:
        cause = f"the controller failed with {type(error).__name__}: {error}"
        if isinstance(error, TitodError):
            cause = f"the controller failed: {error}"
        elif isinstance(error, Hung):
            cause, self._is_hung = str(error), True
        self._panel.trip(cause)
        return cause

    def _obey(self, command: Command) -> str | None:
        try:
            return self._carry_out(command)
        except (Exception, Hung) as error:  # noqa: BLE001 - as in `decide`
            return self._fail(error)

    def _carry_out(self, command: Command) -> str | None:
        match command:
            case msg.SetSetpoint(values):
                return self.setpoints.set(values)
            case msg.StartRamp(ramp):
                return self._panel.unless_auto("a ramp") or self.setpoints.ramp(ramp)
            case msg.StartProgramme(programme, None):
                refusal = self._panel.unless_auto("a programme")
                return refusal or self.setpoints.start_programme(programme)
            case msg.StartProgramme(programme, place) if place is not None:
                self.setpoints.restore_programme(programme, place)
            case msg.SteerProgramme(action):
                refusal = self._panel.unless_auto("a programme") if action == "resume" else None
                return refusal or self.setpoints.steer_programme(action)
            case msg.SetOutput(values):
                return self._set_output(values)
            case msg.SetMode(mode):
                return self._set_mode(mode)
            case msg.Stop(cause):
                self._panel.trip(cause)
                self._stopped_at = self._seq
            case msg.Reset() if self._stopped_at == self._seq:
                return "a stop holds for at least one period; reset again"
            case msg.Reset() if self.mode is Mode.TRIPPED:
                self._panel.reset()
                self._is_hung = False
                self._sample_guard.clear_faults()
                if self.shadows:
                    return self._set_mode(_AUTO)
            case msg.SteerLearning(action):
                refusal = self.controller.steer_learning(action)
                if action == "reset" and self.disturbances.sensors:
                    self.disturbances.start_from({})
                    return None
                return refusal
            case msg.SetParameters(values) if isinstance(self.controller, UserController):
                return self.controller.set_parameters(values)
            case msg.SetParameters():
                return "this controller is changed by building it again"
            case msg.RestoreFeedforward(filters):
                self.disturbances.start_from(filters)
            case msg.Reconfigure(settings, controller):
                self._reconfigure(settings, controller)
            case msg.JobDone(number, result) if number == self._job_number:
                self.controller.deliver(result)
        return None

    def _set_output(self, values: Mapping[int, float]) -> str | None:
        channels = self.settings.channels
        if refusal := out_of_range(values, channels.actuators, channels.u_min, channels.u_max):
            return refusal
        if self.mode is _MANUAL:
            self._manual_u = with_values(self._manual_u, values)
        elif self._in_charge and isinstance(self.controller, Manual):
            self.controller.held = with_values(self.controller.held, values)
        else:
            return f"outputs can be set in manual mode only, and the mode is {self.mode}"
        return None

    def _set_mode(self, mode: Mode) -> str | None:
        before = self.mode
        refusal = self._panel.set_mode(mode)
        if self.mode is not before:
            self._manual_u, self._in_charge = self.u, False
        return refusal

    def _reconfigure(self, settings: LoopSettings, controller: Controller | None) -> None:
        self.settings, self._limiter = settings, Limiter(settings.channels)
        self.setpoints.reconfigure(settings)
        self.disturbances.reconfigure(settings)
        self._sample_guard.reconfigure(settings)
        self.soft_limits.reconfigure(settings.channels)
        self._relays.reconfigure(settings)
        if controller is not None:
            self.controller, self._in_charge = controller, False
            self._job_number += 1  # the old controller's job has nobody to go back to
            if self._open.loops and not self._open.tell(controller, len(settings.controlled)):
                self._panel.trip(f"the new controller needs {', '.join(self.open_loops)}")
        self._loop_guards.reconfigure(settings, self.controller)
        self._panel.tell("reload", f"reloaded; the controller is {self.controller.kind}")
