from dataclasses import replace

import control
import numpy as np
import pytest
from pydantic import ValidationError

from tests.support.algebra import (
    KUBALCIK,
    KUBALCIK_M,
    PROKOP,
    WOOD_BERRY,
    Loop,
    assert_same_polynomial,
    assert_same_roots,
    channels_for,
    designed,
    first_order,
    in_units,
    random_system,
)
from titod.controllers.stability import UnstableLoop
from titod.errors import DesignError
from titod.models.divisors import right_coprime_fraction
from titod.models.fraction import Fraction, left_fraction
from titod.models.polynomial import add, multiply
from titod.models.sampling import sampled
from titod.models.transfer import Transfer

CHANNELS = channels_for(KUBALCIK, 0.05)
P0 = np.array([[0.339154, -1.315257], [-3.739890, -0.350184]])
Q1 = np.array([[-12.578125, 10.440441], [6.640625, 1.386029]])
Q0 = np.array([[5.592279, 3.469669], [-22.755515, 34.460478]])
BETA = np.array([[-1.9375, 4.5], [-25.3125, 17.5]])
ROOTS = [-0.637186 + 2.722775j, -0.637186 - 2.722775j, -0.362814 + 0.35233j, -0.362814 - 0.35233j]


def two_dof(model, channels, **keys):
    return designed(model, channels, kind="2dof-continuous", **keys)


def paper(model=KUBALCIK, channels=CHANNELS):
    return two_dof(model, channels, characteristic=KUBALCIK_M)


def times_s(matrix):
    return np.concatenate([0 * matrix[:1], matrix])


def as_control(fraction):
    system = fraction.state_space()
    return control.ss(system.a, system.b, system.c, system.d)


def feedback_of(coefficients):
    """(F P)^-1 (β + F Q), from what is printed alone."""
    on_y = np.concatenate([coefficients["beta"][None], coefficients["Q"]])
    return Fraction(times_s(coefficients["P"]), on_y)


def test_the_papers_coefficients_and_poles():
    design = paper()
    assert design.coefficients["P"] == pytest.approx(np.array([P0, np.eye(2)]), abs=1e-6)
    assert design.coefficients["Q"] == pytest.approx(np.array([Q0, Q1]), abs=1e-6)
    assert design.coefficients["beta"] == pytest.approx(BETA, abs=1e-6)
    assert_same_roots(design.closed_loop_poles, 2 * ROOTS)


def test_the_papers_controller_is_unstable_by_itself():
    poles = paper().law.feedback().poles()
    assert np.log(np.abs(poles).max()) / CHANNELS.period == pytest.approx(2.25, abs=0.005)


def test_the_sampled_loop_approaches_the_continuous_one():
    plant, feedback = as_control(KUBALCIK), feedback_of(paper().coefficients)
    on_w = as_control(Fraction(feedback.a, feedback.b[:1]))
    loop = control.feedback(plant, as_control(feedback))
    errors = []
    for period in (0.04, 0.01):
        channels = channels_for(KUBALCIK, period)
        _, y, _ = Loop(paper(channels=channels), KUBALCIK, channels).run(4, [1, 0])
        wanted = control.step_response(loop * on_w, np.arange(len(y)) * period, input=0)
        errors.append(np.abs(y - wanted.outputs[:, 0].T).max())
    assert errors[1] < min(errors[0] / 3, 0.02)


@pytest.mark.parametrize("seed", range(8))
def test_it_recovers_from_any_setpoint_out_of_reach(seed):
    rng = np.random.default_rng(seed)
    channels = channels_for(KUBALCIK, 0.1)
    loop = Loop(paper(channels=channels), KUBALCIK, channels)
    _, _, u = loop.run(30, 30 * rng.normal(size=2))
    assert np.abs(u[-1]).max() == 10
    reachable = KUBALCIK.state_space().gain() @ rng.uniform(-9, 9, size=2)
    assert loop.run(40, reachable)[1][-1] == pytest.approx(reachable, abs=1e-2)


def test_it_recovers_on_a_plant_that_differs_from_the_model():
    loop = Loop(paper(), replace(KUBALCIK, b=1.2 * KUBALCIK.b), CHANNELS)
    loop.run(30, [20, -20])
    assert loop.run(60, [1, 1], load=[0.5, -0.5])[1][-1] == pytest.approx([1, 1], abs=1e-3)


def test_units_and_time_scale_change_nothing():
    y, u, slower = np.array([1e5, 1e-4]), np.array([1e-3, 1e4]), 1000.0
    powers = slower ** np.arange(3)[:, None, None]
    slow = Fraction(KUBALCIK.a * powers, KUBALCIK.b * powers[:2])
    model, channels = in_units(slow, channels_for(slow, 0.05 * slower), y, u)
    characteristic = (KUBALCIK_M * slower ** np.arange(-4.0, 1)).tolist()
    design = two_dof(model, channels, characteristic=characteristic)
    assert design.coefficients["beta"] == pytest.approx(u[:, None] * BETA / y / slower**2)
    wanted = Loop(paper(), KUBALCIK, CHANNELS).run(10, [3, 0])[1]
    found = Loop(design, model, channels).run(10 * slower, y * [3, 0])[1]
    assert found / y == pytest.approx(wanted, abs=1e-7)


@pytest.mark.parametrize("seed", range(20))
def test_random_plants_get_their_poles(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 4)
    states = rng.integers(size, 2 * size + 2)
    system = random_system(rng, states, size, size, shift=rng.choice([0.3, -0.3]))
    model = left_fraction(system)
    design = two_dof(model, channels_for(model, 1e-4), poles=[-0.8, [-1, 0.5], -1.3])
    feedback = feedback_of(design.coefficients)
    loop = control.feedback(control.ss(system.a, system.b, system.c, 0), as_control(feedback))
    assert np.poly(loop.poles()) == pytest.approx(np.poly(design.closed_loop_poles), rel=1e-6)
    assert np.isclose(design.closed_loop_poles, -1 + 0.5j, atol=1e-3).sum() == size
    if states % size == 0:
        a1, b1 = right_coprime_fraction(model.a, model.b)
        reached = add(multiply(feedback.a, a1), multiply(feedback.b, b1))
        assert_same_polynomial(reached, design.coefficients["M"], 1e-7)


def test_a_sampled_model_gives_the_same_controller():
    design = paper(left_fraction(sampled(KUBALCIK, 0.05)))
    assert design.coefficients["beta"] == pytest.approx(BETA, rel=1e-5)
    assert design.closed_loop_poles is None


def test_spare_actuators_share_the_work():
    channels = channels_for(PROKOP[4])
    _, y, u = Loop(two_dof(PROKOP[4], channels, poles=[-1]), PROKOP[4], channels).run(20, [1])
    assert y[-1] == pytest.approx([1], abs=1e-5)
    assert u[-1, 0] / u[-1, 1] == pytest.approx(0.5 / 1.2)


def test_short_delays_are_checked_and_long_ones_refused():
    short = replace(WOOD_BERRY, delay=WOOD_BERRY.delay / 20)
    channels = channels_for(short, 0.5)
    design = two_dof(short, channels, poles=[-0.07])
    assert "delays" in design.notes[0]
    assert Loop(design, short, channels).run(400, [1, 0])[1][-1] == pytest.approx([1, 0], abs=1e-4)
    with pytest.raises(UnstableLoop, match="gmvc"):
        two_dof(WOOD_BERRY, channels, poles=[-0.5])


@pytest.mark.parametrize(
    ("model", "period", "message"),
    [
        (KUBALCIK, 0.5, 'unstable at a period of 0.5 s.*"2dof"'),
        (KUBALCIK, 3.0, "Nyquist"),
        (first_order(np.eye(2), [[1], [2]]), 0.05, "cannot hold 2 sensors"),
        (Transfer([[[1, 0]]], [[[1, 2, 1]]], np.zeros((1, 1))), 0.05, "singular"),
        (Transfer([[[1, 2]]], [[[1, 1]]], np.zeros((1, 1))), 0.05, 'no lag.*"2dof"'),
        (first_order([[1, 0], [0, -1]], [[1, 1], [0, 0]]), 0.05, "singular"),
        (
            Fraction(np.array([[[-1.0]], [[0]], [[1]]]), np.array([[[-1.0]], [[1]]])),
            0.05,
            "unstable",
        ),
    ],
)
def test_refusals_say_why(model, period, message):
    with pytest.raises(DesignError, match=message):
        paper(model, channels_for(model, period))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "needs `poles`"),
        ({"characteristic": [1, 2, 9, 6, 2]}, "rising powers"),
        ({"characteristic": [-1, 0, 1]}, "has the pole 1;"),
        ({"poles": [0.5]}, "negative real part"),
        ({"poles": [[0, 1]]}, "negative real part"),
        ({"poles": [-1], "characteristic": [1, 1]}, "not both"),
    ],
)
def test_bad_poles_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        two_dof(KUBALCIK, CHANNELS, **keys)
