"""A table of parts that are not linear, for `[controller]` and for `[plant]`."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Self

from pydantic import AfterValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from titod.config.section import KeyProblem, Section, suggestion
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
    band: PositiveFloat = Field(description="How far the command reverses before the stem moves.")
    jump: PositiveFloat = Field(description="How far the stem then jumps.")
    slides: bool = Field(
        True, description="A moving stem follows a moving command. If not, it sticks at once."
    )

    @model_validator(mode="after")
    def _check_jump(self) -> Self:
        if self.jump > self.band:
            raise KeyProblem("cannot exceed `band`, which includes it", "jump")
        return self


class HysteresisSection(Section):
    band: PositiveFloat = Field(description="How far the command reverses with a lesser effect.")
    share: float = Field(gt=0, lt=1, description="The share of the effect that is lost there.")


class DeadZoneSection(Section):
    low: float = Field(description="The command at its lower edge.")
    high: float = Field(description="The command at its upper edge.")
    slope: float = Field(0.0, ge=0, lt=1, description="The share of the effect left inside it.")

    @model_validator(mode="after")
    def _check_edges(self) -> Self:
        if self.low >= self.high:
            raise KeyProblem("must be above `low`", "high")
        return self


class ActuatorPartsSection(Section):
    backlash: PositiveFloat | None = Field(None, description="The play, from side to side.")
    stiction: StictionSection | None = Field(None, description="Static friction.")
    hysteresis: HysteresisSection | None = Field(
        None, description="Backlash in part of its effect."
    )
    dead_zone: DeadZoneSection | None = Field(None, description="Commands that have no effect.")
    curve: Points | None = Field(None, description="Pairs of a position and what it delivers.")

    @model_validator(mode="after")
    def _check_friction(self) -> Self:
        given = [key for key in ("backlash", "stiction", "hysteresis") if getattr(self, key)]
        if len(given) > 1:
            raise KeyProblem(f"cannot go with `{given[0]}`; keep one of the two", given[1])
        return self


class SensorPartsSection(Section):
    curve: Points = Field(description="Pairs of the linear response and the reading that it gives.")


class TransportSection(Section):
    delay: NonNegativeFloat = Field(0.0, description="Seconds of delay, in proportion to 1 / flow.")
    lag: NonNegativeFloat = Field(0.0, description="A time constant, in proportion to 1 / flow.")
    second_lag: NonNegativeFloat = Field(0.0, description="A shorter one that varies likewise.")
    gain_power: float = Field(0.0, ge=-3, le=3, description="Gains follow the flow to this power.")


class FlowSection(Section):
    signal: str = Field(description="The actuator or controlled sensor that sets the flow.")
    nominal: float = Field(description="Its value at which the delays and lags are as stated.")
    zero: float = Field(0.0, description="Its value at which the flow would stop.")
    lag: NonNegativeFloat = Field(0.0, description="Seconds by which the flow follows it.")
    inputs: list[float] | None = Field(
        None, description="The commands about which lags and gains vary; else each `start`."
    )
    least: float = Field(
        LEAST_FLOW,
        ge=LEAST_FLOW,
        le=1,
        description="Lags and gains follow the flow down to this share.",
    )
    most: float = Field(MOST_FLOW, ge=1, le=MOST_FLOW, description="And up to this one.")
    sensors: dict[str, TransportSection] = Field(
        min_length=1, description="By sensor: what varies in its response."
    )

    @model_validator(mode="after")
    def _check_zero(self) -> Self:
        if self.zero == self.nominal:
            raise KeyProblem("must differ from `zero`, where nothing flows", "nominal")
        return self


class PartsSection(Section):
    actuators: dict[str, ActuatorPartsSection] = Field(
        default_factory=dict, description="By actuator, in its unit."
    )
    sensors: dict[str, SensorPartsSection] = Field(
        default_factory=dict, description="By sensor, in its unit."
    )
    flow: FlowSection | None = Field(None, description="Lags and delays that vary with a signal.")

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
