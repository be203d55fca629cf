"""`kind = "youla"`."""

from typing import Literal

from pydantic import PositiveFloat

from titod.config.controllers.adaptive import AdaptiveSection
from titod.config.controllers.base import per_sensor
from titod.config.model import AnyModel, LinearModel
from titod.config.section import optional, required
from titod.controllers.channels import Channels
from titod.controllers.youla.method import Youla
from titod.controllers.youla.references import Reference
from titod.errors import DesignError

# Slower than this, a lag's pole cannot be told from an integrator.
_LONGEST_TIME_IN_PERIODS = 1e6


class YoulaSection(AdaptiveSection):
    kind: Literal["youla"] = required(
        "Internal-model control of a stable plant, with two reference models."
    )
    tracking_time: PositiveFloat | list[PositiveFloat] | None = optional(
        "Time constant of the response to a setpoint, in seconds: one, or one for "
        "each sensor. Without it, the same as for a disturbance."
    )
    disturbance_time: PositiveFloat | list[PositiveFloat] | None = optional(
        "Time constant with which a disturbance is removed, in seconds. Without it, "
        "the same as for tracking; with neither, the shortest that is robust."
    )
    reference_order: int | None = optional(
        "How many equal lags a time constant stands for. Default: as the plant needs.", ge=1, le=6
    )
    tracking_model: AnyModel | None = optional(
        "Rr, from setpoints to sensors, in place of `tracking_time`."
    )
    disturbance_model: AnyModel | None = optional(
        "Rn, in place of `disturbance_time`; I − Rn is what is left of a load."
    )

    keys_that_exclude = (
        ("tracking_model", "tracking_time"),
        ("disturbance_model", "disturbance_time"),
    )

    def method(self, channels: Channels) -> Youla:
        return Youla(
            _reference("tracking", self.tracking_time, self.tracking_model, channels),
            _reference("disturbance", self.disturbance_time, self.disturbance_model, channels),
            self.reference_order,
        )


def _reference(
    name: str, times: float | list[float] | None, model: LinearModel | None, channels: Channels
) -> Reference | None:
    p, period = channels.outputs, channels.period
    if model is not None:
        if model.shape() != (p, p):
            raise DesignError(f"{name}_model must have {p} outputs and {p} inputs, one per sensor")
        reference = model.to_model(period)
        if reference.state_space().d.any():
            raise DesignError(f"{name}_model answers at once, and no plant can; give it a lag")
        return reference
    if times is None:
        return None
    each = tuple(per_sensor(f"{name}_time", times, channels).tolist())
    low, high = period / 100, period * _LONGEST_TIME_IN_PERIODS
    if not all(low <= time <= high for time in each):
        raise DesignError(f"{name}_time must lie from {low:g} to {high:g} s at this period")
    return each
