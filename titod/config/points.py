"""Where a channel sits on a SCPI instrument or an OPC UA server."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from titod.config.section import KeyProblem, Section
from titod.drivers.blocking.base import Scale
from titod.drivers.blocking.scpi_text import PLACEHOLDER


def _one_line(text: str) -> str:
    if not re.fullmatch(r"[ -~]*", text):
        raise KeyProblem("must be one line of ASCII text; the line ending is added for you")
    return text


def _regular_expression(text: str) -> str:
    try:
        re.compile(text)
    except (re.error, OverflowError) as error:
        raise KeyProblem(f"is not a regular expression: {error}") from None
    return text


Line = Annotated[str, Field(max_length=256), AfterValidator(_one_line)]
Expression = Annotated[str, Field(max_length=256), AfterValidator(_regular_expression)]
NodeId = Annotated[
    str, Field(pattern=r"^(ns=\d{1,5};|nsu=[^;]+;)?(i=\d{1,10}|[sgb]=.+)$", max_length=512)
]


class ScaledPoint(Section):
    scale: float = Field(1.0, description="value = raw * scale + offset.")
    offset: float = Field(0.0, description="value = raw * scale + offset.")

    @model_validator(mode="after")
    def _check_scale(self) -> Self:
        if self.scale == 0:
            raise KeyProblem("cannot be 0; give the value of one raw unit", "scale")
        return self

    def to_scale(self) -> Scale:
        return Scale(self.scale, self.offset)


class ScpiQuery(ScaledPoint):
    query: Line = Field(min_length=1, description="Is answered with one line, such as MEAS:VOLT?")
    field: int = Field(
        1, ge=1, le=256, description="Which of the answer's parts, between commas or semicolons."
    )
    pattern: Expression | None = Field(
        None, description="A regular expression whose first group is the number, for other forms."
    )
    unit: str | None = Field(
        None,
        min_length=1,
        max_length=32,
        description="An answer in another unit is converted to this one, before `scale`. Default: "
        "the sensor's unit, if there is no scale, offset or calibration.",
    )

    @model_validator(mode="after")
    def _check_pattern(self) -> Self:
        if self.pattern is not None and not re.compile(self.pattern).groups:
            raise KeyProblem(r"needs brackets around the number, as in 'T=(\S+)'", "pattern")
        if self.pattern is not None and self.field != 1:
            raise KeyProblem("has no effect beside pattern; remove one of the two", "field")
        return self


class ScpiCommand(ScaledPoint):
    command: Line = Field(description="With {value} for the number, such as VOLT {value:.3f}")
    on_change: bool = Field(
        False, description="Send it only when its text changes, for a setting kept in EEPROM."
    )

    @model_validator(mode="after")
    def _check_command(self) -> Self:
        rest, found = PLACEHOLDER.subn("", self.command)
        if found != 1 or "{" in rest or "}" in rest:
            problem = "needs one place for the number: {value}, {value:.3f} or {value:04d}"
            raise KeyProblem(problem, "command")
        return self


class OpcUaNode(ScaledPoint):
    node: NodeId = Field(
        description="The variable's node id, such as ns=2;s=Oven.Heater or ns=3;i=1001.",
    )
