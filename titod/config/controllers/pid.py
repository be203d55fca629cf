"""`kind = "pid"`."""

from typing import Literal

import numpy as np
from pydantic import NonNegativeFloat

from titod.config.controllers.base import ModelBasedSection, per_sensor
from titod.config.section import KeyProblem, default, optional, required
from titod.controllers.base import Controller, Learnt
from titod.controllers.channels import Channels
from titod.controllers.pid import Pid
from titod.controllers.runtime.linear import LinearController
from titod.models.arrays import Array

Gains = float | list[float]
Amounts = NonNegativeFloat | list[NonNegativeFloat]


class PidSection(ModelBasedSection):
    kind: Literal["pid"] = required("One PID for each sensor, and a static decoupler.")
    kp: Gains = default(
        0.0, "Proportional gain. Like all below: one number, or one for each sensor."
    )
    ki: Gains | None = optional("Integral gain, per second.")
    ti: Amounts | None = optional(
        "Integral time in seconds, instead of `ki`; 0 for no integral action."
    )
    kd: Gains | None = optional("Derivative gain, in seconds, on the measurement.")
    td: Amounts | None = optional("Derivative time in seconds, instead of `kd`.")
    filter_time: Amounts | None = optional(
        "The derivative filter's time constant. Default: a tenth of `td`."
    )
    setpoint_weight: Amounts = default(
        1.0, "The share of the setpoint in the proportional term; less overshoots less."
    )
    decoupler: Literal["model"] | list[list[float]] | None = optional(
        "A matrix [actuator][sensor] behind the PIDs, or `model` for the inverse of "
        "the given or learnt model's steady-state gain. Without it sensor i drives actuator i."
    )

    keys_that_exclude = (("ki", "ti"), ("kd", "td"))

    def check_keys(self) -> None:
        for gain, time in self.keys_that_exclude:
            if getattr(self, time) is not None and not np.any(self.kp):
                raise KeyProblem(f"has no effect while kp is 0; set kp, or use {gain}", time)
        if not any(np.any(gain or 0.0) for gain in (self.kp, self.ki, self.kd)):
            raise KeyProblem('every gain is 0; set kp or ki, or use kind = "manual"')
        if isinstance(self.decoupler, list) and len(set(map(len, self.decoupler))) != 1:
            raise KeyProblem("needs rows of equal length, one for each actuator", "decoupler")

    def method(self, channels: Channels) -> Pid:
        def values(key: str) -> Array:
            given = getattr(self, key)
            return per_sensor(key, 0.0 if given is None else given, channels)

        kp, ti = values("kp"), values("ti")
        return Pid(
            kp,
            ki=np.divide(kp, ti, out=values("ki"), where=ti > 0),
            kd=values("kd") + kp * values("td"),
            setpoint_weight=values("setpoint_weight"),
            filter_time=None if self.filter_time is None else values("filter_time"),
            decoupler=np.array(self.decoupler, dtype=float)
            if isinstance(self.decoupler, list)
            else self.decoupler,
        )

    def build(self, channels: Channels, learnt: Learnt | None = None) -> Controller:
        model = self.given_model(channels)
        # Only on request: a stale estimate must not veto the controller that people fall back on.
        if model is None and learnt is not None and self.decoupler == "model":
            model = learnt.model
        return LinearController(self.kind, self.method(channels).design(model, channels), channels)
