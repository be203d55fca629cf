"""Numerical solutions of A X + B Y = C, quick enough to be made in every period."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import cast

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from titod.errors import DesignError
from titod.models import polynomial
from titod.models.arrays import Array

# Past this, fewer than four digits of the solution are left.
MAX_CONDITION = 1e12
_MAX_RESIDUAL = 1e-7
_ZERO = np.zeros(1)
# LAPACK's, which is several times quicker than numpy's at these sizes.
_norm = cast(Callable[[str, Array], float], lapack.dlange)


@lru_cache(maxsize=64)
def _sylvester_layout(
    a_shape: tuple[int, ...], b_shape: tuple[int, ...], x_terms: int, y_terms: int, terms: int
) -> NDArray[np.intp]:
    """Where each entry of the Sylvester matrix is found in [0, A, B], flattened."""
    a_places = 1 + np.arange(math.prod(a_shape), dtype=np.float64).reshape(a_shape)
    b_places = 1 + a_places.size + np.arange(math.prod(b_shape), dtype=np.float64).reshape(b_shape)
    blocks = [
        polynomial.convolution_matrix(a_places, x_terms, terms),
        polynomial.convolution_matrix(b_places, y_terms, terms),
    ]
    return np.hstack(blocks).astype(np.intp)


def sylvester_matrix(a: Array, b: Array, x_terms: int, y_terms: int, terms: int) -> Array:
    """Maps the stacked coefficients of X, then Y, to the first `terms` of A X + B Y."""
    layout = _sylvester_layout(a.shape, b.shape, x_terms, y_terms, terms)
    return np.concatenate((_ZERO, a.ravel(), b.ravel())).take(layout)


def solve_generic(a: Array, b: Array, c: Array) -> tuple[Array, Array]:
    """The one (X, Y) with deg Y < deg A, for square, coprime A and B of even row degrees."""
    size, columns = c.shape[1:]
    y_terms = len(a) - 1
    x_terms = max(len(b) - 1, len(c) - y_terms)
    matrix = sylvester_matrix(a, b, x_terms, y_terms, x_terms + y_terms)
    wanted = np.zeros((len(matrix), columns))
    wanted[: len(c) * size] = c.reshape(-1, columns)
    factors, _, solution, singular = lapack.dgesv(matrix, wanted)
    norm = _norm("1", matrix)
    if not norm < np.inf:
        raise DesignError("the model is not finite")
    if singular or not lapack.dgecon(factors, norm)[0] * MAX_CONDITION > 1:
        raise DesignError("the Diophantine equation is singular or ill-conditioned")
    both = np.asarray(solution, dtype=float).reshape(-1, size, columns)
    return both[:x_terms], both[x_terms:]


def solve_smallest(a: Array, b: Array, c: Array, x_terms: int, y_terms: int) -> tuple[Array, Array]:
    """The (X, Y) of least norm among those with this many coefficients, for any shapes."""
    columns = c.shape[2]
    terms = max(len(a) + x_terms - 1, len(b) + y_terms - 1, len(c))
    matrix = sylvester_matrix(a, b, x_terms, y_terms, terms)
    rows, unknowns = matrix.shape
    wanted = np.zeros((max(rows, unknowns), columns))
    wanted[: len(c) * c.shape[1]] = c.reshape(-1, columns)
    if not _norm("1", matrix) < np.inf:
        raise DesignError("the model is not finite")
    pivots, work = np.zeros(unknowns, dtype=np.int32), 64 * (rows + unknowns + columns)
    found = lapack.dgelsy(matrix, wanted, pivots, 1 / MAX_CONDITION, work)[1]
    solution = np.asarray(found, dtype=float)[:unknowns]
    residual = _norm("M", matrix @ solution - wanted[:rows])
    if not residual <= _MAX_RESIDUAL * _norm("M", wanted):
        raise DesignError("the Diophantine equation is singular or ill-conditioned")
    split = x_terms * a.shape[2]
    x = solution[:split].reshape(x_terms, a.shape[2], columns)
    return x, solution[split:].reshape(y_terms, b.shape[2], columns)


def right_fraction(a: Array, b: Array) -> tuple[Array, Array]:
    """(A1, B1) with A B1 = B A1 and A1(0) = I, for a square plant with B(0) = 0."""
    x, y = solve_generic(a, b, b[1:])
    return np.concatenate((a[:1], -y)), np.concatenate((b[:1], x))
