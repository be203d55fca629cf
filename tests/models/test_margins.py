import control
import numpy as np
import pytest

from tests.support.algebra import assert_same_roots, first_order, random_system
from titod.models.integrity import integrity, loop_pattern
from titod.models.margins import (
    closed_loop_matrix,
    frequency_grid,
    loop_margins,
    peak_gain,
    step_weights,
)
from titod.models.python_control import to_control
from titod.models.sampling import sampled, zero_order_hold
from titod.models.statespace import StateSpace
from titod.models.transfer import Transfer

PERIOD = 0.1


def pi_feedback(kp, ki):
    each = np.eye(len(kp[0]))
    return StateSpace(each, PERIOD * each, np.array(ki, float), np.array(kp, float), PERIOD)


def single(num, den, delay=0.0):
    return sampled(Transfer([[num]], [[den]], np.array([[delay]])), PERIOD)


@pytest.mark.parametrize(
    ("plant", "kp", "ki"),
    [
        (single([1], [1, 3, 3, 1]), 2, 0.8),
        (single([1], [1, 1], 1.25), 0.5, 0.5),
        (single([1], [1, -1]), 3, 1),
        (single([25], [1, 0.1, 25]), 0, 0.05),
    ],
)
def test_peaks_and_guarantees_agree_with_python_control(plant, kp, ki):
    feedback = pi_feedback([[kp]], [[ki]])
    margins, loop = loop_margins(plant, feedback), to_control(plant) * to_control(feedback)
    values = (plant @ feedback).response(np.geomspace(1e-2, np.pi / PERIOD, 8000)).ravel()
    assert margins.spectral_radius == pytest.approx(np.abs(control.feedback(loop).poles()).max())
    assert margins.peak_sensitivity == pytest.approx(np.abs(1 / (1 + values)).max(), rel=0.02)
    assert margins.peak_complementary == pytest.approx(np.abs(values / (1 + values)).max(), 0.02)
    raised = control.feedback(0.98 * margins.gain_margin * loop)
    assert np.abs(raised.poles()).max() < 1
    crossings = values[np.flatnonzero(np.diff(np.abs(values) > 1))]
    assert margins.phase_margin <= np.abs(np.angle(-crossings, deg=True)).min() + 0.5


def test_the_loop_of_a_matrix_plant_and_its_margins_in_any_units():
    plant = zero_order_hold(random_system(np.random.default_rng(3), 4, 2, 2, 1.0), PERIOD)
    inverse = np.linalg.inv(plant.gain())
    feedback = pi_feedback(0.1 * inverse, 0.1 * inverse)
    wanted = control.feedback(to_control(plant), to_control(feedback)).poles()
    assert_same_roots(np.linalg.eigvals(closed_loop_matrix(plant, feedback)), wanted)
    units, each = np.array([1e6, 1e-5]), np.eye(2)
    scaled = loop_margins(plant.between(each * units, each), feedback.between(each, each / units))
    assert scaled.stable
    assert scaled.peak_sensitivity == pytest.approx(loop_margins(plant, feedback).peak_sensitivity)


def test_an_unstable_loop_has_no_margin():
    margins = loop_margins(single([1], [1, 1]), pi_feedback([[-2]], [[0.1]]))
    assert not margins.stable
    assert (margins.peak_sensitivity, margins.gain_margin, margins.phase_margin) == (np.inf, 1, 0)


def test_pairing_on_a_negative_relative_gain_has_no_integrity():
    plant = sampled(first_order(np.eye(2), [[1, 2], [2, 1]]), PERIOD)
    table = integrity(plant, pi_feedback(np.zeros((2, 2)), np.diag([-0.02, 0.1])))
    assert {pattern.closed: (pattern.stable, pattern.resting) for pattern in table} == {
        (True, True): (True, 0),
        (False, True): (True, 1),
        (True, False): (False, 1),
        (False, False): (True, 2),
    }


def test_a_chain_of_integrators_at_rest_is_not_unstable():
    plant, feedback = single([1], [1, 1, 0, 0]), pi_feedback([[1]], [[1]])
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    plant = StateSpace(turn.T @ plant.a @ turn, turn.T @ plant.b, plant.c @ turn, plant.d, PERIOD)
    pattern = loop_pattern(plant, feedback, [False])
    assert (pattern.stable, pattern.resting) == (True, 3)


def test_a_slow_unstable_pole_is_not_taken_for_an_integrator():
    assert not loop_pattern(single([1], [1, -1e-5]), pi_feedback([[1]], [[1]]), [False]).stable


def test_an_integrator_that_the_closed_loop_cannot_reach_is_unstable():
    assert not loop_pattern(single([1, 0], [1, 2, 1]), pi_feedback([[1]], [[1]]), [True]).stable


def test_many_sensors_get_a_short_table():
    plant = sampled(first_order(np.eye(8), np.eye(8)), PERIOD)
    assert len(integrity(plant, pi_feedback(np.eye(8), np.eye(8)))) == 1 + 8 + 8 + 1


@pytest.mark.parametrize("shape", [(50, 1, 1), (50, 3, 5), (4, 50, 8, 8)])
def test_the_peak_gain_is_the_largest_singular_value(shape):
    random = np.random.default_rng(0)
    for size in 10.0 ** random.integers(-8, 8, 20):
        response = size * (random.standard_normal(shape) + 1j * random.standard_normal(shape))
        assert peak_gain(response) == pytest.approx(np.linalg.svd(response)[1].max(), rel=1e-12)


@pytest.mark.parametrize(
    ("plant", "kp", "ki"),
    [
        (single([1], [1, 3, 3, 1]), 2, 0.8),
        (single([1], [1, 1], 1.25), 0.5, 0.5),
        (single([1], [0.05, 1]), 0.1, 4),
        (single([1], [100, 1, 0], 2.0), 0.005, 1e-5),
    ],
)
def test_the_iae_of_a_step_follows_from_the_frequency_response(plant, kp, ki):
    loop = control.feedback(1, to_control(plant) * to_control(pi_feedback([[kp]], [[ki]])))
    angles = frequency_grid(loop.poles(), 1.0)
    areas = step_weights(angles) @ loop(np.exp(1j * angles)).real
    times = PERIOD * np.arange(round(1 / angles[0]))
    simulated = np.abs(control.step_response(loop, times).outputs).sum()
    assert np.abs(areas).sum() == pytest.approx(simulated, rel=0.03)
