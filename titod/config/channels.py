"""`[[actuators]]` and `[[sensors]]`."""

import itertools
import math
import unicodedata
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from titod.config.points import OpcUaNode, ScpiCommand, ScpiQuery
from titod.config.register import ActuatorRegister, SensorRegister
from titod.config.section import KeyProblem, Section, default, optional, required
from titod.config.times import Rate, rate_in


def _visible(text: str) -> str:
    if any(unicodedata.category(character) in ("Cc", "Zl", "Zp") for character in text):
        raise KeyProblem("may not hold line breaks, tabs or other control characters")
    return text


ChannelName = Annotated[str, Field(min_length=1, max_length=64), AfterValidator(_visible)]
Unit = Annotated[str, Field(max_length=32), AfterValidator(_visible)]
DeviceName = Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{1,64}$")]


def _monotonic(points: list[list[float]]) -> list[list[float]]:
    for column, what in enumerate(("raw values", "values")):
        steps = [later[column] - earlier[column] for earlier, later in itertools.pairwise(points)]
        for index, step in enumerate(steps, 1):
            if not 0 < step * math.copysign(1, steps[0]) < math.inf:
                raise KeyProblem(f"the {what} must all rise or all fall; correct this point", index)
    return points


def _low_then_high(pair: list[float]) -> list[float]:
    if not 0 < pair[1] - pair[0] < math.inf:
        raise KeyProblem("must be [low, high], with low below high")
    return pair


Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
Range = Annotated[Pair, AfterValidator(_low_then_high)]
CalibrationTable = Annotated[
    list[Pair], Field(min_length=2, max_length=4096), AfterValidator(_monotonic)
]
_CALIBRATION = "Points [raw, value], joined by straight lines. Raw is what the device carries."


class RelaySection(Section):
    cycle: float = required("Seconds from one switching on to the next.", gt=0, le=1e6)
    min_on: NonNegativeFloat = default(0.0, "The fewest seconds that it is on.", le=1e6)
    min_off: NonNegativeFloat = default(0.0, "The fewest seconds that it is off.", le=1e6)


class WiredChannel(Section):
    name: ChannelName = required("Shown in plots, logs and commands.")
    device: DeviceName | None = optional(
        "Which of `[devices]` carries it; needed if there are several."
    )


class InputPlace(Section):
    modbus: SensorRegister | None = optional("Its register, on a Modbus device.")
    scpi: ScpiQuery | None = optional("Its query, on a SCPI instrument.")
    opc_ua: OpcUaNode | None = optional("Its variable, on an OPC UA server.")


class InputChannel(InputPlace, WiredChannel):
    """Is read in every period."""


class ForeignPlace(InputPlace):
    """Where to read a value that somebody else's controller sets."""

    device: DeviceName | None = optional("Its device. Default: the channel's own.")


class OutputChannel(WiredChannel):
    modbus: ActuatorRegister | None = optional("Its register, on a Modbus device.")
    scpi: ScpiCommand | None = optional("Its command, on a SCPI instrument.")
    opc_ua: OpcUaNode | None = optional("Its variable, on an OPC UA server.")


class Actuator(OutputChannel):
    unit: Unit = default("", "The unit of every value of this actuator.")
    min: float = required("The lowest value ever written.")
    max: float = required("The highest value ever written.")
    safe: float = required("Written at once on a trip, a stop or an exit.")
    start: float | None = optional(
        "The operating point for experiments and the first period. Default: `safe`."
    )
    rate: PositiveFloat | None = optional("The fastest change, per second.")
    calibration: CalibrationTable | None = optional(_CALIBRATION)
    relay: RelaySection | None = optional(
        "Time-proportioning: switch between `min` and `max` for the mean value."
    )
    readback: ForeignPlace | None = optional(
        "Where to read its value, to watch or take over. Default: where it is written."
    )

    keys_that_rise = (("min", "max"),)

    def check_keys(self) -> None:
        if math.isinf(self.max - self.min):
            raise KeyProblem("is too far from min; give the actuator's real range", "max")
        for key, value in (("safe", self.safe), ("start", self.start)):
            if value is not None and not self.min <= value <= self.max:
                raise KeyProblem(f"must lie from min to max, {self.min:g} to {self.max:g}", key)
        if self.relay is not None and self.safe not in (self.min, self.max):
            raise KeyProblem("must be min or max, since a relay is either off or on", "safe")
        values = [value for _, value in self.calibration or ()]
        if values and not min(values) <= self.min < self.max <= max(values):
            problem = f"must cover min to max, {self.min:g} to {self.max:g}; add points"
            raise KeyProblem(problem, "calibration")


class Interlock(InputChannel):
    closed: Literal[0, 1] = default(
        1, "What it reads while the rig may run. With 1, a broken wire trips too."
    )


class Sensor(InputChannel):
    unit: Unit = default("", "The unit of every value of this sensor.")
    setpoint: float | None = optional(
        "The setpoint at the start. Default: 0, or the first reading if 0 would trip."
    )
    setpoint_from: ForeignPlace | None = optional(
        "Where to read the setpoint of the controller that titod watches."
    )
    control: bool = default(
        True, "With false it is shown, recorded and guarded, but has no setpoint."
    )
    disturbance: bool = default(
        False,
        "It is a measured disturbance, which is learnt and fed forward. This implies "
        "control = false.",
    )
    ramp_rate: Rate | None = optional(
        'The fastest change of its setpoint: per second, or as in "2/min".'
    )
    trip_low: float | None = optional("A reading below this trips the rig.")
    trip_high: float | None = optional("A reading above this trips the rig.")
    soft_low: float | None = optional("The planner keeps the sensor above this.")
    soft_high: float | None = optional("The planner keeps the sensor below this.")
    priority: int = default(
        0, "When not all setpoints can be held, the highest ones are.", ge=-100, le=100
    )
    band: Range | None = optional(
        "[low, high], in place of a setpoint. A later setpoint moves its middle."
    )
    calibration: CalibrationTable | None = optional(_CALIBRATION)
    wrap: Range | None = optional("[low, high] of an angle that wraps round, such as [0, 360].")

    keys_that_rise = (("trip_low", "trip_high"), ("soft_low", "soft_high"))

    @property
    def first_setpoint(self) -> float | None:
        return self.setpoint if self.band is None else sum(self.band) / 2

    @model_validator(mode="before")
    @classmethod
    def _leave_disturbance_uncontrolled(cls, data: object) -> object:
        if not isinstance(data, dict) or data.get("disturbance") is not True:
            return data
        if data.get("control") is True:
            raise KeyProblem("a disturbance cannot be controlled; remove this key", "control")
        return {"control": False, **data}

    def check_keys(self) -> None:
        low = -math.inf if self.trip_low is None else self.trip_low
        high = math.inf if self.trip_high is None else self.trip_high
        for key in ("setpoint", "setpoint_from", "ramp_rate"):
            if getattr(self, key) is not None and not self.control:
                raise KeyProblem("has no use with control = false; remove one of the two", key)
        if self.ramp_rate is not None:
            rate_in([self.unit], self.ramp_rate, "ramp_rate")
        for key in ("setpoint", "soft_low", "soft_high", "band"):
            stated = getattr(self, key)
            values = stated if isinstance(stated, list) else [stated]
            if stated is not None and not all(low <= value <= high for value in values):
                raise KeyProblem(f"must lie within the trip limits, {low:g} to {high:g}", key)
        if self.band is not None and self.setpoint is not None:
            raise KeyProblem("takes the place of setpoint; remove one of the two", "band")
        if not self.control and (self.band or self.priority):
            key = "band" if self.band else "priority"
            raise KeyProblem("has no use with control = false; use soft_low and soft_high", key)


class WiredState(Sensor):
    """What a device reads as it does a sensor, though it is a switch or a setting."""


class ForeignState(WiredState):
    """An actuator's value or a setpoint, as read back. Other channels may have the same place."""
