"""Small plants and rig files for the tests of simulation."""

import numpy as np

from titod.config.plant import PLANT_KINDS
from titod.hil_sim.plants.build import plant_from_section

LAG_PLANT = """
[plant]
kind = "fraction"
A = [[[1]], [[-0.5]]]
B = [[[0]], [[0.5]]]
"""
CONTROLLER = """
[controller]
kind = "2dof"
poles = [{pole}]
model = {{ kind = "fraction", A = [[[1]], [[-0.5]]], B = [[[0]], [[0.5]]] }}
"""


def make_plant(period=1.0, **keys):
    return plant_from_section(PLANT_KINDS.parse(keys), period)


def respond(plant, inputs, period):
    """Read, then write, as the loop does."""
    outputs = []
    for u in np.asarray(inputs, dtype=float):
        outputs.append(plant.measure())
        plant.advance(u, period)
    return np.array(outputs)


def settle(plant, u, seconds):
    plant.advance(np.array(u, dtype=float), seconds)
    return plant.measure()


def rig_text(events="", duration=20, *, period=1.0, pole=0.5, plant=LAG_PLANT, mode="auto"):
    """One actuator within ±5, and one sensor that trips above 3."""
    return f"""
[rig]
name = "lag"
period = {period}
start_mode = "{mode}"

[[actuators]]
name = "drive"
min = -5
max = 5
safe = 0

[[sensors]]
name = "level"
trip_high = 3
{CONTROLLER.format(pole=pole)}{plant}
[scenario]
duration = {duration}
events = [{events}]
"""


def write_rig(folder, *arguments, name="rig.toml", **options):
    path = folder / name
    path.write_text(rig_text(*arguments, **options))
    return path
