import control
import numpy as np
import pytest
from pydantic import ValidationError

from tests.support.algebra import (
    KUBALCIK,
    PROKOP,
    Loop,
    assert_same_polynomial,
    channels_for,
    designed,
    random_system,
)
from titod.errors import DesignError
from titod.models.fraction import Fraction, left_fraction
from titod.models.polynomial import add, multiply, times_identity, transpose
from titod.models.transfer import Transfer

PLANTS = {"stable": KUBALCIK, "unstable": PROKOP[2], "wide": PROKOP[4]}
SIGNALS = {
    "step": ({}, lambda t: 1.0),
    "ramp": ({"reference": "ramp"}, lambda t: 0.05 * t),
    "sine": ({"reference": "sine", "frequency": 0.8}, lambda t: 0.2 + 0.5 * np.sin(0.8 * t)),
}


def one_dof(model, channels, **keys):
    return designed(model, channels, kind="1dof", **keys)


def lasting_error(model, keys, setpoint, load=0.0):
    channels = channels_for(model, 0.05, limit=100)
    loop = Loop(one_dof(model, channels, poles=[-1.5], **keys), model, channels)
    w, y, _ = loop.run(30, lambda t: setpoint(t) * np.array([1, 0.5])[: model.outputs], load)
    return np.abs(w - y)[-100:].max()


@pytest.mark.parametrize("plant", PLANTS)
@pytest.mark.parametrize("signal", SIGNALS)
def test_the_named_signal_is_followed_exactly_under_a_load(plant, signal):
    assert lasting_error(PLANTS[plant], *SIGNALS[signal], load=0.3) < 1e-6


@pytest.mark.parametrize("signal", ["ramp", "sine"])
def test_without_its_pre_compensator_an_error_stays(signal):
    assert lasting_error(KUBALCIK, {}, SIGNALS[signal][1]) > 1e-2


def test_a_sinusoidal_load_is_rejected():
    keys = {"disturbance": "sine", "frequency": 2.0}
    assert lasting_error(PROKOP[3], keys, lambda t: 1.0, lambda t: np.sin(2 * t)) < 1e-6


def test_on_a_first_order_plant_it_is_the_generalised_pi():
    channels = channels_for(PROKOP[2])
    found = one_dof(PROKOP[2], channels, poles=[-1.5]).coefficients
    pi = designed(PROKOP[2], channels, kind="generalised-pi", m=1.5).coefficients
    assert found["P"] == pytest.approx(np.eye(2)[None])
    assert found["Q"] == pytest.approx(np.array([pi["Ki"], pi["Kp"]]))


def test_more_poles_than_needed_give_a_controller_that_rolls_off():
    found = one_dof(PROKOP[1], channels_for(PROKOP[1]), poles=[-2, -2, -10]).coefficients
    assert (len(found["P"]), len(found["Q"])) == (2, 2)


@pytest.mark.parametrize("seed", range(24))
def test_random_plants_get_their_poles(seed):
    rng = np.random.default_rng(seed)
    p = rng.integers(1, 4)
    inputs, states = p + rng.integers(0, 3), rng.integers(p, 2 * p + 2)
    system = random_system(rng, states, p, inputs, shift=rng.choice([0.3, -0.3]))
    model, keys = left_fraction(system), list(SIGNALS.values())[seed % 3][0]
    design = one_dof(model, channels_for(model, 1e-4), poles=[[-1, 0.5], -1.3], **keys)
    f, pp, q, m = (design.coefficients[name] for name in "FPQM")
    denominator = multiply(times_identity(f, p), pp)
    assert_same_polynomial(add(multiply(model.a, denominator), multiply(model.b, q)), m, 1e-8)
    law = Fraction(transpose(denominator), transpose(q)).state_space().transposed()
    plant = control.ss(system.a, system.b, system.c, 0)
    loop = control.feedback(plant, control.ss(law.a, law.b, law.c, law.d))
    assert np.poly(loop.poles()) == pytest.approx(np.poly(design.closed_loop_poles), rel=1e-6)
    assert np.isclose(design.closed_loop_poles, -1 + 0.5j, atol=1e-3).sum() == p


def test_a_zero_on_the_sinusoid_is_refused():
    notch = Transfer([[[1, 0, 4]]], [[[1, 3, 3, 1]]], np.zeros((1, 1)))
    with pytest.raises(DesignError, match="pole of the pre-compensator"):
        one_dof(notch, channels_for(notch), poles=[-1], reference="sine", frequency=2)


def test_a_sinusoid_beyond_nyquist_is_refused():
    with pytest.raises(DesignError, match="shorter period"):
        one_dof(KUBALCIK, channels_for(KUBALCIK), poles=[-1], reference="sine", frequency=200)


@pytest.mark.parametrize("keys", [{"reference": "sine"}, {"frequency": 1}])
def test_a_sine_and_its_frequency_go_together(keys):
    with pytest.raises(ValidationError, match="sine"):
        one_dof(KUBALCIK, channels_for(KUBALCIK), poles=[-1], **keys)
