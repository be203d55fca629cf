"""Fits given shapes to the data, by the prediction error method.

Each sensor is y = curve(delay(Σ B/A lag(v))) + a random walk + white noise, where v is what the
actuators deliver, and the lag and the delay may follow a flow. B is solved for at every trial of
the other numbers, which is variable projection (Golub and Pereyra, 1973), and those take
Levenberg-Marquardt steps.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from titod.identification import filters
from titod.identification.nonlinear.shapes import ACTUATOR_LAG, FLOW, STATIC, TRANSPORT, Shape, Slot
from titod.identification.nonlinear.thresholds import BLOCKS, FOLDS, LEAST_GAIN
from titod.identification.nonlinear.transport import delayed, lagged
from titod.kernels import kernel
from titod.models.arrays import Array
from titod.models.nonlinear.flow import Flow, Transport, low_passed
from titod.models.nonlinear.parts import PER_CHANNEL, Parts

_OF_ONE_SENSOR = {"poles", "drift", "sensor_curves", *TRANSPORT}
_OF_ACTUATORS = {"friction", ACTUATOR_LAG, *STATIC}
_NUDGE = 1e-4  # for derivatives
_DAMPINGS = (1e-5, 1e-2, 0.3, 10.0)
_LONGEST_STEP, _FREE_RUN_STEPS = 1.5, 20
_CONVERGED = 2.0, 0.004  # a step's gain: in variances of one sample, and as a share of the cost
_response_terms, _whiten = map(kernel, ("response_terms", "whiten_terms"))


@dataclass(frozen=True, eq=False)
class Evidence:
    """The data, and what is settled about their model."""

    u: Array
    y: Array  # with its gaps filled in
    judged: Array  # (sensors, rows): 1 or 0
    starts: Array  # the first row of every record
    period: float
    rest: Array  # the commands at the working point
    taps: Array  # (sensors, actuators, 2): the first delay in B, and the number of its terms
    times: Array  # (sensors, 2): the dead time and the lag, in seconds
    known: Parts  # count where no shape takes their place


class Term:
    """A shape with its numbers."""

    def __init__(self, shape: Shape, numbers: Sequence[float]) -> None:
        self.shape, self.numbers = shape, tuple(numbers)
        self.built: Any = shape.build(*numbers)


class SensorFit(NamedTuple):
    errors: Array  # whitened, and 0 where not judged
    response: Array  # before the sensor's curve
    weights: Array  # of the terms of B
    regressors: Array  # those terms as they were fitted, and then each record's first state


def whitened(signals: Array, judged: Array, drift: float) -> Array:
    """`signals` are rows, and are overwritten."""
    _whiten((signals, judged, drift))
    return signals


class Trial:
    """Terms, and the fit that results. It takes from an `earlier` one what they do not change."""

    def __init__(
        self, evidence: Evidence, terms: Mapping[Slot, Term], earlier: "Trial | Sequence[Array]"
    ) -> None:
        """In place of an earlier trial, a guess of each sensor's response will do."""
        self.evidence, self.terms = evidence, terms
        self.own_parts = self._own_parts()
        self.parts = parts = evidence.known | self.own_parts
        before = earlier if isinstance(earlier, Trial) else None
        old = before.terms if before else {}
        differ = [x for x in {*terms, *old} if terms.get(x) is not old.get(x)]
        changed = {i for key, i in differ if key in _OF_ONE_SENSOR}
        if before and not any(key in _OF_ACTUATORS for key, _ in differ):
            self._delivered: Array = before._delivered
            self.v: Array = before.v  # what the actuators deliver, from the working point
        else:
            self._delivered, changed = self._behind_lags(), {*range(len(evidence.judged))}
            self.v = self._delivered - parts.steady(evidence.rest)
        self.shares: Array = before.shares if before else np.ones(len(self.v))  # of the flow
        if parts.flow and not (before and self.v is before.v and FLOW not in differ):
            signals = np.hstack([self._delivered, evidence.y])
            self.shares = parts.flow.shares(signals, evidence.period)
            changed |= {*parts.flow.sensors}
        self.sensors: list[SensorFit] = (
            [
                self._sensor(i, x.response) if i in changed else x
                for i, x in enumerate(earlier.sensors)
            ]
            if isinstance(earlier, Trial)
            else [self._sensor(i, guess) for i, guess in enumerate(earlier)]
        )
        self.costs = np.array([x.errors @ x.errors for x in self.sensors]) + 1e-200
        self.cost = float(np.log(self.costs).sum()) if np.isfinite(self.costs).all() else np.inf

    def _behind_lags(self) -> Array:
        """What the actuators deliver, with their lags left for the linear model to apply."""
        poles = {j: x.built for (key, j), x in self.terms.items() if key == ACTUATOR_LAG}
        x = self.parts.positions(self.evidence.u)
        for j, pole in poles.items():
            x[:, j] = low_passed(x[:, j], pole)
        v = self.parts.steady(x)
        for j, pole in poles.items():
            v[1:, j] = (v[1:, j] - pole * v[:-1, j]) / (1 - pole)
        return v

    def _own_parts(self) -> Parts:
        built, evidence = {slot: x.built for slot, x in self.terms.items()}, self.evidence
        found = {key: {i: x for (k, i), x in built.items() if k == key} for key in PER_CHANNEL}
        varying: dict[int, Transport] = {}
        for key, i in sorted(x for x in built if x[0] in TRANSPORT):
            varying[i] = replace(varying.get(i, Transport()), **built[key, i])
        flow = None
        if varying:
            flow = replace(built["flow", 0], sensors=varying, inputs=tuple(evidence.rest.tolist()))
        return Parts(**found, flow=flow)

    def _sensor(self, i: int, z: Array) -> SensorFit:
        """A curve that turns back is linearised about `z`, and then about the result.

        A rising one is inverted instead, with the errors in the reading's unit (Box and Cox, 1964).
        Its place is then fixed by the readings, whatever the random walk does.
        """
        evidence, parts = self.evidence, self.parts
        y, judged, terms = evidence.y[:, i], evidence.judged[i], self._response_terms(i, parts.flow)
        count, drift = int(evidence.taps[i, :, 1].sum()), self.terms["drift", i].built
        curve, unit = parts.sensor_curves.get(i), 1.0
        if curve and curve.slopes.min() > 0:
            y = curve.inverse(y)
            unit = np.exp(np.log(curve.slope(y)) @ judged / judged.sum())
            curve = None
        for _ in range(2 if curve else 1):
            slope = curve.slope(z) if curve else 1.0
            both = (terms * slope, [y - curve(z) + slope * z]) if curve else (terms, [y])
            white = whitened(np.concatenate(both), judged, drift)
            gram = white @ white.T
            weights = filters.solve_normal(gram[:-1, :-1], gram[:-1, -1])
            z = weights @ terms
        errors = whitened((y - (curve(z) if curve else z))[None], judged, drift)[0]
        return SensorFit(unit * errors, z, weights[:count], white[:-1])

    def _response_terms(self, i: int, flow: Flow | None) -> Array:
        """As (terms, rows)."""
        evidence, a, v = self.evidence, self.terms["poles", i].built, self.v
        count = int(evidence.taps[i, :, 1].sum())
        terms = np.empty((count + len(evidence.starts) * (len(a) + 1), len(v)))
        varies = flow.sensors.get(i) if flow else None
        if flow and varies:
            v = lagged(v, flow.trusted(self.shares), varies, evidence.period)
        _response_terms((v, a, evidence.taps[i], evidence.starts, terms))
        if varies:
            delayed(terms[:count], self.shares, varies, evidence.period)
        return terms

    def flow_effect(self, i: int) -> Array:
        """What the flow adds to a sensor's response, from the first row on."""
        weights = self.sensors[i].weights
        added = self._response_terms(i, self.parts.flow) - self._response_terms(i, None)
        return np.asarray(weights @ added[: len(weights)])

    def with_terms(self, *terms: Term, without: Sequence[Slot] = ()) -> "Trial":
        kept = {slot: term for slot, term in self.terms.items() if slot not in without}
        return Trial(self.evidence, kept | {x.shape.slot: x for x in terms}, self)

    def _slopes(self, term: Term) -> Array:
        """The errors' derivatives by its free numbers, as (numbers, sensors, rows)."""
        shape, numbers = term.shape, np.array(term.numbers)
        slopes = np.zeros((len(numbers) - shape.stepped, *self.evidence.judged.shape))
        # A curve is linearised again at every trial, which alone changes the errors a little.
        base = self.with_terms(Term(shape, term.numbers)) if self.parts.sensor_curves else self
        for k, slope in enumerate(slopes, shape.stepped):
            nudge = _NUDGE if numbers[k] + _NUDGE < shape.high[k] else -_NUDGE
            moved = Term(shape, (numbers + nudge * (np.arange(len(numbers)) == k)).tolist())
            for i, fit in enumerate(self.with_terms(moved).sensors):
                slope[i] = (fit.errors - base.sensors[i].errors) / nudge
        return np.where(np.isfinite(slopes), slopes, 0.0)

    @cached_property
    def jacobian(self) -> dict[Slot, Array]:
        """Of a polished trial, it is the one that the last step used."""
        return {slot: self._slopes(term) for slot, term in self.terms.items()}

    def polished(self, steps: int, near: "Trial | None" = None, beat: float = np.inf) -> "Trial":
        """It is quicker with a trial `near` it, whose derivatives do for the terms in common.

        It gives up once a step has left the cost above `beat`.
        """
        trial, kept, least = self, {}, max(_CONVERGED[0] / len(self.v), _CONVERGED[1])
        if near:
            kept = {x: near.jacobian[x] for x, y in self.terms.items() if near.terms.get(x) is y}
        for _ in range(steps):
            slopes = {x: kept[x] if x in kept else trial._slopes(y) for x, y in trial.terms.items()}
            before, trial = trial, trial._stepped(np.vstack(list(slopes.values())), least)
            trial.jacobian = slopes
            if not (before.cost - trial.cost > least and trial.cost < beat):
                break
        return trial

    def _stepped(self, slopes: Array, least_gain: float) -> "Trial":
        terms, scales = list(self.terms.values()), np.sqrt(self.costs)[:, None]
        slopes = (slopes / scales).reshape(len(slopes), -1)
        descent = -slopes @ (np.array([x.errors for x in self.sensors]) / scales).ravel()
        now, low, high = np.hstack(
            [np.array([x.numbers, x.shape.low, x.shape.high])[:, x.shape.stepped :] for x in terms]
        )
        free = ~(((now <= low) & (descent < 0)) | ((now >= high) & (descent > 0)))
        gram = slopes @ slopes.T * np.outer(free, free)
        for damping in _DAMPINGS if np.isfinite(self.cost) else ():
            damped = gram + np.diag(damping * gram.diagonal() + 1e-4 * damping**0.5)
            step = np.linalg.solve(damped, descent * free)
            step /= max(np.abs(step).max() / _LONGEST_STEP, 1)
            new = iter(np.clip(now + step, low, high).tolist())
            moved = [
                Term(
                    x.shape,
                    [next(new) if k >= x.shape.stepped else n for k, n in enumerate(x.numbers)],
                )
                for x in terms
            ]
            if (trial := self.with_terms(*moved)).cost < self.cost:
                return trial
            if 2 * step @ descent < least_gain and np.abs(step).max() < _LONGEST_STEP / 2:
                break  # a shorter step promises still less
        return self

    def in_free_run(self) -> "Trial":
        """Fitted again with no random walk to follow the errors."""
        shapes = (self.terms["drift", i].shape for i in range(len(self.sensors)))
        steady = (Term(replace(x, high=x.low), x.low) for x in shapes)
        return self.with_terms(*steady).polished(_FREE_RUN_STEPS)

    def predicts_better(self, rival: "Trial") -> bool:
        """Than one that may have other orders, and so other judged rows."""
        ours, theirs = (x.in_free_run() for x in (self, rival))
        means = [x.unseen_costs / x.evidence.judged.sum(axis=1) for x in (ours, theirs)]
        return bool(np.log(means[1] / means[0]).sum() > LEAST_GAIN)

    @cached_property
    def unseen_costs(self) -> Array:
        """Each sensor's squared error on rows that were left out, in turn, from a refit.

        The refit is one Gauss-Newton step from the fit to all rows.
        """
        costs, slopes = np.zeros(len(self.sensors)), np.vstack(list(self.jacobian.values()))
        folds = np.arange(len(self.v)) * BLOCKS // len(self.v) % FOLDS
        for i, fit in enumerate(self.sensors):
            own, first_states = np.vsplit(fit.regressors, [len(fit.weights)])
            refitted = filters.without(first_states.T, np.vstack([own, slopes[:, i]]).T)
            basis = filters.orthonormal(refitted.T)
            for fold in range(FOLDS):
                part, errors = basis[:, folds == fold], fit.errors[folds == fold]
                others = 1.02 * np.eye(len(basis)) - part @ part.T  # never quite singular
                costs[i] += np.square(errors + np.linalg.solve(others, part @ errors) @ part).sum()
        return costs + 1e-200
