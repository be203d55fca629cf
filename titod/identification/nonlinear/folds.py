"""The fit for readings that turn back, as a rectified speed does."""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from titod.identification import filters
from titod.identification.nonlinear.regression import Term, Trial
from titod.identification.nonlinear.search import (
    Observed,
    first_trial,
    linear_signals,
    with_best_parts,
)
from titod.identification.nonlinear.shapes import Extent, fold_shape
from titod.models.arrays import Array
from titod.models.nonlinear.parts import Parts
from titod.models.statespace import StateSpace

_LAGS = np.geomspace(1, 200, 12)  # periods, of the responses whose signs are tried
_LEVELS = (0.08, 0.2, 0.35, 0.5, 0.65, 0.8, 0.92)  # the shares of the rows that may be negative
_ROUNDS = 2  # the linear model's orders are chosen again once the signs are better known


def unfolded_trial(
    data: Observed, known: Parts, sensors: Sequence[int], fit: Callable[[Array, Array], StateSpace]
) -> Trial:
    """With a fold at each of these `sensors`, and any other parts. `fit` gives linear models."""
    u, z, folds = data.u, data.y.copy(), []
    for i in sensors:
        way, z[:, i] = _unfolded(u, data.y[:, i])
        shape = fold_shape(i, Extent.of(data.y[np.isfinite(z[:, i]), i], data.rest_y[i]), way)
        folds.append(Term(shape, shape.starts[0]))
    for _ in range(_ROUNDS):
        trial = first_trial(data, fit(u, z), known, folds, np.where(np.isfinite(z), z, data.rest_y))
        folds, (u, z) = [trial.terms[x.shape.slot] for x in folds], linear_signals(trial)
    return with_best_parts(trial, data, known)


def _unfolded(u: Array, y: Array) -> tuple[int, Array]:
    """Whether y turns at its lowest (1) or highest value, and y with the signs that fit best."""
    good, middle = np.isfinite(y), (u.max(axis=0) + u.min(axis=0)) / 2
    lagged: list[Array] = []
    for kept in np.exp(-1 / _LAGS):
        for _ in range(2):  # one lag, and then two in a row
            source = lagged[-1] if len(lagged) % 2 else u - middle
            lagged.append(filters.all_pole(np.array([1, -kept]), (1 - kept) * source))
    terms = np.column_stack([*lagged[::3], np.ones(len(u))])[good]
    basis, best = filters.orthonormal(terms.T), (np.inf, 1, y)
    for way, response in product((1, -1), np.hstack(lagged).T):
        turn = np.nanmin(way * y) * way
        for level in np.quantile(response, _LEVELS):
            z = np.abs(y - turn) * np.where(response > level, 1, -1)
            missed = float((z[good] @ z[good] - np.square(basis @ z[good]).sum()) / z[good].var())
            if missed < best[0]:
                best = missed, way, turn + z
    return best[1:]
