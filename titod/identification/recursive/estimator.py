"""Recursive least squares with adaptive directional forgetting, for a rig's gains and speeds θ.

The model runs on increments, so that offsets and constant loads drop out:

    Δx(k+1) = A(θ) Δx(k) + B(θ) (Δu(k) + Δload(k)),     y(k+1) = y(k) + C Δx(k+1)

One extended Kalman filter estimates z = [Δx; y; θ]. Its θ rows are equations (53) to (62) of
Kubalčík and Bobál, on a data vector that is filtered by the model, so that sensor noise gives no
bias. Three standard parts make it robust:

- Normalisation: the model is taken to be wrong in proportion to its response.
- Projection: θ stays within bounds.
- A test for loads (Willsky and Jones): for each recent period there is the hypothesis that a load
  began then. The estimate is the mean over these hypotheses, weighted by their likelihood.

Without θ in z, the same filter is the predictor of a fixed model. The arithmetic is in estimator.c.
"""

import copy
import math

import numpy as np

from titod.identification.recursive.least_squares import Forgetting
from titod.identification.recursive.parameters import ParametricModel
from titod.kernels import kernel
from titod.models.arrays import Array

# Shares of `change_covariance`: how far θ may have moved when an estimate begins, and how far a
# fitted θ is known. Then the error of every model: of its gains in one period, and of its speeds
# over a response time.
CHANGE, FIT_ERROR, GAIN_ERROR, SPEED_ERROR = 0.35, 0.035, 0.037, 0.015
# All gains together may also have moved by this share. In a jump, gains may have moved so many
# times as far: a tripling must be plausible, or the estimate puts it down to loads and speeds.
COMMON_CHANGE, GAIN_JUMP = 0.3, 2.0
DRIFT = 0.15  # of such a jump: how far θ may have drifted since the last estimate
# So many onsets of a load are tried in a response time, and the latest so many are kept.
ONSET_RATE, ONSETS = 48, 16
# A usual load as a share of an actuator's range, and the logarithm of its chance at one onset.
LOAD_SIZE, LOAD_CHANCE = 0.02, -6.0
FIRST_MOVE = 0.5  # of the range: the actuators may have been anywhere before the first period
FIRST_READING = 1.0  # of its unit: nothing is known of it beforehand
DECISIVE = 0.999  # a load that is this probable is counted
# The readings and the loads also wander, and are followed at these rates in a response time.
WANDER, LOAD_WANDER = 3.0, 1.0

Values = Array | list[float]

_correct, _predict = kernel("correct"), kernel("predict")


class ParameterEstimator:
    """It begins as the predictor of the fitted model. `learning` gives one that follows θ.

    The inputs are scaled as the model's are, and a reading counts in `unit` (outputs,).
    """

    assumes_rest = False  # of the rig, at the first readings

    def __init__(self, family: ParametricModel, unit: Array) -> None:
        self.family, self.unit, time = family, unit, family.response_time
        form, a, b = family.form, family.form.system.a, family.form.system.b
        c, (n, m), p = form.system.c / unit[:, None], b.shape, len(unit)
        self.theta, self._forgetting = np.ones(family.size), Forgetting("none")
        self._change = family.change_covariance()
        self._theta_covariance = FIT_ERROR**2 * self._change
        self._columns, self._covariance = np.zeros((n + p, ONSETS * m + 1)), np.zeros((n + p,) * 2)
        # For each onset: the normal equations of its load, its probability, and the mean load.
        self._hypotheses = tuple(map(np.zeros, [(ONSETS, m * (m + 1)), (ONSETS,), (ONSETS * m,)]))
        self.stride = max(round(time / ONSET_RATE), 1)  # periods between onsets
        self._now = self._onset = self._forgets_from = 0
        self._unknown = 0.0  # the trace of θ's covariance after a jump
        self.loads = 0  # how many it has found
        self.memories = np.ones((p, 3))  # φ, λ and ν of each output
        # The last ê, the next [Δx; y], and how far each reading should move in the next period.
        self.errors, self.prediction, self.increments = np.zeros(p), np.zeros(n + p), np.zeros(p)
        # A load only shows after its input's shortest delay, so it is taken to enter there.
        shortest, longest = form.delays.min(axis=0), form.delays.max(axis=0)
        entry = np.cumsum(longest) - longest + shortest - 1
        self._inputs = np.eye(n + m)[np.where(shortest > 0, entry, n + np.arange(m))].T.copy()
        shares = np.full(family.size, SPEED_ERROR * math.sqrt(time))
        shares[family.gains] = GAIN_ERROR
        reach = np.abs(c @ np.linalg.solve((1 + 1 / time) * np.eye(n) - a, b)).sum(axis=1).max()
        self._model = (
            *(*family.bounds, family.nominal, family.entries, family.series, c, self._inputs),
            self._change * np.outer(shares, shares),
            *((WANDER / time) ** 2, (LOAD_WANDER / time / reach) ** 2, LOAD_SIZE),
        )

    def learning(self, forgetting: Forgetting, *, reset: bool = True) -> "ParameterEstimator":
        """A copy that follows θ, and allows for a drift, or with `reset` for a jump.

        One that never forgets allows for neither.
        """
        other, size, q = self.fixed(), len(self.prediction), len(self.theta)
        jump, gains = CHANGE**2 * self._change, self.family.gains
        jump[gains, gains] += COMMON_CHANGE**2
        jump[gains, gains] *= GAIN_JUMP**2 if reset else 1
        jump *= np.outer(self.theta, self.theta)
        if forgetting.kind != "none":
            other._theta_covariance = jump if reset else other._theta_covariance + DRIFT**2 * jump
        columns, covariance = (
            np.zeros((size + q, other._columns.shape[1])),
            np.zeros((size + q,) * 2),
        )
        columns[:size], columns[size:, -1] = other._columns, self.theta
        covariance[:size, :size] = other._covariance
        covariance[size:, size:] = other._theta_covariance
        other._columns, other._covariance = columns, covariance
        # For a response time it has nothing old to forget.
        other._forgetting, other._unknown = forgetting, float(jump.trace())
        other._forgets_from = self._now + round(self.family.response_time)
        return other

    def fixed(self) -> "ParameterEstimator":
        """A copy whose θ stays as it is now."""
        other, size = copy.copy(self), len(self.prediction)
        other._theta_covariance, other._forgetting = self.covariance.copy(), Forgetting("none")
        other._columns = self._columns[:size].copy()
        other._covariance = self._covariance[:size, :size].copy()
        other._hypotheses = tuple(part.copy() for part in self._hypotheses)
        other.memories = np.ones_like(self.memories)
        for name in ("theta", "errors", "prediction", "increments"):
            setattr(other, name, getattr(self, name).copy())
        return other

    @property
    def covariance(self) -> Array:
        """Of θ, as (parameters, parameters)."""
        own = self._covariance[len(self.prediction) :, len(self.prediction) :]
        return own if own.size else self._theta_covariance

    def advance(self, y: Values | None, variances: Values, move: Array) -> tuple[float, float]:
        """One period: any readings, their `variances` (outputs,), and the inputs' move (inputs,).

        Returns the logarithm of the readings' likelihood, and the sum of the squared errors.
        """
        (equations, shares, loads), filtered = self._hypotheses, (self._columns, self._covariance)
        likelihood = missed = 0.0
        if y is not None:
            if not self._now:
                readings = np.arange(len(self.prediction) - len(y), len(self.prediction))
                self._columns[readings, -1] = y
                self._covariance[readings, readings] = FIRST_READING**2
            results = self.memories, self.errors
            settings = len(self.prediction) - len(y), LOAD_CHANCE, self._forget()
            likelihood = _correct((*filtered, *self._hypotheses, *results, y, variances, *settings))
            if not self._knows_the_state():
                self.errors.fill(0.0)
            missed = math.hypot(*self.errors.tolist()) ** 2
        elif not self._now:
            return likelihood, missed
        self._now, onset = self._now + 1, -1
        if self._now % self.stride == 0:
            onset = self._onset = (self._onset + 1) % ONSETS
            if shares[onset] > 1 / ONSETS:  # too likely to be dropped
                self._accept_load()
        ahead = self.theta, self.prediction, self.increments
        _predict((*filtered, equations, loads, *ahead, *self._model, move, variances, onset))
        if self._now == 1 and not self.assumes_rest:
            self._doubt_the_past()
        return likelihood, missed

    def state_for_a_law(self) -> tuple[Array, Array]:
        """The next Δx, and the next y in the model's scale."""
        return self.prediction[: -len(self.unit)], self.prediction[-len(self.unit) :] * self.unit

    def expect_step(self, size: Array) -> None:
        """Makes the newest hypothesis that the readings have stepped by about `size` (outputs,)."""
        inputs, n = self._inputs.shape[1], len(self.prediction) - len(size)
        newest = self._columns[:, self._onset * inputs : (self._onset + 1) * inputs]
        newest[:] = self._hypotheses[0][self._onset] = 0
        newest[n : n + len(size), : len(size)] = np.diag(size)

    def scale(self, factors: Array) -> None:
        """For a change of θ that is known from elsewhere; one factor for each parameter."""
        step = np.clip(self.theta * factors, *self.family.bounds) - self.theta
        self.theta += step
        estimated = self._columns[len(self.prediction) :, -1]
        estimated += step[: len(estimated)]

    def _knows_the_state(self) -> bool:
        """Until then its errors tell nothing of the model, and would be taken for noise."""
        return self._now >= len(self.prediction)

    def _doubt_the_past(self) -> None:
        """The rig need not be at rest: any recent move of its inputs may have been a large one."""
        system, p = self.family.form.system, len(self.unit)
        outputs = np.vstack([np.eye(system.states), system.c / self.unit[:, None]])
        effect, size = FIRST_MOVE * system.b, system.states + p
        for _ in range(system.states):
            self._covariance[:size, :size] += outputs @ effect @ (outputs @ effect).T
            effect = system.a @ effect

    def _forget(self) -> float:
        """Returns ρ for directional forgetting, or −1. No more is forgotten than was unknown."""
        forgetting = self._forgetting
        if forgetting.kind == "none" or self._now < self._forgets_from:
            return -1.0
        if sum(self._covariance.diagonal().tolist()[len(self.prediction) :]) > self._unknown:
            return -1.0
        if forgetting.kind == "directional":
            return forgetting.rho / self.stride
        of_theta, self.memories[:, 0] = self._covariance[len(self.prediction) :], forgetting.factor
        inflated = of_theta.T @ np.linalg.solve(self.covariance, of_theta)
        self._covariance += (1 / forgetting.factor - 1) * inflated
        return -1.0

    def _accept_load(self) -> None:
        """The mixture of the hypotheses becomes the state, which makes room for a further load."""
        (equations, shares, loads), m = self._hypotheses, self._inputs.shape[1]
        effects = self._columns[:, :-1].reshape(-1, ONSETS, m).transpose(1, 0, 2)
        spreads = np.linalg.inv(np.eye(m) + equations[:, :-m].reshape(-1, m, m))
        shifts = (effects @ spreads @ equations[:, -m:, None])[:, :, 0]
        mean = shares @ shifts
        within = np.tensordot(shares, effects @ spreads @ effects.transpose(0, 2, 1), axes=1)
        self._covariance += within + shifts.T * shares @ shifts - np.outer(mean, mean)
        self._columns[:, -1] += mean
        self.loads += bool(shares.sum() > DECISIVE)
        self._columns[:, :-1] = equations[:] = shares[:] = loads[:] = 0
