"""The 2DOF form's tracking controller: GMVC of the decoupled model, run without the sensors.

u* = (P A*⁻¹ B̄* + S)⁻¹ R w with B̄* = B*(1), equation 22 of the paper. Weight adjustment,
R = P(1) + S(1) B*(1)⁻¹ A*(1), removes the offset.
"""

from dataclasses import dataclass

import numpy as np

from titod.controllers.gmvc.skeleton import Apparent
from titod.errors import DesignError
from titod.models import polynomial
from titod.models.arrays import Array
from titod.models.elements import closed_loop
from titod.models.fraction import Fraction
from titod.models.sampling import zero_order_hold
from titod.models.statespace import StateSpace

# With weights left out: the first move is 1 + this times the final one, if that does not ring.
_LOOP_GAINS = (2.0, 1.0, 0.5, 0.25)
_PEAK_TRACKING = 1.02


@dataclass(frozen=True, eq=False)
class Tracking:
    apparent: list[Apparent]
    period: float
    p: Array
    s: Array

    @classmethod
    def chosen(cls, apparent: list[Apparent], period: float) -> "Tracking":
        p = [_loop_gain(output, period) / output.gain for output in apparent]
        return cls(apparent, period, np.diag(p)[None], np.eye(len(p))[None])

    def adjusted_weight(self) -> Array:
        """R"""
        gains = np.array([output.gain for output in self.apparent])
        return np.asarray(self.p.sum(axis=0) + self.s.sum(axis=0) / gains, dtype=float)

    def system(self) -> StateSpace:
        """From w to u*: the loop S u* = R w − P y* around the model y* = A*⁻¹ B̄* u*."""
        size, period = len(self.apparent), self.period
        identity = np.eye(size)
        model = StateSpace.static(0 * identity, period)
        for pick, output in zip(identity[:, None], self.apparent, strict=True):
            model += _lags(output, period).between(output.gain * pick.T, pick)
        p, s = (Fraction(identity[None], x, period).state_space() for x in (self.p, self.s))
        # S u* + P y* = R w is u* = R w − (S + P y*/u* − I) u*, which needs no inverse of S.
        around = s + p @ model + StateSpace.static(-identity, period)
        try:
            loop = closed_loop(StateSpace.static(identity, period), around)
        except np.linalg.LinAlgError:
            loop = None
        if loop is None or not loop.is_stable():
            raise DesignError(
                "the tracking weights give an unstable response; make tracking.S larger, or "
                "leave out [controller.tracking] to have them chosen"
            )
        return loop.between(identity, self.adjusted_weight())

    def coefficients(self) -> dict[str, Array]:
        """As the paper prints them, with E and F from P = E A* + q F."""
        a = [np.atleast_1d(np.poly(np.exp(x.poles * self.period))).real for x in self.apparent]
        b = [_held_numerator(x, own, self.period) for x, own in zip(self.apparent, a, strict=True)]
        solved = [
            [polynomial.divide(self.p[:, i, j], x, 1) for j, x in enumerate(a)]
            for i in range(len(a))
        ]
        e, f = (
            polynomial.from_entries([[pair[k] for pair in row] for row in solved]) for k in (0, 1)
        )
        model = {"A": polynomial.diagonal(a), "B": polynomial.diagonal(b)}
        return model | {"P": self.p, "S": self.s, "R": self.adjusted_weight(), "E": e, "F": f}


def _lags(output: Apparent, period: float | None) -> StateSpace:
    """A*(1)/A*, or its continuous original, as a chain: one polynomial would lose the poles."""
    chain = StateSpace.static(np.ones((1, 1)), period)
    for pole in output.poles[output.poles.imag >= 0]:
        roots = np.array([pole, pole.conjugate()] if pole.imag else [pole])
        den = np.poly(np.exp(roots * period)).real if period else np.poly(roots).real[::-1]
        at_rest = np.array([[[den.sum() if period else den[0]]]])
        chain = Fraction(den.astype(float)[:, None, None], at_rest, period).state_space() @ chain
    return chain


def _held_numerator(output: Apparent, a: Array, period: float) -> Array:
    terms = max(len(a) - 1, 1)
    step = zero_order_hold(_lags(output, None), period).step_response(terms + 1)[:, 0, 0]
    return np.asarray(output.gain * np.convolve(a, np.diff(step))[:terms], dtype=float)


def _loop_gain(output: Apparent, period: float) -> float:
    lags = _lags(output, period)
    frequencies = np.geomspace(1e-5, np.pi, 300) / period
    for gain in _LOOP_GAINS:
        loop = closed_loop(lags, StateSpace.static(np.array([[gain]]), period))
        peak = (1 + gain) * np.abs(loop.response(frequencies)).max()
        if loop.is_stable() and peak <= _PEAK_TRACKING:
            return gain
    return 0.0
