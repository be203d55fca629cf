"""Filtering and least squares on whole records."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import lapack

from titod.models.arrays import Array, Mask

_RIDGE = 1e-13  # on normal equations with a unit diagonal: a little above their rounding
_EMPTY = 1e-30  # a regressor of this length is no signal


def all_pole(denominator: Array, signals: Array) -> Array:
    """Each column through 1/denominator, from rest.

    A banded triangular solve is that recursion, and spares the daemon importing scipy.signal.
    """
    if len(denominator) == 1:
        return signals / float(denominator[0])
    bands = denominator[None].repeat(len(signals), axis=0).T
    columns = signals.reshape(len(signals), -1)
    diagonal = "U" if denominator[0] == 1 else "N"
    filtered = lapack.dtbtrs(bands, columns, uplo="L", diag=diagonal)[0]
    return np.asarray(filtered, dtype=float).reshape(signals.shape)


def all_zero(numerator: Array, signal: Array) -> Array:
    """Filters a (samples,) signal from rest by a polynomial in rising powers of q."""
    return np.asarray(np.convolve(signal, numerator)[: len(signal)], dtype=float)


def high_pass(signals: Array, drift: float) -> Array:
    """(1 − q)/(1 − (1 − drift) q), which whitens sensor noise on a random walk; 0 passes all."""
    if not drift:
        return signals
    return all_pole(np.array([1, drift - 1]), np.diff(signals, axis=0, prepend=0.0))


def bridged(values: Array, valid: Mask) -> Array:
    """With straight lines across what is not `valid`: whole rows, or single entries of a table."""
    if values.ndim > 1:
        columns = zip(values.T, np.broadcast_to(valid.T, values.T.shape), strict=True)
        return np.array([bridged(*column) for column in columns]).T
    rows = np.arange(len(values))
    return values if valid.all() else np.interp(rows, rows[valid], values[valid])


def solve_normal(gram: Array, wanted: Array) -> Array:
    """Least-squares weights from X X' and X y. Regressors may differ in size or be redundant."""
    sizes = np.sqrt(gram.diagonal())
    sizes[sizes < _EMPTY] = np.inf
    scaled = gram / sizes / sizes[:, None]
    scaled.flat[:: len(gram) + 1] = 1 + _RIDGE
    _, weights, failed = lapack.dposv(scaled, (wanted.T / sizes).T)
    if failed:
        scaled.flat[:: len(gram) + 1] = 1 + 1e4 * _RIDGE
        _, weights, failed = lapack.dposv(scaled, (wanted.T / sizes).T)
    return np.zeros(wanted.shape) if failed else np.asarray((weights.T / sizes).T, dtype=float)


def orthonormal(signals: Array) -> Array:
    """Orthonormal rows that span the rows of `signals`, less their redundant directions."""
    gram = signals @ signals.T
    sizes = np.sqrt(gram.diagonal())
    sizes[sizes < _EMPTY] = np.inf
    strengths, directions = np.linalg.eigh(gram / sizes / sizes[:, None])
    kept = strengths > 1e3 * _RIDGE
    basis = (directions[:, kept] / np.sqrt(strengths[kept])).T / sizes @ signals
    # Once is not orthogonal enough in floating point.
    return np.asarray(np.linalg.inv(np.linalg.cholesky(basis @ basis.T)) @ basis, dtype=float)


def fft_size(rows: int) -> int:
    """An even length of at least `rows`, whose FFT is quick."""
    step = 1 << max(rows.bit_length() - 3, 1)
    return -(-rows // step) * step


def correlations(early: Array, late: Array, count: int) -> Array:
    """Σ early[i, k] late[j, k + d] over k, as [d, i, j] for d below `count`.

    In blocks, so that the time taken is in proportion to the length.
    """
    rows = early.shape[1]
    size = fft_size(min(rows + count, max(8 * count, 512)))
    hop = size - count
    blocks = -(-rows // hop)
    first, second = (np.zeros((len(x), blocks * hop + n)) for x, n in ((early, 0), (late, count)))
    first[:, :rows], second[:, :rows] = early, late
    left = np.fft.rfft(first.reshape(len(early), blocks, hop), size).conj()
    right = np.fft.rfft(sliding_window_view(second, size, axis=1)[:, ::hop])
    crossed = left.transpose(2, 0, 1) @ right.transpose(2, 1, 0)
    return np.fft.irfft(crossed, size, axis=0)[:count]


def least_squares(matrix: Array, target: Array, cutoff: float = 1e-13) -> tuple[Array, float]:
    """The weights and the sum of squared errors. Columns may differ in size or be redundant."""
    sizes = np.sqrt(np.einsum("ij,ij->j", matrix, matrix))
    sizes[sizes == 0] = 1
    rows, columns = matrix.shape
    wanted = np.zeros((max(rows, columns), 1))
    wanted[:rows, 0] = target
    pivots, work = np.zeros(columns, dtype=np.int32), 64 * (rows + columns)
    weights = lapack.dgelsy(matrix / sizes, wanted, pivots, cutoff, work)[1][:columns, 0] / sizes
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
