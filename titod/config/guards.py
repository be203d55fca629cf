"""`[guards]`: when a fault is ridden through and when it trips the rig."""

from typing import Literal

from pydantic import PositiveFloat

from titod.config.section import KeyProblem, Section, default, optional


class SensorGuardsSection(Section):
    valid_low: float | None = optional(
        "A reading below this is a fault of the sensor, such as a broken wire."
    )
    valid_high: float | None = optional("A reading above this is a fault of the sensor.")
    max_rate: PositiveFloat | None = optional(
        "The fastest true change, per second, noise included; faster is a spike."
    )
    stuck_after: PositiveFloat | None = optional(
        "Seconds for which the reading may repeat after an actuator has moved."
    )
    max_error: PositiveFloat | None = optional(
        "In auto, an error larger than this trips the rig after `error_time`."
    )
    error_time: PositiveFloat | None = optional(
        "Seconds that the loop may take to come within `max_error`."
    )

    keys_that_need = (("max_error", "error_time"), ("error_time", "max_error"))
    keys_that_rise = (("valid_low", "valid_high"),)


class GuardsSection(Section):
    max_missed: int | None = optional(
        "The outputs are held for this many bad periods in a row, and then the rig "
        "trips. Default: 10, or half a second if that is more.",
        ge=0,
    )
    max_gap: PositiveFloat | None = optional(
        "A longer stall of the computer, in seconds, trips the rig. Default: 5, or "
        "`max_missed` periods if that is more."
    )
    controller_time: float | None = optional(
        "Seconds after which a call of the controller counts as hung. Default: half "
        "of `max_missed` periods, from 0.15 to 3 s.",
        ge=0.05,
    )
    trip_confirm: int = default(
        1, "Readings in a row past a trip limit that trip the rig.", ge=1, le=10
    )
    after_crash: Literal["trip", "safe", "resume"] = default(
        "trip", "After an unclean exit: start tripped, in safe mode, or in `start_mode`."
    )
    open_loops: bool = default(
        True, "Go on without a failed sensor, if the controller is stable without it."
    )
    plausibility: bool = default(
        True,
        "Take a code for a missing sensor, an impossible jump or a frozen reading "
        "for a failed one.",
    )
    response: bool = default(
        True, "Trip when a sensor does not answer the actuators as the model says."
    )
    response_time: PositiveFloat | None = optional(
        "Seconds at a limit without that answer. Default: taken from the model."
    )
    loop_break: bool | None = optional(
        "Trip when a sensor stays near its resting value under full drive, as a probe "
        "that has come off does. Default: as `response`."
    )
    loop_break_time: PositiveFloat | None = optional(
        "Seconds of full drive before that. Default: 180, or more for a slow rig."
    )
    oscillation: bool = default(True, "Trip when the loop swings between its limits.")
    oscillation_time: PositiveFloat | None = optional(
        "Seconds for which it may swing. Default: 300 periods, or 1000 and at least "
        "10 s for a self-tuner."
    )
    sensors: dict[str, SensorGuardsSection] = default(
        dict, "What is known of each healthy sensor, by its name."
    )

    def check_keys(self) -> None:
        # The outputs are held while a reading waits for confirmation.
        if self.max_missed is not None and self.trip_confirm > self.max_missed + 1:
            most = self.max_missed + 1
            raise KeyProblem(f"can be at most max_missed + 1, which is {most}", "trip_confirm")
