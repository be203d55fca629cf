"""Decoupling by the skeleton matrix, equations 6 to 10 of the paper.

Each row gives up its shortest delay, its denominator and one gain: G = diag(k e^(−Ls) / a) N.
Only the polynomial skeleton N is inverted, as adj N / det N with the unstable roots of the
determinant mirrored. A sampled model is first taken back to continuous time.
"""

from dataclasses import dataclass, replace
from functools import cache, reduce

import numpy as np
from numpy.polynomial import polynomial as rising

from titod.errors import DesignError
from titod.models import polynomial
from titod.models.arrays import Array, ComplexArray
from titod.models.continuous import to_continuous
from titod.models.fraction import Fraction
from titod.models.pade import pade
from titod.models.rows import Row, continuous_rows
from titod.models.sampling import Model, tustin
from titod.models.statespace import StateSpace

_MOST_CHANNELS = 8
_HIGHEST_DEGREE = 64
# Roots of the determinant become poles of the decoupler, which no feedback damps.
_LEAST_DAMPING = 0.2


@dataclass(frozen=True, eq=False)
class Apparent:
    """One output behind the decoupler, but for its delay and an all-pass factor."""

    gain: float
    poles: ComplexArray  # in s


def decouple(model: Model, period: float) -> tuple[StateSpace, list[Apparent]]:
    """The sampled decoupler, and what each output looks like behind it."""
    if model.outputs > _MOST_CHANNELS:
        raise DesignError(f'form = "2dof" takes {_MOST_CHANNELS} sensors at most; use "servo"')
    rates = np.abs(to_continuous(model.state_space()).poles())
    unit = float(np.exp(-np.log(rates).mean())) if rates.size else period
    skeleton, apparent = [], []
    for row in continuous_rows(model, unit):
        paths, poles = _rational_row(row)
        gain = _row_gain(np.array([path[0] for path in paths]), row.delay)
        skeleton.append([path / gain for path in paths])
        apparent.append(Apparent(gain, poles / unit))
    decoupler = tustin(_stable_inverse(skeleton, period / unit), period / unit)
    return replace(decoupler, period=period), apparent


def _rational_row(row: Row) -> tuple[list[Array], ComplexArray]:
    """The numerators over one denominator that is 1 at s = 0, and its roots.

    First-order Padé approximants stand for the delays that the row cannot give up.
    """
    extra = np.round(row.delay - row.delay.min(), 12)
    lags = {delay: pade(delay, 1) for delay in set(extra)}
    paths = [
        _product([path / row.a[0], lags[own][0], *(x[1] for d, x in lags.items() if d != own)])
        for path, own in zip(row.b, extra, strict=True)
    ]
    poles = np.append(rising.polyroots(row.a), [-2 / delay for delay in lags if delay])
    return paths, poles.astype(complex)


def _stable_inverse(skeleton: list[list[Array]], period: float) -> StateSpace:
    adjugate, determinant = _adjugate_and_determinant(skeleton)
    roots = _damped(rising.polyroots(determinant).astype(complex))
    # Sampled, a quicker root would make the actuators alternate in every period.
    roots /= np.maximum(np.abs(roots) * period / 2, 1)
    missing = max(len(adjugate) - 1 - len(roots), 0)
    roots = np.append(roots, [-1 / period] * missing)
    stable = determinant[0] * _product([np.array([1, -1 / root]) for root in roots]).real
    return Fraction(polynomial.times_identity(stable, len(skeleton)), adjugate).state_space()


def _row_gain(gains: Array, delays: Array) -> float:
    """That of the slowest path, as in the paper's example; of the strongest among equals."""
    real = np.abs(gains) > 1e-3 * np.abs(gains).max()
    slowest = real & (delays >= delays[real].max())
    return float(gains[np.argmax(np.abs(gains) * slowest)])


def _damped(roots: ComplexArray) -> ComplexArray:
    """Mirrored into the left half-plane, and kept clear of the imaginary axis."""
    decay = np.maximum(np.abs(roots.real), _LEAST_DAMPING * np.abs(roots.imag))
    return np.asarray(-decay + 1j * roots.imag, dtype=complex)


def _product(factors: list[Array]) -> Array:
    return reduce(np.convolve, factors, np.ones(1))


def _adjugate_and_determinant(entries: list[list[Array]]) -> tuple[Array, Array]:
    """By cofactors, which divide by nothing and so keep exact zeros exact."""

    @cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Array:
        total = np.zeros(1) if rows else np.ones(1)
        for place, column in enumerate(columns):
            rest = minor(rows[1:], columns[:place] + columns[place + 1 :])
            total = _sum(total, (-1) ** place * np.convolve(entries[rows[0]][column], rest))
        return total

    every = tuple(range(len(entries)))
    if sum(max(map(len, row)) - 1 for row in entries) > _HIGHEST_DEGREE:
        raise DesignError(
            f"the skeleton matrix has a degree above {_HIGHEST_DEGREE}, too high to invert "
            'reliably; use a longer period, or form = "servo"'
        )
    others = [every[:k] + every[k + 1 :] for k in every]
    adjugate = [[(-1) ** (i + j) * minor(others[j], others[i]) for j in every] for i in every]
    return polynomial.from_entries(adjugate), polynomial.trim(minor(every, every))


def _sum(left: Array, right: Array) -> Array:
    """Terms that cancel to within rounding become zero, so that they add no degree."""
    total, size = polynomial.add(left, right), polynomial.add(np.abs(left), np.abs(right))
    return np.where(np.abs(total) > 1e-11 * size, total, 0.0)
