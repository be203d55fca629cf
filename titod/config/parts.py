"""A table of parts that are not linear, for `[controller]` and for `[plant]`."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated

from pydantic import AfterValidator, Field, NonNegativeFloat, PositiveFloat

from titod.config.section import KeyProblem, Section, default, optional, required, suggestion
from titod.models.nonlinear.flow import LEAST_FLOW, MOST_FLOW
from titod.models.nonlinear.parts import Parts


def _check_points(points: list[list[float]]) -> list[list[float]]:
    if any(len(point) != 2 for point in points):
        raise KeyProblem("needs pairs of numbers, as in [[0, 0], [50, 20], [100, 100]]")
    if any(a[0] >= b[0] for a, b in pairwise(points)):
        raise KeyProblem("the first numbers of the pairs must rise; sort them, and drop repeats")
    if all(a[1] >= b[1] for a, b in pairwise(points)):
        raise KeyProblem("must rise somewhere; a falling response is the sign of the linear model")
    return points


Points = Annotated[
    list[list[float]], Field(min_length=2, max_length=256), AfterValidator(_check_points)
]


class StictionSection(Section):
    band: PositiveFloat = required("How far the command reverses before the stem moves.")
    jump: PositiveFloat = required("How far the stem then jumps.")
    slides: bool = default(
        True, "A moving stem follows a moving command. If not, it sticks at once."
    )

    def check_keys(self) -> None:
        if self.jump > self.band:
            raise KeyProblem("cannot exceed `band`, which includes it", "jump")


class HysteresisSection(Section):
    band: PositiveFloat = required("How far the command reverses with a lesser effect.")
    share: float = required("The share of the effect that is lost there.", gt=0, lt=1)


class DeadZoneSection(Section):
    low: float = required("The command at its lower edge.")
    high: float = required("The command at its upper edge.")
    slope: float = default(0.0, "The share of the effect left inside it.", ge=0, lt=1)

    keys_that_rise = (("low", "high"),)


class ActuatorPartsSection(Section):
    backlash: PositiveFloat | None = optional("The play, from side to side.")
    stiction: StictionSection | None = optional("Static friction.")
    hysteresis: HysteresisSection | None = optional("Backlash in part of its effect.")
    dead_zone: DeadZoneSection | None = optional("Commands that have no effect.")
    curve: Points | None = optional("Pairs of a position and what it delivers.")

    def check_keys(self) -> None:
        given = [key for key in ("backlash", "stiction", "hysteresis") if getattr(self, key)]
        if len(given) > 1:
            raise KeyProblem(f"cannot go with `{given[0]}`; keep one of the two", given[1])


class SensorPartsSection(Section):
    curve: Points = required("Pairs of the linear response and the reading that it gives.")


class TransportSection(Section):
    delay: NonNegativeFloat = default(0.0, "Seconds of delay, in proportion to 1 / flow.")
    lag: NonNegativeFloat = default(0.0, "A time constant, in proportion to 1 / flow.")
    second_lag: NonNegativeFloat = default(0.0, "A shorter one that varies likewise.")
    gain_power: float = default(0.0, "Gains follow the flow to this power.", ge=-3, le=3)


class FlowSection(Section):
    signal: str = required("The actuator or controlled sensor that sets the flow.")
    nominal: float = required("Its value at which the delays and lags are as stated.")
    zero: float = default(0.0, "Its value at which the flow would stop.")
    lag: NonNegativeFloat = default(0.0, "Seconds by which the flow follows it.")
    inputs: list[float] | None = optional(
        "The commands about which lags and gains vary; else each `start`."
    )
    least: float = default(
        LEAST_FLOW, "Lags and gains follow the flow down to this share.", ge=LEAST_FLOW, le=1
    )
    most: float = default(MOST_FLOW, "And up to this one.", ge=1, le=MOST_FLOW)
    sensors: dict[str, TransportSection] = required(
        "By sensor: what varies in its response.", min_length=1
    )

    def check_keys(self) -> None:
        if self.zero == self.nominal:
            raise KeyProblem("must differ from `zero`, where nothing flows", "nominal")


class PartsSection(Section):
    actuators: dict[str, ActuatorPartsSection] = default(dict, "By actuator, in its unit.")
    sensors: dict[str, SensorPartsSection] = default(dict, "By sensor, in its unit.")
    flow: FlowSection | None = optional("Lags and delays that vary with a signal.")

    def to_parts(self, actuators: Sequence[str], sensors: Sequence[str]) -> Parts:
        """For a rig with channels of these names. Raises KeyProblem."""
        named: list[tuple[tuple[str, ...], str, Sequence[str]]] = [
            *((("actuators", name), name, actuators) for name in self.actuators),
            *((("sensors", name), name, sensors) for name in self.sensors),
        ]
        if flow := self.flow:
            named += [(("flow", "sensors", name), name, sensors) for name in flow.sensors]
            named += [(("flow", "signal"), flow.signal, [*actuators, *sensors])]
            if flow.inputs is not None and len(flow.inputs) != len(actuators):
                problem = f"needs {len(actuators)} numbers, one for each actuator"
                raise KeyProblem(problem, "flow", "inputs")
        for key, name, known in named:
            if name not in known:
                raise KeyProblem(f"{name!r} cannot have this part; {suggestion(name, known)}", *key)
        return Parts.from_table(self.model_dump(exclude_none=True), actuators, sensors)
