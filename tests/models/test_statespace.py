from dataclasses import replace

import control
import numpy as np
import pytest

from tests.support.algebra import (
    FREQUENCIES,
    WOOD_BERRY,
    assert_same_roots,
    random_system,
    reference_response,
)
from titod.models.python_control import to_control
from titod.models.sampling import sampled, zero_order_hold
from titod.models.statespace import StateSpace, is_stable_root
from titod.models.transfer import Transfer
from titod.models.zeros import transmission_zeros


def zeros_of(system):
    return transmission_zeros(system.a, system.b, system.c, system.d)


@pytest.mark.parametrize("seed", range(6))
def test_responses_agree_with_python_control(seed):
    rng = np.random.default_rng(seed)
    continuous = replace(random_system(rng, 4, 2, 3), d=rng.normal(size=(2, 3)))
    discrete = replace(
        zero_order_hold(replace(continuous, d=0 * continuous.d), 0.2), d=continuous.d
    )
    for system in (continuous, discrete):
        other = to_control(system)
        assert system.response(FREQUENCIES) == pytest.approx(reference_response(other))
        assert system.gain() == pytest.approx(other.dcgain())
        assert_same_roots(system.poles(), other.poles())
    u, times = rng.normal(size=(20, 3)), 0.2 * np.arange(20)
    assert discrete.simulate(u) == pytest.approx(control.forced_response(other, times, u.T).y.T)
    steps = control.step_response(other, times).outputs
    assert discrete.step_response(20) == pytest.approx(np.moveaxis(steps, -1, 0))


def test_connections_agree_with_python_control():
    rng = np.random.default_rng(0)
    first, second = (
        replace(random_system(rng, n, 2, 2), d=rng.normal(size=(2, 2))) for n in (2, 3)
    )
    a, b = to_control(first), to_control(second)
    for ours, theirs in ((second @ first, b * a), (first + -second, a - b)):
        assert ours.response(FREQUENCIES) == pytest.approx(reference_response(theirs))
    transposed = first.transposed().response(FREQUENCIES)
    assert transposed == pytest.approx(reference_response(a).transpose(0, 2, 1))


@pytest.mark.parametrize("spread", [0, 6])
@pytest.mark.parametrize("seed", range(6))
def test_minimal_drops_exactly_the_doubled_modes_in_any_units(seed, spread):
    rng = np.random.default_rng(seed)
    system = random_system(rng, 4, 2, 2)
    y, u = 10 ** rng.uniform(-spread, spread, size=(2, 2))
    doubled = (system + system).between(np.diag(y), np.diag(u)).minimal()
    assert doubled.states == 4
    found = doubled.response(FREQUENCIES) / y[:, None] / u
    assert found == pytest.approx(2 * system.response(FREQUENCIES))


@pytest.mark.parametrize("seed", range(6))
def test_zeros_agree_with_python_control_in_any_units(seed):
    rng = np.random.default_rng(seed)
    system = random_system(rng, 5, 2, 2)
    wanted = to_control(system).zeros()
    assert_same_roots(system.zeros(), wanted)
    assert_same_roots(zeros_of(system.between(np.diag([1e6, 1e-5]), np.diag([1e-4, 1]))), wanted)


def test_delays_give_no_false_zeros():
    plant = sampled(WOOD_BERRY, 1.0)
    zeros = zeros_of(plant)
    strengths = np.linalg.svd(plant.at(zeros), compute_uv=False)
    assert len(zeros) == 8
    assert (strengths[:, 1] < 1e-7 * strengths[:, 0]).all()


def test_a_wide_system_has_only_the_zeros_that_its_paths_share():
    shared = Transfer([[[1, -2], [3, -6]]], [[[1, 3, 2], [1, 7, 12]]], np.zeros((1, 2)))
    assert_same_roots(zeros_of(shared.state_space()), [2])
    assert not zeros_of(random_system(np.random.default_rng(0), 4, 1, 2)).size


def test_the_boundary_is_not_stable():
    assert is_stable_root(np.array([-1e-3, 0, 1j, 1]), None).tolist() == [True] + 3 * [False]
    assert is_stable_root(np.array([0.999, 1, -1, 1.1j]), 0.1).tolist() == [True] + 3 * [False]
    assert StateSpace.static(np.eye(2)).is_stable()
