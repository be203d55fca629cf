"""What commissioning tries on the rig, and what it states of a model that it has not tried."""

import json
import re
from collections import deque
from dataclasses import replace

import control
import numpy as np
import pytest
import tomlkit
from scipy import signal

from benchmarks.published import __main__ as published
from tests.support.commissioning import one_loop
from tests.support.tuning import lags, rig_for
from titod.cli.main import main
from titod.commissioning import conduct
from titod.commissioning.conduct import Commissioning
from titod.commissioning.loop_test import LoopTest
from titod.commissioning.report import result_text
from titod.commissioning.tuning import starting_tuning
from titod.commissioning.verification import Verification
from titod.config.load import load_rig
from titod.config.model import model_from_table
from titod.config.runtime import build_core
from titod.errors import TitodError
from titod.hil_sim.plants.build import build_plant
from titod.hil_sim.simulation import Simulation
from titod.identification.batch.fit import fit_model
from titod.identification.batch.uncertainty import gain_spread
from titod.identification.batch.validation import Agreement, agreement
from titod.identification.experiment.loop_response import Band
from titod.models.python_control import to_control

LINEAR = {"kind": "2dof", "adapt": True, "order": 2}  # a given order keeps the fits quick


def commission(rig, delivered=lambda u, work: u):
    """The actuator's value passes through `delivered`, counted from its start."""
    work, plant = Commissioning(rig, starting_tuning(rig)), build_plant(rig)
    advance = plant.advance
    plant.advance = lambda u, seconds: advance(delivered(u - 50, work), seconds)
    return work.simulated(Simulation(work.core, plant).step), work


def true_peak(point, den, gain, delay=0):
    z = np.exp(1j * np.geomspace(1e-3, np.pi, 2000))
    plant = control.sample_system(control.tf(gain, den), 1.0)(z) / z**delay
    return np.abs(1 / (1 + plant * to_control(point.tuned.design.law.feedback())(z))).max()


def test_the_file_has_what_was_measured():
    result, work = commission(one_loop([20, 12, 1], 0.1, delay=[[2.0]]))
    (point,), verified = result.points, result.controller_table()["verified"]
    peak = point.verification.peak_sensitivity
    assert peak.low < true_peak(point, [20, 12, 1], 0.1, 2) < peak.high < 1.3 * peak.low
    assert verified["peak_sensitivity"] == pytest.approx(peak.value, rel=0.01)
    assert 3 <= verified["response_time"] <= 20
    assert verified["misfit"] < 0.05
    assert not work.news


def test_a_loop_that_is_not_as_predicted_is_not_written_as_it_is(monkeypatch):
    def peak_of_the_written_law():
        pipe, tried = deque(maxlen=3), []

        def late_once_tried(u, work):
            pipe.append(u)
            tried.extend([True] * isinstance(work.inner, LoopTest))
            return pipe[0] if tried else u

        rig = one_loop([10, 1], 0.1, controller=LINEAR, delay=[[1.0]])
        return true_peak(commission(rig, late_once_tried)[0].points[0], [10, 1], 0.1, 3)

    def trusting(*_):
        yield from ()
        return Verification(Band(2, 2, 2), 1.0, Agreement(np.ones(1), np.zeros(1)))

    assert peak_of_the_written_law() < 2.2
    monkeypatch.setattr(conduct, "verify", trusting)
    assert peak_of_the_written_law() > 3


def after_a_runaway():
    """The next model's misfit, and for how long the actuator stayed far out after the test."""
    far = []

    def reversed_in_the_first_test(u, work):
        testing = isinstance(work.inner, LoopTest)
        far.append(not testing and abs(u[0]) > 11)
        return -0.2 * u if testing and "verification" not in str(work.news) else u

    rig = one_loop([20, 1], 0.05, {"trip_low": -50, "trip_high": 50}, LINEAR)
    try:
        return commission(rig, reversed_in_the_first_test)[0].points[0].found.fit.misfit[0], sum(
            far
        )
    except TitodError:
        return np.inf, sum(far)


@pytest.mark.slow
def test_a_runaway_is_left_at_once_and_does_not_spoil_the_next_model(monkeypatch):
    # With the whole range, as on a rig that needs feedback to stay stable.
    monkeypatch.setattr("titod.commissioning.thresholds.LAW_SWINGS", np.inf)
    misfit, periods = after_a_runaway()
    assert misfit < 0.01
    assert periods <= 1
    monkeypatch.setattr(conduct, "OutOfControlError", ZeroDivisionError)
    on_a_ramp = property(lambda _: False, lambda *_: None)
    monkeypatch.setattr(conduct.Experiment, "_urgent", on_a_ramp, raising=False)
    misfit, periods = after_a_runaway()
    assert misfit > 0.02
    assert periods > 10


def test_a_wrong_law_cannot_take_an_actuator_far_while_it_is_tried(monkeypatch):
    def furthest():
        tried = []

        def reversed_in_the_test(u, work):
            if isinstance(work.inner, LoopTest):
                tried.append(abs(u[0]))
                return -0.05 * u
            if tried:
                raise TimeoutError
            return u

        rig = one_loop([20, 1], 0.05, {"trip_low": -50, "trip_high": 50}, LINEAR)
        with pytest.raises(TimeoutError):
            commission(rig, reversed_in_the_test)
        return max(tried)

    assert furthest() < 30
    monkeypatch.setattr("titod.commissioning.thresholds.LAW_SWINGS", np.inf)
    assert furthest() > 45


def test_a_law_that_swings_an_actuator_from_bound_to_bound_is_left_at_once(monkeypatch):
    def reversals():
        tried = []

        def stronger_in_the_test(u, work):
            if isinstance(work.inner, LoopTest):
                tried.append(u[0])
                return 8 * u
            if tried:
                raise TimeoutError
            return u

        rig = one_loop([20, 1], 0.05, controller=LINEAR, delay=[[1.0]])
        monkeypatch.setattr("titod.commissioning.thresholds.RUNAWAY", np.inf)
        with pytest.raises(TimeoutError):
            commission(rig, stronger_in_the_test)
        sides = np.sign([u for u in tried if abs(u) > 20])
        return np.count_nonzero(np.diff(sides))

    assert reversals() <= 5
    monkeypatch.setattr("titod.commissioning.thresholds.MOST_REVERSALS", np.inf)
    assert reversals() > 8


@pytest.mark.slow
def test_a_sticky_valve_on_a_level_is_found_from_the_verification_and_named(monkeypatch):
    def friction():
        parts = {"actuators": {"pump": {"stiction": {"band": 2.5, "jump": 1.5}}}}
        limits = {"trip_low": -45, "trip_high": 45}
        rig = one_loop([1.5, 1, 0], 0.02, limits, noise=0.05, seed=3, parts=parts)
        return commission(rig)[0].points[0].tuned.fitted_parts.friction

    assert friction()[0].kind == "stiction"
    monkeypatch.setattr("titod.commissioning.thresholds.NOTABLE_MISFIT", np.inf)
    assert not friction()


@pytest.mark.slow
def test_a_second_model_does_not_replace_a_sound_one_if_its_loop_is_far_slower(monkeypatch):
    tune, speeds = conduct.tune_with_parts, []

    def sluggish_the_second_time(channels, tuning, *others):
        tuned = tune(channels, tuning.model_copy(update={"speed": speeds.pop()}), *others)
        return replace(tuned, slowed=bool(speeds))

    def written_speed():
        speeds[:] = 0.0, 0.5
        return commission(one_loop([20, 1], 0.1, controller=LINEAR))[0].controller_table()["speed"]

    monkeypatch.setattr(conduct, "tune_with_parts", sluggish_the_second_time)
    assert written_speed() == 0.5
    monkeypatch.setattr("titod.commissioning.thresholds.MOST_SLOWING", np.inf)
    assert written_speed() == 0


def test_the_stated_interval_allows_for_the_error_of_a_part():
    rig = one_loop([6, 1], 0.1, controller=LINEAR, noise=0.002)
    (point,) = commission(rig, lambda u, _: 30 * np.arctan(u / 30 + 0.5))[0].points
    fit = point.tuned.fit
    assert point.tuned.fitted_parts
    error = abs(fit.model.gain()[0, 0] - 0.1 / 1.25)
    assert error < 2 * gain_spread(fit)[0, 0] < 0.005
    assert gain_spread(replace(fit, misfit_without_parts=0.0)) < gain_spread(fit) / 2


@pytest.mark.slow
def test_a_level_that_drifts_gets_no_slow_resonance_and_no_wider_range(monkeypatch):
    def table():
        return published.commission("evaporator-level", 2)["controller"]

    def rings(controller):
        poles = model_from_table(controller["model"], 60.0).poles()
        return (poles.imag > 2 * (1 - np.abs(poles)) + 1e-6).any()

    usual = table()
    assert not rings(usual) and usual["learnt_swing"] < 0.15
    monkeypatch.setattr("titod.identification.batch.orders._rings_like_a_drift", lambda *_: False)
    assert rings(table())


def test_a_quick_step_is_not_left_out_as_wild_but_a_wild_reading_is():
    random = np.random.default_rng(0)
    u = np.r_[[0] * 3, 80, [10] * 150] + 0.5 * random.standard_normal(154)
    y = signal.lfilter([0, 0.125], [1, -0.875], u)[:, None]
    fit = fit_model(u[:, None], y + 0.001 * random.standard_normal(y.shape), 1.0, order=1)
    assert agreement(fit, u[:, None], y, 0.2).misfit < 0.01
    y[70] = 1e6
    assert agreement(fit, u[:, None], y, 0.2).misfit < 0.05


@pytest.mark.slow
def test_parts_that_fail_twice_are_left_out_and_a_loop_that_never_passes_is_refused(monkeypatch):
    tune, rig = (
        conduct.tune_with_parts,
        one_loop([10, 1], 0.1, {"trip_low": -50, "trip_high": 50}, LINEAR),
    )

    def with_a_false_curve(channels, tuning, *others):
        tuned = tune(channels, tuning, *others)
        if tuning.fitted_parts is None or searches_for_ever:
            tuned.table["fitted_parts"] = {"sensors": {"level": {"curve": [[-1, -200], [1, 200]]}}}
        return tuned

    monkeypatch.setattr(conduct, "tune_with_parts", with_a_false_curve)
    searches_for_ever = False
    assert "fitted_parts" not in commission(rig)[0].controller_table()
    searches_for_ever = True
    with pytest.raises(TitodError, match="no controller passed"):
        commission(rig)


@pytest.mark.slow
def test_a_kettle_is_stated_as_fitted_and_may_heat_at_full_power():
    rig = one_loop([30_000, 3010, 1], 5.0, {"trip_low": -80, "trip_high": 80}, delay=[[3.0]])
    result, _ = commission(rig)
    report = result_text(rig, result.points)
    assert float(re.search(r"delay, s.*\nlevel +(\S+)", report)[1]) <= 5
    assert "1 s suits the rig" in report
    assert result.controller_table()["learnt_swing"] > 0.3


def test_a_quiet_rig_that_proves_linear_gets_a_stiffer_law():
    rig = one_loop([200, 1, 0], 0.01, noise=0.0002)
    table = commission(rig)[0].controller_table() | {"adapt": False}

    def error_under_a_growing_load(**keys):
        tuned = one_loop([200, 1, 0], 0.01, controller=table | keys, noise=0.0002)
        plant = build_plant(tuned)
        simulation, total = Simulation(build_core(tuned), plant), 0.0
        for k in range(300):
            plant.set_load(np.array([0.03 * k - 50]))
            total += abs(simulation.step(()).y[0])
        return total

    assert error_under_a_growing_load() < 0.6 * error_under_a_growing_load(learnt_swing=0.1)


@pytest.fixture(scope="module")
def commissioned(tmp_path_factory):
    """A rig whose first sensor is only monitored, with its tuned file and its log."""
    folder = tmp_path_factory.mktemp("verified")
    table = rig_for(lags([[0.3], [1.0]], lag=6)).model_dump(exclude_unset=True, by_alias=True)
    table["sensors"][0]["control"] = False
    (folder / "rig.toml").write_text(tomlkit.dumps(table))
    assert (
        main(["commission", f"{folder}/rig.toml", "--simulate", "--out", f"{folder}/a.toml"]) == 0
    )
    return folder


def test_a_log_gives_the_same_model_to_both_commands_but_unverified(commissioned, capsys):
    rig, log = str(commissioned / "rig.toml"), str(commissioned / "a.simulated.csv")
    assert main(["commission", rig, "--from-log", log, "--out", f"{commissioned}/b.toml"]) == 0
    report = capsys.readouterr().out
    assert main(["identify", log, "--rig", rig, "--out", f"{commissioned}/c.toml", "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    tried, *others = (load_rig(commissioned / f"{name}.toml").controller for name in "abc")
    assert tried.verified.peak_sensitivity < 2
    for other in others:
        assert other.verified is False
        steps = (x.model.to_model(1.0).step_response(30) for x in (tried, other))
        np.testing.assert_allclose(*steps, atol=1e-6)
    assert "has not been tried on the rig" in report
    assert f"± {2 * facts['step_response_std_percent'][0]:.1f} %" in report
    assert f"{facts['gain'][0][0]:.4g} ± {2 * facts['gain_std'][0][0]:.2g}" in report


def test_a_log_whose_end_is_not_predicted_writes_nothing(commissioned, capsys, monkeypatch):
    rows = np.loadtxt(commissioned / "a.simulated.csv", delimiter=",", skiprows=1)
    rows[-len(rows) // 4 :, -1] *= 0.4
    log, rig, out = (str(commissioned / name) for name in ("changed.csv", "rig.toml", "d.toml"))
    np.savetxt(log, rows, delimiter=",", header="t,u1,y1,y2", comments="")
    assert main(["commission", rig, "--from-log", log, "--out", out]) == 1
    assert "predicts only" in capsys.readouterr().err
    monkeypatch.setattr("titod.commissioning.thresholds.LEAST_FIT", -np.inf)
    assert main(["commission", rig, "--from-log", log, "--out", f"{commissioned}/e.toml"]) == 0
    rows[len(rows) // 2 :, -1] *= -1
    np.savetxt(log, rows, delimiter=",", header="t,u1,y1,y2", comments="")
    assert main(["identify", log, "--outputs", "y2", "--out", out]) == 1
    assert "nothing is written" in capsys.readouterr().err
    assert not (commissioned / "d.toml").exists()
