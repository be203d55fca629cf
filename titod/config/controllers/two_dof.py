"""`kind = "2dof"`."""

import math
from functools import partial
from typing import Literal, Self

import numpy as np
from pydantic import PositiveFloat

from titod.config.channels import Pair
from titod.config.controllers.base import with_conjugates
from titod.config.controllers.paper import PaperSection
from titod.config.model import AnyModel
from titod.config.parts import PartsSection
from titod.config.section import KeyProblem, Section, default, optional, required
from titod.controllers.base import Controller, Learnt
from titod.controllers.channels import Channels
from titod.controllers.feedforward import FeedforwardFilter
from titod.controllers.method import Method
from titod.controllers.nonlinear.compensation import Compensation, linear_channels
from titod.controllers.nonlinear.controller import CompensatedController
from titod.controllers.nonlinear.refiner import PartRefiner, Refinement
from titod.controllers.tuner.tuned_model import TunerSetup
from titod.controllers.two_dof.chosen_poles import RobustTwoDof
from titod.controllers.two_dof.paper_self_tuner import PAPER_ORDER, PaperSelfTuner, first_estimate
from titod.controllers.two_dof.pole_placement import (
    PolePlacement,
    PolePlacementLaw,
    placed_fraction,
)
from titod.errors import DesignError
from titod.identification.recursive.arx import ArxEstimator
from titod.identification.recursive.least_squares import Forgetting
from titod.models.nonlinear.parts import Parts
from titod.models.sampling import sampled

_MOST_LAGS = 8


class FeedforwardSection(Section):
    lags: list[PositiveFloat] = default(
        list,
        "The time constants of a chain of lags that the reading passes, in seconds.",
        max_length=_MOST_LAGS,
    )
    gains: list[list[float]] = required(
        "For each actuator, the load equivalent to a change of 1: one number for each "
        "lag, from the quickest, and then the steady one.",
        min_length=1,
    )

    def check_keys(self) -> None:
        for index, row in enumerate(self.gains):
            if len(row) != len(self.lags) + 1:
                problem = f"needs {len(self.lags) + 1} number(s), one more than there are lags"
                raise KeyProblem(problem, "gains", index)

    def to_filter(self) -> FeedforwardFilter:
        return FeedforwardFilter.of(self.lags, self.gains)


class TwoDofSection(PaperSection):
    kind: Literal["2dof"] = required("Discrete 2DOF control by Diophantine equations.")
    characteristic: list[float] | None = optional(
        "M's diagonal, in rising powers of z^-1.", min_length=1, max_length=65
    )
    poles: list[float | Pair] | None = optional(
        "The roots of M's diagonal in z: numbers, or [re, im] for a complex pair.", max_length=64
    )
    speed: float = default(0.5, "With no poles given: 0 is gentle and 1 is fast.", ge=0, le=1)
    max_sensitivity: float = default(
        2.0, "With no poles given: the limit on the peak sensitivity.", ge=1.1, le=100
    )
    max_actuator_noise: float | None = optional(
        "With no poles given: RMS noise on an actuator, as a share of its range.", gt=0, le=1
    )
    learnt_swing: float | None = optional(
        "With no poles given: how far the actuators moved while the model was learnt, "
        "as a share of their range. It limits how far a plan may overdrive an actuator.",
        gt=0,
        le=1,
    )
    monitored: dict[str, AnyModel] = default(
        dict, "By sensor: the model from the actuators to one that has only soft limits."
    )
    feedforward: dict[str, FeedforwardSection] = default(
        dict, "By sensor: the filter of a measured disturbance."
    )
    parts: PartsSection | None = optional(
        "Friction, dead zones and curves that you know. They are not fitted."
    )
    fitted_parts: PartsSection | None = optional(
        "Those that commissioning found. With `adapt` they are refined in use."
    )

    keys_that_exclude = (("characteristic", "poles"),)

    def check_keys(self) -> None:
        polynomial = self._polynomial()
        if polynomial is None and self.unsupervised:
            raise KeyProblem(
                "off needs `poles`, as in poles = [0.6], or `characteristic`", "supervision"
            )
        if polynomial is None:
            return
        key = "characteristic" if self.poles is None else "poles"
        if idle := {"speed", "max_sensitivity", "max_actuator_noise"} & self.model_fields_set:
            raise KeyProblem(f"has no effect when `{key}` fixes the poles; remove one", min(idle))
        if polynomial[0] == 0:
            raise KeyProblem("the first coefficient must not be 0; it is usually 1", key)
        radius = np.abs(np.roots(polynomial)).max(initial=0.0)
        if radius >= 1 - 1e-12:
            raise KeyProblem(
                f"a pole of magnitude {radius:.4g} is unstable; keep all inside the unit circle",
                key,
            )

    def _polynomial(self) -> tuple[float, ...] | None:
        if self.poles is None:
            return None if self.characteristic is None else tuple(self.characteristic)
        roots = with_conjugates(self.poles)
        return tuple(np.atleast_1d(np.poly(roots)).real.tolist())

    def method(self, channels: Channels) -> Method:
        polynomial = self._polynomial()
        if polynomial is not None:
            return PolePlacement(polynomial)
        swing = self.learnt_swing or (self.excitation if self.model is None else math.inf)
        tuning = self.speed, self.max_sensitivity, self.max_actuator_noise
        return RobustTwoDof(*tuning, learnt_swing=swing)

    def declared_parts(self, channels: Channels) -> Parts:
        """Raises DesignError."""
        return self._parts_under("parts", channels)

    def all_parts(self, channels: Channels) -> Parts:
        """Raises DesignError."""
        return self._parts_under("fitted_parts", channels) | self.declared_parts(channels)

    def with_fitted(self, parts: Parts, channels: Channels) -> Self:
        if not parts:
            return self
        section = PartsSection.model_validate(parts.table(channels.actuators, channels.sensors))
        return self.model_copy(update={"fitted_parts": section})

    def _parts_under(self, key: str, channels: Channels) -> Parts:
        section: PartsSection | None = getattr(self, key)
        try:
            return section.to_parts(channels.actuators, channels.sensors) if section else Parts()
        except KeyProblem as problem:
            raise DesignError(f"{'.'.join(map(str, (key, *problem.key)))}: {problem}") from None

    def tuner_setup(self, channels: Channels) -> TunerSetup:
        """Its channels are those that the linear law sees."""
        return super().tuner_setup(linear_channels(self.all_parts(channels), channels))

    def build(self, channels: Channels, learnt: Learnt | None = None) -> Controller:
        fitted, declared = (
            self._parts_under("fitted_parts", channels),
            self.declared_parts(channels),
        )
        if (model := self.given_model(channels)) is None:
            if fitted or declared:
                raise DesignError("parts need a [controller.model]; `titod commission` makes one")
            return super().build(channels, learnt)
        if not self.adapt or self.unsupervised:
            return self._behind(channels, fitted)
        plant, build = sampled(model, channels.period), partial(self._behind, channels)
        # Placed poles and a schedule of points were chosen for the parts that the file has.
        refines = self._polynomial() is None and not self.points
        if not (refines or fitted or declared):
            return super().build(channels, learnt)
        return PartRefiner(Refinement(channels, plant, declared, fitted, build, refines), learnt)

    def _behind(self, channels: Channels, found: Parts, learnt: Learnt | None = None) -> Controller:
        """The linear law, behind the compensation of the declared parts and those `found`."""
        parts, model = found | self.declared_parts(channels), self.required_model(channels, None)
        linear = self.model_copy(update={"parts": None, "fitted_parts": None})
        if not parts:
            return PaperSection.build(linear, channels, learnt)
        compensation = Compensation(parts, sampled(model, channels.period), channels)
        points = [
            x.model_copy(update={"outputs": compensation.setpoints(np.array(x.outputs)).tolist()})
            for x in self.points
        ]
        linear = linear.model_copy(update={"points": points})
        inner = PaperSection.build(linear, linear_channels(parts, channels), learnt)
        return CompensatedController(inner, compensation, channels)

    def _paper_self_tuner(self, channels: Channels, forgetting: Forgetting) -> PaperSelfTuner:
        method, given = PolePlacement(self._polynomial() or ()), self.given_model(channels)
        if given is None:
            order, delay = self.order or PAPER_ORDER, self.delay or 0
            first = first_estimate(channels.outputs, order, delay, channels.period)
        else:
            first = placed_fraction(given, channels.period)
        law = PolePlacementLaw(method.characteristic, first, channels)
        estimator = ArxEstimator(first, forgetting)
        return PaperSelfTuner(law, estimator, method, channels, model_given=given is not None)
