"""`[scenario]`: what is done to the loop and the plant, and when."""

import math
from typing import Any, Literal

from pydantic import NonNegativeFloat, PositiveFloat

from titod.config.problems import check_known, under
from titod.config.section import KeyProblem, OneLine, Section, default, optional, required
from titod.config.view import RigView

MAX_PERIODS = 10_000_000


class Sine(Section):
    amplitude: list[float] = required("One for each controlled sensor.")
    frequency: float = required("In rad/s.", gt=0, le=1e6)


class ScenarioEvent(Section):
    at: NonNegativeFloat = required("Seconds; it acts in the first period at or after this time.")
    setpoint: list[float] | None = optional(
        "One for each controlled sensor. It ends an earlier ramp or sine."
    )
    ramp: list[float] | None = optional("The setpoints' slopes from now on, per second.")
    sine: Sine | None = optional("A sinusoid added to the setpoints from now on.")
    programme_file: OneLine | None = optional("A setpoint programme to start.")
    programme: Literal["pause", "resume", "abort"] | None = optional(
        "Steers the programme that `programme_file` has started."
    )
    load: list[float] | None = optional(
        "A disturbance added to each actuator, in its unit, until the next load."
    )
    plant: dict[str, Any] | None = optional("New values for keys of `[plant]`.")
    interlocks: dict[str, Literal["open", "closed"]] | None = optional(
        "By name. All are closed at the start."
    )
    reset: bool = default(False, "Clear a trip, before any `mode` in this event.")
    mode: Literal["safe", "manual", "auto"] | None = optional("The new mode.")
    output: list[float] | None = optional("One for each actuator, in manual mode.")
    learning: Literal["freeze", "resume", "reset"] | None = optional(
        "Steers a controller that has `adapt = true`."
    )

    def check_keys(self) -> None:
        if self.model_fields_set == {"at"}:
            actions = ", ".join(key for key in type(self).model_fields if key != "at")
            raise KeyProblem(f"this event does nothing; add one of {actions}")


class ScenarioSection(Section):
    duration: PositiveFloat = required("The length of the run, in seconds.")
    events: list[ScenarioEvent] = default(list, "In any order; those at one time act as listed.")

    def check_against(self, rig: RigView) -> None:
        """Raise KeyProblem, with a key from the top of the file, if an event does not suit."""
        plant, interlocks = rig.plant, [interlock.name for interlock in rig.interlocks]
        for index, event in sorted(enumerate(self.events), key=lambda pair: pair[1].at):
            with under("scenario", "events", index):
                _check_counts(event, rig)
                for name in event.interlocks or ():
                    check_known(name, interlocks, "interlock", "interlocks", name)
            if event.plant is not None and plant is not None:
                with under("scenario", "events", index, "plant"):
                    plant = plant.changed(event.plant)


def period_at(time: float, period: float) -> int:
    """The first period that does not start before `time`, allowing for rounding."""
    return math.ceil(min(time / period, 1e18) - 1e-6)


def _check_counts(event: ScenarioEvent, rig: RigView) -> None:
    sensors, actuators = len(rig.controlled), len(rig.actuators)
    sensor = "sensor" if sensors == len(rig.sensors) else "controlled sensor"
    for key, values, count, what in (
        ("setpoint", event.setpoint, sensors, sensor),
        ("ramp", event.ramp, sensors, sensor),
        ("sine", event.sine.amplitude if event.sine else None, sensors, sensor),
        ("load", event.load, actuators, "actuator"),
        ("output", event.output, actuators, "actuator"),
    ):
        if values is not None and len(values) != count:
            numbers = "1 number" if count == 1 else f"{count} numbers"
            raise KeyProblem(f"needs {numbers}, one for each {what}, not {len(values)}", key)
