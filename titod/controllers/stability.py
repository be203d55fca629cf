"""The last step of every design: the loop must be stable as it will really run."""

import numpy as np

from titod.controllers.design import Design
from titod.errors import DesignError
from titod.models.sampling import Model

# An integrator that the loop does not reach comes out this close to the unit circle.
_ROUNDING = 1e-11


class UnstableLoop(DesignError):
    """A refusal that keeps the design, so that `titod design` can still show it."""

    def __init__(self, message: str, design: Design | None = None) -> None:
        super().__init__(message)
        self.design = design


def require_stable(design: Design, model: Model, advice: str) -> Design:
    """Returns `design` if its sampled loop around `model` is stable. `advice` is the remedy."""
    radius = float(np.abs(design.sampled_poles(model)).max(initial=0.0))
    if not radius < 1 - _ROUNDING:
        raise UnstableLoop(
            f"the loop is unstable at a period of {design.law.period:g} s, with a pole of "
            f"magnitude {radius:.7g}; {advice}",
            design,
        )
    return design
