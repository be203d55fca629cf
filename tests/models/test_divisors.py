import numpy as np
import pytest

from tests.support.algebra import KUBALCIK, assert_same_polynomial, assert_same_roots, matrix
from titod.models.degrees import column_degrees, rescaled
from titod.models.divisors import (
    are_left_coprime,
    are_right_coprime,
    greatest_common_left_divisor,
    greatest_common_right_divisor,
    left_coprime_fraction,
    right_coprime_fraction,
)
from titod.models.polynomial import evaluate, multiply, transpose

POINTS = np.array([0.3 + 1j, -2.0, 0.7j])


def determinant_roots(square):
    points = np.exp(2j * np.pi * np.arange(32) / 32)
    coefficients = np.fft.fft(np.linalg.det(evaluate(square, points))).real
    degree = np.flatnonzero(np.abs(coefficients) > 1e-9 * np.abs(coefficients).max())[-1]
    return np.roots(coefficients[degree::-1])


def with_common_factor(seed):
    """(G, G A0, G B0), where G has one root and a unimodular factor that hides its degree."""
    rng = np.random.default_rng(seed)
    p, m = rng.integers(2, 4), rng.integers(1, 4)
    simple, unimodular = np.zeros((2, 2, p, p))
    simple[0], simple[1, 0, 0] = rng.normal(size=(p, p)), 1
    unimodular[0], unimodular[1, 0, -1] = np.eye(p), rng.normal()
    divisor = multiply(unimodular, simple)
    a, b = rng.normal(size=(3, p, p)), rng.normal(size=(2, p, m))
    return divisor, multiply(divisor, a), multiply(divisor, b)


def test_scalar_divisor_is_monic():
    divisor = greatest_common_left_divisor([6, 9, 3], [3, 4, 1])
    assert divisor.ravel() == pytest.approx([1, 1])


def test_coprime_matrices_give_the_identity():
    assert are_left_coprime(KUBALCIK.a, KUBALCIK.b)
    assert (greatest_common_left_divisor(KUBALCIK.a, KUBALCIK.b) == np.eye(2)).all()


def test_a_shared_root_in_different_directions_is_no_common_factor():
    a, b = matrix([[1, 1], 0], [0, 1]), matrix([1, 0], [0, [1, 1]])
    assert are_left_coprime(a, b)
    assert are_right_coprime(a, b)


def test_left_and_right_differ():
    a, b = matrix([[1, 1], 0], [0, 1]), matrix([[1, 1], 0], [1, 1])
    assert not are_left_coprime(a, b)
    assert are_right_coprime(a, b)


def test_the_tolerance_decides_on_a_near_cancellation():
    a, b = np.poly([-1, -2])[::-1], np.poly([-1 - 1e-6, -3])[::-1]
    assert are_left_coprime(a, b)
    assert not are_left_coprime(a, b, tolerance=1e-5)


@pytest.mark.parametrize("seed", range(30))
def test_a_planted_divisor_is_found_up_to_a_unimodular_factor(seed):
    planted, a, b = with_common_factor(seed)
    found = greatest_common_left_divisor(a, b)
    assert_same_roots(determinant_roots(found), determinant_roots(planted))
    # Both lose rank in the same direction there.
    root = determinant_roots(planted)
    both = np.hstack([evaluate(found, root)[0], evaluate(planted, root)[0]])
    strengths = np.linalg.svd(both, compute_uv=False)
    assert strengths[-1] < 1e-7 * strengths[0]
    assert_same_polynomial(
        greatest_common_right_divisor(transpose(a), transpose(b)), transpose(found)
    )


@pytest.mark.parametrize("seed", range(30))
def test_fractions_keep_the_response_and_lose_the_common_factor(seed):
    planted, a, b = with_common_factor(seed)
    response = np.linalg.solve(evaluate(a, POINTS), evaluate(b, POINTS))
    a1, b1 = right_coprime_fraction(a, b)
    assert evaluate(b1, POINTS) @ np.linalg.inv(evaluate(a1, POINTS)) == pytest.approx(response)
    assert are_right_coprime(a1, b1)
    assert column_degrees(a1).sum() == 2 * len(planted[0])
    a2, b2 = left_coprime_fraction(a1, b1)
    assert np.linalg.solve(evaluate(a2, POINTS), evaluate(b2, POINTS)) == pytest.approx(response)
    assert are_left_coprime(a2, b2)


@pytest.mark.parametrize(("time", "unit"), [(1, 1), (1e3, 1e-6), (1e-3, 1e6)])
def test_there_and_back_gives_the_monic_fraction(time, unit):
    units = np.array([1, unit])
    a = time**-2 * rescaled(KUBALCIK.a, time) * units / units[:, None]
    b = time**-2 * rescaled(KUBALCIK.b, time) / units[:, None]
    a1, b1 = right_coprime_fraction(a, b)
    assert a1[-1] == pytest.approx(np.eye(2), abs=1e-9)
    for found, wanted in zip(left_coprime_fraction(a1, b1), (a, b), strict=True):
        assert found == pytest.approx(wanted, rel=1e-8, abs=0)


def test_the_papers_opposite_fraction():
    """Prokop and Korbel's equation 20, which is printed times -0.94."""
    a1, b1 = right_coprime_fraction(matrix([[1, 1], 2], [3, [2, 1]]), matrix([1.5], [[2, 1]]))
    assert_same_polynomial(a1, matrix([[-4, 3, 1]]))
    assert_same_polynomial(b1, matrix([[-1, -0.5]], [[-2.5, 3, 1]]))


def test_a_singular_denominator_is_refused():
    with pytest.raises(ValueError, match="determinant"):
        right_coprime_fraction(matrix([1, [0, 1]], [1, [0, 1]]), matrix([1], [2]))
