"""Rigs and runs for the tests of identification and self-tuning."""

import functools

import numpy as np

from benchmarks.rigs import commissioned, resonant_drives
from titod.config.rig import RigFile
from titod.config.runtime import build_core
from titod.config.scenario import ScenarioEvent
from titod.hil_sim.plants.build import build_plant
from titod.hil_sim.simulation import Simulation

# Kubalčík and Bobál's discrete example.
PAPER_A = [
    np.eye(2).tolist(),
    [[-0.5827, -0.0220], [0.0167, -0.4564]],
    [[0.1745, 0.1797], [-0.0886, -0.0830]],
]
PAPER_B = [
    [[0, 0], [0, 0]],
    [[-0.0035, 0.1484], [0.2783, -0.0371]],
    [[0.0955, 0.2197], [0.3107, -0.3489]],
]
PAPER_M = [1, -0.9, 0.19, -0.009, -0.002]
PAPER_MODEL = {"kind": "fraction", "domain": "z", "A": PAPER_A, "B": PAPER_B}
SQUARE = [[1, 0], [1, 1], [0, 1], [0, 0]]


def lags(gain=((1, 0.5), (-0.4, 0.8)), lag=4, delay=0):
    """A matrix of first-order lags."""
    return {
        "kind": "transfer",
        "num": [[[float(k)] for k in row] for row in gain],
        "den": [[[lag, 1] for _ in row] for row in gain],
        "delay": [[delay for _ in row] for row in gain],
    }


def rig_for(plant, trip=5, actuator=None, **controller):
    """A period of 1, actuators within ±10, and 2dof with `adapt` unless told otherwise."""
    p, m = (len(plant["num"]), len(plant["num"][0])) if "num" in plant else (2, 2)
    limits = {"trip_low": -trip, "trip_high": trip} if trip else {}
    return RigFile.model_validate(
        {
            "rig": {"name": "test", "period": 1.0, "start_mode": "auto"},
            "actuators": [
                {"name": f"u{j + 1}", "min": -10, "max": 10, "safe": 0} | (actuator or {})
                for j in range(m)
            ],
            "sensors": [{"name": f"y{i + 1}"} | limits for i in range(p)],
            "controller": {"kind": "2dof", "adapt": True} | controller,
            "plant": {"noise": 0.01, "seed": 1} | plant,
        }
    )


def simulation_of(rig):
    return Simulation(build_core(rig), build_plant(rig))


def play(simulation, setpoints, hold=60):
    period = simulation.core.settings.channels.period
    events = [
        ScenarioEvent(at=k * hold * period, setpoint=[float(x) for x in w])
        for k, w in enumerate(setpoints)
    ]
    return simulation.run(hold * len(events), events)


def error_sum(run):
    return np.abs(run.w - run.y).sum()


def belief(simulation):
    return simulation.core.controller.belief()


def switching(samples, inputs, seed=0, rate=0.12):
    return 1.0 - 2 * (
        np.cumsum(np.random.default_rng(seed).random((samples, inputs)) < rate, 0) % 2
    )


@functools.cache
def tuned_resonant_drives():
    return commissioned(RigFile.model_validate(resonant_drives()))[0]
