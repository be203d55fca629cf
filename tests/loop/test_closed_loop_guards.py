"""Faults that only the loop's behaviour shows, and healthy loops that look like them."""

import numpy as np
import pytest

from tests.support.healthy_loops import run_healthy_loop
from tests.support.loops import LAGS, PERIOD, Bench, pi_core, settings
from titod.controllers.base import Belief
from titod.loop.guards.expectation import expectation
from titod.loop.messages import Mode, Sample, SetSetpoint
from titod.loop.settings import SensorGuards
from titod.models.transfer import Transfer

FOLLOWING = {1: SensorGuards(max_error=0.5, error_time=100)}


def test_actuators_without_effect_trip_but_not_within_half_a_minute():
    bench = Bench(pi_core())
    bench.wiring = lambda u: 0 * u
    assert "no response: y1" in bench.run(2000, [3, 1])
    assert 30 < bench.records[-1].t < 40


def test_response_time_shortens_the_wait():
    bench = Bench(pi_core(response_time=20))
    bench.wiring = lambda u: 0 * u
    assert "no response" in bench.run(150, [3, 1])


def test_a_trip_after_the_write_asks_for_the_safe_values_in_the_same_period():
    core = pi_core(response_time=20)
    core.step(Sample(np.zeros(2)), [SetSetpoint({0: 3, 1: 1})])
    for _ in range(150):
        decision = core.decide(Sample(np.zeros(2)))
        if (record := core.conclude(decision)).mode is Mode.TRIPPED:
            break
    assert decision.u.any() and core.own_u is not decision.u
    assert not record.u.any() and not core.written.any()


def test_a_sensor_that_freezes_in_the_middle_of_a_run_trips():
    bench = Bench(pi_core())
    bench.run(300, [3, 1])
    bench.sensor = lambda y: np.array([2.8, y[1]])
    assert "no response: y1 stays at 2.8" in bench.run(3000)


@pytest.mark.parametrize("wiring", [lambda u: -u, lambda u: u * [1, -1], lambda u: u[::-1]])
def test_crossed_cables_trip_as_a_runaway(wiring):
    bench = Bench(pi_core())
    bench.wiring = wiring
    assert "runaway" in bench.run(400, [1, 3])


def test_the_response_guard_is_off_without_a_model_or_on_request():
    blind = pi_core()
    blind.controller.belief = Belief
    for core in (blind, pi_core(watch_response=False)):
        bench = Bench(core)
        bench.wiring = lambda u: -u
        assert bench.run(400, [1, 3]) is None


def test_a_load_too_large_for_the_actuators_is_no_runaway():
    bench = Bench(pi_core())
    bench.run(300, [3, 1])
    bench.load = np.array([-25.0, 0])
    assert bench.run(1200) is None
    assert bench.records[-1].y[0] < -5


def test_max_error_finds_one_dead_actuator_of_two():
    bench = Bench(pi_core(sensor_guards=FOLLOWING))
    for setpoint in ([3, 4], [3, -4], [1, 3]):
        assert bench.run(150, setpoint) is None
    bench.wiring = lambda u: u * [1, 0]
    assert "y2" in bench.run(300)
    assert "max_error" in bench.core.trip_cause


def test_max_error_allows_for_setpoints_that_never_let_the_loop_settle():
    bench = Bench(pi_core(sensor_guards=FOLLOWING))
    assert not any(bench.run(10, [0, 4 * (-1) ** k]) for k in range(50))


def unstable(core):
    bench = Bench(core)
    bench.run(100, [1, 1])
    bench.wiring = lambda u: 12 * u
    return bench


@pytest.mark.parametrize("changes", [{}, {"u_rate": 60}])
def test_a_limit_cycle_trips(changes):
    bench = unstable(pi_core(**changes))
    assert "sustained oscillation" in bench.run(600)
    assert len(bench.records) > 400


def test_a_limit_cycle_trips_through_noise_and_occasional_steps():
    bench, rng = unstable(pi_core()), np.random.default_rng(1)
    bench.sensor = lambda y: y + 0.2 * rng.standard_normal(2)
    assert any(bench.run(200, [k % 2, 1]) for k in range(5))
    assert "sustained oscillation" in bench.core.trip_cause


def test_hunting_between_two_levels_of_a_coarse_sensor_is_no_limit_cycle():
    bench = run_healthy_loop(600)
    assert bench.core.trip_cause is None
    assert sum(record.u[0] == 10 for record in bench.records[850:1200]) > 30


def test_a_self_tuner_may_ring_for_a_thousand_periods():
    core = pi_core()
    core.controller.belief = lambda: Belief("adapting")
    bench = unstable(core)
    assert bench.run(1000) is None
    assert "sustained oscillation" in bench.run(300)


def test_an_experiment_may_leave_the_setpoints_but_may_not_oscillate():
    bench = unstable(pi_core(sensor_guards=FOLLOWING, response_time=1))
    bench.core.controller.experimenting = True
    assert "sustained oscillation" in bench.run(600, [3, 3])


def test_the_oscillation_guard_can_be_turned_off():
    assert unstable(pi_core(watch_oscillation=False)).run(600) is None


def test_the_expectation_has_the_gain_and_outlasts_the_transient():
    expected = expectation(LAGS, settings().channels)
    assert expected.gain == pytest.approx(np.array([[1, 0.4], [0.3, -1]]))
    assert 5 < expected.settling * PERIOD / (0.3 + 0.1) < 15


def test_an_integrator_gives_no_expectation():
    integrator = Transfer([[[1]]], [[[1, 0]]], np.zeros((1, 1)))
    assert expectation(integrator, settings(1).channels) is None


@pytest.mark.parametrize("seed", range(16))
def test_no_guard_fires_on_a_healthy_loop(seed):
    bench = run_healthy_loop(seed, treatments=4)
    assert bench.core.trip_cause is None
    assert not any(record.held or record.events for record in bench.records)


MOTIONS = {
    "creep": lambda k: [1 + 1e-6 * k, 1],
    "ramp": lambda k: [1 + 0.004 * k, 1 - 0.002 * k],
    "slow sine": lambda k: [1 + 3 * np.sin(0.003 * k), 1],
    "quick sine": lambda k: [1, 1 + np.sin(0.1 * k)],
}


def follow(bench, motion, periods):
    return any(bench.run(1, MOTIONS[motion](k)) for k in range(periods)) and bench.core.trip_cause


@pytest.mark.parametrize("motion", MOTIONS)
def test_a_limit_cycle_trips_under_a_moving_setpoint(motion):
    assert "sustained oscillation" in follow(unstable(pi_core()), motion, 600)


@pytest.mark.parametrize("motion", ["ramp", "slow sine"])
@pytest.mark.parametrize(
    ("wiring", "cause"), [(lambda u: 0 * u, "no response"), (lambda u: -u, "runaway")]
)
def test_dead_or_reversed_actuators_trip_under_a_moving_setpoint(motion, wiring, cause):
    bench, rng = Bench(pi_core()), np.random.default_rng(1)
    bench.wiring, bench.sensor = wiring, lambda y: y + 0.01 * rng.standard_normal(2)
    assert cause in follow(bench, motion, 1000)


@pytest.mark.parametrize("motion", ["creep", "ramp"])
def test_a_load_that_overpowers_the_actuators_during_a_ramp_is_no_runaway(motion):
    bench = Bench(pi_core())
    for k in range(1200):
        bench.load = np.array([-25.0 * (k > 300), 0])
        assert bench.run(1, MOTIONS[motion](k)) is None


def test_max_error_finds_a_sensor_that_a_quick_ramp_leaves_behind():
    def ramp(wiring):
        bench = Bench(pi_core(speed=0.15, sensor_guards=FOLLOWING, watch_response=False))
        bench.wiring = wiring
        return any(bench.run(1, [0, 0.02 * k]) for k in range(400))

    assert ramp(lambda u: 0 * u)
    assert not ramp(lambda u: u)


def follow_until_fault(core, motion, fault, periods):
    """The cause of a trip, if the fault that begins after 300 periods leads to one."""
    bench, rng = Bench(core), np.random.default_rng(1)
    bench.sensor = lambda y: y + 0.01 * rng.standard_normal(2)
    assert not any(bench.run(1, motion(k)) or bench.records[-1].held for k in range(300))
    fault(bench)
    return any(bench.run(1, motion(k)) for k in range(300, 300 + periods)) and core.trip_cause


def freeze(bench):
    reading, sensor = bench.records[-1].y[0] - 0.1, bench.sensor
    bench.sensor = lambda y: np.array([reading, sensor(y)[1]])


def cut_power(bench):
    bench.wiring = lambda u: 0 * u


def spike(bench):
    bench.sensor = lambda y: y + 50 * (len(bench.records) % 3 > 0)


def overheat(bench):
    bench.load = np.array([60.0, 0])


def only(**limits):
    guards = {0: SensorGuards(**limits)}
    return {"sensor_guards": guards, "watch_response": False, "watch_loop_break": False}


# The sines pass through the reading of a dead rig and of a frozen sensor, twice in each cycle.
SWEEPS = {
    "ramp": MOTIONS["ramp"],
    "wide sine": lambda k: [1 + 3 * np.sin(0.02 * k), 1],
    "narrow sine": lambda k: [1 + np.sin(0.1 * k), 1],
}


@pytest.mark.parametrize("motion", SWEEPS)
@pytest.mark.parametrize(
    ("guards", "fault", "cause"),
    [
        (only(max_error=0.5, error_time=100), cut_power, "max_error"),
        (only(stuck_after=20), freeze, "stuck"),
        (only(max_step=1), spike, "max_rate"),
        ({"y_high": 12}, overheat, "trip limit"),
    ],
    ids=["max_error", "stuck_after", "max_rate", "trip limit"],
)
def test_a_sensors_own_guards_act_in_the_middle_of_a_ramp_or_sine(motion, guards, fault, cause):
    core = pi_core(speed=0.15, **guards)
    assert cause in follow_until_fault(core, SWEEPS[motion], fault, 400)


@pytest.mark.parametrize("motion", ["ramp", "wide sine"])
def test_a_sensor_that_freezes_in_the_middle_of_a_ramp_or_sine_trips(motion):
    core = pi_core(speed=0.15, watch_plausibility=False)
    cause = follow_until_fault(core, SWEEPS[motion], freeze, 1500)
    assert "no response: y1 stays" in cause


@pytest.mark.parametrize("seed", range(8))
def test_no_guard_fires_on_a_healthy_loop_that_follows_ramps_and_sines(seed):
    assert run_healthy_loop(3 * seed, treatments=2, moving=True).core.trip_cause is None


def test_a_reading_that_stood_still_before_the_step_does_not_hide_a_runaway():
    bench = Bench(pi_core())
    bench.wiring = lambda u: -u
    bench.sensor = lambda y: (
        y.round(3) + 1e-6 * (len(bench.records) % 2) * (len(bench.records) < 150)
    )
    bench.run(200)
    assert "runaway" in bench.run(400, [1, 3])
