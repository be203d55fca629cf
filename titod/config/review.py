"""Everything that can be learnt about a rig file without touching hardware."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from titod.config.controllers.base import ControllerSection
from titod.config.controllers.two_dof import TwoDofSection
from titod.config.monitored import unmodelled_limits
from titod.config.numerics import calculating_from
from titod.config.rig import RigFile
from titod.config.runtime import loop_settings, rig_channels
from titod.config.wiring import build_devices, wiring_warnings
from titod.controllers.base import Controller
from titod.controllers.stability import require_stable

FRAGILE_SENSITIVITY = 3.0  # a gain margin of only 1.5


@dataclass
class RigReview:
    findings: dict[str, str] = field(default_factory=dict)  # by section
    warnings: list[str] = field(default_factory=list)


def review(rig: RigFile) -> RigReview:
    """Raises InputError for whatever would stop `titod run` before it opens the wire."""
    result = RigReview({"rig": f"{rig.rig.name}, period {rig.rig.period:g} s"})
    result.findings["actuators"] = ", ".join(actuator.name for actuator in rig.actuators)
    result.findings["sensors"] = ", ".join(sensor.name for sensor in rig.sensors)
    loop_settings(rig)
    if rig.driver or rig.devices:
        described = [
            f"{device.name + ': ' if device.name else ''}{device.kind} at {device.address}"
            for device in build_devices(rig).devices
        ]
        result.findings["driver" if rig.driver else "devices"] = "; ".join(described)
        result.warnings += wiring_warnings(rig)
    if rig.driver or rig.devices or rig.controller:
        result.warnings += _about_trips(rig)
    if rig.controller is not None:
        _review_controller(_stable_controller(rig, rig.controller), result)
        result.warnings += _about_planned_keys(rig)
    return result


def _stable_controller(rig: RigFile, section: ControllerSection) -> Controller:
    with calculating_from(rig.path, "controller"):
        controller = section.build(rig_channels(rig))
        belief = controller.belief()
        # The built-in methods refuse by themselves; one from a plugin may not.
        if belief.state == "fixed" and belief.applied and belief.applied.model:
            require_stable(belief.applied, belief.applied.model, "change the tuning")
    return controller


def _review_controller(controller: Controller, result: RigReview) -> None:
    belief = controller.belief()
    facts = [controller.kind, "fixed" if belief.state == "fixed" else "self-tuning"]
    if belief.state == "learning":
        facts.append("it will learn the rig before it takes control")
    if belief.margins is not None:
        peak = belief.margins.peak_sensitivity
        facts.append(f"peak sensitivity {peak:.3g}")
        if peak > FRAGILE_SENSITIVITY:
            result.warnings.append(
                f"the peak sensitivity is {peak:.3g}, so a small error in the model can make the "
                "loop unstable; aim for 2 or less, and see `titod design`"
            )
    result.findings["controller"] = ", ".join(facts)


def _about_planned_keys(rig: RigFile) -> Iterator[str]:
    section = rig.controller
    if isinstance(section, TwoDofSection) and section.poles is section.characteristic is None:
        for name in unmodelled_limits(rig):
            yield f"the soft limits of {name} are not kept without a model; run `titod commission`"
        return
    stated = {key for sensor in rig.sensors for key in sensor.model_fields_set}
    if unused := sorted(stated & {"soft_low", "soft_high", "priority", "band", "disturbance"}):
        yield (
            f"this controller has no planner, and ignores the sensors' {', '.join(unused)}; "
            'use kind = "2dof" with no poles given'
        )


def _about_trips(rig: RigFile) -> Iterator[str]:
    unlimited = [s for s in rig.sensors if s.trip_low is None and s.trip_high is None]
    if unlimited and (rig.driver or rig.devices):
        names = ", ".join(sensor.name for sensor in unlimited)
        yield f"no reading of {names} can trip the rig; set trip_low or trip_high"
    for sensor in rig.sensors:
        guards = rig.guards.sensors.get(sensor.name)
        for side in ("low", "high"):
            stated = getattr(sensor, f"trip_{side}"), getattr(guards, f"valid_{side}", None)
            if stated == (None, None) and sensor.control and sensor not in unlimited:
                yield (
                    f"{sensor.name} is open on the {side} side, so a broken sensor that reads too "
                    f"{side} may be believed; set its trip_{side}, or valid_{side} in "
                    f"[guards.sensors.{sensor.name}]"
                )
