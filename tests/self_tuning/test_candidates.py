"""Which model earns control, and what the operator is told of it."""

import re

import numpy as np
import pytest
from scipy import signal

from benchmarks import adaptation
from benchmarks.awkward.cases import awkward_rig
from benchmarks.awkward.runs import play as play_awkward
from benchmarks.mechanisms import trials
from tests.support.tuning import SQUARE, belief, error_sum, lags, play, rig_for, simulation_of
from titod.config.model import model_table
from titod.config.scenario import ScenarioEvent
from titod.loop.messages import Mode, Reset, Sample, SetMode, Stop
from titod.models.statespace import StateSpace

PLANT = lags(delay=1)


def tuned(model=PLANT, **keys):
    return simulation_of(rig_for(model, model=model, noise=[0.01, 0.01], **keys))


def gains(simulation):
    return np.array([x.value for x in belief(simulation).parameters if x.kind == "gain"])


@pytest.mark.parametrize(
    ("change", "changed"),
    [
        ({"gain": 3}, lags(((3, 1.5), (-1.2, 2.4)), delay=1)),
        ({"gain": [2, 0.5]}, lags(((2, 0.25), (-0.8, 0.4)), delay=1)),
        ({"den": [[[8, 1]] * 2] * 2}, lags(lag=8, delay=1)),
    ],
    ids=["gains x3", "x2 and x0.5", "slower"],
)
def test_the_first_steps_after_a_change_are_nearly_as_good_as_with_the_new_model(change, changed):
    errors = {}
    for adapt in (True, False):
        simulation = tuned(adapt=adapt)
        play(simulation, [[0, 0]], hold=30)
        simulation.plant.change(change)
        errors[adapt] = error_sum(play(simulation, SQUARE, hold=40))
    knowing = error_sum(play(tuned(changed, adapt=False), SQUARE, hold=40))
    assert errors[True] < 1.25 * knowing < errors[False]


def messages(*runs):
    return " | ".join(event.message for run in runs for event in run.events)


def changed_by(gain):
    simulation = tuned()
    play(simulation, [[0, 0]], hold=30)
    simulation.plant.change({"gain": gain})
    return simulation


def test_a_far_step_goes_back_to_the_commissioned_law_and_teaches_no_lower_gain():
    simulation = changed_by(0.5)
    first = belief(simulation).applied.weights
    play(simulation, [[1, 0], [1, 1], [-1, 0]], hold=70)
    assert gains(simulation).max() < 0.7
    assert belief(simulation).applied.weights is not first
    run = play(simulation, [[2, 0]], hold=100)
    assert "may not hold after a large step" in messages(run)
    assert belief(simulation).in_charge == "the commissioned model"
    assert "as it did at commissioning" not in messages(run)
    law = simulation.core.controller.inner.inner.inner
    np.testing.assert_array_equal(law.design.weights.effort, first.effort)


def test_the_estimate_drives_within_the_first_step_and_a_second_has_the_change_told_in_figures():
    simulation = changed_by(2)
    first = play(simulation, [[1, 0]], hold=12)
    np.testing.assert_allclose(gains(simulation), 2, rtol=0.2)
    assert "for a change" not in messages(first, simulation.run(60))
    assert belief(simulation).changes
    run, found = play(simulation, [[1, 1]]), belief(simulation)
    assert (found.upset.kind, found.in_charge) == ("change", "the estimate")
    assert "taken for a change of the rig: u1 to y1: gain 1, now " in messages(run)
    assert found.changes[0].gain == pytest.approx((1, 2), rel=0.1)
    assert found.changes[0].time_constant == pytest.approx((5, 5), abs=1)


def test_large_steps_alone_teach_a_higher_gain_and_have_it_told():
    simulation = changed_by(2)
    run = play(simulation, [[2.5, 0], [0, 0]] * 2, hold=80)
    assert "taken for a change of the rig: u1 to y1: gain 1, now " in messages(run)
    assert gains(simulation)[0] == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize("seed", [1, 4])
def test_a_rough_model_of_a_changed_rig_stays_replaced_and_the_told_gains_are_true(seed):
    run = trials.demo(seed)
    later = [event.message for event in run.events if event.t > 50]
    assert not any("the commissioned model takes control" in message for message in later)
    told = re.findall(r"motor1 to speed: gain 1.07, now ([\d.]+)", " ".join(later))
    assert told and np.array(told, float) == pytest.approx(0.8 * 1.07, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed",
    [2095, 2352, 2395, 2443],
    ids=["unstable at rest", "inverse response", "load before the step", "a later estimate lapses"],
)
def test_tripled_gains_do_not_trip_the_rig(seed):
    assert adaptation.trips(seed, "gains-3", None) is False


@pytest.mark.parametrize(
    "change",
    [{"delay": [[3, 3], [3, 3]]}, {"delay": [[4, 4], [4, 4]]}, {"den": [[[10, 6.5, 1]] * 2] * 2}],
    ids=["later", "much later", "a second lag"],
)
def test_a_rig_that_answers_later_is_not_taken_for_a_weaker_one(change):
    adapting, frozen = (
        trials.iae(trials.steps(), 270, plant=change, adapt=x) for x in (True, False)
    )
    assert adapting < 1.25 * frozen


def test_the_law_allows_for_a_higher_gain_at_rest_but_the_model_stays():
    simulation = changed_by(4.5)
    run = simulation.run(25, [ScenarioEvent(at=0, load=[0.05, 0])])
    found = belief(simulation)
    assert found.held_back and "allows for a higher gain" in found.reason
    assert (gains(simulation) == 1).all() and np.abs(run.y[-5:]).max() < 0.1


def test_a_load_at_rest_is_called_a_load_and_moves_no_parameter():
    simulation = tuned()
    run = simulation.run(120, [ScenarioEvent(at=40, load=[0.5, -0.3])])
    assert belief(simulation).upsets == {"load": 1, "change": 0}
    assert "taken for a load" in messages(run)
    assert (gains(simulation) == 1).all()


@pytest.mark.parametrize("memory", [3, 30])
def test_coloured_noise_is_no_load(memory):
    pole, white = np.exp(-1 / memory), np.random.default_rng(1).standard_normal((600, 2))
    noise = signal.lfilter([0.04 * np.sqrt(1 - pole**2)], [1, -pole], white, axis=0)
    run = trials.run([], 600, fault=lambda k, sample: Sample(sample.y + noise[k]))
    assert messages(run) == "using the given model"


def test_creep_after_a_step_is_no_load(monkeypatch):
    def told():
        creeping = trials.single([108, 2], [240, 83, 1])  # half as much again, with a lag of 80
        events = trials.steps([[3], [-3]], hold=200)
        return messages(trials.run(events, 430, trials.single([1.35], [3, 1]), creeping))

    assert "for a load" not in told()
    monkeypatch.setattr("titod.controllers.tuner.thresholds.STILL_WAITS", 0)
    assert "for a load" in told()


def test_a_setpoint_absurdly_far_away_does_not_upset_the_estimator():
    events = [{"at": 30, "setpoint": [-5e13]}, {"at": 130, "setpoint": [1]}]
    run = trials.run(events, 260, trials.single([1], [4, 1]), trip=None)
    assert not run.trips and run.y[-1] == pytest.approx(1, abs=0.05)


def test_the_run_up_from_the_safe_values_teaches_no_wrong_model():
    model = lags([[1]], lag=8, delay=1)
    actuator = {"min": 0, "start": 5}
    simulation = simulation_of(rig_for(model | {"gain": 2}, 11, actuator, model=model))
    play(simulation, [[5], [5.5], [5]], hold=80)
    assert [x.value for x in belief(simulation).parameters] == pytest.approx([2, 1], rel=0.15)


@pytest.mark.parametrize("setpoint", [1, 2])
def test_a_run_up_along_the_first_move_is_not_taken_for_a_higher_gain(setpoint):
    model = lags([[1]], lag=10, delay=0)
    simulation = simulation_of(rig_for(model, 15, {"start": 3}, model=model, noise=[0.01]))
    simulation.run(100, [ScenarioEvent(at=0, setpoint=[setpoint])])
    assert gains(simulation) == pytest.approx([1], rel=0.1)


def test_a_stop_and_a_reset_are_no_load():
    simulation = tuned()
    play(simulation, [[2, 1]], hold=80)
    simulation.step([Stop()])
    simulation.plant.set_load(np.array([0.3, 0.0]))  # as when the drives' output stage is off
    simulation.run(10)
    simulation.plant.set_load(np.zeros(2))
    simulation.step([Reset(), SetMode(Mode.AUTO)])
    simulation.run(200)
    assert belief(simulation).upsets == {"load": 0, "change": 0}


def test_on_a_rig_that_has_not_changed_the_commissioned_model_stays_and_earns_bolder_plans():
    simulation = tuned(lags(lag=12, delay=1))
    ours, frozen = (
        play(x, SQUARE) for x in (simulation, tuned(lags(lag=12, delay=1), adapt=False))
    )
    np.testing.assert_allclose(ours.u[:60], frozen.u[:60], atol=1e-6)
    assert (gains(simulation) == 1).all() and error_sum(ours) < 0.95 * error_sum(frozen)


@pytest.mark.parametrize("learnt", [0.5, 2.5])
@pytest.mark.parametrize(
    "motion",
    [{"setpoint": [1, 1]}, {"ramp": [0.03, 0]}, {"load": [0.6, -0.4]}],
    ids=["step", "ramp", "load"],
)
def test_a_model_that_stops_predicting_loses_control_whatever_moves_the_rig(learnt, motion):
    simulation = changed_by(learnt)
    play(simulation, [[1, 0], [0, 0]], hold=80)
    assert gains(simulation)[0] == pytest.approx(learnt, rel=0.1)
    simulation.plant.change({"gain": 1})
    simulation.run(50, [ScenarioEvent(at=0, **motion)])
    np.testing.assert_allclose(gains(simulation), 1, atol=0.1)


def test_a_model_that_is_right_keeps_control_under_loads():
    simulation, random = changed_by(2.5), np.random.default_rng(5)
    play(simulation, [[1, 0], [0, 0]], hold=80)
    before = gains(simulation)
    for _ in range(12):
        simulation.plant.set_load(random.uniform(-0.3, 0.3, 2))
        simulation.run(45)
        np.testing.assert_allclose(gains(simulation), before, rtol=0.1)


def test_a_ramp_may_make_the_law_gentler_but_not_bolder():
    found = {}
    for gain in (0.5, 2.5):
        simulation = changed_by(gain)
        slopes = [ScenarioEvent(at=30 * k, ramp=[0.04 * (-1) ** k, 0]) for k in range(6)]
        simulation.run(180, slopes)
        found[gain] = gains(simulation)[0]
    assert found[0.5] == 1 and found[2.5] > 1.8


@pytest.mark.parametrize("seed", [7, 21, 64, 11])
def test_adapting_does_no_harm_where_the_delay_varies_or_the_actuator_has_play(seed):
    rig = awkward_rig(seed)
    linear = rig.equations.linearised(1.0)
    model = StateSpace(linear.a, linear.b / 100, linear.c, 0 * linear.c @ linear.b, 1.0)
    table = {"kind": "2dof", "model": model_table(model), "noise": list(rig.noise)}
    table |= {"learnt_swing": 0.1}
    adapting, frozen = (play_awkward(rig, table | {"adapt": adapt}) for adapt in (True, False))
    assert adapting.trip is None and adapting.total < 1.2 * frozen.total
