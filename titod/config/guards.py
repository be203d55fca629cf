"""`[guards]`: when a fault is ridden through and when it trips the rig."""

from typing import Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from titod.config.section import KeyProblem, Section


class SensorGuardsSection(Section):
    valid_low: float | None = Field(
        None, description="A reading below this is a fault of the sensor, such as a broken wire."
    )
    valid_high: float | None = Field(
        None, description="A reading above this is a fault of the sensor."
    )
    max_rate: PositiveFloat | None = Field(
        None, description="The fastest true change, per second, noise included; faster is a spike."
    )
    stuck_after: PositiveFloat | None = Field(
        None, description="Seconds for which the reading may repeat after an actuator has moved."
    )
    max_error: PositiveFloat | None = Field(
        None, description="In auto, an error larger than this trips the rig after `error_time`."
    )
    error_time: PositiveFloat | None = Field(
        None, description="Seconds that the loop may take to come within `max_error`."
    )

    keys_that_need = (("max_error", "error_time"), ("error_time", "max_error"))
    keys_that_rise = (("valid_low", "valid_high"),)


class GuardsSection(Section):
    max_missed: int | None = Field(
        None,
        ge=0,
        description="The outputs are held for this many bad periods in a row, and then the rig "
        "trips. Default: 10, or half a second if that is more.",
    )
    max_gap: PositiveFloat | None = Field(
        None,
        description="A longer stall of the computer, in seconds, trips the rig. Default: 5, or "
        "`max_missed` periods if that is more.",
    )
    controller_time: float | None = Field(
        None,
        ge=0.05,
        description="Seconds after which a call of the controller counts as hung. Default: half "
        "of `max_missed` periods, from 0.15 to 3 s.",
    )
    trip_confirm: int = Field(
        1, ge=1, le=10, description="Readings in a row past a trip limit that trip the rig."
    )
    after_crash: Literal["trip", "safe", "resume"] = Field(
        "trip",
        description="After an unclean exit: start tripped, in safe mode, or in `start_mode`.",
    )
    open_loops: bool = Field(
        True, description="Go on without a failed sensor, if the controller is stable without it."
    )
    plausibility: bool = Field(
        True,
        description="Take a code for a missing sensor, an impossible jump or a frozen reading "
        "for a failed one.",
    )
    response: bool = Field(
        True, description="Trip when a sensor does not answer the actuators as the model says."
    )
    response_time: PositiveFloat | None = Field(
        None, description="Seconds at a limit without that answer. Default: taken from the model."
    )
    loop_break: bool | None = Field(
        None,
        description="Trip when a sensor stays near its resting value under full drive, as a probe "
        "that has come off does. Default: as `response`.",
    )
    loop_break_time: PositiveFloat | None = Field(
        None, description="Seconds of full drive before that. Default: 180, or more for a slow rig."
    )
    oscillation: bool = Field(True, description="Trip when the loop swings between its limits.")
    oscillation_time: PositiveFloat | None = Field(
        None,
        description="Seconds for which it may swing. Default: 300 periods, or 1000 and at least "
        "10 s for a self-tuner.",
    )
    sensors: dict[str, SensorGuardsSection] = Field(
        default_factory=dict, description="What is known of each healthy sensor, by its name."
    )

    @model_validator(mode="after")
    def _check_confirmation(self) -> Self:
        # The outputs are held while a reading waits for confirmation.
        if self.max_missed is not None and self.trip_confirm > self.max_missed + 1:
            most = self.max_missed + 1
            raise KeyProblem(f"can be at most max_missed + 1, which is {most}", "trip_confirm")
        return self
