"""Short runs, mostly on known models, so that commissioning has no part in their figures."""

from pathlib import Path

import numpy as np

from benchmarks import adaptation
from benchmarks.awkward import runs
from benchmarks.awkward.cases import awkward_rig
from benchmarks.published import __main__ as published
from benchmarks.random_plants import random_plant
from titod.config.load import load_rig
from titod.config.model import model_table
from titod.config.rig import RigFile
from titod.config.runtime import build_core
from titod.config.scenario import ScenarioEvent
from titod.hil_sim.plants.build import build_plant
from titod.hil_sim.simulation import Simulation, simulate
from titod.loop.messages import Sample
from titod.models.sampling import sampled
from titod.records.run import Run


def lags(lag=4, delay=1, gain=((1, 0.5), (-0.4, 0.8))):
    return {
        "kind": "transfer",
        "num": [[[k] for k in row] for row in gain],
        "den": [[[lag, 1] for _ in row] for row in gain],
        "delay": [[delay for _ in row] for row in gain],
    }


def single(num, den, delay=1):
    return {"kind": "transfer", "num": [[num]], "den": [[den]], "delay": [[delay]]}


def steps(setpoints=((1, 0), (1, 1), (0, 1), (0, 0)), rounds=1, hold=60, first=30):
    listed = [list(w) for w in setpoints] * rounds
    return [{"at": first + k * hold, "setpoint": w} for k, w in enumerate(listed)]


def run(events, periods, model=None, plant=None, *, fault=None, trip=5, drive=None, **keys) -> Run:
    """`plant` has the keys in which the rig differs from the model. `fault` alters a sample."""
    model = model or lags()
    p, m = np.shape(model["delay"])
    actuator = {"min": -10, "max": 10, "safe": 0} | (drive or {})
    limits = {"trip_low": -trip, "trip_high": trip} if trip else {}
    rig = RigFile.model_validate(
        {
            "rig": {"name": "trial", "period": 1.0, "start_mode": "auto"},
            "actuators": [{"name": f"u{j}"} | actuator for j in range(m)],
            "sensors": [{"name": f"y{i}"} | limits for i in range(p)],
            "controller": {"kind": "2dof", "adapt": True, "model": model, "noise": [0.01] * p}
            | keys,
            "plant": model | {"noise": 0.01, "seed": 1} | (plant or {}),
        }
    )
    simulation = Simulation(build_core(rig), build_plant(rig))
    if fault:
        step, count = simulation.core.step, iter(range(periods))
        simulation.core.step = lambda sample, commands: step(fault(next(count), sample), commands)
    listed = sorted((ScenarioEvent(**event) for event in events), key=lambda event: event.at)
    return simulation.run(periods, listed)


def iae(*args, skip=0, **keys) -> float:
    result = run(*args, **keys)
    return float(np.nansum(np.abs(result.w - result.y)[skip:]))


def travel(*args, skip=0, **keys) -> float:
    return float(np.abs(np.diff(run(*args, **keys).u[skip:], axis=0)).sum())


def peak(*args, **keys) -> float:
    return float(np.nanmax(np.abs(run(*args, **keys).y)))


def _awkward_run(seed: int) -> runs.Score:
    """On a rig of that benchmark, from its true linearisation."""
    rig = awkward_rig(seed)
    table = {"kind": "2dof", "adapt": True, "model": model_table(runs.true_model(rig))}
    return runs.play(rig, table | {"noise": list(rig.noise), "learnt_swing": 0.1})


def awkward(seed: int) -> float:
    return _awkward_run(seed).total


def small_steps(seed: int) -> float:
    return _awkward_run(seed).iae["small"]


def changed(seed: int, case: str, watch=None) -> float:
    """The IAE on a plant of the adaptation benchmark, from its true model before the change."""
    model = model_table(sampled(random_plant(seed), 1.0))
    table = {"kind": "2dof", "adapt": True, "model": model, "noise": [0.01, 0.01]}
    changes = [adaptation.CASES[case](seed)] * (4 * adaptation.HOLD)
    return float(adaptation.play(seed, table | {"learnt_swing": 0.1}, changes, watch)[0].sum())


def early_step(seed: int) -> float:
    """The IAE of a step soon after the start, on such a plant with its gains tripled."""
    plant = random_plant(seed)
    model = {"kind": "transfer", "num": plant.num, "den": plant.den, "delay": plant.delay.tolist()}
    return iae(steps([(1, 0)], first=20), 100, model, {"gain": 3})


def gain_error(seed: int) -> float:
    """After the gains have tripled: the mean error of the estimate, from the second step on."""
    errors = []

    def watch(period, record, controller):
        if period > adaptation.HOLD and period % 10 == 0:
            parameters = controller.belief().parameters
            errors.extend(abs(x.value / 3 - 1) for x in parameters if x.kind == "gain")

    changed(seed, "gains-3", watch)
    return float(np.mean(errors))


def _with_a_wrong_curve(name: str, table: dict, curve: list, seeds: range) -> float:
    """The IAE across the range of a published plant, with that curve on its first actuator."""
    parts = {"actuators": {next(iter(published.RIGS[name].actuators)): {"curve": curve}}}
    table = table | {"fitted_parts": parts}
    return sum(published.play(name, table, seed)[0]["range"] for seed in seeds)


def servo() -> float:
    """Its friction has been taken for a curve, so the gain seems to depend on the direction."""
    model = single([4.4], [0.083, 1, 0], 0.01)
    table = {"kind": "2dof", "adapt": True, "model": model, "noise": [0.003], "learnt_swing": 0.36}
    curve = [[-10, -5.4], [-2, -4.5], [0, 0], [2, 5], [10, 65]]
    return _with_a_wrong_curve("servo", table, curve, range(1, 7))


def rotor() -> float:
    """The tail's curve holds only on one side of zero, and on the other the loop has a cycle."""
    table = published.true_model("twin-rotor")["controller"] | {"learnt_swing": 0.04}
    commands = -2.5, -1, -0.5, -0.25, 0, 0.5, 1, 2.5
    curve = np.transpose([commands, (-12, -2, -0.55, -0.25, -0.06, 0.14, 0.21, 0.33)]).tolist()
    return _with_a_wrong_curve("twin-rotor", table, curve, range(1, 3))


def demo(seed: int) -> Run:
    """The demo's rig, whose model is rough, through its change of belt and motors."""
    rig = load_rig(Path(__file__).parents[2] / "config/demo.toml")
    return simulate(rig, seed)


def turns(seeds: range) -> float:
    return sum("takes control" in event.message for seed in seeds for event in demo(seed).events)


def spikes(period: int, sample: Sample) -> Sample:
    return Sample(sample.y + 0.8) if period % 60 == 42 else sample


def bumped(period: int, sample: Sample) -> Sample:
    return Sample(sample.y + 0.5 * (period >= 80))


def gaps(period: int, sample: Sample) -> Sample:
    return Sample(None, "lost") if period % 6 > 1 else sample
