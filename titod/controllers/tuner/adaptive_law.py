"""Makes a running control law follow the model in charge, without a bump."""

import copy
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from titod.controllers.base import DesignedController
from titod.controllers.channels import Channels
from titod.controllers.delegating import DelegatingController
from titod.controllers.design import Design
from titod.controllers.history import History
from titod.controllers.planner.controller import PlannedController
from titod.controllers.tuner import thresholds as limits
from titod.controllers.two_dof.gains import LoopGains
from titod.controllers.two_dof.recursive_design import RecursiveDesign, bumpless_shift
from titod.errors import DesignError
from titod.identification.recursive.estimator import ParameterEstimator
from titod.identification.recursive.parameters import ModelAtParameters
from titod.models.arrays import Array


class LawBasis(NamedTuple):
    theta: Array
    predictor: ParameterEstimator  # the one that knows the rig's state best
    trust: float  # in that state, from 0 to 1


@dataclass(frozen=True, eq=False)
class LawSnapshot:
    """What is applied now, in a form that is cheap to make and can be sent to a job."""

    model: ModelAtParameters
    first: Design  # which was made for the parameters `designed_at`
    designed_at: Array
    gains: LoopGains | None = None
    correction: Array | None = None

    def design(self) -> Design:
        """Slow, so not for the period."""
        design, correction = self.first, self.correction
        if self.gains is not None:
            return design.with_gains(self.gains)
        if correction is None:
            return design
        law, signals = design.law, 2 * design.law.sensors
        b = np.hstack([law.b[:, :signals], law.b[:, signals:] @ np.linalg.inv(correction)])
        law = replace(law, b=b, c=correction @ law.c, d=correction @ law.d)
        return replace(design, law=law, coefficients={}, closed_loop_poles=None)


class AdaptiveLaw(DelegatingController):
    """`inner` was designed for the parameters `designed_at`, and now runs for `model`."""

    inner: DesignedController

    def __init__(
        self, inner: DesignedController, model: ModelAtParameters, channels: Channels
    ) -> None:
        self.inner, self.model, self.designed_at = inner, model, model.theta
        self._channels = channels
        self.kind, self.design, self.margins = inner.kind, inner.design, inner.margins
        self._largest_fall = limits.FASTEST_FALL / model.family.response_time
        self._first: AdaptiveLaw | None = None  # once another design is in use

    def follow(self, basis: LawBasis, detuning: float, u: Array) -> None:
        """Applies the law for θ from the next period on. Raises DesignError, and then stays.

        `u` is what reached the rig in this period.
        """
        model, theta = self.model, basis.theta
        if theta.tolist() != model.theta.tolist():
            # Too low a gain or speed makes the law violent, so those fall only as fast as the rig's
            # answer can confirm it. They fall together, or the model on the way could be singular.
            falls = np.maximum(np.log(model.theta / theta), 0.0)
            still_to_fall = 1 - self._largest_fall / max(falls.max(), self._largest_fall)
            model = model.family.at(theta * np.exp(still_to_fall * falls))
            if not model.family.relative_determinant(model.theta) > limits.LEAST_DETERMINANT:
                raise DesignError("the steady-state gain is nearly singular")
        self._solve(model, detuning, u, basis)
        self.model = model

    def price_moves(self, factor: float) -> None:
        """The factor is on the usual price of movement. A law with no planner ignores it."""
        if isinstance(self.inner, PlannedController):
            self.inner.caution = factor

    def judge_last_move(self, *, is_linear: bool) -> None:
        """A law with no planner ignores this too."""
        if isinstance(self.inner, PlannedController):
            self.inner.judge_last_move(is_linear=is_linear)

    def use_design_of(self, other: "AdaptiveLaw") -> bool:
        """For a new design in the same coordinates. True if the law must then take over afresh."""
        self._first = self._first or copy.copy(self)
        self.design, self.margins, self.designed_at = other.design, other.margins, other.designed_at
        return self._adopt(other)

    def use_first_design(self) -> bool:
        """True if the law must then take over afresh."""
        takes_over = self._first is not None and self.use_design_of(self._first)
        self._first = None
        return takes_over

    @abstractmethod
    def _adopt(self, other: "AdaptiveLaw") -> bool: ...

    @abstractmethod
    def _solve(
        self, model: ModelAtParameters, detuning: float, u: Array, basis: LawBasis
    ) -> None: ...

    @abstractmethod
    def snapshot(self) -> LawSnapshot: ...


class RedesignedLaw(AdaptiveLaw):
    """The default law, whose equations are solved in every period."""

    inner: PlannedController

    def __init__(
        self, inner: PlannedController, model: ModelAtParameters, channels: Channels
    ) -> None:
        super().__init__(inner, model, channels)
        if inner.design.weights is None:
            raise DesignError("this design has no weights to choose its poles by")
        self._equations = RecursiveDesign(model, inner.gains, inner.design.weights)
        self._restating = False

    def _adopt(self, other: AdaptiveLaw) -> bool:
        if isinstance(other, RedesignedLaw):
            # It counts its loads in other units, so the state must be carried over.
            self._equations, self._restating = other._equations, True
        return False

    def _solve(self, model: ModelAtParameters, detuning: float, u: Array, basis: LawBasis) -> None:
        inner, shift, replan = self.inner, None, 0.0
        gains = self._equations.solve(model, detuning)
        if self._restating or model is not self.model:
            step = float(np.abs(model.theta / self.model.theta - 1).max())
            replan = min(max(step - limits.REPLAN_FROM, 0.0) / limits.REPLAN_FULLY, 1.0)
            leak = limits.RESTATING_RATE / model.family.response_time
            prediction, taken = basis.predictor.state_for_a_law(), replan * basis.trust
            u = (u - self._channels.u_start) / self._channels.u_span
            shift = bumpless_shift(inner.gains, gains, inner.estimate, u, prediction, taken, leak)
        if gains is not inner.gains:
            inner.retune(gains, shift, replan)
        self._restating = False

    def snapshot(self) -> LawSnapshot:
        return LawSnapshot(self.model, self.design, self.designed_at, gains=self.inner.gains)


class GainCorrectedLaw(AdaptiveLaw):
    """Any other law. Its moves pass through a matrix that restores the gain it was designed for."""

    def __init__(
        self, inner: DesignedController, model: ModelAtParameters, channels: Channels
    ) -> None:
        super().__init__(inner, model, channels)
        self._correction = self._inverse = np.eye(channels.inputs)
        # The last output, and what the law takes it for.
        self._u = self._seen_u = channels.u_start

    def take_over(self, history: History, *, bumpless: bool = True) -> None:
        self._u = self._seen_u = history.last_u
        super().take_over(history, bumpless=bumpless)

    def ask(self, w: Array, y: Array) -> Array:
        return self._u + self._correction @ (super().ask(w, y) - self._seen_u)

    def remember(self, w: Array, y: Array, u: Array, *, in_charge: bool) -> None:
        self._seen_u, self._u = self._seen_u + self._inverse @ (u - self._u), u
        super().remember(w, y, self._seen_u, in_charge=in_charge)

    def _adopt(self, other: AdaptiveLaw) -> bool:
        self.inner = other.inner
        self._correction = self._inverse = np.eye(len(self._u))
        return True

    def _solve(self, model: ModelAtParameters, detuning: float, u: Array, basis: LawBasis) -> None:
        family, logs = model.family, np.log(model.theta / self.designed_at)
        gain = family.slow_gain * np.exp(family.path_factors @ np.log(self.designed_at))
        actuators = np.exp(family.actuator_factors @ logs)
        change = np.linalg.pinv(gain) @ (
            gain * (np.exp(family.path_factors @ logs) / actuators - 1)
        )
        in_units = self._channels.u_span[:, None] / self._channels.u_span
        inverse = (np.eye(len(u)) + change) * actuators * in_units * detuning
        try:
            self._inverse, self._correction = inverse, np.asarray(np.linalg.inv(inverse), float)
        except np.linalg.LinAlgError:
            raise DesignError("the steady-state gain is singular") from None

    def snapshot(self) -> LawSnapshot:
        return LawSnapshot(self.model, self.design, self.designed_at, correction=self._correction)
