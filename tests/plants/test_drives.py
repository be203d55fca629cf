import numpy as np
import pytest
from scipy import integrate

from benchmarks import calibrate_drives
from tests.support.basics import shared
from tests.support.plants import make_plant, respond, settle
from titod.config.plants.drives import DrivesPlant


def running(volts=3.3, **keys):
    plant = make_plant(kind="coupled-drives", **keys)
    settle(plant, [volts, volts], 15)
    return plant


def small_step(plant, volts=3.3):
    """The response to motor 1, for each volt, every 10 ms."""
    y = respond(plant, np.tile([volts + 0.01, volts], (2000, 1)), 0.01)
    return (y - y[0]) / 0.01


def resonances(step):
    frequencies = 2 * np.pi * np.fft.rfftfreq(len(step) - 1, 0.01)
    return frequencies[np.abs(np.fft.rfft(np.diff(step, axis=0), axis=0)).argmax(axis=0)]


def test_the_speed_follows_a_real_ce8():
    first = calibrate_drives.read_logs(shared("data/ce8-prbs.csv"))[0]
    estimate = calibrate_drives.free_run({"amplifier": 1.0}, first.u)
    assert calibrate_drives.fit_percent(first.z, estimate) >= 70
    assert calibrate_drives.fit_percent(first.z[250:], estimate[250:]) >= 70


def test_the_integrator_agrees_with_scipy_on_the_equations_in_angles():
    s = DrivesPlant(kind="coupled-drives", dry_friction=0.0, dead_zone=0.0)
    u = np.array([5.0, 2.0])
    wanted = s.torque * s.amplifier * u * [1 + s.imbalance, 1 - s.imbalance]

    def rates(_, state):
        angles, speeds, torques, reading = np.split(state, [4, 8, 10])
        spans = np.array([[0, -1, 1, -1], [1, 0, -1, -1], [-1, 1, 0, 0]])
        stiffness = s.belt_stiffness / (1 + s.softening * speeds[2] ** 2)
        pull = -spans.T @ (stiffness * spans @ angles + s.belt_damping * spans @ speeds)
        drag = (s.viscous_friction + s.windage * abs(speeds[:2])) * speeds[:2]
        spring = s.arm_frequency * (s.arm_frequency * angles[3] + 2 * s.arm_damping * speeds[3])
        arm = s.arm_mobility * pull[3] / 2 - spring
        pushes = [*(torques + pull[:2] - drag), pull[2] / s.jockey_inertia, arm]
        lags = [*(wanted - torques) / s.current_lag, *(speeds[2] - reading) / s.speed_lag]
        return [*speeds, *pushes, *lags]

    t = np.arange(40) * 0.05
    states = integrate.solve_ivp(rates, (0, 2), np.zeros(11), t_eval=t, rtol=1e-7, atol=1e-9).y
    tension = s.tension_sensor * s.arm_frequency**2 / s.arm_mobility * states[3]
    y = respond(make_plant(**s.model_dump()), np.tile(u, (40, 1)), 0.05)
    assert y == pytest.approx(np.column_stack([states[10], tension]), abs=0.06)


def test_the_sum_sets_the_speed_and_the_difference_the_tension():
    rest = running().measure()
    together, apart = (settle(running(), u, 15) - rest for u in ([3.8, 3.8], [3.8, 2.8]))
    assert together[0] > 10 * abs(together[1]) > 0
    assert apart[1] > 10 * abs(apart[0]) > 0


@pytest.mark.parametrize("belt", [0.75, 1.25])
def test_another_belt_shifts_both_resonances_and_nothing_else(belt):
    changed = running()
    before = changed.measure()
    changed.change({"belt": belt})
    assert respond(changed, np.full((100, 2), 3.3), 0.05) - before == pytest.approx(0, abs=1e-6)
    ratios = resonances(small_step(changed)) / resonances(small_step(running()))
    assert ratios == pytest.approx(belt, abs=0.04)


def test_the_dynamics_change_with_speed():
    slow, fast = (small_step(running(volts), volts) for volts in (2.5, 6))
    assert fast[-1, 0] < 0.8 * slow[-1, 0]
    assert resonances(fast)[0] < 0.95 * resonances(slow)[0]


def test_friction_holds_the_motors_at_a_small_voltage_and_stops_them():
    assert running(0.3).measure()[0] == pytest.approx(0, abs=1e-6)
    assert settle(running(), [0, 0], 15)[0] == pytest.approx(0, abs=1e-6)


def test_the_amplifier_saturates():
    assert running(10).measure() == pytest.approx(running(50).measure())


def test_a_rectified_sensor_cannot_see_direction():
    forward = running().measure()[0]
    assert running(-3.3).measure()[0] == pytest.approx(-forward)
    assert running(-3.3, rectified=True).measure()[0] == pytest.approx(forward)


@pytest.mark.parametrize(
    "keys",
    [
        {"belt": 4, "belt_stiffness": 2000, "jockey_inertia": 0.1, "arm_frequency": 50},
        {"belt": 0.25, "belt_damping": 5, "jockey_inertia": 0.1, "arm_mobility": 5},
        {"torque": 1e4, "saturation": 100, "amplifier": 100, "windage": 5},
    ],
)
def test_the_motion_stays_bounded_at_the_ends_of_the_parameter_ranges(keys):
    u = np.random.default_rng(0).choice([-10.0, 10.0], size=(40, 2))
    assert np.abs(respond(make_plant(kind="coupled-drives", **keys), u, 0.05)).max() < 1e7
