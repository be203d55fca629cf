"""Left polynomial matrix fractions."""

from dataclasses import dataclass

import numpy as np

from titod.errors import DesignError
from titod.models import polynomial
from titod.models.arrays import Array, ComplexArray
from titod.models.statespace import StateSpace


@dataclass(frozen=True, eq=False)
class Fraction:
    """A y = B u, in rising powers of q, or of s when `period` is None."""

    a: Array
    b: Array
    period: float | None = None

    @property
    def inputs(self) -> int:
        return int(self.b.shape[2])

    @property
    def outputs(self) -> int:
        return int(self.b.shape[1])

    def response(self, frequencies: Array) -> ComplexArray:
        """The frequency response at these frequencies in rad/s."""
        s = 1j * frequencies
        points = s if self.period is None else np.exp(-s * self.period)
        a, b = polynomial.evaluate(self.a, points), polynomial.evaluate(self.b, points)
        return np.asarray(np.linalg.solve(a, b), dtype=complex)

    def state_space(self) -> StateSpace:
        """The observer form, with as many states for each row as that row's degree."""
        rows = self._rows_from_leading_term()
        leading = np.array([row[0] for row in rows])
        p = self.outputs
        try:
            c_inverse = np.linalg.inv(leading[:, :p])
        except np.linalg.LinAlgError:
            raise DesignError(
                "the model is not proper: the leading coefficients of A must form an invertible "
                "matrix, and B may not lead A"
            ) from None
        states = sum(len(row) - 1 for row in rows)
        shift, pick = np.zeros((states, states)), np.zeros((p, states))
        first = 0
        for index, row in enumerate(rows):
            degree = len(row) - 1
            shift[first : first + degree, first : first + degree] = np.eye(degree, k=1)
            pick[index, first : first + min(degree, 1)] = 1
            first += degree
        rest = np.vstack([row[1:] for row in rows])
        c, d = c_inverse @ pick, c_inverse @ leading[:, p:]
        return StateSpace(shift - rest[:, :p] @ c, rest[:, p:] - rest[:, :p] @ d, c, d, self.period)

    def _rows_from_leading_term(self) -> list[Array]:
        terms = max(len(self.a), len(self.b))
        both = np.concatenate(
            [polynomial.pad(self.a, terms), polynomial.pad(self.b, terms)], axis=2
        )
        rows = [polynomial.trim(both[:, index]) for index in range(self.outputs)]
        return [row[::-1] for row in rows] if self.period is None else rows


def left_fraction(system: StateSpace, tolerance: float = 1e-8) -> Fraction:
    """The left fraction of least row degrees; a sampled one has A(0) = I.

    Each row of c a^k that depends on the rows before it gives one row of A.
    """
    system = system.minimal()
    p = system.outputs
    kept: list[tuple[int, int]] = []
    vectors: list[Array] = []
    relations: dict[int, Array] = {}
    powers = system.c
    for power in range(system.states + 1):
        for output in (index for index in range(p) if index not in relations):
            vector, size = powers[output], float(np.linalg.norm(powers[output]))
            basis = np.array(vectors).reshape(len(vectors), system.states).T
            norms = np.linalg.norm(basis, axis=0)
            weights = np.linalg.lstsq(basis / norms, vector)[0] / norms
            floor = 1e-13 * np.linalg.norm(system.c[output])
            independent = np.linalg.norm(vector - basis @ weights) > tolerance * size + floor
            if independent and len(kept) < system.states:
                kept.append((power, output))
                vectors.append(vector)
                continue
            relation = np.zeros((power + 1, p))
            relation[power, output] = 1
            for place, weight in zip(kept, weights, strict=True):
                relation[place] = -weight
            relations[output] = relation
        powers = powers @ system.a
    return _fraction_from_relations(system, [relations[output] for output in range(p)])


def _fraction_from_relations(system: StateSpace, relations: list[Array]) -> Fraction:
    terms = max(map(len, relations))
    markov = [system.d] + [
        system.c @ np.linalg.matrix_power(system.a, k) @ system.b for k in range(terms - 1)
    ]
    a = np.zeros((terms, system.outputs, system.outputs))
    b = np.zeros((terms, system.outputs, system.inputs))
    for output, row in enumerate(relations):
        numerator = np.array(
            [
                sum(row[k] @ markov[k - power] for k in range(power, len(row)))
                for power in range(len(row))
            ]
        )
        order = 1 if system.period is None else -1
        a[: len(row), output], b[: len(row), output] = row[::order], numerator[::order]
    if system.period is None:
        return Fraction(a, b)
    unit = np.linalg.inv(a[0])
    return Fraction(unit @ a, unit @ b, system.period)
