"""Systems in their smallest form, and as the polynomials that a reader can check."""

from dataclasses import replace

import numpy as np

from titod.models.arrays import Array
from titod.models.statespace import StateSpace

_CANCELLATION = 1e-8
_DUST = 1e-13


def without_dust(values: Array) -> Array:
    """With zeros in place of what is only rounding beside the largest value."""
    return np.where(np.abs(values) > _DUST * np.abs(values).max(initial=0.0), values, 0.0)


def reduced(system: StateSpace) -> StateSpace:
    """Without the modes that a design has cancelled, which it does only to within rounding."""
    # Dust in an integrator's row would make the balancing scale that state out of sight.
    return replace(system, a=without_dust(system.a)).minimal(_CANCELLATION)


def row_polynomials(system: StateSpace) -> tuple[Array, Array]:
    """Of a system with one output: its monic denominator, and a numerator for each input.

    Coefficients are in falling powers of s or z, which are rising powers of q.
    """
    system = reduced(system)
    denominator = np.atleast_1d(np.poly(system.poles())).real
    markov, pushed = [system.d[0]], system.b
    for _ in range(system.states):
        markov.append(system.c[0] @ pushed)
        pushed = system.a @ pushed
    numerators = [np.convolve(denominator, path)[: len(denominator)] for path in np.array(markov).T]
    return denominator, np.array(numerators)
