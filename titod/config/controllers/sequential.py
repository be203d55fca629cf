"""`kind = "sequential"`."""

from typing import Literal

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from titod.config.controllers.adaptive import AdaptiveSection
from titod.config.section import KeyProblem, Section, optional, required
from titod.controllers.channels import Channels
from titod.controllers.sequential.layers import UNITY, Layer, Rational
from titod.controllers.sequential.method import Sequential
from titod.controllers.sequential.search import Wanted
from titod.errors import DesignError

_MOST_TERMS = 9


class LayerSection(Section):
    column: list[float] | None = optional(
        "This layer's column, one entry for each actuator. Default: proposed."
    )
    b: list[float] | None = optional(
        "With `d`, entry i of the column is multiplied by (s + b_i)/(s + d)."
    )
    d: NonNegativeFloat | None = optional("The pole of that lead or lag, in 1/s.")
    num: list[float] | None = optional(
        "Numerator of this loop's diagonal compensator, in falling powers of s. "
        "Without it: 1, or a proposed PI where the column is proposed too.",
        min_length=1,
        max_length=_MOST_TERMS,
    )
    den: list[float] | None = optional("Its denominator.", min_length=1, max_length=_MOST_TERMS)

    keys_that_need = (("b", "d"), ("d", "b"), ("num", "den"), ("den", "num"), ("b", "column"))

    def check_keys(self) -> None:
        if self.b is not None and self.column is not None and len(self.b) != len(self.column):
            raise KeyProblem(f"must have {len(self.column)} entries, like the column", "b")
        if self.num is not None and self.den is not None:
            if not any(self.den):
                raise KeyProblem("must not be zero", "den")
            if not 0 < len(np.trim_zeros(self.num, "f")) <= len(np.trim_zeros(self.den, "f")):
                raise KeyProblem("must not be zero, or of a higher degree than `den`", "num")

    def to_layer(self) -> Layer | Wanted:
        diagonal: Rational | None = None
        if self.num is not None and self.den is not None:
            diagonal = tuple(self.num), tuple(self.den)
        if self.column is None:
            return Wanted(diagonal)
        b = None if self.b is None else np.array(self.b, dtype=float)
        return Layer(np.array(self.column, dtype=float), b, self.d or 0.0, diagonal or UNITY)


class SequentialSection(AdaptiveSection):
    kind: Literal["sequential"] = required(
        "One loop at a time, so that the others stay stable when a sensor fails."
    )
    layers: list[LayerSection] | None = optional(
        "One for each sensor, in order. Without any, all are proposed."
    )
    scaling: list[float] | None = optional("A factor on each actuator, after all the layers.")
    bandwidth: PositiveFloat | None = optional(
        "The highest crossover frequency that the search may propose, in rad/s. "
        "Default: five times the plant's own, and at most 0.2/period."
    )

    def check_keys(self) -> None:
        for j, layer in enumerate(self.layers or ()):
            if layer.column is not None and not any(layer.column[j : j + 1] or [1]):
                problem = (
                    f"entry {j + 1}, the layer's own, must not be 0: the precompensator would be "
                    "singular. List the actuators in the order of their sensors"
                )
                raise KeyProblem(problem, "layers", j, "column")
        if self.scaling is not None and not all(self.scaling):
            raise KeyProblem("no factor may be 0", "scaling")
        if self.bandwidth and self.layers and all(layer.column for layer in self.layers):
            raise KeyProblem("has no effect when every layer has its column", "bandwidth")

    def method(self, channels: Channels) -> Sequential:
        lists: dict[str, list[float] | list[LayerSection] | None] = {
            "layers": self.layers,
            "scaling": self.scaling,
        }
        for j, layer in enumerate(self.layers or (), 1):
            lists[f"the column of layer {j}"] = layer.column
        for name, values in lists.items():
            if values is not None and len(values) != channels.outputs:
                raise DesignError(
                    f"{name} has {len(values)} entries; give {channels.outputs}, one for each loop"
                )
        layers = tuple(layer.to_layer() for layer in self.layers or ())
        scaling = None if self.scaling is None else np.array(self.scaling, dtype=float)
        return Sequential(layers, scaling, self.bandwidth)
