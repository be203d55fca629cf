"""The planner's solver, against scipy's HiGHS."""

import numpy as np
import pytest
from scipy import optimize

from titod.kernels import kernel


def solve(matrix, move_prices, costs, most_steps=1000):
    """Each of `costs` is (row, low, high, price). The unknowns count as the first rows."""
    z = np.empty(matrix.shape[1])
    kernel("solve_programme")((matrix.T, move_prices, np.array(costs, float), z, most_steps))
    return z


def random_programme(seed):
    """Whole numbers, on odd seeds, put many kinks on one vertex."""
    random = np.random.default_rng(seed)
    n, rows = random.integers(1, 25), random.integers(1, 60)

    def draw(*shape):
        return random.normal(size=shape).round(0 if seed % 2 else 9)

    matrix, costs = draw(rows, n), []
    for row in range(n + rows):
        low, width = draw(1)[0], random.choice([0, 0, 1, np.inf])
        costs.append((row, low, low + width, random.choice([0, 1, 1, 100])))
        if random.random() < 0.4:
            costs.append((row, -abs(draw(1)[0]), abs(draw(1)[0]), np.inf))
    return matrix, random.choice([0, 0.3], n), costs


@pytest.mark.parametrize("seed", range(40))
def test_it_finds_the_least_cost_within_the_hard_limits(seed):
    matrix, move_prices, costs = random_programme(seed)
    n = len(move_prices)
    index, low, high, price = np.array([*costs, *((j, 0, 0, move_prices[j]) for j in range(n))]).T
    rows, hard = np.vstack([np.eye(n), matrix])[index.astype(int)], np.isinf(price)
    # The textbook's form, with an unknown for each row's excess on either side.
    slack, price = np.eye(len(rows)), np.where(hard, 0, price)
    best = optimize.milp(
        np.concatenate([np.zeros(n), price, price]),
        constraints=(np.hstack([rows, slack, -slack]), low, high),
        bounds=(
            [-np.inf] * n + [0] * 2 * len(rows),
            [np.inf] * n + [0 if x else np.inf for x in hard] * 2,
        ),
    )
    values = rows @ solve(matrix, move_prices, costs)
    excess = np.maximum(np.maximum(low - values, values - high), 0)
    assert excess[hard].max(initial=0) < 1e-6
    assert price @ excess == pytest.approx(best.fun, rel=1e-6, abs=1e-6)


def test_with_fewer_steps_it_keeps_the_hard_limits_and_only_costs_more():
    matrix, _, costs = random_programme(2)
    index, low, high, price = np.array(costs).T
    rows, hard = np.vstack([np.eye(matrix.shape[1]), matrix])[index.astype(int)], np.isinf(price)
    values = np.array([rows @ solve(matrix, 0 * matrix[0], costs, steps) for steps in range(12)])
    excess = np.maximum(np.maximum(low - values, values - high), 0)
    assert excess[:, hard].max() < 1e-6
    assert (np.diff(excess[:, ~hard] @ price[~hard]) < 0).all()


@pytest.mark.parametrize(("entry", "aim"), [(np.nan, 1), (np.inf, 1), (1.0, np.nan)])
def test_it_refuses_a_problem_that_is_not_finite(entry, aim):
    with pytest.raises(ArithmeticError):
        solve(np.full((1, 1), entry), [0.0], [(1, aim, aim, 1)])
