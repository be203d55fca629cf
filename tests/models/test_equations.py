import numpy as np
import pytest

from tests.support.algebra import assert_same_polynomial, matrix
from titod.models.degrees import rescaled
from titod.models.equations import (
    Unsolvable,
    is_solvable_ax_by,
    is_solvable_xa_yb,
    solve_ax_by,
    solve_xa_yb,
)
from titod.models.polynomial import add, evaluate, multiply, transpose

# Prokop and Korbel, equations 18 and 19.
A = matrix([[1, 1], 2], [3, [2, 1]])
B = matrix([1.5], [[2, 1]])
IDENTITY = np.eye(2)[None]
PAPER_X = matrix([0, 1 / 3], [2, [-2 / 3, -2 / 3]])
PAPER_Y = matrix([-2, [2 / 3, 2 / 3]])


def left_side(a, b, x, y):
    return add(multiply(a, x), multiply(b, y))


def parameter_of(solutions, x, y, terms):
    """The T that comes nearest to giving this solution, fitted at points on the unit circle."""
    points = np.exp(2j * np.pi * np.arange(terms) / terms)
    free = np.hstack([evaluate(part, points) for part in (solutions.x_free, solutions.y_free)])
    gaps = add(x, -solutions.x), add(y, -solutions.y)
    values = np.linalg.pinv(free) @ np.hstack([evaluate(gap, points) for gap in gaps])
    return np.fft.fft(values, axis=0).real / terms


def random_problem(rng):
    rows, columns = rng.integers(1, 4, size=2)
    a = rng.normal(size=(rng.integers(2, 4), rows, rows))
    b = rng.normal(size=(rng.integers(1, 4), rows, rng.integers(1, 4)))
    return a, b, rng.normal(size=(rng.integers(1, 6), rows, columns))


def test_the_papers_solution_is_one_of_the_family():
    solutions = solve_ax_by(A, B, IDENTITY)
    assert_same_polynomial(left_side(A, B, solutions.x, solutions.y), IDENTITY)
    assert solutions.parameter_shape == (1, 2)
    x, y = solutions.at(parameter_of(solutions, PAPER_X, PAPER_Y, 3))
    assert_same_polynomial(x, PAPER_X)
    assert_same_polynomial(y, PAPER_Y)


def test_the_least_degree_solution_is_the_papers():
    solutions = solve_ax_by(A, B, IDENTITY)
    assert_same_polynomial(solutions.x, PAPER_X)
    assert_same_polynomial(solutions.y, PAPER_Y)


def test_the_papers_controller_for_two_inputs_is_one_of_the_family():
    solutions = solve_ax_by([0, -0.5, 1], matrix([0.5, 1.2]), [1, 2, 1])
    p, q = matrix([1]), matrix([[0, 5]], [1 / 1.2])
    x, y = solutions.at(parameter_of(solutions, p, q, 3))
    assert_same_polynomial(x, p)
    assert_same_polynomial(y, q)


@pytest.mark.parametrize("seed", range(30))
def test_every_member_of_the_family_solves_a_random_equation(seed):
    rng = np.random.default_rng(seed)
    a, b, c = random_problem(rng)
    solutions = solve_ax_by(a, b, c)
    assert_same_polynomial(left_side(a, b, solutions.x, solutions.y), c, 1e-8)
    t = rng.normal(size=(2, *solutions.parameter_shape))
    assert_same_polynomial(left_side(a, b, *solutions.at(t)), c, 1e-8)

    a, b, c = map(transpose, (a, b, c))
    solutions = solve_xa_yb(a, b, c)
    x, y = solutions.at(rng.normal(size=(2, *solutions.parameter_shape)))
    assert_same_polynomial(add(multiply(x, a), multiply(y, b)), c, 1e-8)


@pytest.mark.parametrize("seed", range(30))
def test_a_common_divisor_must_divide_the_right_side(seed):
    rng = np.random.default_rng(seed)
    a, b, c = random_problem(rng)
    divisor = rng.normal(size=(2, len(a[0]), len(a[0])))
    a, b = multiply(divisor, a), multiply(divisor, b)
    assert not is_solvable_ax_by(a, b, c)
    assert not is_solvable_xa_yb(*map(transpose, (a, b, c)))
    x = rng.normal(size=(4, a.shape[2], 2))
    y = rng.normal(size=(4, b.shape[2], 2))
    solutions = solve_ax_by(a, b, left_side(a, b, x, y))
    found_x, found_y = solutions.at(parameter_of(solutions, x, y, 8))
    assert_same_polynomial(found_x, x, 1e-6)
    assert_same_polynomial(found_y, y, 1e-6)


@pytest.mark.parametrize("root", [1e-3, 0.1, 10, 1e3])
def test_a_series_that_converges_is_not_a_solution(root):
    a, b = np.convolve([root, 1], [1, 1]), np.convolve([root, 1], [2, 1])
    with pytest.raises(Unsolvable, match="does not divide"):
        solve_ax_by(a, b, [1])
    assert is_solvable_ax_by(a, b, [root, 1])


@pytest.mark.parametrize("seed", range(10))
def test_units_and_time_scale_do_not_matter(seed):
    rng = np.random.default_rng(seed)
    a, b, c = random_problem(rng)
    rows = 10 ** rng.uniform(-6, 6, size=(len(a[0]), 1))
    time, inputs = 10 ** rng.uniform(-3, 3), 10 ** rng.uniform(-6, 6, size=b.shape[2])
    solutions = solve_ax_by(*(rows * rescaled(part, time) for part in (a, b * inputs, c)))
    x, y = rescaled(solutions.x, 1 / time), inputs[:, None] * rescaled(solutions.y, 1 / time)
    assert_same_polynomial(left_side(a, b, x, y), c, 1e-7)


def test_dependent_rows_need_a_matching_right_side():
    a, b = matrix([[1, 1]], [[2, 2]]), matrix([1], [2])
    assert is_solvable_ax_by(a, b, matrix([[3, 0, 1]], [[6, 0, 2]]))
    assert not is_solvable_ax_by(a, b, matrix([1], [1]))


def test_a_unique_solution_has_no_freedom():
    a, b = matrix([[1, 1]], [1]), matrix([1], [0])
    solutions = solve_ax_by(a, b, IDENTITY)
    assert solutions.parameter_shape == (0, 2)
    assert_same_polynomial(left_side(a, b, solutions.x, solutions.y), IDENTITY)


@pytest.mark.parametrize(
    ("a", "b", "c", "message"),
    [
        (A, [1], IDENTITY, "do not fit"),
        (A, B, [1], "C does not fit"),
        (np.eye(2), B, IDENTITY, "terms, rows, columns"),
        ([1, np.nan], [1], [1], "finite"),
        ([0], [0], [1], "zero"),
    ],
)
def test_bad_arguments_are_named(a, b, c, message):
    with pytest.raises(ValueError, match=message):
        solve_ax_by(a, b, c)
