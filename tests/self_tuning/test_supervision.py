import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

from tests.support.tuning import (
    PAPER_M,
    PAPER_MODEL,
    SQUARE,
    belief,
    error_sum,
    lags,
    play,
    rig_for,
    simulation_of,
)
from titod.config.runtime import build_controller, build_core, rig_channels
from titod.config.scenario import ScenarioEvent
from titod.controllers.tuner.supervisor import Supervisor
from titod.controllers.tuner.tuned_model import margin_problem, tune_for_fit
from titod.errors import DesignError
from titod.hil_sim.plants.build import build_plant
from titod.hil_sim.simulation import Simulation
from titod.identification.batch.fit import fit_model
from titod.loop.messages import Sample, SteerLearning
from titod.models.sampling import as_sampled_fraction
from titod.records.commands import learnt_from_json, learnt_to_json

PLANT = lags(delay=1)


def tuned(plant=PLANT, model=PLANT, **keys):
    return simulation_of(rig_for(plant, model=model, noise=[0.01, 0.01], **keys))


def supervisor(simulation):
    controller = simulation.core.controller
    while not isinstance(controller, Supervisor):
        controller = controller.inner
    return controller


def restarted(simulation, rig):
    saved = json.dumps(learnt_to_json(simulation.core.controller.learnt()))
    return Simulation(build_core(rig, learnt_from_json(json.loads(saved), 1.0)), build_plant(rig))


def applied_gain(simulation):
    return simulation.core.controller.learnt().model.state_space().gain()


@pytest.mark.parametrize(
    ("model", "change", "keys"),
    [
        (PLANT, {"gain": 2}, {}),
        (PLANT, {"den": [[[12, 1]] * 2] * 2}, {}),
        (PAPER_MODEL, {"gain": 0.4}, {"characteristic": PAPER_M}),
    ],
    ids=["gain", "lag", "given poles"],
)
def test_adapting_beats_the_frozen_controller_after_a_change(model, change, keys):
    errors = {}
    for adapt in (True, False):
        simulation = tuned(model, model, adapt=adapt, **keys)
        play(simulation, SQUARE)
        simulation.plant.change(change)
        assert not play(simulation, 2 * SQUARE).trips
        errors[adapt] = error_sum(play(simulation, SQUARE))
    assert errors[True] < 0.8 * errors[False]


def test_new_poles_for_an_estimate_that_has_moved_far_do_not_move_the_rig(monkeypatch):
    simulation = tuned(PLANT | {"gain": [0.5, 0.6], "offset": [200, 300]}, trip=None)
    first = belief(simulation).applied.weights
    with monkeypatch.context() as until_at_rest:
        until_at_rest.setattr(Supervisor, "take_job", lambda self: None)
        play(simulation, np.add([[0, 0], *SQUARE], [200, 300]), hold=80)
    run = simulation.run(60)
    assert not np.array_equal(belief(simulation).applied.weights.effort, first.effort)
    assert np.abs(run.w - run.y).max() < 0.05


def test_the_equations_are_solved_in_every_period():
    simulation = tuned()
    play(simulation, SQUARE)
    assert (belief(simulation).solved, belief(simulation).unsolved) == (240, 0)


def test_an_estimate_without_a_solution_leaves_the_last_good_controller_and_says_so():
    coupled = lags(((1, 0.5), (0.4, 0.8)), delay=1)
    simulation = tuned(coupled, coupled)
    play(simulation, [[1, 0]], hold=20)
    candidates = supervisor(simulation)._candidates
    # The sensors would answer alike, as in [1, 1; 1, 1.01].
    theta = candidates.in_charge.predictor.theta
    theta[:] = 1, 2, 2.5, 1.26, 1, 1
    simulation.step()
    assert belief(simulation).unsolved == 1
    assert "last good controller stays" in belief(simulation).reason
    run = simulation.run(80)
    assert np.abs(run.w - run.y)[-20:].max() < 0.05


@pytest.mark.parametrize("steps", [False, True], ids=["at rest", "between steps"])
def test_loads_are_not_mistaken_for_another_plant(steps):
    simulation = tuned()
    random = np.random.default_rng(3)
    events = [
        ScenarioEvent(at=25 + 70 * k, load=random.uniform(-1, 1, 2).tolist()) for k in range(14)
    ]
    if steps:
        events += [ScenarioEvent(at=90 * k, setpoint=w) for k, w in enumerate(3 * SQUARE)]
    simulation.run(1080, sorted(events, key=lambda event: event.at))
    np.testing.assert_allclose(applied_gain(simulation), [[1, 0.5], [-0.4, 0.8]], atol=0.08)


def test_quiet_data_change_neither_the_estimate_nor_its_covariance():
    simulation = tuned()
    play(simulation, SQUARE)
    simulation.run(200)
    before = belief(simulation)
    run = simulation.run(3000)
    assert belief(simulation).covariance_trace == before.covariance_trace
    assert belief(simulation).parameters == before.parameters
    assert np.abs(run.w - run.y).max() < 0.07


def test_spikes_and_missed_samples_teach_nothing():
    simulation = tuned()
    measure, step, count = simulation.plant.measure, simulation.core.step, iter(range(10_000))

    def faulty(sample, commands):
        k = next(count)
        bad = Sample(None, "lost") if k % 53 == 7 else Sample(measure() + 3 * (k % 71 == 30))
        return step(bad, commands)

    simulation.core.step = faulty
    assert not play(simulation, 3 * SQUARE).trips
    np.testing.assert_allclose(applied_gain(simulation), [[1, 0.5], [-0.4, 0.8]], atol=0.05)


def test_probing_learns_at_a_constant_setpoint():
    simulation = tuned(PLANT | {"gain": 0.5}, probe=0.01)
    play(simulation, [[0, 0]], hold=700)
    np.testing.assert_allclose(applied_gain(simulation), [[0.5, 0.25], [-0.2, 0.4]], atol=0.05)
    simulation.plant.change({"gain": 1.8})
    simulation.run(300)
    np.testing.assert_allclose(applied_gain(simulation)[0], [1.8, 0.9], rtol=0.1)


def test_freeze_resume_and_reset():
    simulation = tuned(PLANT | {"gain": 0.5})
    simulation.step([SteerLearning("freeze")])
    play(simulation, 2 * SQUARE)
    assert (belief(simulation).state, applied_gain(simulation)[0, 0]) == (
        "frozen",
        pytest.approx(1),
    )
    simulation.step([SteerLearning("resume")])
    play(simulation, 2 * SQUARE)
    assert applied_gain(simulation)[0, 0] == pytest.approx(0.5, abs=0.03)
    simulation.step([SteerLearning("reset")])
    assert applied_gain(simulation)[0, 0] == pytest.approx(1)


def test_freeze_survives_a_restart():
    simulation = tuned()
    simulation.step([SteerLearning("freeze")])
    again = restarted(simulation, rig_for(PLANT | {"gain": 0.5}, model=PLANT))
    play(again, SQUARE)
    assert (belief(again).state, belief(again).parameters[0].value) == ("frozen", 1)


@pytest.mark.parametrize("in_file", [{"model": PLANT}, {}], ids=["in the file", "saved"])
def test_the_commissioned_model_is_still_a_candidate_after_a_restart(in_file):
    simulation = tuned(PLANT | {"gain": 0.5})
    play(simulation, SQUARE)
    again = restarted(simulation, rig_for(PLANT, **in_file))
    again.run(20)
    assert belief(again).changes[0].gain == pytest.approx((1, 0.5), rel=0.1)
    play(again, [[1, 0]])
    np.testing.assert_allclose(applied_gain(again), [[1, 0.5], [-0.4, 0.8]], atol=0.08)


def test_an_oscillation_detunes_the_law_and_leaves_the_model_alone():
    simulation = tuned()
    play(simulation, [[0, 0]])
    simulation.plant.change({"gain": 5})
    run = simulation.run(200, [ScenarioEvent(at=0, load=[0.05, 0])])
    assert not run.trips and np.abs(run.y[-60:]).max() < 0.1
    assert any("oscillates, so the law is detuned" in event.message for event in run.events)
    assert applied_gain(simulation)[0, 0] == pytest.approx(1)
    simulation.plant.change({"gain": 1})
    simulation.run(1500)
    assert (belief(simulation).detuning, belief(simulation).poor_control) == (1, None)


def test_a_cycle_from_outside_the_loop_does_not_keep_the_law_detuned():
    simulation = tuned()
    events = []
    for k in range(700):
        simulation.plant.set_load(np.array([0.8 * np.sin(k / 4), 0]))
        events += simulation.step().events
    assert belief(simulation).detuning == 1 and "oscillates" in belief(simulation).poor_control
    assert 1 <= sum("poor control" in event.message for event in events) <= 3


def test_an_error_that_does_not_shrink_is_told_in_the_time_that_was_measured():
    verified = {"peak_sensitivity": 1.8, "response_time": 8, "misfit": 0.02}
    simulation = tuned(PLANT | {"gain": 1e-3}, verified=verified, max_actuator_noise=1e-4)
    simulation.step([SteerLearning("freeze")])
    run = simulation.run(55, [ScenarioEvent(at=0, ramp=[0.05, 0])])
    assert belief(simulation).poor_control == "y1 is far from its setpoint, and does not get nearer"
    assert any(event.message.startswith("poor control: y1 is far") for event in run.events)


def test_a_setpoint_that_is_out_of_reach_is_not_poor_control():
    simulation = simulation_of(rig_for(PLANT, actuator={"max": 1}, model=PLANT))
    run = play(simulation, [[3, 0]], hold=450)
    assert belief(simulation).out_of_reach
    assert not any("poor control" in event.message for event in run.events)


@pytest.mark.parametrize("mark", [{"verified": False}, {"model": PLANT | {"verified": False}}])
def test_an_unverified_model_starts_gently_and_earns_its_speed(mark):
    simulation, load = tuned(**mark), [ScenarioEvent(at=5, load=[0.5, 0])]
    usual = error_sum(tuned().run(60, load))
    assert error_sum(simulation.run(60, load)) > 1.5 * usual
    run = play(simulation, [[1, 0], [0, 0]])
    assert any("full speed" in event.message for event in run.events)
    assert belief(simulation).detuning == 1


def destabilised(events=()):
    """By a delay, which no gain or speed can stand for."""
    simulation = tuned(forgetting="none")
    play(simulation, [[0, 0]])
    simulation.plant.change({"delay": [[5, 5], [5, 5]]})
    simulation.step([SteerLearning("freeze")])
    return simulation, simulation.run(300, [ScenarioEvent(at=0, load=[0.2, 0]), *events])


@pytest.mark.parametrize(
    "motion", [{"setpoint": [0, 0]}, {"ramp": [1e-3, 0]}], ids=["at rest", "on a ramp"]
)
def test_an_oscillation_from_a_longer_delay_is_ended_by_detuning(motion):
    _, run = destabilised([ScenarioEvent(at=0, **motion)])
    assert any("detuned" in event.message for event in run.events)
    assert not run.trips and np.abs(run.w - run.y)[-50:].max() < 0.1


@pytest.mark.parametrize("adapt", [True, False])
def test_a_law_that_was_withdrawn_stays_so_after_a_restart(adapt):
    simulation, _ = destabilised()
    again = restarted(simulation, rig_for(lags(delay=5), adapt=adapt))
    run = again.run(200, [ScenarioEvent(at=0, load=[0.3, 0])])
    assert not any("oscillates" in event.message for event in run.events)
    assert np.abs(run.y[-50:]).max() < 0.06


@pytest.mark.slow
def test_a_change_of_structure_is_fitted_afresh():
    simulation, _ = destabilised()
    simulation.step([SteerLearning("resume")])
    runs = [play(simulation, SQUARE, hold=80) for _ in range(3)]
    assert any("a new fit takes control" in event.message for run in runs for event in run.events)
    fresh = play(tuned(lags(delay=5), lags(delay=5)), SQUARE, hold=80)
    assert error_sum(runs[-1]) < 1.2 * error_sum(fresh)


@pytest.mark.parametrize("factor", [0.04, -1.0], ids=["oscillates", "runs away"])
def test_a_model_that_makes_things_worse_loses_control(factor):
    """As if a fit with this share of the true gain had been saved."""
    gain = factor * np.array([[1, 0.5], [-0.4, 0.8]])
    simulation = restarted(tuned(model=lags(gain, delay=1)), rig_for(PLANT, model=PLANT))
    run = simulation.run(400, [ScenarioEvent(at=20, load=[0.1, 0])])
    assert (belief(simulation).rollbacks, run.trips) == (1, [])
    assert np.abs(run.w - run.y)[-30:].max() < 0.06


def test_a_law_is_refused_if_it_fails_on_another_plausible_model():
    rig = rig_for(PLANT, model=PLANT)
    setup, design = (
        rig.controller.tuner_setup(rig_channels(rig)),
        rig.controller.design(rig_channels(rig)),
    )
    own = as_sampled_fraction(design.model, 1.0)
    assert margin_problem(setup, design, [own]) is None
    assert "unstable" in margin_problem(setup, design, [own, replace(own, b=8 * own.b)])
    u = np.sign(np.random.default_rng(0).standard_normal((200, 2)))
    fit = fit_model(u, own.state_space().simulate(u), 1.0)
    with pytest.raises(DesignError, match="richer model"):
        tune_for_fit(setup, replace(fit, richer=replace(own, b=-own.b)))


def test_what_was_learnt_carries_over_to_a_new_controller():
    simulation = tuned(PLANT | {"gain": 0.5})
    play(simulation, 2 * SQUARE)
    learnt = pickle.loads(pickle.dumps(simulation.core.controller.learnt()))
    successor = pickle.loads(pickle.dumps(build_controller(rig_for(PLANT, speed=0.2), learnt)))
    assert successor.belief().applied.model.state_space().gain()[0, 0] == pytest.approx(
        0.5, abs=0.03
    )
