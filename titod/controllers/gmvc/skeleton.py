"""Decoupling by the skeleton matrix, equations 6 to 10 of the paper.

Each row gives up its shortest delay, its denominator and one gain: G = diag(k e^(−Ls) / a) N.
Only the polynomial skeleton N is inverted, as adj N / det N with the unstable roots of the
determinant mirrored. The same is done in q for a sampled model.
"""

from dataclasses import dataclass
from functools import cache, reduce

import numpy as np
from numpy.polynomial import polynomial as rising

from titod.controllers.gmvc.servo import from_entries
from titod.errors import DesignError
from titod.models import polynomial
from titod.models.arrays import Array, ComplexArray
from titod.models.fraction import Fraction
from titod.models.rows import Row, continuous_rows, pade, sampled_rows
from titod.models.sampling import Model, tustin
from titod.models.statespace import StateSpace

_MOST_CHANNELS = 8
_HIGHEST_DEGREE = 64
# Roots of the determinant become poles of the decoupler, which no feedback damps.
_LEAST_DAMPING = 0.2


@dataclass(frozen=True, eq=False)
class Decoupling:
    """Behind `compensator`, output i is A*_i y = q B*_i u*, times an all-pass and a delay."""

    compensator: StateSpace  # sampled
    apparent: list[Row]  # sampled


def decouple(model: Model, period: float) -> Decoupling:
    if model.outputs > _MOST_CHANNELS:
        raise DesignError(f'form = "2dof" takes {_MOST_CHANNELS} sensors at most; use "servo"')
    if model.period is not None:
        return _sampled(sampled_rows(model, period), period)
    return _continuous(continuous_rows(model), period)


def _continuous(rows: list[Row], period: float) -> Decoupling:
    skeleton, gains, denominators = [], [], []
    for row in rows:
        # First-order approximants stand for the delays that a row cannot give up.
        extra = np.round(row.delay - row.delay.min(), 12)
        lags = {delay: pade(delay, 1) for delay in set(extra)}
        paths = [
            _product([path / row.a[0], lags[own][0], *(x[1] for d, x in lags.items() if d != own)])
            for path, own in zip(row.b, extra, strict=True)
        ]
        gains.append(_row_gain(np.array([path[0] for path in paths]), row.delay))
        skeleton.append([path / gains[-1] for path in paths])
        denominators.append(_product([row.a / row.a[0], *(x[1] for x in lags.values())]))
    adjugate, determinant = adjugate_and_determinant(skeleton)
    roots = _damped(rising.polyroots(determinant).astype(complex))
    missing = max(len(adjugate) - 1 - len(roots), 0)
    roots = np.append(roots, [-1 / period] * missing)
    stable = determinant[0] * _product([np.array([1, -1 / root]) for root in roots]).real
    compensator = Fraction(polynomial.times_identity(stable, len(rows)), adjugate).state_space()
    apparent = Fraction(polynomial.diagonal(denominators), np.diag(gains)[None])
    diagonal = [
        Row(x.a, (x.b[i],), x.delay[[i]]) for i, x in enumerate(sampled_rows(apparent, period))
    ]
    return Decoupling(tustin(compensator, period), diagonal)


def _sampled(rows: list[Row], period: float) -> Decoupling:
    skeleton, apparent = [], []
    for row in rows:
        extra = (row.delay - row.delay.min()).astype(int)
        gain = _row_gain(np.array([path.sum() for path in row.b]), row.delay)
        skeleton.append([np.pad(b, (k, 0)) / gain for b, k in zip(row.b, extra, strict=True)])
        apparent.append(Row(row.a, (np.array([gain]),), np.ones(1)))
    adjugate, determinant = adjugate_and_determinant(skeleton)
    zeros = np.roots(determinant).astype(complex)  # in z; delays drop out
    # Those on the left, which the hold makes, would only make the actuators alternate.
    zeros = np.exp(_damped(np.log(zeros[zeros.real > 0])))
    stable = np.atleast_1d(np.poly(zeros)).real
    stable = polynomial.times_identity(stable * determinant.sum() / stable.sum(), len(rows))
    return Decoupling(Fraction(stable, adjugate, period).state_space(), apparent)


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


def adjugate_and_determinant(entries: list[list[Array]]) -> tuple[Array, Array]:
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
    return from_entries(adjugate), polynomial.trim(minor(every, every))


def _sum(left: Array, right: Array) -> Array:
    """Terms that cancel to within rounding become zero, so that they add no degree."""
    total, size = polynomial.add(left, right), polynomial.add(np.abs(left), np.abs(right))
    return np.where(np.abs(total) > 1e-11 * size, total, 0.0)
