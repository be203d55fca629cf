"""Transmission zeros of a system of any shape, by Emami-Naeini and Van Dooren's reduction."""

import numpy as np
from scipy import linalg

from titod.models.arrays import Array, ComplexArray

_TOLERANCE = 1e-10
Matrices = tuple[Array, Array, Array, Array]


def transmission_zeros(a: Array, b: Array, c: Array, d: Array) -> ComplexArray:
    """The finite zeros of a minimal realisation.

    The infinite ones are taken out first, since rounding would turn them into large finite ones.
    """
    if not len(a):
        return np.zeros(0, dtype=complex)
    # Shifted and scaled, the rank decisions do not depend on the period or on the units.
    centre = float(np.trace(a)) / len(a)
    a = a - centre * np.eye(len(a))
    size = float(np.abs(a).max()) or 1.0
    columns, rows = _lengths(b, axis=0), _lengths(c, axis=1)[:, None]
    a, b, c, d = _deflated(a / size, b / columns, c / rows, size * d / columns / rows)
    a, b, c, d = _deflated(a.T, c.T, b.T, d.T)
    if len(d):
        a = a - b @ np.linalg.solve(d, c)
    return np.asarray(centre + size * np.linalg.eigvals(a), dtype=complex)


def _lengths(matrix: Array, axis: int) -> Array:
    lengths = np.linalg.norm(matrix, axis=axis)
    return np.where(lengths > 0, lengths, 1.0)


def _deflated(a: Array, b: Array, c: Array, d: Array) -> Matrices:
    """A system with the same finite zeros, whose d has full row rank."""
    while True:
        direct, lagging = _range_and_rest(d)
        if not lagging.size:
            return a, b, c, d
        # To hold the outputs without feedthrough at zero, the state must stay where they are blind.
        seen, blind = _range_and_rest(c.T @ lagging)
        c, d = np.vstack([seen.T @ a, direct.T @ c]) @ blind, np.vstack([seen.T @ b, direct.T @ d])
        a, b = blind.T @ a @ blind, blind.T @ b


def _range_and_rest(matrix: Array) -> tuple[Array, Array]:
    directions, strengths, _ = linalg.svd(matrix)
    rank = int((strengths > _TOLERANCE).sum())
    return directions[:, :rank], directions[:, rank:]
