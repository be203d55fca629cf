"""The 2DOF form's tracking controller: GMVC of the decoupled model, run without the sensors.

u* = (P A*⁻¹ B̄* + S)⁻¹ R w with B̄* = B*(1), equation 22 of the paper. Weight adjustment,
R = P(1) + S(1) B*(1)⁻¹ A*(1), removes the offset.
"""

from dataclasses import dataclass

import numpy as np

from titod.controllers.gmvc.servo import divide, from_entries
from titod.errors import DesignError
from titod.models import polynomial
from titod.models.arrays import Array
from titod.models.fraction import Fraction
from titod.models.rows import Row
from titod.models.statespace import StateSpace

# With weights left out: the first kick is 1 + this times the final move, if that does not ring.
_LOOP_GAINS = (2.0, 1.0, 0.5, 0.25)
_PEAK_TRACKING = 1.02


@dataclass(frozen=True, eq=False)
class Tracking:
    apparent: list[Row]
    p: Array
    s: Array

    @classmethod
    def chosen(cls, apparent: list[Row]) -> "Tracking":
        p = [_loop_gain(row) * row.a.sum() / row.b[0].sum() for row in apparent]
        return cls(apparent, np.diag(p)[None], np.eye(len(p))[None])

    @property
    def a(self) -> Array:
        return polynomial.diagonal([row.a for row in self.apparent])

    @property
    def b(self) -> Array:
        return polynomial.diagonal([row.b[0] for row in self.apparent])

    @property
    def r(self) -> Array:
        inverse_gain = np.linalg.solve(self.b.sum(axis=0), self.a.sum(axis=0))
        return np.asarray(self.p.sum(axis=0) + self.s.sum(axis=0) @ inverse_gain, dtype=float)

    def predictor(self) -> tuple[Array, Array]:
        """E and F in P = E A* + q F."""
        solved = [
            [divide(self.p[:, i, j], row.a, 1) for j, row in enumerate(self.apparent)]
            for i in range(len(self.apparent))
        ]
        e, f = (from_entries([[pair[k] for pair in row] for row in solved]) for k in (0, 1))
        return e, f

    def system(self, period: float) -> StateSpace:
        """From w to u*, as A* (P B̄* + S A*)⁻¹ R."""
        a = self.a
        closed = polynomial.add(self.p @ self.b.sum(axis=0), polynomial.multiply(self.s, a))
        try:
            dual = Fraction(polynomial.transpose(closed), a, period).state_space()
        except DesignError:
            dual = None
        if dual is None or not dual.is_stable():
            raise DesignError(
                "the tracking weights give an unstable response; make tracking.S larger, or "
                "leave out [controller.tracking] to have them chosen"
            )
        return dual.transposed().between(np.eye(len(self.apparent)), self.r)


def _loop_gain(row: Row) -> float:
    points = np.exp(-1j * np.geomspace(1e-5, np.pi, 400))
    for gain in _LOOP_GAINS:
        closed = polynomial.add(row.a, np.array([gain * row.a.sum()]))
        peak = closed.sum() / np.abs(np.polyval(closed[::-1], points)).min()
        if np.abs(np.roots(closed)).max(initial=0.0) < 1 and peak <= _PEAK_TRACKING:
            return gain
    return 0.0
