import control
import numpy as np
import pytest

from tests.support.algebra import (
    KUBALCIK,
    PROKOP,
    Loop,
    assert_same_roots,
    channels_for,
    designed,
    first_order,
    in_units,
)
from titod.errors import DesignError
from titod.models.fraction import left_fraction
from titod.models.sampling import sampled
from titod.models.transfer import Transfer


def generalised_pi(model, m, channels=None):
    return designed(model, channels or channels_for(model), kind="generalised-pi", m=m)


def papers_kp(example, m1, m2):
    return {
        1: [[2 * m1 - 0.8, -4 * m2 + 2.2], [-4 * m1 / 3 + 1 / 3, 10 * m2 / 3 - 59 / 30]],
        2: [[2.5 * m1 - 0.625, -0.625 * m2 - 1.09375], [-m1 - 0.75, 1.25 * m2 + 0.1875]],
        3: [[2.5 * m1 + 5 / 24, -5 * m2 / 6 - 1.25], [-m1 - 5 / 12, 5 * m2 / 3 + 0.5]],
    }[example]


@pytest.mark.parametrize("example", [1, 2, 3])
@pytest.mark.parametrize("m", [[1.5, 1.5], [3, 3], [1, 1], [1.5, 2]])
def test_the_papers_gains(example, m):
    model = PROKOP[example]
    design = generalised_pi(model, m)
    assert design.coefficients["Kp"] == pytest.approx(np.array(papers_kp(example, *m)))
    assert design.coefficients["Ki"] == pytest.approx(np.linalg.inv(model.b[0]) * np.square(m))
    assert_same_roots(design.closed_loop_poles, -np.repeat(m, 2))


@pytest.mark.parametrize("m", [0.5, 1])
def test_two_inputs_act_like_the_papers_solution_with_smaller_gains(m):
    coefficients, b = generalised_pi(PROKOP[4], m).coefficients, PROKOP[4].b[0]
    for name, papers in (("Kp", [[4 * m + 1], [0]]), ("Ki", [[0], [m**2 / 1.2]])):
        assert b @ coefficients[name] == pytest.approx(b @ papers)
        assert np.linalg.norm(coefficients[name]) < np.linalg.norm(papers)


@pytest.mark.parametrize("example", PROKOP)
def test_every_example_tracks_and_rejects_a_load(example):
    model = PROKOP[example]
    w = [1, -0.5][: model.outputs]
    loop = Loop(generalised_pi(model, 1.5), model, channels_for(model))
    assert loop.run(12, w, load=[0.3, -0.2])[1][-1] == pytest.approx(w, abs=1e-4)


@pytest.mark.parametrize("seed", range(10))
def test_random_plants_get_their_poles_in_any_units(seed):
    rng = np.random.default_rng(seed)
    p = rng.integers(1, 5)
    inputs, m = p + rng.integers(0, 3), rng.uniform(0.5, 3, size=p)
    plain = first_order(rng.normal(size=(p, p)), rng.normal(size=(p, inputs)))
    y, u = 10 ** rng.uniform(-4, 4, size=p), 10 ** rng.uniform(-4, 4, size=inputs)
    model, channels = in_units(plain, channels_for(plain), y, u)
    gains = generalised_pi(model, m.tolist(), channels).coefficients
    kp, ki = (gains[name] * y / u[:, None] for name in ("Kp", "Ki"))
    plant = control.ss(-plain.a[0], plain.b[0], np.eye(p), 0)
    loop = control.feedback(plant, control.ss(np.zeros((p, p)), np.eye(p), ki, kp))
    assert_same_roots(loop.poles(), -np.repeat(m, 2), 1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_slow_poles_on_an_ill_conditioned_plant_do_not_lock_at_the_limits(seed):
    rng, model = np.random.default_rng(seed), PROKOP[1]
    channels, gain = channels_for(model, 0.1), model.state_space().gain()
    loop = Loop(generalised_pi(model, 0.5, channels), model, channels)
    loop.run(30, gain @ rng.uniform(-40, 40, size=2))
    reachable = gain @ rng.uniform(-9.5, 9.5, size=2)
    assert loop.run(40, reachable)[1][-1] == pytest.approx(reachable, abs=1e-3)


@pytest.mark.parametrize("model", [PROKOP[2], first_order(np.zeros((2, 2)), [[1, 0.5], [0, 1]])])
def test_an_unstable_or_integrating_plant_survives_a_step_that_saturates(model):
    _, y, u = Loop(generalised_pi(model, 3), model, channels_for(model)).run(12, [3, -1])
    assert np.abs(u).max() == 10
    assert y[-1] == pytest.approx([3, -1], abs=1e-3)


def test_an_identified_model_is_reduced_to_first_order():
    lags = [[[0.1, 1.1, 1], [0.05, 1.05, 1]], [[0.2, 2.1, 1], [0.1, 2.05, 1]]]
    plant = Transfer([[[2], [0.5]], [[1], [-1]]], lags, np.full((2, 2), 0.1))
    channels = channels_for(plant, 0.1)
    design = generalised_pi(left_fraction(sampled(plant, 0.1)), 0.8, channels)
    assert "2 states" in design.notes[0]
    assert Loop(design, plant, channels).run(30, [1, 2])[1][-1] == pytest.approx([1, 2], abs=1e-3)


def test_a_model_of_higher_order_is_sent_to_1dof():
    with pytest.raises(DesignError, match='has 4 for 2; use kind = "1dof"'):
        generalised_pi(KUBALCIK, 1)
