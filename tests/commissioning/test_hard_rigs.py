"""The experiment on rigs that are not stable, linear and cleanly measured."""

import functools
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.published.__main__ import rig_with
from benchmarks.published.baseline import linearise
from benchmarks.published.cases import RIGS
from tests.support.commissioning import experiment_on, gain, one_loop
from tests.support.tuning import lags, rig_for, switching
from titod.commissioning.conduct import Commissioning
from titod.commissioning.tuning import starting_tuning
from titod.config.rig import RigFile
from titod.config.runtime import rig_channels
from titod.controllers.tuner import experiment
from titod.controllers.tuner.settings import TunerSettings
from titod.errors import FitError
from titod.hil_sim.plants.build import build_plant
from titod.hil_sim.simulation import Simulation
from titod.identification.experiment import assessment, diagnosis
from titod.identification.experiment.assessment import check_as_it_stands
from titod.identification.experiment.envelope import TripLimits
from titod.identification.experiment.room_watch import MedianFilter, RoomWatch
from titod.models.statespace import StateSpace


@pytest.mark.parametrize("balance", [50.0, 44.0, 68.0])
def test_a_level_is_held_and_learnt_even_if_start_is_out_of_balance(balance):
    found, _, rows = experiment_on(one_loop([4, 1, 0], 0.001), balance)
    assert found.fit.integrating.all()
    assert gain(found) == pytest.approx(0.001, rel=0.03)
    assert np.abs(rows[:, 1]).max() < 4
    assert rows[-300:, 0].mean() == pytest.approx(balance, abs=4)


def test_an_unstable_rig_is_learnt_under_the_files_pid():
    rig = one_loop([20, -1], 0.1, controller={"kind": "pid", "kp": 50.0, "ti": 30.0})
    found, work, _ = experiment_on(rig, 50.0)
    assert np.abs(found.fit.model.poles()).max() == pytest.approx(np.exp(1 / 20), abs=0.003)
    assert work.experiment.feedback is not None


@pytest.mark.parametrize(("kp", "news"), [(5.0, "stable by itself"), (-30.0, "does not hold")])
def test_a_stable_rig_does_not_depend_on_the_files_pid(kp, news):
    rig = one_loop([8, 1], 0.1, controller={"kind": "pid", "kp": kp, "ti": 10.0})
    found, work, _ = experiment_on(rig, 50.0)
    assert news in work.news[0]
    assert gain(found) == pytest.approx(0.1, rel=0.03)


@pytest.mark.slow
def test_a_coarse_probe_with_no_noise_gives_its_gain_from_cold():
    plant = {"noise": 0, "quantisation": 0.5, "offset": 18}
    found, _, _ = experiment_on(one_loop([900, 100, 1], 0.3, {"trip_high": 55}, **plant))
    assert gain(found) == pytest.approx(0.3, rel=0.05)


def test_wild_readings_neither_shrink_the_swing_nor_spoil_the_model():
    def spikes(y, k):
        return y + 4.0 * (k % 37 == 20)

    found, _, _ = experiment_on(one_loop([10, 1], 0.05), 50.0, distort_y=spikes)
    assert gain(found) == pytest.approx(0.05, rel=0.03)
    assert found.record.swings == pytest.approx([10])


@pytest.mark.slow
def test_a_cycle_larger_than_the_response_is_no_dead_sensor():
    def cycle(y, k):
        return y + 0.8 * np.sin(k / 40) + k / 1000

    found, _, _ = experiment_on(one_loop([10, 1], 0.05), 50.0, distort_y=cycle)
    assert gain(found) == pytest.approx(0.05, rel=0.1)


def test_the_weak_direction_gets_a_larger_swing_and_is_learnt():
    true = np.array([[8.0, -7.8], [9.0, -9.1]])  # its condition number is 110
    found, _, _ = experiment_on(rig_for(lags(true, lag=10)))
    together, apart = (np.ptp(found.record.u[-100:] @ mix) for mix in ([1, 1], [1, -1]))
    assert together > 5 * apart
    assert np.linalg.inv(gain(found)) == pytest.approx(np.linalg.inv(true), rel=0.1)


def test_only_the_raw_readings_keep_a_disturbed_sensor_from_being_called_dead(monkeypatch):
    noise = np.random.default_rng(0).normal(0, 0.01, (300, 1))
    rows = np.hstack([50 + switching(300, 1), np.sin(np.arange(300) / 15)[:, None] + noise])
    channels = rig_channels(one_loop([10, 1]))
    record = experiment.experiment_record(channels, TunerSettings(), [rows], closed_loop=False)
    with pytest.raises(FitError, match="level moves, but not with the actuators"):
        check_as_it_stands(record)
    monkeypatch.setattr(diagnosis, "_moved", lambda _: np.array([False]))
    with pytest.raises(FitError, match="no sensor"):
        check_as_it_stands(record)


def test_a_model_is_not_taken_while_a_rival_would_need_the_other_sign(monkeypatch):
    found, work, _ = experiment_on(one_loop([5, 1], 0.1), 50.0)
    doubtful = replace(found.fit, rival=replace(found.fit.model, c=-found.fit.model.c))
    monkeypatch.setattr(type(found.record), "fit", lambda *_, **__: doubtful)
    arguments = found.record, work.experiment.excitation.rest, experiment.THOROUGH
    assert "would need different controllers" in assessment.assess(*arguments).reason
    monkeypatch.setattr(assessment, "rival_needs_another_law", lambda _: False)
    assert assessment.assess(*arguments).fit is doubtful


def test_one_failed_fit_does_not_end_the_run(monkeypatch):
    failures, assess = [FitError("no luck")], experiment.assess

    def unlucky(*arguments):
        if failures:
            raise failures.pop()
        return assess(*arguments)

    monkeypatch.setattr(experiment, "assess", unlucky)
    assert gain(experiment_on(one_loop([5, 1], 0.1), 50.0)[0]) == pytest.approx(0.1, rel=0.03)
    assert not failures


def test_a_failed_sensor_does_not_blind_the_watch():
    median, limits = MedianFilter(), TripLimits(np.full(2, -5.0), np.full(2, 5.0))
    watch = RoomWatch(limits, median.follow(np.array([0.0, np.nan])))
    used = [watch.follow(median.follow(np.array([4.0, np.nan])), 0.0) for _ in range(20)]
    assert used[-1] == pytest.approx([0.8, 0], abs=0.02)


def test_a_monitored_sensor_is_kept_from_its_trip_limit():
    table = rig_for(lags([[0.2], [4.0]], lag=6)).model_dump(exclude_unset=True, by_alias=True)
    table["sensors"][1]["control"] = False
    found, _, rows = experiment_on(RigFile.model_validate(table))
    assert gain(found) == pytest.approx(0.2, rel=0.1)
    assert 1 < np.abs(rows[:, 2]).max() < 4  # the largest swing would take it to 8


@functools.cache
def published(name):
    rig = rig_with(name)
    work = Commissioning(rig, starting_tuning(rig))
    return work.simulated(Simulation(work.core, build_plant(rig)).step).points[0].found, work


@pytest.mark.slow
@pytest.mark.parametrize("name", ["evaporator", "reactor-level", "unstable-reactor"])
def test_a_published_plant_is_learnt(name):
    case, linear = RIGS[name], linearise(RIGS[name])
    found, _ = published(name)
    true = StateSpace(linear.a, linear.b, linear.c, 0 * linear.c @ linear.b, 1.0).step_response(30)
    learnt = found.fit.model.step_response(30) * case.spans() / np.array(case.small_steps)[:, None]
    assert np.abs(learnt - true).max() < 0.15 * np.abs(true).max()


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["four-tank", "unstable-reactor", "evaporator", "reactor-level"],
)
def test_a_published_plant_is_learnt_soon(name):
    assert published(name)[1].periods < 35 * linearise(RIGS[name]).time_constant()
