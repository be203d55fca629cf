"""The first degree of freedom: the best load rejection that keeps the stated margins.

The candidates are LQG laws for step loads, so the closed-loop poles are the two spectral factors
of a regulator and an observer. A search moves their few weights, for the least IAE after loads at
the inputs and at the outputs. All signals are scaled.
"""

import math
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from scipy import linalg

from titod.controllers.two_dof.gains import LoopGains, LoopWeights
from titod.controllers.two_dof.observer_law import feedback_system
from titod.errors import DesignError
from titod.models.arrays import Array, ComplexArray
from titod.models.margins import closed_loop_matrix, frequency_grid, peak_gain, step_weights
from titod.models.riccati import kalman_gain, regulator_gain
from titod.models.statespace import StateSpace

# The loop must outlast these changes, so that the self-tuner has the time to follow them.
RESONANCE_SHIFTS = (0.8, 1.2)
_RINGING_DAMPING = 0.4  # a mode with less damping is a resonance
# Measured at the actuators, the peak sensitivity may be this many times the bound at the sensors.
_INPUT_SENSITIVITY = 1.5
# Noise on the actuators wears them, so using all that is allowed must gain this share of IAE.
_NOISE_PRICE = 0.15

# The search starts from the best of these bandwidths, in radians per period.
_BANDWIDTHS = (0.5, 0.15, 0.05, 0.015, 0.004, 0.001, 0.0002)
_ITERATIONS = 12
_STRIDE = 3.0  # a factor on the score, which lengthens the search's first steps
_REACH = 4.0  # how far the logarithm of a weight may move from where the search starts
_DECOUPLING_STEP = 0.33  # the exponent's unit, which makes its steps as telling as the others'
_DAMPING_SCALE = 5.0  # makes a damping ratio as telling as the other figures' logarithms
_EXCESS_PRICE = 4.0  # of passing a bound, against the score; both are logarithms
_SPARE = 0.01  # the search aims this far inside the bounds, so that it ends within them
_BOUNDS = 6
_FAILED = 30.0  # the score and the excess of weights that give no law


@dataclass(frozen=True)
class Bounds:
    sensitivity: float
    reweighted_sensitivity: float  # with any one output weighted twice or half as much
    noise_gain: float  # RMS on the worst actuator, for unit white noise on every sensor
    noise: Array | None  # on each sensor
    actuator_noise: float  # RMS on the worst actuator, for that noise


@dataclass(frozen=True, eq=False)
class Candidate:
    gains: LoopGains
    weights: LoopWeights
    score: float  # the logarithm of the IAE after loads, plus the price of noise
    excess: Array  # the logarithm of each figure over its bound
    peak_sensitivity: float


def best_feedback(plant: StateSpace, loads: Array, bounds: Bounds, *, passive: bool) -> Candidate:
    """`loads` holds the input directions in which loads act, one for each output.

    A `passive` law only cancels loads, and leaves a stable plant's own modes alone. If no
    candidate keeps all the bounds, the nearest is returned.
    """
    from scipy import optimize  # slow to load, and many who read a rig file design nothing

    search = _WeightSearch(plant, loads, bounds)
    passive = passive and plant.is_stable()
    start = min(search.starts(passive=passive), key=search.merit)
    reach = np.full(len(start), _REACH)
    low, high = start - reach, start + reach
    low[0] = max(low[0], search.least_effort(start[0]))
    low[2], high[2] = 0.0, 1 / _DECOUPLING_STEP
    if passive:
        low[:2] = high[:2] = start[:2]
    optimize.minimize(  # type: ignore[call-overload]
        lambda x: _STRIDE * search.figures(x)[0],
        np.clip(start, low, high),
        jac=lambda x: _STRIDE * search.slopes(x)[0],
        method="SLSQP",
        bounds=optimize.Bounds(low, high),
        constraints={
            "type": "ineq",
            "fun": lambda x: -_SPARE - search.figures(x)[1:],
            "jac": lambda x: -search.slopes(x)[1:],
        },
        options={"maxiter": _ITERATIONS, "ftol": 3e-3},
    )
    return search.best()


def prompt_gains(plant: StateSpace) -> Array:
    """The singular values of the gain within some 50 periods, which an integrator has too."""
    return np.asarray(np.linalg.svd(plant.at(1.02)[0].real, compute_uv=False), dtype=float)


class _WeightSearch:
    """A point of the search holds, in this order:

    - the logarithm of the regulator's weight on effort, as an amplitude;
    - that of the white noise on the inputs, against a load's change in a period;
    - how far the weak directions are made as quick as the strong;
    - for each sensor, the logarithm of a load's change in a period against its noise.
    """

    def __init__(self, plant: StateSpace, loads: Array, bounds: Bounds) -> None:
        self.plant, self.loads, self.bounds = plant, loads, bounds
        p = plant.outputs
        period = plant.period or 1.0
        poles = np.append(plant.poles(), 1 - 10 * min(_BANDWIDTHS))
        self.frequencies = frequency_grid(poles, period)
        self.band_shares = np.gradient(self.frequencies) * period / np.pi
        self.to_step_areas = step_weights(self.frequencies * period)
        self.response = plant.response(self.frequencies)
        self.changed_plants = _with_resonances_moved(plant) if plant.is_stable() else []
        weights = 1 + np.vstack([np.eye(p), -np.eye(p) / 2])
        ratios = weights[:, :, None] / weights[:, None, :]
        self.reweightings = ratios[: p if p <= 2 else None, None]
        _, strengths, self.directions = np.linalg.svd(plant.at(1.002)[0].real @ loads)
        self.weakness = strengths[0] / np.maximum(strengths, 1e-6 * strengths[0])
        self.seen: dict[bytes, Candidate | None] = {}
        self.regulators: dict[float, Array] = {}

    def starts(self, *, passive: bool) -> list[Array]:
        points = []
        for bandwidth in _BANDWIDTHS:
            gain = np.linalg.norm(self.plant.at(1 + bandwidth)[0].real @ self.loads, 2)
            # A law that mostly integrates, and one that is mostly proportional.
            for effort, lead, decoupling in ((3.0, 0.3, 2.0), (0.3, 4.0, 1.0))[
                : 1 if passive else 2
            ]:
                speed = [math.log(bandwidth / gain / math.hypot(1, lead))] * self.plant.outputs
                effort_weight = math.log((30.0 if passive else effort) * gain)
                points.append(
                    np.array([effort_weight, math.log(lead / bandwidth), decoupling, *speed])
                )
        return points

    def least_effort(self, start: float) -> float:
        """A skipped period holds the last output, which a very quick regulator cannot stand."""
        a, b = self.plant.a, self.plant.b
        for effort in start + np.arange(-_REACH, _REACH):
            held = a @ a - (a @ b + b) @ self._regulator(effort)
            if np.abs(np.linalg.eigvals(held)).max() < 1:
                return float(effort)
        return start

    def merit(self, point: Array) -> float:
        score, *excess = self.figures(point)
        return float(score + _EXCESS_PRICE * max(0.0, *excess))

    def figures(self, point: Array) -> Array:
        """The score, and then the excess over each bound."""
        key = point.tobytes()
        if key not in self.seen:
            try:
                self.seen[key] = self._candidate(point)
            except (DesignError, np.linalg.LinAlgError):
                self.seen[key] = None
        found = self.seen[key]
        return (
            np.full(1 + _BOUNDS, _FAILED) if found is None else np.append(found.score, found.excess)
        )

    def slopes(self, point: Array) -> Array:
        step = 0.05
        nudged = np.array([self.figures(point + nudge) for nudge in step * np.eye(len(point))])
        return np.ascontiguousarray((nudged - self.figures(point)).T / step)

    def best(self) -> Candidate:
        found = [candidate for candidate in self.seen.values() if candidate is not None]
        if not found:
            raise DesignError(
                "the model has an unstable mode that no actuator reaches or no sensor shows"
            )
        if within := [candidate for candidate in found if candidate.excess.max() <= 0]:
            return min(within, key=lambda candidate: candidate.score)
        limit = self.bounds.reweighted_sensitivity
        return min(found, key=lambda x: (max(x.peak_sensitivity, limit), x.excess.max()))

    def _regulator(self, effort: float) -> Array:
        if effort not in self.regulators:
            plant = self.plant
            weight = math.exp(2 * effort) * np.eye(plant.inputs)
            self.regulators[effort] = regulator_gain(plant.a, plant.b, plant.c.T @ plant.c, weight)
        return self.regulators[effort]

    def _candidate(self, point: Array) -> Candidate:
        plant, (effort, lead, decoupling), sensors = self.plant, point[:3], np.exp(-point[3:])
        shape = self.directions.T * self.weakness ** (_DECOUPLING_STEP * decoupling)
        load_input = plant.b @ self.loads
        white = math.exp(lead) * load_input @ shape
        weights = LoopWeights(
            state=plant.c.T @ plant.c,
            effort=math.exp(2 * effort) * np.eye(plant.inputs),
            process_noise=np.asarray(linalg.block_diag(white @ white.T, shape @ shape.T), float),
            sensor_noise=np.diag(sensors**2),
        )
        regulator = self._regulator(effort)
        gains = LoopGains(plant.a, plant.b, plant.c, load_input, plant.b, regulator, self.loads)
        a, _, c = gains.with_loads()
        observer = kalman_gain(a, c / sensors[:, None], weights.process_noise) / sensors
        return self._judged(replace(gains, observer=observer), weights)

    def _judged(self, gains: LoopGains, weights: LoopWeights) -> Candidate:
        plant, bounds = self.plant, self.bounds
        feedback = feedback_system(gains, plant.period)
        response = feedback.response(self.frequencies)
        sensitivity = _inverse(np.eye(plant.outputs) + self.response @ response)
        to_inputs = response @ sensitivity
        power = np.tensordot(self.band_shares, np.abs(to_inputs) ** 2, axes=1)
        noise = 0.0 if bounds.noise is None else (power @ bounds.noise**2).max()
        # Breaking the loop at the actuators shows what a change of one of them would do.
        at_inputs = np.eye(plant.inputs) - to_inputs @ self.response
        peak = peak_gain(sensitivity)
        ratios = [
            peak / bounds.sensitivity,
            peak_gain(sensitivity * self.reweightings) / bounds.reweighted_sensitivity,
            peak_gain(at_inputs) / (_INPUT_SENSITIVITY * bounds.sensitivity),
            math.sqrt(power.sum(axis=1).max()) / bounds.noise_gain,
            math.sqrt(noise) / bounds.actuator_noise + 1e-9,
        ]
        damping = min((_least_damping(x, feedback) for x in self.changed_plants), default=1.0)
        inputs, outputs = (
            math.log(np.abs(np.tensordot(self.to_step_areas, error.real, axes=1)).sum())
            for error in (sensitivity @ self.response @ self.loads, sensitivity)
        )
        score = (inputs + outputs) / 2 + _NOISE_PRICE * ratios[-1]
        return Candidate(
            gains, weights, score, np.append(np.log(ratios), -_DAMPING_SCALE * damping), peak
        )


def _inverse(matrices: ComplexArray) -> ComplexArray:
    return np.asarray(np.linalg.inv(matrices), dtype=complex)


def _least_damping(plant: StateSpace, feedback: StateSpace) -> float:
    """The least damping ratio in the loop, which is negative if it is unstable."""
    poles = np.linalg.eigvals(closed_loop_matrix(plant, feedback)).astype(complex)
    rates = np.log(poles[np.abs(poles) > 0.1])
    return float((-rates.real / (np.abs(rates) + 1e-12)).min(initial=1.0))


def _with_resonances_moved(plant: StateSpace) -> list[StateSpace]:
    """At unchanged steady-state gain."""
    poles, left, right = cast(tuple[ComplexArray, ...], linalg.eig(plant.a, left=True, right=True))
    rates = np.log(np.where(np.abs(poles) > 0.5, poles, 0.5).astype(complex))
    ringing = (rates.imag > 0) & (-rates.real < _RINGING_DAMPING * np.abs(rates))
    overlap = left[:, ringing].conj().T @ right[:, ringing]
    if not ringing.any() or np.linalg.svd(overlap, compute_uv=False).min() < 1e-8:
        return []
    modes, shares = right[:, ringing], np.linalg.solve(overlap, left[:, ringing].conj().T)
    changed = []
    for shift in RESONANCE_SHIFTS:
        old, new = poles[ringing], np.exp(shift * rates[ringing])
        a = plant.a + 2 * (modes * (new - old) @ shares).real
        b = plant.b + 2 * (modes * ((1 - new) / (1 - old) - 1) @ shares @ plant.b).real
        changed.append(replace(plant, a=a, b=b))
    return changed
