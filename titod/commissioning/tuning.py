"""The `[controller]` that commissioning starts from, and the one that it writes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from titod.commissioning import thresholds as limit
from titod.commissioning.parts import split_parts
from titod.config.controllers.adaptive import AdaptiveSection
from titod.config.controllers.two_dof import TwoDofSection
from titod.config.model import model_table
from titod.config.numerics import refusing_overflow
from titod.config.parts import PartsSection
from titod.config.rig import RigFile
from titod.controllers.base import Controller
from titod.controllers.channels import Channels
from titod.controllers.design import Design
from titod.controllers.tuner.tuned_model import plausible_models, supported_design
from titod.controllers.two_dof.chosen_poles import RobustTwoDof
from titod.identification.batch.fit import Fit
from titod.identification.experiment.assessment import Identified
from titod.models.arrays import Array
from titod.models.nonlinear.parts import Parts

_REPLACED = {
    "kind",
    "model",
    "noise",
    "points",
    "verified",
    "fitted_parts",
    "characteristic",
    "poles",
    "supervision",
}


def starting_tuning(rig: RigFile, **overrides: float | None) -> TwoDofSection:
    """Keeps what the file says about tuning and learning, and drops its model and poles."""
    keys: dict[str, Any] = {"kind": "2dof", "adapt": True}
    section = rig.controller
    if isinstance(section, AdaptiveSection):
        shared = TwoDofSection if isinstance(section, TwoDofSection) else AdaptiveSection
        kept = section.model_fields_set & set(shared.model_fields) - _REPLACED
        keys |= {key: getattr(section, key) for key in sorted(kept)}
    keys |= {key: value for key, value in overrides.items() if value is not None}
    return TwoDofSection.model_validate(keys)


@dataclass(frozen=True, eq=False)
class Tuned:
    table: dict[str, Any]  # the new [controller]
    fit: Fit  # the model in it
    design: Design
    worst_sensitivity: float  # on the other models that the data allow
    slowed: bool  # the wanted speed did not hold on them
    fitted_parts: Parts

    def controller(self, channels: Channels) -> Controller:
        """As a rig file with this table runs it, before it has learnt anything more."""
        return TwoDofSection.model_validate(self.table | {"adapt": False}).build(channels)


def tune_with_parts(
    channels: Channels, tuning: TwoDofSection, found: Identified, further: Sequence[Array] = ()
) -> Tuned:
    """`further` has stretches of [u, y] that are only for fitting the parts."""
    fit, tuning = split_parts(channels, tuning, found.record, found.fit, further)
    return tune(channels, tuning, fit, np.ptp(found.record.u, axis=0) / 2)


def _trusted_swing(fit: Fit, parts: Parts, swing: float, allowed: float) -> float:
    """Curvature grows with the swing, so a small one vouches for larger moves.

    A rig that rings is carried on by its momentum, so there any misfit counts against it. So does
    hysteresis, which gives larger moves a gain that the experiment has not shown. Among several
    actuators, a weak one's curvature hides in the others' response, so none is vouched for.
    """
    poles = fit.model.poles()
    rings = (poles.imag > 2 * np.abs(1 - np.abs(poles))).any()
    has_hysteresis = any(x.kind == "hysteresis" for x in parts.friction.values())
    is_hidden = has_hysteresis if rings else fit.model.inputs > 1
    most = swing * (1 if is_hidden else limit.MOST_TRUST)
    doubt = fit.misfit if rings else fit.distortion
    linear = swing * limit.LINEAR_MISFIT / max(float(doubt.max()), 1e-9)
    least = max(swing, allowed) if fit.misfit_is_noise.all() else limit.LEAST_SWING
    return round(min(max(min(linear, most), least), 1.0), 3)


def tune(channels: Channels, tuning: TwoDofSection, fit: Fit, swings: Array) -> Tuned:
    """`fit` was learnt with these `swings` of the actuators. Slow. Raises DesignError."""
    swing = float((swings / channels.u_span).max())
    swing = _trusted_swing(fit, tuning.all_parts(channels), swing, tuning.excitation)
    tuning = tuning.model_copy(update={"learnt_swing": swing})
    noise, plausible = _rounded(fit.noise, 3), plausible_models(fit)
    with refusing_overflow():
        setup = tuning.tuner_setup(channels)
        method, design = supported_design(setup, fit.model, np.array(noise), plausible)
    speed = method.speed if isinstance(method, RobustTwoDof) else tuning.speed
    table = {
        **{key: x for key, x in tuning.model_dump(exclude_unset=True).items() if x != {}},
        "speed": speed,
        "noise": noise,
        "model": model_table(fit.model),
    }
    worst = max(design.margins(model, setup.channels).peak_sensitivity for model in plausible)
    parts = (tuning.fitted_parts or PartsSection()).to_parts(channels.actuators, channels.sensors)
    return Tuned(table, fit, design, worst, speed < tuning.speed, parts)


def points_table(fits: Sequence[tuple[Fit, Fit]]) -> dict[str, Any]:
    """None for a single point. Each has a fit of the whole rig, and one of its linear part."""
    points = [
        {
            "inputs": _rounded(whole.u_mean, 6),
            "outputs": _rounded(whole.y_mean, 6),
            "model": model_table(linear.model),
        }
        for whole, linear in fits
    ]
    return {"points": points} if len(points) > 1 else {}


def _rounded(values: Array, digits: int) -> list[float]:
    return [float(f"{value:.{digits}g}") for value in values]
