import control
import numpy as np
import pytest
from pydantic import ValidationError

from benchmarks.wood_berry import case_rig, measure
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
from titod.config.runtime import rig_channels
from titod.controllers.gmvc.method import Gmvc, Weights
from titod.controllers.gmvc.servo import Predictor
from titod.controllers.gmvc.skeleton import decouple
from titod.controllers.stability import UnstableLoop
from titod.errors import DesignError
from titod.models import polynomial
from titod.models.fraction import Fraction, left_fraction
from titod.models.python_control import to_control
from titod.models.rows import sampled_rows
from titod.models.sampling import sampled

# As printed: A's diagonal, then B, E and F row by row.
PRINTED = {
    "case 1": {
        "A": [[1, -1.3741, 0.4712], [], [], [1, -1.1411, 0.3236]],
        "B": [[4.3827, -3.1404], [-5.3576, 3.5231], [3.1275, -1.9235], [-7.4687, 3.9295]],
        "E": [[1, 1.8741], [], [], [1, 1.6411]],
        "F": [[2.6041, -2.9872, 0.8831], [], [], [2.0492, -2.0802, 0.5310]],
    },
    "case 2": {
        "A": [[1, -1.3026, 0.4232], [], [], [1, -1.0538, 0.2754]],
        "B": [
            [4.3827, -2.5051, -0.3342],
            [-4.0044, 0.4973, 1.2282],
            [0.5786, 2.5214, -1.6371],
            [-5.6910, 0.1536, 1.2375],
        ],
        "E": [[1], [], [], [1]],
        "F": [[1.8026, -1.7258, 0.4232], [], [], [1.5538, -1.3292, 0.2754]],
    },
    "case 3": {
        "A": [[1, -1.7963, 0.8065], [], [], [1, -1.7027, 0.7244]],
        "B": [
            [0.7440, 0.02434, -0.6371],
            [-0.8789, -0.05833, 0.7434],
            [0.5786, 0.02431, -0.4594],
            [-1.3015, -0.1309, 1.0106],
        ],
        "E": [[0.15], [-0.1, -0.2703], [0.1, 0.2796, 0.5216, 0.8115], [-0.1, -0.2703]],
        "F": [
            [0.4194, -0.3904, 0.1210],
            [-0.4877, 0.5835, -0.1958],
            [1.1369, -1.6914, 0.6545],
            [-0.4877, 0.5835, -0.1958],
        ],
        "tracking_A": [[1, -1.9316, 1.0496, -0.1092], [], [], [1, -2.0706, 1.3508, -0.2665]],
        "tracking_B": [[-0.04397, -0.1088, -0.01474], [], [], [0.020440, 0.059686, 0.010566]],
        "tracking_E": [[-0.5], [], [], [0.5]],
        "tracking_F": [[-0.9658, 0.5248, -0.05458], [], [], [1.0353, -0.6754, 0.1333]],
    },
}
FREQUENCIES = np.array([0.01, 0.1, 0.5, 2.0])


def case_coefficients(name):
    rig = case_rig(name)
    return rig.controller.design(rig_channels(rig)).coefficients


@pytest.mark.parametrize("name", PRINTED)
def test_the_papers_polynomials(name):
    found = case_coefficients(name)
    for key, entries in PRINTED[name].items():
        terms = max(map(len, entries))
        expected = np.array([x + [0] * (terms - len(x)) for x in entries]).T.reshape(terms, 2, 2)
        np.testing.assert_allclose(found[key], expected, atol=6e-5, err_msg=key)


def test_case_3_has_the_corrected_horizons_and_weight_adjustment():
    found = case_coefficients("case 3")
    assert found["d"].tolist() == [[1, 2], [4, 2]]
    np.testing.assert_allclose(found["tracking_R"], np.diag([-1.981, 1.561]), atol=5e-4)
    np.testing.assert_allclose(
        found["tracking_B"][:, 1, 1], [0.020440, 0.059686, 0.010566], atol=1e-6
    )


@pytest.mark.parametrize(
    ("name", "poles"),
    [("case 1", (0.8114, 0.7712)), ("case 2", (0.7292, 0.7719)), ("case 3", (0.9714, 0.9768))],
)
def test_the_largest_pole_with_true_and_longer_delays(name, poles):
    for factor, pole in zip((1.0, 1.5), poles, strict=True):
        assert measure(case_rig(name, factor)).largest_pole == pytest.approx(pole, abs=6e-5)


@pytest.mark.parametrize("seed", range(6))
def test_the_modified_z_transform_agrees_with_fine_sampling(seed):
    rough = random_transfer(seed, longest_delay=4.0)
    plant = transfer(rough.num, rough.den, rough.delay.round(1))
    for i, row in enumerate(sampled_rows(plant, 1.0)):
        for j, (b, delay) in enumerate(zip(row.b, row.delay.astype(int), strict=True)):
            path = Fraction(row.a[:, None, None], np.pad(b, (delay, 0))[:, None, None], 1.0)
            fine = control.tf(plant.num[i][j], plant.den[i][j])
            step = control.step_response(fine, np.arange(200) / 10).outputs
            expected = np.pad(step, (round(10 * plant.delay[i, j]), 0))[:200:10]
            np.testing.assert_allclose(
                path.state_space().step_response(20).ravel(), expected, atol=1e-9
            )


@pytest.mark.parametrize("horizons", ["sensor", "path"])
@pytest.mark.parametrize("seed", range(5))
def test_the_diophantine_residual_is_zero(seed, horizons):
    rows = sampled_rows(random_transfer(seed, 3, longest_delay=6.0), 1.0)
    p, c = np.random.default_rng(seed).normal(size=(3, 3, 3)), np.array([1, -0.6])
    found = Predictor.solve(rows, p, c, horizons)
    q = np.exp(-0.7j)
    e, a, f, p_at = (polynomial.evaluate(x, q)[0] for x in (found.e, found.a, found.f, p))
    np.testing.assert_allclose((1 - q) * e @ a + q**found.d * f, (1 - 0.6 * q) * p_at, atol=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_the_servo_loop_is_the_one_that_its_cost_defines(seed):
    plant = random_transfer(seed, 1 + seed % 3, longest_delay=3.0)
    design = Gmvc().design(plant, channels_for(plant, 1.0))
    shown, q = design.coefficients, np.exp(-1j * FREQUENCIES)
    g = sampled(plant, 1.0).response(FREQUENCIES)
    p, s = polynomial.evaluate(shown["P"], q), polynomial.evaluate(shown["S"], q)
    ahead = q[:, None, None] ** -shown["d"][0][:, None] * g
    expected = g @ np.linalg.inv(p @ ahead + (1 - q)[:, None, None] * s) @ shown["R"]
    np.testing.assert_allclose(loop_response(design, plant, FREQUENCIES)[0], expected, atol=1e-7)
    assert design.margins(plant, channels_for(plant, 1.0)).peak_sensitivity <= 1.7 + 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_poles_of_a_sampled_model_with_a_full_a_agree_with_python_control(seed):
    model = left_fraction(sampled(random_transfer(seed), 1.0))
    design = Gmvc().design(model, channels_for(model, 1.0))
    loop = to_control(model.state_space()) * to_control(design.law.feedback())
    slow = design.closed_loop_poles[np.abs(design.closed_loop_poles) > 0.1]
    assert_among(slow, control.feedback(loop, np.eye(2)).poles(), 5e-3)
    assert np.abs(slow).max() < 1


@pytest.mark.parametrize("seed", range(8))
def test_the_skeleton_decouples_and_mirrors_unstable_zeros(seed):
    plant = random_transfer(seed, 2 + seed % 2)
    decoupler, apparent = decouple(plant, 1e-3)
    assert decoupler.is_stable()
    for frequency in (0.02, 0.2):
        at = np.array([frequency])
        behind = (plant.response(at) @ decoupler.response(at))[0]
        sizes = [abs(x.gain / np.prod(1 - 1j * frequency / x.poles)) for x in apparent]
        np.testing.assert_allclose(np.abs(behind) / sizes, np.eye(plant.outputs), atol=0.05)


def test_case_3_tracks_with_little_coupling_whatever_the_feedback():
    design = design_of(preset_data("gmvc-wood-berry"))
    steps = loop_steps(design, design.model, 150)
    np.testing.assert_allclose(steps[-1], np.eye(2), atol=1e-4)
    assert np.abs(steps * (1 - np.eye(2))).max() < 0.02
    other = design_of(preset_data("gmvc-wood-berry", P=None, S=None, horizons=None))
    np.testing.assert_allclose(loop_steps(other, design.model, 150), steps, atol=1e-8)


def test_the_servo_form_stabilises_an_unstable_plant_and_the_2dof_form_refuses_it():
    plant = transfer([[[1]]], [[[1, -1]]], [[0.07]])
    channels = channels_for(plant, 0.05)
    assert loop_steps(Gmvc().design(plant, channels), plant, 400)[-1].item() == pytest.approx(
        1, abs=1e-4
    )
    with pytest.raises(DesignError, match=r'unstable.*kind = "2dof"'):
        Gmvc("2dof").design(plant, channels)


def test_minimum_variance_on_a_non_minimum_phase_plant_is_refused():
    plant = transfer([[[-2, 1]]], [[[1, 2, 1]]])
    with pytest.raises(UnstableLoop, match="make S larger"):
        Gmvc(feedback=Weights(np.ones((1, 1, 1)), np.zeros((1, 1, 1)))).design(
            plant, channels_for(plant, 0.1)
        )


def test_spare_actuators_are_refused_with_a_kind_that_takes_them():
    plant = transfer([[[1], [2]]], [[[1, 1], [3, 1]]])
    with pytest.raises(DesignError, match='kind = "2dof" uses spare actuators'):
        Gmvc().design(plant, channels_for(plant, 0.1))


ZERO = [[[0, 0], [0, 0]]]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"S": None}, "both P and S"),
        ({"P": [[[1]]]}, "P must have 2 rows of 2"),
        ({"P": ZERO, "S": ZERO}, "singular"),
        ({"C": [1, -2]}, "inside the unit circle"),
        ({"form": "servo"}, "no effect"),
        ({"tracking": {"P": ZERO, "S": ZERO}}, "tracking weights"),
        ({"tracking": {"P": [[[9, 0], [0, 1]]], "S": [[[28, 0], [0, 7]]]}}, "tracking weights"),
    ],
)
def test_refusals_say_why(keys, words):
    with pytest.raises((DesignError, ValidationError), match=words):
        design_of(preset_data("gmvc-wood-berry", **keys))
