"""The keys of every kind that can tune itself."""

from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from titod.config.controllers.base import CONTROLLER_KINDS, ModelBasedSection
from titod.config.model import AnyModel
from titod.config.section import KeyProblem, Section, default, optional, required
from titod.controllers.base import Controller, Learnt, OperatingPoint
from titod.controllers.channels import Channels
from titod.controllers.method import MethodOnFractions
from titod.controllers.tuner.self_tuner import SelfTuner, fixed_controller, resumed
from titod.controllers.tuner.settings import TunerSettings
from titod.controllers.tuner.thresholds import MOST_POINTS
from titod.controllers.tuner.tuned_model import TunerSetup, tune
from titod.errors import DesignError
from titod.identification.batch.thresholds import MAX_DELAY, MAX_ORDER
from titod.identification.recursive.least_squares import Forgetting
from titod.models.arrays import Array


class OperatingPointSection(Section):
    outputs: list[float] = required("The controlled sensors' steady readings there.")
    inputs: list[float] | None = optional("The actuators' steady values there, for the reader.")
    model: AnyModel = required("The rig's model near that point.")

    def check_keys(self) -> None:
        if len(self.outputs) != (count := self.model.shape()[0]):
            raise KeyProblem(f"needs {count} numbers, one for each output of the model", "outputs")


class VerifiedSection(Section):
    peak_sensitivity: PositiveFloat = required("As measured on the rig.")
    response_time: PositiveFloat = required(
        "The seconds that the slowest loop took to settle after a small step."
    )
    misfit: NonNegativeFloat = required(
        "The share of the rig's response that the model did not predict."
    )


class AdaptiveSection(ModelBasedSection):
    adapt: bool = default(False, "Learn the model while running, under supervision.")
    noise: list[NonNegativeFloat] | None = optional(
        "Each sensor's standard deviation; measured while learning."
    )
    order: int | None = optional(
        "The order of each learnt output. Default: found from the data.", ge=1, le=MAX_ORDER
    )
    delay: int | None = optional(
        "The learnt delay in periods. Default: found from the data.", ge=0, le=MAX_DELAY
    )
    forgetting: Literal["directional", "exponential", "none"] = default(
        "directional", "How the recursive estimator forgets."
    )
    forgetting_rho: float = default(
        0.02, "ρ of directional forgetting; a larger one forgets sooner.", ge=0, le=1
    )
    forgetting_factor: float = default(0.99, "The factor of exponential forgetting.", ge=0.5, le=1)
    excitation: float = default(
        0.1, "An experiment's largest swing, as a share of the range.", gt=0, le=0.5
    )
    probe: float = default(
        0.0, "Probing added under control, as a share of the range.", ge=0, le=0.1
    )
    verified: VerifiedSection | Literal[False] | None = optional(
        "What commissioning measured with this law on the rig. With false, the model "
        "has not been tried there, and the law starts gently."
    )
    points: list[OperatingPointSection] = default(
        list,
        "Models at several operating points, between which the controller blends.",
        max_length=MOST_POINTS,
    )

    def check_keys(self) -> None:
        if self.points and not (self.adapt and self.model):
            raise KeyProblem("need adapt = true and a [controller.model]; add those", "points")
        for index, point in enumerate(self.points):
            if self.model and point.model.shape() != self.model.shape():
                problem = "must have as many inputs and outputs as [controller.model]"
                raise KeyProblem(problem, "points", index, "model")

    def tuner_settings(self) -> TunerSettings:
        forgetting = Forgetting(self.forgetting, self.forgetting_factor, self.forgetting_rho)
        return TunerSettings(self.order, self.delay, forgetting, self.excitation, self.probe)

    def tuner_setup(self, channels: Channels) -> TunerSetup:
        method = self.method(channels)
        if self.kind not in CONTROLLER_KINDS.built_in:
            method = MethodOnFractions(method)
        measured = self.verified.response_time / channels.period if self.verified else None
        untried = self.verified is False or (
            self.model is not None and self.model.verified is False
        )
        settings = replace(self.tuner_settings(), response_time=measured, untried=untried)
        return TunerSetup(method, channels, settings)

    def build(self, channels: Channels, learnt: Learnt | None = None) -> Controller:
        setup, noise = self.tuner_setup(channels), self._given_noise(channels)
        tuned = next(setup.method.variants(noise))
        model = self.given_model(channels)
        if not self.adapt:
            if model is None and learnt is not None:
                return fixed_controller(setup, learnt)
            design = tuned.design(self.required_model(channels, None), channels)
            return tuned.controller(design, channels)
        if model is None and channels.outputs > channels.inputs:
            raise DesignError(
                f"{channels.inputs} actuators cannot hold {channels.outputs} sensors at their "
                "setpoints; add an actuator, or give a sensor control = false"
            )
        given = None
        if model is not None:
            design = tuned.design(model, channels)
            peak = design.margins(model, channels).peak_sensitivity
            setup = replace(setup, accepted_sensitivity=peak)
            given = tune(setup, tuned, design, model, noise, self._given_points(channels))
        return SelfTuner(setup, given, None if learnt is None else resumed(setup, given, learnt))

    def _given_points(self, channels: Channels) -> list[OperatingPoint]:
        return [
            OperatingPoint(np.array(point.outputs), point.model.to_model(channels.period))
            for point in self.points
        ]

    def _given_noise(self, channels: Channels) -> Array | None:
        if self.noise is not None and len(self.noise) != channels.outputs:
            raise DesignError(f"noise needs {channels.outputs} numbers, one for each sensor")
        return None if self.noise is None else np.array(self.noise, dtype=float)
