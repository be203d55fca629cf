"""Rational stand-ins for delays."""

import math

import numpy as np

from titod.models.arrays import Array
from titod.models.transfer import Transfer


def pade(delay: float, order: int) -> tuple[Array, Array]:
    """Numerator and denominator of Padé's approximant of e^(−delay s), in rising powers."""
    powers = np.arange(order + 1 if delay else 1)
    den = np.array([math.comb(order, k) / math.perm(2 * order, k) for k in powers]) * delay**powers
    return den * (-1.0) ** powers, den


def with_pade(model: Transfer, order: int) -> Transfer:
    """The same model with each delay replaced by its approximant."""
    num, den = ([[list(x) for x in row] for row in part] for part in (model.num, model.den))
    for i, j in np.ndindex(model.delay.shape):
        above, below = pade(float(model.delay[i, j]), order)
        num[i][j] = np.convolve(num[i][j], above[::-1]).tolist()
        den[i][j] = np.convolve(den[i][j], below[::-1]).tolist()
    return Transfer(num, den, np.zeros_like(model.delay))
