"""`kind = "gmvc"`."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from titod.config.controllers.adaptive import AdaptiveSection
from titod.config.section import KeyProblem, Section, default, optional, required
from titod.controllers.channels import Channels
from titod.controllers.gmvc.method import Gmvc, Weights
from titod.errors import DesignError

Matrices = Annotated[list[list[list[float]]], Field(min_length=1, max_length=16)]


class TrackingWeights(Section):
    P: Matrices = required("Weight on the decoupled model's outputs, written like P.")
    S: Matrices = required("Weight on its inputs; larger is slower.")


class GmvcSection(AdaptiveSection):
    kind: Literal["gmvc"] = required(
        "Generalised minimum variance control, for a different delay on each path."
    )
    form: Literal["servo", "2dof"] = default(
        "servo", "One law for both, or decoupled tracking beside the feedback."
    )
    P: Matrices | None = optional(
        "Weight on the sensors: one matrix for each rising power of z^-1. "
        "Leave out P and S to have them chosen."
    )
    S: Matrices | None = optional(
        "Weight on the actuators' changes, written like P; larger is gentler."
    )
    C: list[float] | None = optional(
        "The noise polynomial, in rising powers of z^-1; it filters the predictions.",
        min_length=1,
        max_length=16,
    )
    horizons: Literal["sensor", "path"] = default(
        "sensor", "Predict each sensor over its shortest delay, or each path over its own."
    )
    tracking: TrackingWeights | None = optional(
        'The tracking weights of form = "2dof". Default: chosen from the model.'
    )

    def check_keys(self) -> None:
        if (self.P is None) != (self.S is None):
            given = "S" if self.P is None else "P"
            raise KeyProblem("give both P and S, or neither to have them chosen", given)
        if self.tracking is not None and self.form != "2dof":
            raise KeyProblem('has no effect unless form = "2dof"', "tracking")
        if self.C is not None and (self.C[0] != 1 or np.abs(np.roots(self.C)).max(initial=0) >= 1):
            raise KeyProblem("must begin with 1 and have its roots inside the unit circle", "C")

    def method(self, channels: Channels) -> Gmvc:
        size, tracking = channels.outputs, self.tracking
        return Gmvc(
            self.form,
            _weights("", self.P, self.S, size) if self.P and self.S else None,
            _weights("tracking.", tracking.P, tracking.S, size) if tracking else None,
            None if self.C is None else np.array(self.C),
            self.horizons,
        )


def _weights(prefix: str, p: Matrices, s: Matrices, size: int) -> Weights:
    for name, matrices in (("P", p), ("S", s)):
        if any([len(row) for row in matrix] != [size] * size for matrix in matrices):
            raise DesignError(
                f"every matrix of {prefix}{name} must have {size} rows of {size} numbers, "
                "one for each sensor"
            )
    return Weights(np.array(p, dtype=float), np.array(s, dtype=float))
