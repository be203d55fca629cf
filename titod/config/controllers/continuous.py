"""The kinds that place poles in s: what they share, `"1dof"` and `"generalised-pi"`."""

from abc import abstractmethod
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, PositiveFloat

from titod.config.channels import Pair
from titod.config.controllers.adaptive import AdaptiveSection
from titod.config.controllers.base import per_sensor, with_conjugates
from titod.config.section import KeyProblem, default, optional, required
from titod.controllers.channels import Channels
from titod.controllers.continuous.method import ContinuousMethod
from titod.controllers.continuous.one_dof import GeneralisedPi, OneDof
from titod.controllers.tuner.tuned_model import TunerSetup

MAX_POLES = 24
# Wider than any rig, and narrow enough that no power of a pole overflows.
SLOWEST_POLE, FASTEST_POLE = 1e-7, 1e7

Rate = Annotated[float, Field(ge=SLOWEST_POLE, le=FASTEST_POLE)]
Signal = Literal["step", "ramp", "sine"]
_INTEGRATORS = {"step": 1, "ramp": 2, "sine": 0}


class ContinuousSection(AdaptiveSection):
    filter_time: PositiveFloat | None = optional(
        "With supervision off: the differential filters' time constant, in seconds. "
        "Default: that of the model's fastest pole or of the loop, whichever is shorter.",
        le=1 / SLOWEST_POLE,
    )
    max_sensitivity: float = default(
        5.0,
        "With `adapt`: the limit on the peak sensitivity of a law from a learnt "
        "model. That of the given model's law applies if it is higher.",
        gt=1,
    )

    @abstractmethod
    def method(self, channels: Channels) -> ContinuousMethod: ...

    def tuner_setup(self, channels: Channels) -> TunerSetup:
        method = replace(self.method(channels), max_sensitivity=self.max_sensitivity)
        return replace(super().tuner_setup(channels), method=method)


class ContinuousPolesSection(ContinuousSection):
    characteristic: list[float] | None = optional(
        "M's diagonal, in rising powers of s like the model; it ends with 1.",
        min_length=2,
        max_length=MAX_POLES + 1,
    )
    poles: list[float | Pair] | None = optional(
        "The roots of M's diagonal in s: numbers, or [re, im] for a complex pair. "
        "If the model needs more, the rest are real and as fast as the fastest.",
        min_length=1,
        max_length=MAX_POLES,
    )

    keys_that_exclude = (("characteristic", "poles"),)

    def check_keys(self) -> None:
        if self.characteristic is None and self.poles is None:
            raise KeyProblem("needs `poles`, as in poles = [-1.5], or `characteristic`")
        key = "characteristic" if self.poles is None else "poles"
        if self.characteristic is not None and self.characteristic[-1] != 1:
            # A stable polynomial is still stable backwards, so nothing else would catch this.
            raise KeyProblem(
                "must be in rising powers of s and end with 1, as [2, 3, 1] for s² + 3s + 2", key
            )
        for root in self.roots():
            if not SLOWEST_POLE <= -root.real <= abs(root) <= FASTEST_POLE:
                raise KeyProblem(
                    f"has the pole {root if root.imag else root.real:.4g}; poles in s need a "
                    f"negative real part, from -{SLOWEST_POLE:g} to -{FASTEST_POLE:g} rad/s",
                    key,
                )

    def roots(self) -> tuple[complex, ...]:
        if self.poles is None:
            return tuple(map(complex, np.roots((self.characteristic or [])[::-1])))
        return with_conjugates(self.poles)


class OneDofSection(ContinuousPolesSection):
    kind: Literal["1dof"] = required("Error feedback with a pre-compensator, in s.")
    reference: Signal = default("step", "The setpoints to follow with no lasting error.")
    disturbance: Signal = default("step", "The loads to reject with no lasting error.")
    frequency: float | None = optional("Of a `sine`, in rad/s.", ge=SLOWEST_POLE, le=FASTEST_POLE)

    def check_keys(self) -> None:
        needed = "sine" in (self.reference, self.disturbance)
        if needed and self.frequency is None:
            raise KeyProblem('a "sine" needs its `frequency`, in rad/s')
        if self.frequency is not None and not needed:
            raise KeyProblem('has no effect unless reference or disturbance is "sine"', "frequency")

    def method(self, channels: Channels) -> OneDof:
        integrators = max(_INTEGRATORS[self.reference], _INTEGRATORS[self.disturbance])
        return OneDof(self.roots(), integrators, self.frequency)


class GeneralisedPiSection(ContinuousSection):
    kind: Literal["generalised-pi"] = required("A matrix PI for a first-order model.")
    m: Rate | list[Rate] = required(
        "Each output gets a double pole at -m, in rad/s: one number, or one for each."
    )

    def method(self, channels: Channels) -> GeneralisedPi:
        rates = per_sensor("m", self.m, channels)
        return GeneralisedPi(tuple(rates.tolist()))
