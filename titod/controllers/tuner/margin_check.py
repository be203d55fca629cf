"""Does the law that has followed the estimate keep its margins?"""

from dataclasses import dataclass, replace

import numpy as np

from titod.controllers.base import Change
from titod.controllers.design import Design
from titod.controllers.method import Method
from titod.controllers.scaling import Scaling
from titod.controllers.tuner import thresholds as limits
from titod.controllers.tuner.adaptive_law import AdaptiveLaw, LawSnapshot
from titod.controllers.tuner.tuned_model import TunerSetup, adaptive_law, supported_design
from titod.controllers.tuner.upsets import changes_between
from titod.controllers.two_dof.chosen_poles import RobustTwoDof
from titod.errors import DesignError
from titod.models.arrays import Array
from titod.models.margins import Margins
from titod.models.statespace import StateSpace


@dataclass(frozen=True, eq=False)
class CheckedLaw:
    theta: Array
    design: Design  # with the estimate as its model
    margins: Margins | None
    replacement: AdaptiveLaw | None = None  # if the law was designed again
    problem: str | None = None  # why it should have been, and could not be
    changes: tuple[Change, ...] = ()  # since commissioning


def check_margins(
    setup: TunerSetup,
    method: Method,
    scaling: Scaling,
    present: LawSnapshot,
    commissioned: StateSpace,
) -> CheckedLaw:
    """Designs again for the estimate if the margins are lost, or if it has moved far."""
    channels, estimate = setup.channels, present.model
    model = scaling.in_units(estimate.system())
    design = replace(present.design(), model=model)
    margins = design.margins(model, channels)
    changes = changes_between(commissioned, model, channels)
    checked = CheckedLaw(estimate.theta, design, margins, changes=changes)
    limit = setup.sensitivity_limit
    peak, family = margins.peak_sensitivity, estimate.family
    logs = np.log(estimate.theta / present.designed_at)
    if isinstance(method, RobustTwoDof):
        moved = np.abs(logs).max() > limits.REDESIGN_AFTER
    else:
        uncorrected = np.append(logs[family.speeds], family.coupling_factors @ logs)
        moved = np.abs(uncorrected).max() > limits.REDESIGN_CORRECTED_AFTER
    if peak <= limit and not moved:
        return checked
    try:
        if isinstance(method, RobustTwoDof):
            design = method.design_in(estimate.system(), scaling, channels)
        else:
            design = supported_design(setup, model, None, [model])[1]
        law = adaptive_law(method, design, estimate, channels)
    except DesignError as error:
        return checked if peak <= limit else replace(checked, problem=str(error))
    return replace(checked, design=design, margins=design.margins(model, channels), replacement=law)
