"""A real controller that is stable with any loop open, on its own plant."""

import math

import numpy as np

from tests.support.basics import ROOT
from tests.support.loops import feed
from titod.config.load import load_rig
from titod.config.runtime import build_core
from titod.hil_sim.plants.build import build_plant
from titod.loop.messages import Mode, SetSetpoint


def test_the_other_loops_keep_tracking_and_the_open_one_closes_again():
    rig = load_rig(ROOT / "config/sequential-boiler.toml")
    core, plant, period = build_core(rig), build_plant(rig), rig.rig.period

    def run(setpoint, failed):
        commands = [SetSetpoint(dict.fromkeys(range(4), setpoint))]
        for _ in range(round(20 / period)):
            y = plant.measure().copy()
            y[failed] = math.nan
            plant.advance(feed(core, y, 1, commands).u, period)
            commands = []
        assert core.mode is Mode.AUTO
        # This compensator has no integral action, and settles about 5 % short.
        return (np.abs(plant.measure() / setpoint - 1) < 0.07).tolist()

    assert run(0.5, []) == [True] * 4
    assert run(1.0, [1]) == [True, False, True, True]
    assert core.open_loops == (rig.sensors[1].name,)
    assert run(1.0, []) == [True] * 4
