import control
import numpy as np
import pytest

from tests.support.algebra import (
    FREQUENCIES,
    KUBALCIK,
    WOOD_BERRY,
    assert_same_roots,
    matrix,
    random_system,
    reference_response,
)
from titod.errors import DesignError, InputError
from titod.models.degrees import row_degrees
from titod.models.fraction import Fraction, left_fraction
from titod.models.python_control import from_control, to_control
from titod.models.sampling import zero_order_hold
from titod.models.transfer import Transfer

NUM = [[[2, 1], [3]], [[0], [1, 0, 4]]]
DEN = [[[1, 3, 2], [1, 1]], [[1], [2, 2, 5]]]


@pytest.mark.parametrize("period", [None, 0.2])
@pytest.mark.parametrize("seed", range(8))
def test_a_fraction_keeps_the_response_and_the_order_in_any_units(seed, period):
    rng = np.random.default_rng(seed)
    states, p, m = rng.integers(3, 7), rng.integers(1, 4), rng.integers(1, 4)
    plain = random_system(rng, states, p, m, shift=rng.choice([0.3, -0.3]))
    plain = zero_order_hold(plain, period) if period else plain
    y, u = 10 ** rng.uniform(-5, 5, size=p), 10 ** rng.uniform(-5, 5, size=m)
    fraction = left_fraction(plain.between(np.diag(y), np.diag(u)))
    wanted = reference_response(to_control(plain))
    for form in (fraction, fraction.state_space()):
        assert form.response(FREQUENCIES) / y[:, None] / u == pytest.approx(wanted, rel=1e-6)
    assert fraction.state_space().minimal().states == states
    if period:
        assert fraction.a[0] == pytest.approx(np.eye(p), abs=1e-6)
    else:
        assert row_degrees(fraction.a).sum() == states


def test_a_monic_fraction_comes_back_as_it_was():
    fraction = left_fraction(KUBALCIK.state_space())
    assert fraction.a == pytest.approx(KUBALCIK.a)
    assert fraction.b[:2] == pytest.approx(KUBALCIK.b)


def test_an_improper_fraction_is_refused():
    with pytest.raises(DesignError, match="not proper"):
        Fraction(matrix([[1, 1]]), matrix([[0, 0, 1]])).state_space()


def test_a_transfer_matrix_is_realised_without_repeating_shared_poles():
    model = Transfer(NUM, DEN, np.zeros((2, 2)))
    wanted = reference_response(control.tf(NUM, DEN))
    assert model.response(FREQUENCIES) == pytest.approx(wanted)
    assert model.state_space().response(FREQUENCIES) == pytest.approx(wanted)
    assert_same_roots(model.state_space().poles(), [-1, -2, -0.5 + 1.5j, -0.5 - 1.5j])


@pytest.mark.parametrize(("gain", "time"), [(1e-8, 1), (1e8, 1), (1, 1e4), (1e5, 1e-4)])
def test_a_badly_scaled_transfer_matrix_keeps_every_path(gain, time):
    den = [[[time, 1], [2 * time, 1]], [[time**2, 0.2 * time, 1], [3 * time, 1]]]
    model = Transfer([[[gain], [1]], [[2], [1 / gain]]], den, np.zeros((2, 2)))
    system, frequencies = model.state_space(), FREQUENCIES / time
    assert system.states == 5
    assert system.response(frequencies) == pytest.approx(model.response(frequencies), 1e-6, 0)


@pytest.mark.parametrize("dt", [0, 0.2])
def test_there_and_back_through_python_control(dt):
    system = random_system(np.random.default_rng(0), 4, 2, 3)
    for given in (control.tf(NUM, DEN, dt), to_control(system, dt or None)):
        model, wanted = from_control(given), reference_response(given)
        assert model.period == (dt or None)
        assert model.response(FREQUENCIES) == pytest.approx(wanted, abs=1e-9)
        assert reference_response(to_control(model)) == pytest.approx(wanted, abs=1e-9)


def test_delays_reach_python_control_only_by_sampling():
    with pytest.raises(InputError, match="give a period"):
        to_control(WOOD_BERRY)
    assert to_control(WOOD_BERRY, 1.0).dcgain() == pytest.approx(np.array(WOOD_BERRY.num)[..., 0])


@pytest.mark.parametrize("given", [control.tf([1], [1, 1], True), [[1]]])
def test_what_cannot_be_converted_is_refused(given):
    with pytest.raises(InputError):
        from_control(given)
