"""The best PI or PID for a model, within the bounds that titod's own law keeps.

Each pairing and decoupler is tuned by a local search in the frequency domain. The simplest that
is nearly as good as the best is taken. All signals are scaled.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from titod.controllers.channels import Channels
from titod.controllers.pid import Pid
from titod.controllers.two_dof.feedback import Bounds
from titod.errors import DesignError
from titod.models.arrays import Array, ComplexArray
from titod.models.margins import closed_loop_matrix, frequency_grid, peak_gain, step_weights
from titod.models.reduction import balanced_truncation
from titod.models.statespace import StateSpace

FILTER_RATIO = 0.1  # of the derivative time; the default of `kind = "pid"`
_WORTHWHILE = 0.05  # a decoupler, a derivative or a setpoint weight must save this share of error
_LOAD_SHARE = 0.25  # of the score, which is of IAE; setpoint steps have the rest
_OVERSHOOT_PRICE = 2.0  # on top of its IAE, since a step that meets the limits overshoots further
_INPUT_SENSITIVITY = 1.5  # times the bound, with the loop broken at the actuators
_STABILITY_STATES = 30  # of the model that the search tests for stability; the end uses them all
_MOST_FREE_MIX = 16  # a larger decoupler is only the gain's inverse, and is not searched
_SPARE = 0.01  # the search aims this far inside the bounds
_EXCESS_PRICE = 3.0  # of passing a bound, when a start is chosen; both are logarithms
_SHORTEST_TD = 0.05  # periods; less is no derivative
_FAILED = 30.0


@dataclass(frozen=True, eq=False)
class Tuning:
    """u = mix v, and v = kp (b w − y + (w − y) / (ti s) − td s y), with times in periods."""

    mix: Array  # each column has a 1 or a −1 at its paired actuator
    paired: tuple[int, ...]
    kp: Array
    ti: Array
    td: Array
    weight: Array

    @property
    def is_decoupled(self) -> bool:
        return bool(np.count_nonzero(self.mix) > len(self.kp))

    def pid(self, period: float) -> Pid:
        ki, kd = self.kp / (self.ti * period), self.kp * self.td * period
        return Pid(self.kp, ki, kd, self.weight, decoupler=self.mix)


class PidSearch:
    def __init__(self, plant: StateSpace, bounds: Bounds, reported_scales: Array) -> None:
        """`reported_scales` are the outputs' sizes by which `titod design` gives the margins."""
        self.plant, self.bounds = replace(plant, period=1.0), bounds
        self.small = self.plant
        if plant.states > _STABILITY_STATES:
            self.small = balanced_truncation(self.plant, _STABILITY_STATES)
        poles = np.append(plant.poles(), 1 - 2e-3)
        self.angles = frequency_grid(np.append(poles, 1 - np.abs(1 - poles) / 10), 1.0)
        self.response = self.plant.response(self.angles)
        self.change = (1 - np.exp(-1j * self.angles))[:, None]
        self.shares = np.gradient(self.angles) / np.pi
        self.to_step_areas = step_weights(self.angles)
        self.reweighting = reported_scales / reported_scales[:, None]
        self.channels = Channels.plain(1.0, plant.inputs, plant.outputs)

    def best(self) -> Tuning:
        """Raises DesignError."""
        starts = sorted((self._start(*mix) for mix in self._mixes()), key=self._promise)
        if not starts or self._promise(starts[0]) > _FAILED:
            raise DesignError("no PID was found that makes this model's loop stable; use --c")
        plain = [self._refined(x) for x in [x for x in starts if not x.is_decoupled][:2]]
        free = ["mix"] if 1 < starts[0].mix.size <= _MOST_FREE_MIX else []
        mixed = [self._refined(x, *free) for x in plain + [x for x in starts if x.is_decoupled][:2]]
        best, simplest = min(mixed, key=self.merit), min(plain, key=self.merit)
        if self.merit(simplest) < self._enough(best):
            best, free = simplest, []
        for extra in ("td", "weight"):
            richer = self._refined(best, *free, extra)
            if self.merit(best) > self._enough(richer):
                best, free = richer, [*free, extra]
        return best

    def _enough(self, tuning: Tuning) -> float:
        return self.merit(tuning) + _WORTHWHILE

    def _mixes(self) -> Iterator[tuple[Array, tuple[int, ...]]]:
        """By the relative gains (Bristol 1966) at rest and at a few speeds, with and without
        the gain's inverse."""
        seen, each = set(), np.arange(self.plant.outputs)
        signs = (1,) if (np.abs(self.plant.poles()) < 1 + 1e-6).all() else (1, -1)
        for gain in self.plant.at(1 + np.array([1e-6, 3e-3, 3e-2, 0.3])).real:
            inverse = np.linalg.pinv(gain / np.abs(gain).max(axis=1, keepdims=True).clip(1e-300))
            relative = gain * inverse.T / np.abs(gain).max(axis=1, keepdims=True).clip(1e-300)
            paired = optimize.linear_sum_assignment(np.abs(np.log(relative.clip(1e-9))))[1]
            if not (np.isfinite(inverse).all() and inverse[paired, each].all()):
                continue
            plain = np.eye(self.plant.inputs)[:, paired] * np.sign(gain[each, paired])
            for mix in (plain, inverse / np.abs(inverse[paired, each])):
                for signed in (sign * mix for sign in signs):
                    if (key := (signed.round(2) + 0.0).tobytes()) not in seen:
                        seen.add(key)
                        yield signed, tuple(paired.tolist())

    def _start(self, mix: Array, paired: tuple[int, ...]) -> Tuning:
        """The best of some PIs: first with one crossover for all loops, then loop by loop."""
        ones, tries = np.ones(len(paired)), []
        own = np.abs(np.einsum("kij,ji->ki", self.response, mix)).clip(1e-12)
        for wanted in np.geomspace(min(1.0, 30 * self.angles[0]), 1.0, 14):
            k = int(np.searchsorted(self.angles, wanted))
            for lead in (0.3, 2.0, 8.0):  # the crossover times the integral time
                kp = 1 / (own[k] * math.hypot(1, 1 / lead))
                tries.append(Tuning(mix, paired, kp, ones * lead / self.angles[k], 0 * ones, ones))
        best = min(tries, key=self._promise)
        for loop in np.eye(len(paired), dtype=bool)[: len(paired) * (len(paired) > 1)]:
            others = (
                replace(best, kp=np.where(loop, x.kp, best.kp), ti=np.where(loop, x.ti, best.ti))
                for x in tries
            )
            best = min([best, *others], key=self._promise)
        return best

    def _promise(self, tuning: Tuning) -> float:
        score, *excess = self.figures(tuning)
        return float(score + _EXCESS_PRICE * max(0.0, *excess))

    def _refined(self, start: Tuning, *also: str) -> Tuning:
        p = len(start.kp)
        cross = np.eye(len(start.mix))[:, start.paired] == 0
        parts = {"kp": np.log(start.kp), "ti": np.log(start.ti)}
        extras = {"mix": start.mix[cross], "weight": start.weight}
        extras["td"] = np.log(np.where(start.td > 0, start.td, np.minimum(start.ti / 20, 0.5)))
        parts |= {key: extras[key] for key in also}
        point, cuts = np.concatenate(list(parts.values())), np.cumsum([*map(len, parts.values())])
        reach = np.concatenate([np.full(len(x), 5.0) for x in parts.values()])
        low, high = point - reach, point + reach
        if "weight" in parts:
            rows = slice(end := cuts[list(parts).index("weight")] - p, end + p)
            low[rows], high[rows] = 0.0, 1.0
        seen: dict[bytes, tuple[Tuning, Array]] = {}

        def figures(x: Array) -> Array:
            if x.tobytes() not in seen:
                values = dict(zip(parts, np.split(x.copy(), cuts[:-1]), strict=True))
                values |= {key: np.exp(values[key]) for key in ("kp", "ti", "td") if key in values}
                if "mix" in values:
                    values["mix"], crossing = start.mix.copy(), values["mix"]
                    values["mix"][cross] = crossing
                tuning = replace(start, **values)  # type: ignore[arg-type]
                tuning = replace(tuning, td=tuning.td * (tuning.td > _SHORTEST_TD))
                seen[x.tobytes()] = tuning, self.figures(tuning)
            return seen[x.tobytes()][1]

        optimize.minimize(  # type: ignore[call-overload]
            lambda x: figures(x)[0],
            point,
            method="SLSQP",
            bounds=optimize.Bounds(low, high),
            constraints={"type": "ineq", "fun": lambda x: -_SPARE - figures(x)[1:]},
            options={"maxiter": 40, "ftol": 1e-3, "eps": 2e-3},
        )
        return min([(start, self.figures(start)), *seen.values()], key=lambda x: _merit(x[1]))[0]

    def merit(self, tuning: Tuning) -> float:
        return _merit(self.figures(tuning))

    def figures(self, tuning: Tuning) -> Array:
        """The logarithms of the score, and of each figure over its bound."""
        try:
            feedback = tuning.pid(1.0).design(None, self.channels).law.feedback()
        except DesignError:
            return np.full(7, _FAILED)
        if np.abs(np.linalg.eigvals(closed_loop_matrix(self.small, feedback))).max() >= 1:
            return np.full(7, _FAILED)
        bounds, identity = self.bounds, np.eye(len(tuning.kp))
        summed, rate = (1 / self.change - 0.5) / tuning.ti, tuning.td * self.change
        on_y = tuning.kp * (1 + summed + rate / (1 + FILTER_RATIO * rate))
        on_w = tuning.kp * (tuning.weight + summed)
        mixed = self.response @ tuning.mix
        sensitivity = np.asarray(np.linalg.inv(identity + mixed * on_y[:, None]), dtype=complex)
        to_inputs = tuning.mix * on_y[:, None] @ sensitivity
        power = np.tensordot(self.shares, np.abs(to_inputs) ** 2, axes=1)
        noise = 0.0 if bounds.noise is None else (power @ bounds.noise**2).max()
        at_inputs = np.eye(len(tuning.mix)) - to_inputs @ self.response
        ratios = [
            peak_gain(sensitivity) / bounds.sensitivity,
            peak_gain(sensitivity * self.reweighting) / bounds.reweighted_sensitivity,
            _least_peak(at_inputs) / (_INPUT_SENSITIVITY * bounds.sensitivity),
            peak_gain(identity - sensitivity) / bounds.reweighted_sensitivity,
            math.sqrt(power.sum(axis=1).max()) / bounds.noise_gain,
            math.sqrt(noise) / bounds.actuator_noise + 1e-9,
        ]
        steps, loads = (
            np.tensordot(self.to_step_areas, error.real, axes=1)
            for error in (
                identity - sensitivity @ (mixed * on_w[:, None]),
                sensitivity @ self.response,
            )
        )
        overshoots = np.maximum(-steps.diagonal(axis1=1, axis2=2), 0).sum(axis=0)
        errors = np.abs(steps).sum(axis=(0, 1)) + _OVERSHOOT_PRICE * overshoots
        score = (1 - _LOAD_SHARE) * np.log(errors).mean() + _LOAD_SHARE * math.log(
            np.abs(loads).sum()
        )
        return np.append(score, np.log(ratios))


def _least_peak(response: ComplexArray) -> float:
    """The actuators' ranges are arbitrary, so Perron's scaling counts if it gives less."""
    return min(peak_gain(response), float(np.abs(np.linalg.eigvals(np.abs(response))).max()))


def _merit(figures: Array) -> float:
    """Any tuning within the bounds comes before any that is not."""
    excess = float(figures[1:].max())
    return min(_FAILED, 20 + excess) if excess > 0 else float(figures[0])
