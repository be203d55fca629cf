"""The planner within actuator limits, soft limits, priorities and bands."""

import numpy as np
import pytest

from tests.support.planned import planned, run_with, travel
from tests.support.tuning import lags
from titod.config.channels import Sensor

COUPLED = lags(((1, 0.6), (0.5, 1)), lag=10)
ONE_WAY = {"min": 0, "max": 100}


def messages(run):
    return [event.message for event in run.events if event.kind == "controller"]


@pytest.mark.parametrize("held", [0, 1])
def test_priority_decides_which_setpoint_is_held_and_the_other_is_reported(held):
    sensors = [{"priority": int(i == held)} for i in range(2)]
    simulation = planned(COUPLED, sensors=sensors, noise=0.01)
    run = run_with(simulation, 200, setpoint={0: [6, -6]})
    assert run.y[-20:, held].mean() == pytest.approx([6, -6][held], abs=0.02)
    (finding,) = simulation.core.controller.belief().out_of_reach
    assert finding.sensor == f"y{2 - held}"
    assert finding.reachable == pytest.approx(run.y[-20:, 1 - held].mean(), abs=0.05)
    assert finding.actuators == (("u1",) if held == 0 else ("u2",))
    (message,) = messages(run)
    assert message.startswith(f"the setpoint of {finding.sensor} is out of reach, because u")
    back = run_with(simulation, 150, setpoint={0: [1, 1]})
    assert simulation.core.controller.belief().out_of_reach == ()
    assert "within reach again" in messages(back)[-1]


def test_a_load_that_puts_a_setpoint_out_of_reach_spares_the_one_with_priority():
    simulation = planned(COUPLED, sensors=[{}, {"priority": 1}], noise=0.01)
    run = run_with(simulation, 300, setpoint={0: [3, 1]}, load={100: [-9, 0]})
    assert run.u[-1, 0] == 10
    assert run.y[-20:, 1].mean() == pytest.approx(1, abs=0.02)
    assert "u1 is at its maximum" in messages(run)[0]


def test_a_soft_limit_holds_on_the_way_and_at_the_end():
    inverse = {"kind": "transfer", "num": [[[-6.0, 1]]], "den": [[[40, 13, 1]]], "delay": [[0]]}
    free, kept = (
        run_with(planned(inverse, sensors=[keys]), 200, setpoint={0: [3]})
        for keys in ({}, {"soft_low": -0.3, "soft_high": 2.5})
    )
    assert free.y.min() < -0.6
    assert kept.y.min() > -0.32
    assert kept.y.max() < 2.52
    assert kept.y[-1, 0] == pytest.approx(2.5, abs=1e-3)
    assert "y1 is at its soft limit" in messages(kept)[0]


def test_no_path_comes_near_a_trip_limit():
    inverse = {"kind": "transfer", "num": [[[-6.0, 1]]], "den": [[[40, 13, 1]]], "delay": [[0]]}
    limits = {"trip_low": -0.6, "trip_high": 4}
    run = run_with(planned(inverse, sensors=[limits], noise=0.005), 300, setpoint={0: [4]})
    assert not run.trips
    assert run.y.min() > -0.45
    assert 3.9 < run.y[-50:].mean() < 3.99


def test_a_rate_limit_is_planned_for_without_overshoot():
    simulation = planned(lags(((1,),), lag=60), actuators=[{"rate": 0.1}])
    run = run_with(simulation, 300, setpoint={0: [3]})
    assert run.u.max() > 5
    assert run.y.max() < 3.03
    assert run.y[130:, 0] == pytest.approx(3, abs=0.03)


def test_a_heater_and_a_cooler_never_run_together():
    plant = lags(((0.5, -0.2),), lag=30)
    simulation = planned(plant, actuators=[ONE_WAY] * 2, noise=0.02)
    run = run_with(simulation, 700, setpoint={0: [8], 200: [-10]}, load={450: [4, 0]})
    assert run.u.min(axis=1).max() < 0.01
    assert run.u[[199, 449, -1]] == pytest.approx(np.array([[16, 0], [0, 50], [0, 60]]), abs=0.7)
    assert np.abs(run.y[450:] + 10).max() < 0.5


def test_a_spare_actuator_takes_over_and_then_returns_to_its_start():
    simulation = planned(lags(((1, 0.6),), lag=10), actuators=[{}, {"start": 2, "safe": 2}])
    run = run_with(simulation, 360, setpoint={0: [4], 120: [14], 240: [4]})
    expected = np.array([[2.8, 2], [10, 4 / 0.6], [2.8, 2]])
    assert run.u[[119, 239, -1]] == pytest.approx(expected, abs=0.01)


def test_a_band_is_left_alone_inside_and_regained_after_a_large_load():
    simulation = planned(lags(((1,),), lag=10), sensors=[{"band": [-1, 1]}], noise=0.01)
    run = run_with(simulation, 400, load={50: [0.5], 200: [3]})
    assert travel(run.u[:200]) < 0.02
    assert run.y.max() < 1.5
    assert np.abs(run.y[220:]).max() < 1.02


def test_a_band_gives_way_to_a_setpoint_that_needs_the_room():
    simulation = planned(COUPLED, sensors=[{}, {"band": [-2, 2]}], noise=0.01)
    run = run_with(simulation, 300, setpoint={0: [8, 0]})
    assert run.y[-50:, 0].mean() == pytest.approx(8, abs=0.02)
    assert np.abs(run.y[:, 1]).max() < 2.05


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"band": [2, 1]}, "low below high"),
        ({"band": [1, 2], "setpoint": 1}, "takes the place of setpoint"),
        ({"soft_high": 9, "trip_high": 8}, "within the trip limits"),
        ({"soft_low": 2, "soft_high": 1}, "above soft_low"),
        ({"priority": 1, "control": False}, "no use with control = false"),
    ],
)
def test_contradictory_sensor_keys_are_refused(keys, words):
    with pytest.raises(ValueError, match=words):
        Sensor(name="y", **keys)


def test_an_actuator_stays_at_its_limit_under_a_load_that_keeps_growing():
    simulation = planned(lags(((1,),), lag=40, delay=2), noise=0.01)
    run = run_with(
        simulation, 210, setpoint={0: [5]}, load={k: [(100 - k) / 8] for k in range(100, 210)}
    )
    assert (run.u[160:] == 10).all()


def test_an_inverse_response_leaves_room_to_the_trip_limit_for_a_higher_gain():
    inverse = {"kind": "transfer", "num": [[[-18, 1]]], "den": [[[20, 20, 1]]], "delay": [[0]]}
    free, guarded = (
        run_with(planned(inverse, sensors=[limits]), 150, setpoint={5: [1]}).y[:, 0]
        for limits in ({}, {"trip_low": -5, "trip_high": 5})
    )
    assert free.min() < -1.5 and guarded.min() > -0.55
    assert guarded[-1] == pytest.approx(1, abs=0.01)


def test_a_plan_that_runs_into_a_limit_does_not_throw_a_stronger_rig_there(monkeypatch):
    # Plans are then as far apart as on a rig at 1 kHz.
    monkeypatch.setattr("titod.controllers.planner.settings.SOLVE_SECONDS", 20)
    model, rig = (lags(((gain,),), lag=3) for gain in (1, 1.3))
    run = run_with(
        planned(model, true_plant=rig, actuators=[{"rate": 1}]), 60, setpoint={0: [10.5]}
    )
    assert run.u.max() < 9 and run.y.max() < 10.7
