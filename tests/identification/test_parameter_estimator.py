"""The estimator of gains and speeds, in open loop on plants that python-control samples."""

import control
import numpy as np
import pytest

from tests.support.tuning import switching
from titod.identification.recursive.estimator import ParameterEstimator
from titod.identification.recursive.least_squares import Forgetting
from titod.identification.recursive.parameters import ParametricModel
from titod.models.modal import modal_form
from titod.models.statespace import StateSpace

RESPONSE_TIME, NOISE = 60.0, 0.002


def plant(gains=(1, 1), speed=1.0):
    """A lag to the first sensor and a resonance to the second, each from both actuators."""
    a = speed * np.array([[-0.15, 0, 0], [0, -0.1, 0.4], [0, -0.4, -0.1]])
    b = speed * np.array([[0.15, 0.08], [0, 0], [-0.2, 0.4]]) * gains
    sampled = control.ss(a, b, np.eye(2, 3), 0).sample(1.0)
    return StateSpace(sampled.A, sampled.B, sampled.C, sampled.D, 1.0)


FAMILY = ParametricModel(modal_form(plant()), RESPONSE_TIME)


def true_theta(gains=(1, 1), speed=1.0):
    return np.array([gains[j] for _, j in FAMILY.paths] + [speed] * len(FAMILY.groups))


def estimated(plants, u, loads=0.0, forgetting="directional"):
    """Runs on one plant for each period. With no `forgetting`, θ is fixed."""
    estimator = ParameterEstimator(FAMILY, np.ones(2))
    if forgetting:
        estimator = estimator.learning(Forgetting(forgetting, rho=0.02))
    x, random, noise = np.zeros(3), np.random.default_rng(0), np.full(2, NOISE**2)
    for now, move, reached in zip(plants, np.diff(u, axis=0, prepend=0), u + loads, strict=True):
        estimator.advance(now.c @ x + NOISE * random.standard_normal(2), noise, move)
        x = now.a @ x + now.b @ reached
    return estimator


def response_error(estimator, truth):
    """Of the estimate's step responses, as a share of the largest."""
    wanted = truth.step_response(60)
    found = FAMILY.at(estimator.theta).system().step_response(60)
    return np.abs(found - wanted).max() / np.abs(wanted).max()


def moves(periods):
    return np.vstack([np.zeros((10, 2)), 0.05 * switching(periods - 10, 2, rate=0.05)])


@pytest.mark.parametrize("seed", range(5))
def test_the_model_at_any_parameters_is_the_plant_with_those_gains_and_speeds(seed):
    *gains, speed = np.exp(np.random.default_rng(seed).uniform(-0.8, 0.8, 3))
    ours = FAMILY.at(true_theta(gains, speed)).system().step_response(60)
    np.testing.assert_allclose(ours, plant(gains, speed).step_response(60), atol=1e-5)


@pytest.mark.parametrize("change", [{"gains": (2, 0.5)}, {"gains": (3, 3)}, {"speed": 0.7}])
def test_a_jump_is_found(change):
    estimator = estimated([plant(**change)] * 200, moves(200))
    assert response_error(estimator, plant(**change)) < 0.03


@pytest.mark.parametrize("after", [0, 3, 40])
def test_a_load_on_or_near_a_step_is_not_left_in_the_parameters(after):
    u, loads = moves(200), np.zeros((200, 2))
    loads[10 + after :] = 0.02, -0.015
    estimator = estimated([plant()] * 200, u, loads)
    np.testing.assert_allclose(estimator.theta, estimated([plant()] * 200, u, 0.0).theta, atol=0.01)
    # The loads that the operator is told of are counted by the model in charge, which is fixed.
    assert estimated([plant()] * 200, u, loads, forgetting=None).loads == 1


def test_directional_forgetting_follows_a_drift():
    plants = [plant((gain, gain)) for gain in np.linspace(1, 1.5, 60) for _ in range(25)]
    errors = {
        kind: response_error(estimated(plants, moves(1500), 0.0, kind), plants[-1])
        for kind in ("directional", "exponential", "none")
    }
    assert max(errors["directional"], errors["exponential"]) < 0.5 * errors["none"]


def test_without_excitation_directional_forgetting_does_not_wind_the_covariance_up():
    def trace(kind, quiet):
        u = np.vstack([moves(200), np.tile(moves(200)[-1], (quiet, 1))])
        return np.trace(estimated([plant()] * len(u), u, 0.0, kind).covariance)

    assert trace("directional", 600) < 1.1 * trace("directional", 100)
    assert trace("exponential", 600) > 5 * trace("exponential", 100)


def test_a_small_change_that_overturns_the_weak_direction_at_rest_is_seen_as_singular():
    """Like a high-purity column, whose paths are alike only in the steady state."""
    slow = control.tf([1], [200, 1])
    quick = control.tf([10, 0], [10, 1]) * slow
    paths = control.combine_tf([[slow + 3 * quick, slow], [slow, 1.02 * slow + 3 * quick]])
    parts = [[control.ss(paths[i, j]).sample(1.0) for j in (0, 1)] for i in (0, 1)]
    column = control.append(*parts[0], *parts[1])
    b, c = column.B @ np.vstack([np.eye(2)] * 2), np.kron(np.eye(2), [1, 1]) @ column.C
    family = ParametricModel(modal_form(StateSpace(column.A, b, c, np.zeros((2, 2)), 1.0)), 10)
    theta = np.ones(family.size)
    theta[family.paths.index((0, 1))] = 1.02
    assert abs(family.relative_determinant(theta)) < 0.05
