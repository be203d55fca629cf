"""One period: the function that the daemon, the simulator and replay all call."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from titod.controllers.base import Controller
from titod.controllers.history import History
from titod.controllers.manual import Manual
from titod.loop import messages as msg
from titod.loop.messages import Command, Event, JobRequest, Mode, Record, Sample
from titod.loop.settings import LoopSettings
from titod.models.arrays import Array


class Core:
    """The state of a loop. `step` is the only thing that changes it."""

    def __init__(self, settings: LoopSettings, controller: Controller, mode: Mode) -> None:
        self.settings = settings
        self.controller = controller
        self.mode = mode
        self.trip_cause: str | None = None
        self.w = settings.setpoint
        self.u = settings.channels.u_safe
        self._manual_u = settings.channels.u_start
        self._seq = -1
        self._history: History | None = None
        self._in_charge = False
        self._missed = 0
        self._job_number = 0
        self._events: list[Event] = []

    def step(self, sample: Sample, commands: Sequence[Command] = ()) -> Record:
        channels = self.settings.channels
        self._seq += 1 + sample.skipped
        refusals = tuple(self._obey(command) for command in commands)
        y = self._usable(sample)
        if y is None or sample.skipped:
            self.controller.miss()
        if y is not None:
            self._control(y)
        elif self.mode in (Mode.SAFE, Mode.TRIPPED):
            self.u = self.settings.channels.u_safe
        self._events += [Event("controller", news) for news in self.controller.take_news()]
        events, self._events = tuple(self._events), []
        shown = np.full(channels.outputs, np.nan) if sample.y is None else sample.y
        t = self._seq * channels.period
        job = self._next_job()
        return Record(
            self._seq, t, self.mode, self.w, shown, self.u, y is None, events, refusals, job
        )

    def _usable(self, sample: Sample) -> Array | None:
        fault = sample.fault
        if fault is None and (sample.y is None or not np.isfinite(sample.y).all()):
            fault = "a sensor gave no finite value"
        if fault is None:
            if self._missed:
                self._events.append(Event("recovered", f"after {self._missed} bad periods"))
            self._missed = 0
            return sample.y
        self._missed += 1
        if self._missed == 1:
            self._events.append(Event("fault", fault))
        if self._missed > self.settings.max_missed and self._history is not None:
            self._trip(f"the rig is lost: {fault}")
        return None

    def _control(self, y: Array) -> None:
        channels = self.settings.channels
        first = self._history is None
        if self._history is None:
            self._history = History(y, channels.u_start)
        outside = (y < channels.y_low) | (y > channels.y_high)
        if outside.any():
            index = int(outside.argmax())
            self._trip(f"{channels.sensors[index]} = {y[index]:g} is past its trip limit")
        wanted = self._manual_u
        if self.mode is Mode.AUTO:
            if not self._in_charge:
                self.controller.take_over(self._history, bumpless=not first)
            wanted = self.controller.ask(self.w, y)
            if self.controller.failure:
                self._trip(self.controller.failure)
            elif not np.isfinite(wanted).all():
                self._trip("the controller asked for a value that is not finite")
        self._in_charge = self.mode is Mode.AUTO
        if self.mode in (Mode.SAFE, Mode.TRIPPED):
            self.u = channels.u_safe
        else:
            reach = channels.u_rate * channels.period
            slewed = np.minimum(np.maximum(wanted, self.u - reach), self.u + reach)
            self.u = np.minimum(np.maximum(slewed, channels.u_min), channels.u_max)
        self._history.append(self.w, y, self.u)
        self.controller.remember(self.w, y, self.u, in_charge=self._in_charge)

    def _next_job(self) -> JobRequest | None:
        job = self.controller.take_job()
        if job is None:
            return None
        self._job_number += 1
        return JobRequest(self._job_number, job)

    def _trip(self, cause: str) -> None:
        if self.mode is not Mode.TRIPPED:
            self.mode, self.trip_cause = Mode.TRIPPED, cause
            self._events.append(Event("trip", cause))

    def _obey(self, command: Command) -> str | None:
        match command:
            case msg.SetSetpoint(values):
                return self._set_setpoint(values)
            case msg.SetOutput(values):
                return self._set_output(values)
            case msg.SetMode(mode):
                return self._set_mode(mode)
            case msg.Stop(cause):
                self._trip(cause)
            case msg.Reset() if self.mode is Mode.TRIPPED:
                self.mode, self.trip_cause = Mode.SAFE, None
                self._events.append(Event("mode", "the trip is reset; now in safe mode"))
            case msg.SteerLearning(action):
                return self.controller.steer_learning(action)
            case msg.Reconfigure(settings, controller):
                self._reconfigure(settings, controller)
            case msg.JobDone(number, result) if number == self._job_number:
                self.controller.deliver(result)
        return None

    def _set_setpoint(self, values: Mapping[int, float]) -> str | None:
        channels = self.settings.channels
        refusal = _outside(values, channels.sensors, channels.y_low, channels.y_high)
        if refusal is None:
            self.w = _with_values(self.w, values)
        return refusal

    def _set_output(self, values: Mapping[int, float]) -> str | None:
        channels = self.settings.channels
        refusal = _outside(values, channels.actuators, channels.u_min, channels.u_max)
        if refusal is not None:
            return refusal
        if self.mode is Mode.MANUAL:
            self._manual_u = _with_values(self._manual_u, values)
        elif self._in_charge and isinstance(self.controller, Manual):
            self.controller.held = _with_values(self.controller.held, values)
        else:
            return f"outputs can be set in manual mode only, and the mode is {self.mode}"
        return None

    def _set_mode(self, mode: Mode) -> str | None:
        if self.mode is Mode.TRIPPED:
            return f"the rig is tripped ({self.trip_cause}); remove the cause, then reset"
        if mode is Mode.TRIPPED:
            return "the modes to choose from are safe, manual and auto; stop trips the rig"
        if mode is not self.mode:
            self.mode, self._manual_u, self._in_charge = mode, self.u, False
            self._events.append(Event("mode", f"now in {mode} mode"))
        return None

    def _reconfigure(self, settings: LoopSettings, controller: Controller | None) -> None:
        changed = settings.setpoint != self.settings.setpoint
        self.w = np.where(changed, settings.setpoint, self.w)
        self.settings = settings
        if controller is not None:
            self.controller, self._in_charge = controller, False
            self._job_number += 1  # the old controller's job has nobody to go back to
        self._events.append(Event("reload", f"reloaded; the controller is {self.controller.kind}"))


def _outside(
    values: Mapping[int, float], names: Sequence[str], low: Array, high: Array
) -> str | None:
    for index, value in values.items():
        if not 0 <= index < len(names):
            return f"there is no channel {index + 1}; choose from {', '.join(names)}"
        if not (math.isfinite(value) and low[index] <= value <= high[index]):
            return f"{value:g} for {names[index]} is outside {low[index]:g} to {high[index]:g}"
    return None


def _with_values(array: Array, values: Mapping[int, float]) -> Array:
    changed = array.copy()
    changed[list(values)] = list(values.values())
    return changed
