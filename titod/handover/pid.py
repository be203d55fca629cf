"""A PID in the rig's units, and how it compares with titod's own law."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from titod.config.controllers.pid import PidSection
from titod.config.model import model_table
from titod.controllers.analysis import Analysis
from titod.controllers.channels import Channels
from titod.controllers.design import Design
from titod.controllers.pid import Pid
from titod.controllers.scaling import Scaling
from titod.errors import DesignError
from titod.handover.pid_search import PidSearch
from titod.handover.subject import HandoverSubject
from titod.models.arrays import Array
from titod.models.margins import closed_loop_matrix, frequency_grid, loop_margins
from titod.models.sampling import Model, sampled
from titod.models.statespace import StateSpace
from titod.models.summary import response_length

_DIGITS = 4
_MOST_REWEIGHTING = 8.0


@dataclass(frozen=True, eq=False)
class HandedPid:
    subject: HandoverSubject
    model: Model  # straightened at the operating point, where the rig has curves
    paired: tuple[int, ...]  # each sensor's actuator
    table: dict[str, Any]  # the [controller], without its model
    pid: Pid  # as that table gives it
    scaling: Scaling

    def controller_table(self) -> dict[str, Any]:
        return self.table | {"model": model_table(self.model)}

    def figures(self, design: Design) -> dict[str, float | None]:
        """On the model: the IAE after steps and loads, the margin, and the actuators' noise."""
        channels, scaling, noise = self.subject.channels, self.scaling, self.subject.method.noise
        analysis = Analysis(design, self.model, channels)
        plant, feedback, p = analysis.plant, design.law.feedback(), channels.outputs
        steps = (np.eye(p) - analysis.step_response()[:, :p]) * scaling.y / scaling.y[:, None]
        pushed, seen = ((0, feedback.states), (0, 0)), ((0, 0), (0, feedback.states))
        loop = closed_loop_matrix(plant, feedback)
        loads = scaling.plant(
            StateSpace(loop, np.pad(plant.b, pushed), np.pad(plant.c, seen), plant.d, plant.period)
        )
        frequencies = frequency_grid(analysis.sampled_poles, channels.period)
        law = feedback.response(frequencies)
        to_inputs = law @ np.linalg.inv(np.eye(p) + plant.response(frequencies) @ law)
        shares = np.gradient(frequencies) * channels.period / np.pi
        power = np.tensordot(shares, np.abs(to_inputs) ** 2, axes=1) @ np.square(noise or [0] * p)
        scales = scaling.y if design.scaling else _margin_scales(plant, channels, scaling)
        return {
            "step_iae": channels.period * float(np.abs(steps).sum()),
            "load_iae": channels.period
            * float(np.abs(loads.step_response(response_length(loads))).sum()),
            "peak_sensitivity": loop_margins(plant, feedback, scales).peak_sensitivity,
            "actuator_noise": float((np.sqrt(power) / scaling.u).max()) if noise else None,
        }

    def own_figures(self) -> dict[str, float | None] | None:
        with suppress(DesignError):
            return self.figures(self.subject.method.design(self.model, self.subject.channels))
        return None


def design_pid(subject: HandoverSubject) -> HandedPid:
    """Raises DesignError."""
    channels, method, model = subject.channels, subject.method, _straightened(subject)
    plant = sampled(model, channels.period)
    Scaling.of(plant, channels).input_mix(plant)  # refuses what no method can control
    scaling = Scaling.by_room(plant, channels, method.noise)
    scaled = scaling.plant(plant)
    reported = _margin_scales(plant, channels, scaling) / scaling.y
    search = PidSearch(scaled, method.bounds(scaled, scaling), reported)
    tuning = search.best()
    # Each loop gets its own actuator's unit and sign, so that its gains can be typed in.
    mix = scaling.u[:, None] * tuning.mix
    own = mix[tuning.paired, range(channels.outputs)]
    table = {"kind": "pid", "kp": _rounded(tuning.kp * own / scaling.y)}
    table["ti"] = _rounded(tuning.ti * channels.period)
    table |= {"td": _rounded(tuning.td * channels.period)} if tuning.td.any() else {}
    table |= {"setpoint_weight": tuning.weight.round(2).tolist()} if min(tuning.weight) < 1 else {}
    if not np.array_equal(mix / own, np.eye(channels.inputs)):
        table["decoupler"] = list(map(_rounded, mix / own))
    handed = HandedPid(subject, model, tuning.paired, table, _method(table, channels), scaling)
    figures = handed.figures(handed.pid.design(model, channels))
    if search.figures(tuning)[1:].max() > 0:
        noise = figures["actuator_noise"]
        raise DesignError(
            "no PID keeps the bounds on this model; the nearest has a peak sensitivity of "
            f"{figures['peak_sensitivity']:.3g}"
            + (f" and moves an actuator by {noise:.2%} of its range in noise" if noise else "")
            + ". Raise `max_sensitivity`, `speed` or `max_actuator_noise`, or use --c"
        )
    return handed


def _margin_scales(plant: StateSpace, channels: Channels, room: Scaling) -> Array:
    """Each sensor's reach, unless one integrates, or nearly, and so would dwarf the others."""
    reach = Scaling.of(plant, channels).y
    return reach if np.ptp(np.log(reach / room.y)) < np.log(_MOST_REWEIGHTING) else room.y


def _method(table: dict[str, Any], channels: Channels) -> Pid:
    return PidSection.model_validate(table).method(channels)


def _straightened(subject: HandoverSubject) -> Model:
    """A PID has no curves, so it is tuned for their slopes at `start` and at the setpoints."""
    model, parts, channels = subject.model, subject.parts, subject.channels
    if model is None:
        raise DesignError(
            "a PID is designed from a [controller.model]; `titod commission` makes one, and so "
            "does `titod identify LOG --rig RIG --out TUNED.toml`"
        )
    if not (parts.actuator_curves or parts.sensor_curves):
        return model
    inputs, outputs = np.ones(channels.inputs), np.ones(channels.outputs)
    for j, curve in parts.actuator_curves.items():
        inputs[j] = curve.rising().slope(channels.u_start[[j]])[0]
    for i, curve in parts.sensor_curves.items():
        there = curve.rising().inverse(subject.setpoints[[i]])
        outputs[i] = curve.rising().slope(there)[0]
    return sampled(model, channels.period).between(np.diag(outputs), np.diag(inputs))


def _rounded(values: Array) -> list[float]:
    return [float(f"{x:.{_DIGITS}g}") + 0.0 for x in values]
