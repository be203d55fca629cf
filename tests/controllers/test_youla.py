import control
import numpy as np
import pytest
from pydantic import ValidationError

from tests.support.algebra import channels_for
from tests.support.papers import (
    assert_among,
    design_of,
    loop_response,
    loop_steps,
    preset_data,
    random_transfer,
    transfer,
)
from titod.controllers.youla.method import Youla
from titod.controllers.youla.scheme import controller
from titod.controllers.youla.split import split
from titod.errors import DesignError
from titod.models import polynomial
from titod.models.fraction import Fraction
from titod.models.python_control import to_control
from titod.models.sampling import sampled

EXAMPLE_1 = transfer([[[1], [1]], [[0], [1]]], [[[1, 1], [2, 1]], [[1], [4, 1]]])
D = np.array([1, -1.7, 0.2])
EXAMPLE_2 = Fraction(
    polynomial.diagonal([np.convolve([1, -0.5], [1, -0.8]), D]),
    np.array([[[0, 0], [0, 0]], [[0.5, 0.2], [0, 1]], [[-0.4, -0.1], [0, -0.5]]]),
    1.0,
)
REFERENCE_2 = Fraction(
    polynomial.diagonal([np.array([1, -0.2]), np.array([1, -0.2, 0.01])]),
    polynomial.diagonal([np.array([0, 0.8]), np.array([0, 0, 0.81])]),
    1.0,
)
FREQUENCIES = np.array([0.01, 0.3, 1.0, 2.5])


def designed(model, period, **tuning):
    return Youla(**tuning).design(model, channels_for(model, period))


def example_1_controller(s):
    corner = -2 * (s + 1) * (4 * s + 1) / (s * (2 * s + 1))
    return np.array([[2 * (s + 1) / s, corner], [0, 2 * (4 * s + 1) / s]])


def test_example_1_gives_the_papers_controller():
    design = design_of(preset_data("youla-continuous"))
    shown = design.coefficients
    assert "C21_num" not in shown
    for name, num, den in (
        ("C11", [2, 2], [1, 0]),
        ("C12", [-4, -5, -1], [1, 0.5, 0]),
        ("C22", [8, 2], [1, 0]),
    ):
        np.testing.assert_allclose(shown[f"{name}_num"], num, atol=1e-9)
        np.testing.assert_allclose(shown[f"{name}_den"], den, atol=1e-9)
    assert len(design.closed_loop_poles) == 6
    assert_among([-2, -2, -1, -0.5, -0.5, -0.25], design.closed_loop_poles, 1e-6)


def test_the_running_law_tends_to_the_continuous_one():
    def error(period):
        feedback = designed(EXAMPLE_1, period, tracking=(0.5, 0.5)).law.feedback()
        return np.abs(feedback.response(np.ones(1))[0] - example_1_controller(1j)).max()

    assert error(0.001) < 0.11 * error(0.01) < 0.03


def test_the_sampled_loop_follows_the_reference_model_exactly():
    design = designed(EXAMPLE_1, 0.1, tracking=(0.5, 2.0))
    rise = 1 - np.exp(-np.arange(40)[:, None] * 0.1 / [0.5, 2.0])
    np.testing.assert_allclose(
        loop_steps(design, EXAMPLE_1, 40), rise[:, None] * np.eye(2), atol=1e-9
    )


def test_tracking_and_disturbance_are_set_apart():
    def responses(tracking, disturbance):
        design = designed(EXAMPLE_1, 0.1, tracking=(tracking,) * 2, disturbance=(disturbance,) * 2)
        return loop_response(design, EXAMPLE_1, FREQUENCIES)

    base, slow_tracking, slow_feedback = responses(1, 1), responses(5, 1), responses(1, 5)
    np.testing.assert_allclose(slow_tracking[1], base[1], atol=1e-9)
    np.testing.assert_allclose(slow_feedback[0], base[0], atol=1e-9)
    np.testing.assert_allclose(slow_feedback[1], np.eye(2) - slow_tracking[0], atol=1e-9)


def test_the_algebra_of_example_2_gives_the_corrected_controller():
    reference = REFERENCE_2.state_space()
    system = controller(split(EXAMPLE_2.state_space()), reference, reference, np.ones(2))
    for q in np.exp(-1j * FREQUENCIES):
        d, shared = np.polyval(D[::-1], q), (1 - q) * (1 + 0.8 * q)
        expected = [
            [1.6 * (1 - 0.5 * q) / (1 - q), -0.324 * q * d / (shared * (1 - 0.8 * q))],
            [0, 0.81 * q * d / (shared * (1 - 0.5 * q))],
        ]
        np.testing.assert_allclose(-system.at(1 / q)[0][:, 2:], expected, atol=1e-8)


def test_example_2_is_refused_because_its_plant_is_unstable():
    with pytest.raises(DesignError, match=r'unstable.*1\.5728.*kind = "2dof"'):
        designed(EXAMPLE_2, 1.0, disturbance=REFERENCE_2)


def test_a_discrete_reference_model_is_followed_exactly():
    stable = Fraction(
        polynomial.diagonal([EXAMPLE_2.a[:, 0, 0], np.array([1, -0.7])]), EXAMPLE_2.b, 1.0
    )
    tracking, _ = loop_response(designed(stable, 1.0, tracking=REFERENCE_2), stable, FREQUENCIES)
    np.testing.assert_allclose(tracking, REFERENCE_2.response(FREQUENCIES), atol=1e-9)


def test_a_transmission_zero_that_no_element_has_stays_in_an_all_pass():
    # det P has the factor 1 − s.
    plant = transfer([[[1], [2]], [[1], [1]]], [[[1, 1], [1, 3]], [[1, 1], [1, 1]]])
    parts = split(plant.state_space(), np.full(2, 0.3))
    np.testing.assert_allclose(parts.kept_zeros, [1])
    all_pass = parts.remainder().response(FREQUENCIES) * (1 + 0.3j * FREQUENCIES)[:, None, None]
    np.testing.assert_allclose(np.linalg.svd(all_pass, compute_uv=False), 1)
    assert "zeros at s = 1." in designed(plant, 0.05).notes[-1]


def test_each_sensor_waits_only_for_its_own_shortest_delay():
    plant = transfer([[[2], [1]], [[0.5], [-1]]], [[[3, 1]] * 2] * 2, [[1, 2], [6, 3]])
    steps = loop_steps(designed(plant, 1.0, tracking=(2.0, 2.0)), plant, 30)
    rise = 1 - np.exp(-np.maximum(np.arange(30)[:, None] - [1, 3], 0) / 2)
    np.testing.assert_allclose(steps, rise[:, None] * np.eye(2), atol=1e-8)


def test_the_zero_that_the_hold_adds_does_not_ring_the_actuator():
    plant = transfer([[[1]]], [[[1, 2, 1]]])
    design = designed(plant, 0.05, tracking=(0.5,), order=1)
    assert design.sampled_poles(plant).real.min() > -0.2


def test_an_undamped_zero_is_not_inverted():
    plant = transfer([[[1, 0, 4]]], [[[1, 3, 3, 1]]])
    assert designed(plant, 0.1).margins(plant, channels_for(plant, 0.1)).spectral_radius < 0.96


def test_spare_actuators_share_the_work():
    plant = transfer([[[1], [2]]], [[[1, 1], [3, 1]]])
    design = designed(plant, 0.1)
    assert loop_steps(design, plant, 200)[-1].item() == pytest.approx(1)
    assert np.abs(design.law.feedback().gain()).min() > 1e3


@pytest.mark.parametrize("seed", range(8))
def test_continuous_poles_agree_with_python_control(seed):
    plant = random_transfer(seed)
    design = designed(plant, 0.2, tracking=(2.0, 2.0))
    shown = design.coefficients
    num, den = ([[shown[f"C{i}{j}_{x}"] for j in "12"] for i in "12"] for x in ("num", "den"))
    loop = control.tf(plant.num, plant.den), control.tf(num, den)
    # Every pole but the cancelled ones makes the return difference singular.
    hidden = np.append(plant.state_space().poles(), plant.state_space().zeros())
    moved = [pole for pole in design.closed_loop_poles if np.abs(hidden - pole).min() > 1e-3]
    moved = [pole for pole in moved if abs(pole) < 1e3]  # further out, the polynomials lose it
    assert len(moved) >= 2
    for pole in moved:
        sizes = np.linalg.svd(np.eye(2) + loop[0](pole) @ loop[1](pole), compute_uv=False)
        assert sizes[-1] < 1e-4 * max(sizes[0], 1)
    assert design.closed_loop_poles.real.max() < 0


@pytest.mark.parametrize("seed", range(9))
def test_random_plants_get_a_stable_robust_loop_without_offset(seed):
    plant = random_transfer(seed, size=1 + seed % 3, longest_delay=3.0)
    design = designed(plant, 0.5)
    loop = to_control(sampled(plant, 0.5)) * to_control(design.law.feedback())
    closed = control.feedback(loop, np.eye(plant.outputs))
    radius = np.abs(closed.poles()).max()
    assert radius < 1
    assert radius == pytest.approx(np.abs(design.sampled_poles(plant)).max(), abs=1e-4)
    np.testing.assert_allclose(closed.dcgain(), np.eye(plant.outputs).squeeze(), atol=1e-6)
    assert design.margins(plant, channels_for(plant, 0.5)).peak_sensitivity < 1.55


def lags(gain=1.0, den=(1, 1)):
    return {
        "kind": "transfer",
        "num": [[[gain], [0]], [[0], [1]]],
        "den": [[list(den), [1]], [[1], [1, 1]]],
    }


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"model": lags(den=(1, 0))}, r'integrates.*kind = "2dof"'),
        ({"model": lags(gain=0)}, "gain is singular"),
        ({"tracking_time": [1, 2, 3]}, "one for each of 2 sensors"),
        ({"tracking_time": 1e30}, "must lie from"),
        ({"tracking_model": lags()}, "not both"),
        ({"tracking_time": None, "tracking_model": lags(gain=0.9)}, "would leave an offset"),
        ({"tracking_time": None, "tracking_model": lags(den=(-1, 1))}, "model is unstable"),
        ({"tracking_time": None, "tracking_model": lags(den=(1,))}, "answers at once"),
    ],
)
def test_refusals_say_why(keys, words):
    with pytest.raises((DesignError, ValidationError), match=words):
        design_of(preset_data("youla-continuous", **keys))
