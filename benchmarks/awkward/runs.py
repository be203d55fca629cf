"""Commissions an awkward rig, tunes its PI, and plays its script with a controller."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import linalg, optimize, sparse

from benchmarks.awkward.cases import STAGES, AwkwardRig
from benchmarks.awkward.plant import REST, AwkwardPlant
from benchmarks.published.baseline import best_pi
from titod.commissioning.conduct import Commissioning, Point
from titod.commissioning.measurement import Measurement
from titod.commissioning.report import point_facts
from titod.commissioning.thresholds import USUAL_EXCITATION
from titod.commissioning.tuning import starting_tuning, tune
from titod.config.runtime import build_controller, build_core, rig_channels
from titod.errors import TitodError
from titod.hil_sim.simulation import Simulation
from titod.models.statespace import StateSpace

_LIMIT_PERIODS = 80


@dataclass(frozen=True)
class Score:
    iae: dict[str, float]  # of the noise-free readings, for each stage
    travel: float
    trip: str | None
    news: list[tuple[int, str]]

    @property
    def total(self) -> float:
        return sum(self.iae.values())


def commissioning(rig: AwkwardRig, cache: Path | None = None) -> dict:
    """The tuned `controller`, the `periods` that it took and its `claims`, or the `refusal`."""

    def work() -> dict:
        plant = AwkwardPlant(rig.equations, rig.seed + 1, drifting=False)
        session = Commissioning(rig.file(), starting_tuning(rig.file()))
        try:
            result = session.simulated(Simulation(session.core, plant).step)
        except TitodError as error:
            return {"refusal": str(error)}
        return {
            "controller": result.controller_table(),
            "periods": session.periods,
            "claims": _claims(rig, result.points[0]),
            "linear": _linear_law(rig, result.points[0]),
        }

    return _kept(cache, f"{rig.seed}.json", work)


def _linear_law(rig: AwkwardRig, point: Point) -> dict | None:
    """The fixed law for the same data with no nonlinear parts. None if it has none anyway."""
    if "fitted_parts" not in point.tuned.table:
        return None
    file, swings = rig.file(), np.ptp(point.found.record.u, axis=0) / 2
    try:
        tuned = tune(rig_channels(file), starting_tuning(file), point.found.fit, swings)
    except TitodError:
        return None
    return tuned.table | {"adapt": False}


def true_model(rig: AwkwardRig) -> StateSpace:
    """The linearisation at rest, in the rig's units."""
    linear = rig.equations.linearised(1.0)
    model = StateSpace(linear.a, linear.b / rig.spans(), linear.c, 0 * linear.c @ linear.b, 1.0)
    return model.minimal()  # each path has its own integrator, of which a sensor shows only the sum


def least_small_iae(rig: AwkwardRig) -> float:
    """Of the small steps, for the best input to the true linearisation, with no noise."""
    m, count = rig.equations.size, _LIMIT_PERIODS
    pulses = np.diff(true_model(rig).step_response(count), axis=0, prepend=0.0).transpose(1, 2, 0)
    outputs = np.block([[np.tril(linalg.toeplitz(path)) for path in row] for row in pulses])
    errors = sparse.eye_array(m * count)
    least = (
        optimize.linprog(
            np.repeat([0, 1, 1], m * count),
            A_eq=sparse.hstack([sparse.csr_array(outputs), errors, -errors]),
            b_eq=np.repeat(step, count),
            bounds=[(-REST, REST)] * m * count + [(0, None)] * 2 * m * count,
        ).fun
        for step in np.diag(rig.small_steps)
    )
    return sum(least) * sum(event.stage == "small" for event in rig.script()) / m


def _claims(rig: AwkwardRig, point: Point) -> dict:
    """What the report states, beside the truth."""
    true, stated, facts = true_model(rig), point.verification.peak_sensitivity, point_facts(point)
    peak = point.tuned.design.margins(true, rig_channels(rig.file())).peak_sensitivity
    step, true_step = (
        x.step_response(round(facts["step_response_time"])) * np.ptp(point.found.record.u, axis=0)
        for x in (point.tuned.fit.model, true)
    )
    errors = 100 * np.abs(step - true_step).max(axis=(0, 2)) / np.abs(step).max(axis=(0, 2))
    return {
        "true peak over stated": peak / stated.value,
        "peak within its band": bool(stated.low <= peak <= stated.high),
        "steps within their band": bool(
            (errors <= 2 * np.array(facts["step_response_std_percent"])).all()
        ),
    }


def measured_pi(rig: AwkwardRig, cache: Path | None = None) -> dict:
    """What `titod measure` finds of the PI's loop, beside the truth."""
    file = rig.file(true_model_pi(rig, cache))
    law, plant = build_controller(file), AwkwardPlant(rig.equations, rig.seed, drifting=False)
    # From the frequency response, as a PI with no integral action leaves a pole at 1.
    design, model = law.belief().applied, true_model(rig)
    z = np.exp(1j * np.geomspace(1e-4, np.pi, 1000))
    scales = design.output_scales(model, rig_channels(file))
    loop = model.at(z) @ design.law.feedback().at(z) * scales / scales[:, None]
    true = 1 / np.linalg.svd(np.eye(len(scales)) + loop, compute_uv=False).min()
    session = Measurement(file, law, USUAL_EXCITATION)
    peak = session.simulated(Simulation(session.core, plant).step).response.peak()
    return {
        "measure's error": abs(peak.value / true - 1),
        "measure within 10 %": abs(peak.value / true - 1) <= 0.1,
        "measure within its band": bool(peak.low <= true <= peak.high),
        "measure's periods": session.periods,
    }


def true_model_pi(rig: AwkwardRig, cache: Path | None = None) -> dict:
    """The `[controller]` table."""
    linear = rig.equations.linearised(rig.small_steps[0])
    return _kept(cache, f"{rig.seed}-pi.json", lambda: best_pi(rig, linear))


def play(rig: AwkwardRig, controller: dict, watch: Callable | None = None) -> Score:
    """`watch` gets each period's record, and the simulation."""
    plant = AwkwardPlant(rig.equations, rig.seed)
    simulation = Simulation(build_core(rig.file(controller)), plant)
    iae, travel, news = dict.fromkeys(("", *STAGES), 0.0), 0.0, []
    for event in rig.script():
        if event.load is not None:
            plant.load = event.load
        if event.output_load is not None:
            plant.output_load = event.output_load
        errors, inputs = [], [simulation.core.u]
        for k in range(rig.hold):
            true_y = plant.true_y
            record = simulation.step(() if k else event.commands)
            errors.append(record.w - true_y)
            inputs.append(record.u)
            news += [(record.seq, x.message) for x in record.events if x.kind == "controller"]
            if watch:
                watch(record, simulation)
        iae[event.stage] += float(np.abs(errors).sum())
        travel += float(np.abs(np.diff(inputs, axis=0)).sum())
    return Score({stage: iae[stage] for stage in STAGES}, travel, simulation.core.trip_cause, news)


def _kept(cache: Path | None, name: str, work: Callable[[], dict]) -> dict:
    if cache is None:
        return work()
    if not (cache / name).exists():
        cache.mkdir(parents=True, exist_ok=True)
        (cache / name).write_text(json.dumps(work()))
    return json.loads((cache / name).read_text())
