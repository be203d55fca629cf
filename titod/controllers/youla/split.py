"""P = P₋ P₊: the part of a stable plant that no controller can undo, and the part that one can.

P₊ has the same states as P. Its inverse is therefore a state feedback u = F x + G r around the
plant's model, and P₋ is that model with the feedback closed.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from titod.errors import DesignError
from titod.models.arrays import Array, ComplexArray, Mask
from titod.models.statespace import StateSpace

# An instant response this much smaller than its own terms is rounding.
_NO_RESPONSE = 1e-9
_ON_THE_EDGE = 1e-6
# A stable zero is not inverted if the inverse would resonate this far above its neighbourhood.
_TALLEST_RESONANCE = 8.0
_LIGHT_DAMPING = 0.1
# The hold puts zeros near z = −1; inverted, they make the actuators alternate every period.
_RINGING_DISTANCE = 0.4
_RINGING_MIRROR = 0.25


@dataclass(frozen=True, eq=False)
class Split:
    """P₋ is one lag for each of an output's `lags`, then a factor of unit steady-state gain.

    A lag is one period's delay, or 1/(τ s + 1) in continuous time. The rest of P₋ holds the
    zeros that are not inverted, and the delay that shows only in a mix of the outputs.
    """

    plant: StateSpace
    feedback: Array  # F
    forward: Array  # G
    lags: tuple[int, ...]
    kept_zeros: ComplexArray

    def inverse(self) -> StateSpace:
        """P₊⁻¹, from r to u."""
        a, b = self.plant.a + self.plant.b @ self.feedback, self.plant.b @ self.forward
        return StateSpace(a, b, self.feedback, self.forward, self.plant.period)

    def remainder(self) -> StateSpace:
        """P₋, from r to y."""
        inverse, d = self.inverse(), self.plant.d
        return replace(inverse, c=self.plant.c + d @ inverse.c, d=d @ inverse.d)


def split(plant: StateSpace, lag_times: Array | None = None) -> Split:
    """Of a stable, square plant with an invertible gain, its outputs scaled alike.

    `lag_times` is τ for each output of a continuous plant. Unstable zeros stay in an all-pass
    factor, which gives the least squared error that any controller can.
    """
    times = np.ones(plant.outputs) if lag_times is None else lag_times
    prompt, lags = without_lags(plant, times)
    prompt = _with_invertible_feedthrough(prompt, float(times.min()))
    forward = np.asarray(np.linalg.inv(prompt.d), dtype=float)
    result = Split(plant, -forward @ prompt.c, forward, lags, np.zeros(0, dtype=complex))
    for choose in (_unstable, _resonant, _ringing):
        result = _keep_zeros(result, *choose(result.inverse()))
    return replace(result, forward=result.forward @ np.linalg.inv(exact_gain(result.remainder())))


def exact_gain(system: StateSpace) -> Array:
    """Of a stable system. The controller integrates only as exactly as this is known."""
    return np.array(system.at(1.0 if system.period else 0.0)[0].real)


def without_lags(
    system: StateSpace, times: Array, most: tuple[int, ...] | None = None
) -> tuple[StateSpace, tuple[int, ...]]:
    """Each output advanced until it answers at once, by `most` lags at the most; and the counts."""
    counts = []
    for row, time in enumerate(times):
        limit = system.states if most is None else most[row]
        direction = np.eye(system.outputs)[:, [row]]
        count, size = 0, _response_size(system, direction, time)
        while count < limit and np.linalg.norm(system.d[row]) <= _NO_RESPONSE * size:
            size = _response_size(system, direction, time)
            system = _advance(system, direction, time)
            count += 1
        counts.append(count)
    return system, tuple(counts)


def _response_size(system: StateSpace, directions: Array, time: float) -> float:
    return float(time * np.linalg.norm(directions.T @ system.c) * np.linalg.norm(system.b))


def _advance(system: StateSpace, directions: Array, time: float) -> StateSpace:
    """Multiply these orthonormal directions of the output by z, or by τ s + 1."""
    along = directions @ directions.T
    step = system.a - np.eye(system.states) if system.period else time * system.a
    c = system.c + along @ system.c @ step
    d = system.d + along @ (time * system.c @ system.b - system.d)
    return replace(system, c=c, d=d)


def _with_invertible_feedthrough(system: StateSpace, time: float) -> StateSpace:
    for _ in range(system.states + 1):
        sizes = np.linalg.norm(system.d, axis=1) + 1e-300
        directions, strengths, _ = np.linalg.svd(system.d / sizes[:, None])
        late = directions[:, strengths < 100 * _NO_RESPONSE] / sizes[:, None]
        if not late.size:
            return system
        system = _advance(system, np.linalg.qr(late)[0], time)
    raise DesignError(
        "the model has no inverse, since its outputs do not move independently; "
        'kind = "2dof" needs none'
    )


def _unstable(inverse: StateSpace) -> tuple[ComplexArray, Mask, float]:
    zeros = inverse.poles()
    return zeros, _past_the_edge(zeros, inverse.period) > _ON_THE_EDGE, 0.0


def _resonant(inverse: StateSpace) -> tuple[ComplexArray, Mask, float]:
    zeros = inverse.poles()
    roots = np.log(zeros + 1e-300) if inverse.period else zeros
    frequencies = np.abs(roots.imag)
    chosen = -roots.real < _LIGHT_DAMPING * frequencies
    for index in np.flatnonzero(chosen):
        points = 1j * frequencies[index] * np.array([0.8, 1 + _ON_THE_EDGE, 1.25])
        response = inverse.at(np.exp(points) if inverse.period else points)
        below, peak, above = np.linalg.norm(response, 2, axis=(1, 2))
        on_the_edge = -roots[index].real < _ON_THE_EDGE * frequencies[index]
        chosen[index] = on_the_edge or peak > _TALLEST_RESONANCE * np.sqrt(below * above)
    return zeros, chosen, float(frequencies[chosen].min()) / 3 if chosen.any() else 0.0


def _ringing(inverse: StateSpace) -> tuple[ComplexArray, Mask, float]:
    zeros = inverse.poles()
    distance = np.abs(zeros + 1) if inverse.period else np.full(len(zeros), np.inf)
    # One for each output: unequal delays put a whole ring of harmless zeros around the origin.
    nearest = np.sort(distance)[: inverse.outputs].max(initial=0.0)
    return zeros, distance <= min(nearest + 1e-9, _RINGING_DISTANCE), -np.log(_RINGING_MIRROR)


def _past_the_edge(roots: ComplexArray, period: float | None) -> Array:
    return np.abs(roots) - 1 if period else roots.real / (np.abs(roots) + 1e-300)


def _keep_zeros(before: Split, zeros: ComplexArray, chosen: Mask, inset: float) -> Split:
    """Move these zeros from P₊ to P₋; in P₊ their mirror images take their place.

    The mirror is the line Re s = −inset, or the circle of radius exp(−inset).
    """
    if not chosen.any():
        return before
    inverse = before.inverse()

    def stays(real: float, imaginary: float) -> bool:
        return not chosen[np.abs(zeros - complex(real, imaginary)).argmin()]

    triangle, basis, count = linalg.schur(inverse.a, output="real", sort=stays)
    a, b = triangle[count:, count:], basis[:, count:].T @ inverse.b
    gain = _mirroring_gain(a, b, inset, inverse.period)
    return replace(
        before,
        feedback=before.feedback - before.forward @ gain @ basis[:, count:].T,
        kept_zeros=np.concatenate([before.kept_zeros, zeros[chosen]]),
    )


def _mirroring_gain(a: Array, b: Array, inset: float, period: float | None) -> Array:
    """The state feedback of least effort that takes every mode to the near side of the mirror."""
    if period is None:
        reach = linalg.solve_continuous_lyapunov(a + inset * np.eye(len(a)), b @ b.T)
        return np.asarray(np.linalg.solve(reach, b).T, dtype=float)
    a, b = a * np.exp(inset), b * np.exp(inset)
    back = np.linalg.inv(a)
    reach = linalg.solve_discrete_lyapunov(back, back @ b @ b.T @ back.T)
    return np.asarray(np.linalg.solve(reach + b @ b.T, b).T @ a, dtype=float)
