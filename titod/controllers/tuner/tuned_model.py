"""A model made ready to drive: its parameters, its predictor and its law."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from titod.controllers.base import OperatingPoint
from titod.controllers.channels import Channels
from titod.controllers.design import Design
from titod.controllers.method import Method
from titod.controllers.planner.controller import PlannedController
from titod.controllers.scaling import Scaling, sensor_spans
from titod.controllers.tuner import thresholds as limits
from titod.controllers.tuner.adaptive_law import AdaptiveLaw, GainCorrectedLaw, RedesignedLaw
from titod.controllers.tuner.schedule import Schedule
from titod.controllers.tuner.settings import TunerSettings
from titod.controllers.two_dof.chosen_poles import RobustTwoDof
from titod.errors import DesignError
from titod.identification.batch.fit import Fit
from titod.identification.recursive.estimator import ParameterEstimator
from titod.identification.recursive.parameters import ModelAtParameters, ParametricModel
from titod.models.arrays import Array
from titod.models.fraction import Fraction, left_fraction
from titod.models.margins import closed_loop_matrix
from titod.models.modal import modal_form
from titod.models.reduction import balanced_truncation
from titod.models.sampling import Model, sampled
from titod.models.statespace import StateSpace
from titod.models.summary import response_length, settling_periods, step_transients

_SHORTEST_RESPONSE = 40  # periods; fewer show too little of a model


@dataclass(frozen=True, eq=False)
class TunerSetup:
    """What stays the same through the life of a self-tuner."""

    method: Method
    channels: Channels
    settings: TunerSettings
    # Of the law that the user runs on the given model; a better model must not veto that tuning.
    accepted_sensitivity: float = 0.0

    @property
    def sensitivity_limit(self) -> float:
        return max(self.method.sensitivity_limit, self.accepted_sensitivity)


@dataclass(frozen=True, eq=False)
class TunedModel:
    family: ParametricModel  # around the best model known; a law's own may be simpler
    scaling: Scaling
    noise: Array | None
    span: Array  # of each sensor; see `thresholds`
    response_time: float
    method: Method  # the tuning that held on all plausible models
    law: AdaptiveLaw
    model: StateSpace  # at θ = 1, sampled and in engineering units
    to_shares: Array  # turns a move of the readings into shares of their and the actuators' ranges
    schedule: Schedule | None = None

    @property
    def slow_gain(self) -> Array:
        """(sensors, actuators), in their units, and finite for an integrator too."""
        return self.family.slow_gain * self.scaling.y[:, None] / self.scaling.u

    def predictor(self, span: Array) -> ParameterEstimator:
        """For readings that count in `span` (sensors,)."""
        return ParameterEstimator(self.family, span / self.scaling.y)

    def is_like(self, model: Model) -> bool:
        """Whether that is this model, to within rounding."""
        points = np.exp((0.3 + 1j) * np.geomspace(0.1 / self.response_time, 2, 10))
        other = sampled(model, self.model.period or 1.0)
        own, theirs = (self.scaling.plant(x).at(points) for x in (self.model, other))
        return bool(np.abs(own - theirs).max() < 1e-4 * np.abs(own).max())

    def models_at(self, theta: Array) -> tuple[StateSpace, tuple[OperatingPoint, ...]]:
        """The model and those of the operating points, given the θ that applies at present."""
        if (schedule := self.schedule) is None:
            return self.in_units(self.family.at(theta)), ()
        logs = np.log(theta) - schedule.applied + np.vstack([0 * theta, schedule.logs])
        thetas = np.clip(np.exp(logs), *self.family.bounds)
        model, *others = (self.in_units(self.family.at(x)) for x in thetas)
        return model, tuple(map(OperatingPoint, schedule.places, others))

    def in_units(self, model: ModelAtParameters) -> StateSpace:
        """The sampled model in engineering units."""
        return self.scaling.in_units(model.system())


def tune(
    setup: TunerSetup,
    method: Method,
    design: Design,
    model: Model,
    noise: Array | None,
    points: Sequence[OperatingPoint] = (),
) -> TunedModel:
    """What the supervisor needs to run `design`. `noise` is each sensor's standard deviation."""
    channels = setup.channels
    noise = noise if noise is not None and noise.any() else None  # zeros stand for unknown
    plant = sampled(model, channels.period)
    scaling = design.scaling or Scaling.of(plant, channels)
    form = modal_form(scaling.plant(plant))
    response_time = _response_time(design, plant, scaling)
    family = ParametricModel(form, response_time)
    nominal = family.at(np.ones(family.size))
    span = sensor_spans(plant, channels)
    to_shares = np.vstack([np.diag(1 / span), family.inverse_gain / scaling.y])
    thetas = [family.nearest(scaling.plant(sampled(x.model, channels.period))) for x in points]
    places = np.array([point.outputs for point in points])
    return TunedModel(
        family,
        scaling,
        noise,
        span,
        response_time,
        method,
        adaptive_law(method, design, nominal, channels),
        scaling.in_units(form.system),
        to_shares,
        Schedule(places, np.array(thetas), to_shares) if points else None,
    )


def adaptive_law(
    method: Method, design: Design, model: ModelAtParameters, channels: Channels
) -> AdaptiveLaw:
    controller = method.controller(design, channels)
    if isinstance(controller, PlannedController):
        return RedesignedLaw(controller, model, channels)
    return GainCorrectedLaw(controller, model, channels)


def _response_time(design: Design, plant: StateSpace, scaling: Scaling) -> float:
    """Half as long again as the loop takes to remove a step on its sensors."""
    feedback = design.law.feedback()
    loop = closed_loop_matrix(plant, feedback)
    steps = np.vstack([-plant.b @ feedback.d, feedback.b]) * scaling.y
    errors = plant.c / scaling.y[:, None] @ step_transients(loop, steps)[:, : plant.states]
    return max(1.5 * settling_periods(errors), _SHORTEST_RESPONSE)


def margin_problem(setup: TunerSetup, design: Design, plausible: Sequence[Model]) -> str | None:
    """Why this law may not drive a rig that could be any of these models."""
    worst = max(design.margins(model, setup.channels).peak_sensitivity for model in plausible)
    if math.isinf(worst):
        return "its loop would be unstable on a richer model of the same data"
    limit = limits.SENSITIVITY_SLACK * setup.sensitivity_limit
    if worst > limit:
        return f"its peak sensitivity would be {worst:.3g} on a richer model, above {limit:.3g}"
    return None


def plausible_models(fit: Fit) -> list[Model]:
    """The fitted model, and the others that its data allow."""
    return [fit.model, fit.richer, *fit.draws]


def speed_of(method: Method) -> float:
    return method.speed if isinstance(method, RobustTwoDof) else 0.0


def supported_design(
    setup: TunerSetup,
    model: Model,
    noise: Array | None,
    plausible: Sequence[Model],
    max_speed: float = 1.0,
) -> tuple[Method, Design]:
    """The first tuning whose law holds on all `plausible` models. Raises DesignError."""
    reasons = []
    for method in setup.method.variants(noise):
        for basis in _design_bases(setup, model) if speed_of(method) <= max_speed else ():
            try:
                design = method.design(basis, setup.channels)
            except DesignError as error:
                reasons.append(str(error))
                continue
            reason = margin_problem(setup, design, plausible)
            if reason is None:
                return method, design
            reasons.append(reason)
    raise DesignError(reasons[0])


def tune_for_fit(setup: TunerSetup, fit: Fit, points: Sequence[OperatingPoint] = ()) -> TunedModel:
    method, design = supported_design(setup, fit.model, fit.noise, plausible_models(fit))
    return tune(setup, method, design, fit.model, fit.noise, points)


def _design_bases(setup: TunerSetup, model: Model) -> Iterator[Model]:
    """A fit gives each output its own poles, so poles that outputs share appear twice.

    Exact algebra would fight those near-cancellations with huge gains. So the simplest model
    that is close enough goes first, except for a method that is indifferent to them.
    """
    if not isinstance(setup.method, RobustTwoDof):
        whole = sampled(model, setup.channels.period)
        scaling = Scaling.of(whole, setup.channels)
        plant = balanced_truncation(scaling.plant(whole))
        samples = min(response_length(plant), 400) if plant.is_stable() else 20
        step = plant.step_response(samples)
        simpler = (balanced_truncation(plant, states) for states in range(1, plant.states))
        close = [
            (float(np.abs(x.step_response(samples) - step).max() / np.abs(step).max()), x)
            for x in simpler
        ]
        for allowed in (limits.REDUCTION_ERROR / 5, limits.REDUCTION_ERROR):
            reduced = next((x for error, x in close if error < allowed), None)
            if reduced is not None:
                yield _in_units(reduced, scaling)
    yield model


def _in_units(scaled: StateSpace, scaling: Scaling) -> Fraction:
    fraction, y = left_fraction(scaled), scaling.y
    return Fraction(fraction.a * y[:, None] / y, fraction.b * y[:, None] / scaling.u, scaled.period)
