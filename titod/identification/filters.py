"""Filtering and least squares on whole records."""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import lapack

from titod.models.arrays import Array, Mask
from titod.models.reduction import upper_triangle

MAX_RADIUS = 1 - 1e-7


def all_pole(denominator: Array, signals: Array) -> Array:
    """Each column through 1/denominator, from rest.

    A banded triangular solve is that recursion, and spares the daemon importing scipy.signal.
    """
    if len(denominator) == 1:
        return signals / float(denominator[0])
    bands = np.broadcast_to(denominator, (len(signals), len(denominator))).T
    columns = signals.reshape(len(signals), -1)
    filtered = lapack.dtbtrs(np.asfortranarray(bands), columns, uplo="L")[0]
    return np.asarray(filtered, dtype=float).reshape(signals.shape)


def all_zero(numerator: Array, signal: Array) -> Array:
    return np.asarray(np.convolve(signal, numerator)[: len(signal)], dtype=float)


def high_pass(signals: Array, drift: float) -> Array:
    """(1 − q)/(1 − (1 − drift) q), which whitens sensor noise on a random walk; 0 passes all."""
    if not drift:
        return signals
    return all_pole(np.array([1, drift - 1]), np.diff(signals, axis=0, prepend=0.0))


def lagged(signal: Array, lags: Iterable[int]) -> list[Array]:
    """The signal delayed by each lag, from rest."""
    lags = list(lags)
    longest = max(lags, default=0)
    padded = np.concatenate([np.zeros(longest), signal])
    return [padded[longest - lag : len(padded) - lag] for lag in lags]


def stabilised(denominator: Array, radius: float = MAX_RADIUS) -> Array:
    """With unstable roots mirrored, which keeps the shape of the magnitude response."""
    roots = np.roots(denominator)
    radii = np.abs(roots)
    if not (radii > radius).any():
        return denominator
    safe = np.maximum(radii, 1e-300)
    inside = np.minimum(np.minimum(safe, 1 / safe), radius)
    return np.asarray(np.poly(roots * inside / safe).real, dtype=float)


def triangle(columns: list[Array], rows: Mask) -> Array:
    """R of the QR factors of these columns: a few rows with the same least-squares answers."""
    chosen = np.flatnonzero(rows)
    result: Array = np.zeros((0, len(columns)))
    for first in range(0, len(chosen), 8192):
        part = chosen[first : first + 8192]
        if part[-1] - part[0] + 1 == len(part):
            block = np.array([column[part[0] : part[-1] + 1] for column in columns]).T
        else:
            block = np.array([column[part] for column in columns]).T
        result = upper_triangle(np.vstack([result, block]) if len(result) else block)
    return result


def least_squares(matrix: Array, target: Array) -> tuple[Array, float]:
    """The weights and the sum of squared errors. Columns may differ in size or be redundant."""
    sizes = np.sqrt(np.einsum("ij,ij->j", matrix, matrix))
    sizes[sizes == 0] = 1
    rows, columns = matrix.shape
    wanted = np.zeros((max(rows, columns), 1))
    wanted[:rows, 0] = target
    pivots, work = np.zeros(columns, dtype=np.int32), 64 * (rows + columns)
    weights = lapack.dgelsy(matrix / sizes, wanted, pivots, 1e-13, work)[1][:columns, 0] / sizes
    errors = matrix @ weights - target
    return np.asarray(weights, dtype=float), float(errors @ errors)


def without(nuisance: Array, columns: Array) -> Array:
    """The columns, less what those of `nuisance` can explain."""
    scaled = nuisance / np.maximum(np.linalg.norm(nuisance, axis=0), 1e-300)
    return np.asarray(columns - scaled @ np.linalg.lstsq(scaled, columns, rcond=1e-8)[0], float)


def noise_level(y: Array) -> Array:
    """Each column's white noise, from second differences, which slow movement hardly touches."""
    if len(y) < 4:
        return np.zeros(y.shape[1])
    curvature = np.abs(np.diff(y, n=2, axis=0))
    # Trimmed, because the median is zero on a coarsely quantised sensor.
    kept = np.sort(curvature, axis=0)[: max(int(0.9 * len(curvature)), 1)]
    return np.asarray(np.sqrt((kept**2).mean(axis=0) / 6) / 0.79, dtype=float)
