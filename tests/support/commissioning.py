"""One loop to commission or to measure."""

import numpy as np

from titod.commissioning.conduct import Commissioning
from titod.commissioning.tuning import starting_tuning
from titod.config.rig import RigFile
from titod.controllers.tuner.experiment import learn
from titod.hil_sim.plants.build import build_plant
from titod.hil_sim.simulation import Simulation
from titod.identification.batch.uncertainty import gain_or_slope


def one_loop(den, gain=1.0, sensor=None, controller=None, **plant):
    """An actuator from 0 to 100 that starts at 50, where the plant is in balance."""
    table = {
        "rig": {"name": "loop", "period": 1.0, "start_mode": "auto"},
        "actuators": [{"name": "pump", "min": 0, "max": 100, "safe": 50}],
        "sensors": [{"name": "level", "trip_low": -5, "trip_high": 5} | (sensor or {})],
        "plant": {"kind": "transfer", "num": [[[gain]]], "den": [[den]], "noise": 0.01} | plant,
    }
    return RigFile.model_validate(table | ({"controller": controller} if controller else {}))


class ExperimentAlone(Commissioning):
    """Stops at the model, which spares the design and its verification."""

    def procedure(self):
        return learn(self.experiment, lambda found: found)


def experiment_on(rig, balance=None, distort_u=None, distort_y=None, **options):
    """What was found, the work, and the rows of [u, y] that the loop saw.

    The distortions also get the period's number.
    """
    plant, rows = build_plant(rig), []
    if balance is not None:
        plant.set_load(np.array([-balance]))
    advance, measure = plant.advance, plant.measure
    if distort_u:
        plant.advance = lambda u, seconds: advance(distort_u(u, len(rows)), seconds)
    if distort_y:
        plant.measure = lambda: distort_y(measure(), len(rows))
    work = ExperimentAlone(rig, starting_tuning(rig), **options)
    simulation = Simulation(work.core, plant)

    def step(commands):
        record = simulation.step(commands)
        rows.append([*record.u, *record.y])
        return record

    return work.simulated(step), work, np.array(rows)


def gain(found):
    return gain_or_slope(found.fit.model, found.fit.integrating)
