"""The keys shared by the kinds that place poles in s."""

from abc import abstractmethod
from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from titod.config.channels import Pair
from titod.config.controllers.adaptive import AdaptiveSection
from titod.config.controllers.poles import with_conjugates
from titod.config.section import KeyProblem
from titod.controllers.channels import Channels
from titod.controllers.continuous.method import ContinuousMethod
from titod.controllers.tuner.tuned_model import TunerSetup

MAX_POLES = 24
# Wider than any rig, and narrow enough that no power of a pole overflows.
SLOWEST_POLE, FASTEST_POLE = 1e-7, 1e7


class ContinuousSection(AdaptiveSection):
    filter_time: PositiveFloat | None = Field(
        None,
        le=1 / SLOWEST_POLE,
        description="With supervision off: the differential filters' time constant, in seconds. "
        "Default: that of the model's fastest pole or of the loop, whichever is shorter.",
    )
    max_sensitivity: float = Field(
        5.0,
        gt=1,
        description="With `adapt`: the limit on the peak sensitivity of a law from a learnt "
        "model. That of the given model's law applies if it is higher.",
    )

    @abstractmethod
    def method(self, channels: Channels) -> ContinuousMethod: ...

    def tuner_setup(self, channels: Channels) -> TunerSetup:
        method = replace(self.method(channels), max_sensitivity=self.max_sensitivity)
        return replace(super().tuner_setup(channels), method=method)


class ContinuousPolesSection(ContinuousSection):
    characteristic: list[float] | None = Field(
        None,
        min_length=2,
        max_length=MAX_POLES + 1,
        description="M's diagonal, in rising powers of s like the model; it ends with 1.",
    )
    poles: list[float | Pair] | None = Field(
        None,
        min_length=1,
        max_length=MAX_POLES,
        description="The roots of M's diagonal in s: numbers, or [re, im] for a complex pair. "
        "If the model needs more, the rest are real and as fast as the fastest.",
    )

    keys_that_exclude = (("characteristic", "poles"),)

    @model_validator(mode="after")
    def _check_poles(self) -> Self:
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
        return self

    def roots(self) -> tuple[complex, ...]:
        if self.poles is None:
            return tuple(map(complex, np.roots((self.characteristic or [])[::-1])))
        return with_conjugates(self.poles)
