"""`[plant.parts]` against the benchmark's plant, which shares no code with it."""

import numpy as np
import pytest

from benchmarks.awkward.plant import AwkwardPlant, Path
from tests.support.parts import at_u1, lag_rig
from titod.config.rig import RigFile
from titod.hil_sim.plants.build import build_plant

CURVE = [[x, 50 + 40 * np.expm1((x - 50) / 40).item()] for x in range(101)]
FLOW = {"signal": "u1", "nominal": 50, "zero": -10, "sensors": {"y1": {"delay": 5}}}


@pytest.mark.parametrize(
    ("theirs", "parts"),
    [
        ({"backlash": 4.0}, at_u1(backlash=4)),
        ({"stiction": (4.0, 2.0)}, at_u1(stiction={"band": 4, "jump": 2})),
        ({"dead_zone": (50.0, 3.0)}, at_u1(dead_zone={"low": 47, "high": 53})),
        ({"actuator_curve": 40.0}, at_u1(curve=CURVE)),
        ({"sensor_curve": 40.0}, {"sensors": {"y1": {"curve": CURVE}}}),
        ({"delay": 5.0, "delay_follows_flow": True}, {"flow": FLOW}),
    ],
)
def test_each_part_acts_as_in_an_independent_plant(theirs, parts):
    rig = lag_rig(paths=((Path(1.0, (3.0,)),),), **{"delay": 0.0} | theirs)
    lag = {"kind": "transfer", "num": [[[1]]], "den": [[[3, 1]]], "parts": parts}
    ours = build_plant(
        RigFile.model_validate(rig.file().model_dump(exclude_unset=True) | {"plant": lag})
    )
    other = AwkwardPlant(rig.equations, 0)
    for _ in range(60):
        ours.advance(np.array([50.0]), 1.0)
    for u in 50 + np.random.default_rng(0).normal(0, 3, (40, 1)).cumsum(axis=0).repeat(3, axis=0):
        ours.advance(u, 1.0)
        other.advance(u, 1.0)
        assert ours.measure() == pytest.approx(other.true_y, abs=0.01)


def test_two_lags_follow_the_flow_as_in_an_independent_plant():
    rig = lag_rig(0.0, ((Path(1.0, (30.0, 12.0)),),), lags_follow_flow=True)
    varying = {"y1": {"lag": 30, "second_lag": 12, "gain_power": -0.5}}
    gain = {"kind": "transfer", "num": [[[1]]], "den": [[[0.01, 1]]]}
    flow = FLOW | {"nominal": 0, "zero": -60, "sensors": varying}
    table = {"plant": gain | {"parts": {"flow": flow}}}
    ours = build_plant(RigFile.model_validate(rig.file().model_dump(exclude_unset=True) | table))
    other = AwkwardPlant(rig.equations, 0)
    for u in np.repeat([[30.0], [70.0]], 60, axis=0):
        ours.advance(u - 50, 1.0)
        other.advance(u, 1.0)
        assert ours.measure() == pytest.approx(other.true_y - 50, abs=0.4)
