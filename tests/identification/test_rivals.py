"""The stated uncertainty covers structures that were not chosen."""

from dataclasses import replace

import numpy as np
from scipy import signal

from tests.support.tuning import switching
from titod.identification.batch import shared_poles
from titod.identification.batch.fit import fit_model
from titod.identification.batch.uncertainty import gain_spread, rival_needs_another_law, step_spread
from titod.models.statespace import StateSpace


def lagged(u, lag):
    pole = np.exp(-1 / lag)
    return signal.lfilter([0, 1 - pole], [1, -pole], u, axis=0)


def fits(respond):
    u, noises = (
        switching(300, 1),
        (np.random.default_rng(k).normal(0, 0.05, (300, 1)) for k in range(3)),
    )
    return [fit_model(u, respond(u) + noise, 1.0, drifting=True) for noise in noises]


def covered(respond, fit):
    errors = np.abs(fit.model.step_response(300)[:, 0] - respond(np.ones((300, 1))))
    return errors.max() < 2 * step_spread(fit, 300).max()


def test_the_band_covers_a_long_lag_that_passes_for_an_integrator():
    def respond(u):
        return 30 * lagged(u, 700)

    found = fits(respond)
    assert all(covered(respond, fit) for fit in found)
    assert not all(covered(respond, replace(fit, rival=None, slow_tails=())) for fit in found)


def test_the_band_covers_a_slow_tail_that_the_model_leaves_out():
    def respond(u):
        return lagged(u, 4) + 0.08 * lagged(u, 100)

    def gain_covered(fit):
        return abs(fit.model.gain().item() - 1.08) < 2 * gain_spread(fit).item()

    found = fits(respond)
    assert all(covered(respond, fit) and gain_covered(fit) for fit in found)
    without = [replace(fit, slow_tails=()) for fit in found]
    assert not all(covered(respond, fit) for fit in without)
    assert not all(map(gain_covered, without))


def test_a_slow_tail_behind_a_prompt_response_is_no_integrator(monkeypatch):
    def integrates():
        return any(x.integrating.any() for x in fits(lambda u: lagged(u, 4) + 2 * lagged(u, 500)))

    assert not integrates()
    monkeypatch.setattr("titod.identification.batch.fit.has_only_a_slow_tail", lambda *_: False)
    assert integrates()


def test_rivals_need_other_laws_only_if_their_gains_differ_in_sign():
    def system(pole, gain):
        return StateSpace(pole * np.eye(2), np.array(gain), np.eye(2), np.zeros((2, 2)), 1.0)

    u = switching(100, 2)
    fit = replace(fit_model(u, lagged(u, 3), 1.0, order=1), model=system(1.0, [[4, 1], [1, 0.3]]))
    assert not rival_needs_another_law(replace(fit, rival=system(0.99, [[4, 1], [1, 0.5]])))
    assert rival_needs_another_law(replace(fit, rival=system(0.99, [[4, 1], [1, 0.2]])))


def test_two_copies_of_one_integrator_are_joined_though_bias_parts_them(monkeypatch):
    """A level, and a temperature that follows it and has a prompt path of its own."""
    b = np.array([[-0.005, 0.12], [0.3, 0.0], [0.0, -0.1]])
    fitted = StateSpace(
        np.diag([1, 0.95, 1]), b, np.array([[1.0, 1, 0], [0, 0, 1]]), np.zeros((2, 2)), 1.0
    )

    def slowest_inverse_response():
        joined = shared_poles.with_unstable_modes_shared([fitted] * 3, 220)[0]
        return np.abs(joined.zeros()).max(initial=0.0)

    assert slowest_inverse_response() < 1
    monkeypatch.setattr(shared_poles, "SLOW_TAIL", np.inf)
    assert slowest_inverse_response() > 1
