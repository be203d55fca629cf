"""Loops and their elements: closed, in their smallest form, and as polynomials."""

import numpy as np

from titod.models.arrays import Array, ComplexArray
from titod.models.margins import closed_loop_matrix
from titod.models.statespace import StateSpace

_CANCELLATION = 1e-8
# A sum this much smaller than its own terms is rounding.
_DUST = 1e-12


def reduced(system: StateSpace) -> StateSpace:
    """Without the modes that a design has cancelled, which it does only to within rounding."""
    return system.minimal(_CANCELLATION)


def closed_loop(plant: StateSpace, feedback: StateSpace) -> StateSpace:
    """From an addition to u, to y, with u = −K y."""
    around = feedback @ plant
    through = np.linalg.inv(np.eye(plant.inputs) + around.d)
    c = np.hstack([plant.c, np.zeros((plant.outputs, feedback.states))])
    a = around.a - around.b @ through @ around.c
    c = c - plant.d @ through @ around.c
    return StateSpace(a, around.b @ through, c, plant.d @ through, plant.period)


def loop_poles(plant: StateSpace, feedback: StateSpace) -> ComplexArray:
    """Of the loop u = −K y around a plant without direct feedthrough."""
    return np.asarray(np.linalg.eigvals(closed_loop_matrix(plant, feedback)), dtype=complex)


def row_polynomials(system: StateSpace) -> tuple[Array, Array]:
    """Of a system with one output: its monic denominator, and a numerator for each input.

    Coefficients are in falling powers of s or z, which are rising powers of q.
    """
    system = reduced(system)
    poles = system.poles()
    poles[np.abs(poles) < _DUST * np.abs(system.a).max(initial=0.0)] = 0
    den = np.atleast_1d(np.poly(poles)).real
    markov, sizes, pushed = [system.d[0]], [np.abs(system.d[0])], system.b
    for _ in range(system.states):
        markov.append(system.c[0] @ pushed)
        sizes.append(np.linalg.norm(system.c) * np.linalg.norm(pushed, axis=0))
        pushed = system.a @ pushed
    num = np.array([np.convolve(den, path)[: len(den)] for path in np.array(markov).T])
    terms = np.array([np.convolve(np.abs(den), path)[: len(den)] for path in np.array(sizes).T])
    return den, np.where(np.abs(num) > _DUST * terms, num, 0.0)
