import numpy as np
import pytest

from benchmarks.rigs import resonant_drives
from tests.support.tuning import PAPER_M, PAPER_MODEL, belief, lags, play, rig_for, simulation_of
from titod.config.rig import RigFile
from titod.loop.messages import Mode, SetMode, SteerLearning


def learn(rig, setpoint, periods=700):
    simulation = simulation_of(rig)
    return simulation, play(simulation, [setpoint], hold=periods)


def test_the_resonant_drives_are_learnt_gently_and_taken_over_without_a_bump():
    simulation, run = learn(RigFile.model_validate(resonant_drives()), [2, 1])
    assert run.events[0].message.startswith("learning")
    over = round(next(event.t for event in run.events if "took over" in event.message) / 0.05)
    assert not run.trips
    assert np.abs(run.u[:over]).max() <= 2
    assert np.abs(run.y[:over, 1]).max() < 0.75 * 4
    moves = np.abs(np.diff(run.u, axis=0)).max(axis=1)
    assert moves[over - 1] < 1e-9
    assert moves[over : over + 40].max() < moves[:over].max()
    assert run.y[over + 40 :, 1].max() < 1.5
    assert np.abs(run.w - run.y)[-100:].max() < 0.06
    assert belief(simulation).state == "adapting"


def test_given_poles_are_placed_on_the_learnt_model():
    simulation, run = learn(rig_for(PAPER_MODEL, characteristic=PAPER_M), [1, -1])
    assert np.abs(run.w - run.y)[-50:].max() < 0.06
    assert abs(belief(simulation).applied.closed_loop_poles).max() == pytest.approx(
        0.628552, abs=1e-4
    )


def test_a_rig_whose_range_is_far_too_strong_is_not_tripped():
    _, run = learn(rig_for(lags(gain=[[40, 0.5], [-15, 0.8]], delay=2)), [1, 0], 1000)
    assert not run.trips
    assert np.abs(run.w - run.y)[-50:].max() < 0.08


def test_heaters_at_their_lower_limit_are_excited_upwards():
    plant = lags(gain=[[0.6, 0.1], [0.1, 0.4]], lag=15)
    _, run = learn(rig_for(plant, trip=40, actuator={"min": 0, "max": 100}), [20, 15], 900)
    assert np.abs(run.w - run.y)[-50:].max() < 0.1


@pytest.mark.parametrize(
    ("gain", "words"),
    [
        ([[1, 0.5], [0, 0]], "dead sensor: y2"),
        ([[0, 0.5], [0, 0.8]], "dead actuator: u1"),
        ([[1, 0.5], [2, 1]], "y1 and y2 cannot be controlled apart"),
    ],
)
def test_a_rig_that_cannot_be_learnt_ends_safe_with_the_reason(gain, words):
    simulation, run = learn(rig_for(lags(gain=gain)), [1, 1], 1300)
    assert words in simulation.core.trip_cause
    assert belief(simulation).state == "failed"
    assert not run.u[-1].any()


def test_leaving_auto_ends_the_experiment_and_returning_begins_it_again():
    simulation, _ = learn(rig_for(lags()), [1, 0], 150)
    assert "no model to freeze" in simulation.step([SteerLearning("freeze")]).refusals[0]
    held = simulation.step([SetMode(Mode.MANUAL)]).u
    assert (simulation.run(20).u == held).all()
    assert np.abs(simulation.step([SetMode(Mode.AUTO)]).u - held).max() < 0.2
    assert simulation.run(600).y[-1] == pytest.approx([1, 0], abs=0.05)
