"""Where a channel sits on a SCPI instrument or an OPC UA server."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

from titod.config.section import KeyProblem, Section, default, optional, required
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
    scale: float = default(1.0, "value = raw * scale + offset.")
    offset: float = default(0.0, "value = raw * scale + offset.")

    def check_keys(self) -> None:
        if self.scale == 0:
            raise KeyProblem("cannot be 0; give the value of one raw unit", "scale")

    def to_scale(self) -> Scale:
        return Scale(self.scale, self.offset)


class ScpiQuery(ScaledPoint):
    query: Line = required("Is answered with one line, such as MEAS:VOLT?", min_length=1)
    field: int = default(
        1, "Which of the answer's parts, between commas or semicolons.", ge=1, le=256
    )
    pattern: Expression | None = optional(
        "A regular expression whose first group is the number, for other forms."
    )
    unit: str | None = optional(
        "An answer in another unit is converted to this one, before `scale`. Default: "
        "the sensor's unit, if there is no scale, offset or calibration.",
        min_length=1,
        max_length=32,
    )

    def check_keys(self) -> None:
        if self.pattern is not None and not re.compile(self.pattern).groups:
            raise KeyProblem(r"needs brackets around the number, as in 'T=(\S+)'", "pattern")
        if self.pattern is not None and self.field != 1:
            raise KeyProblem("has no effect beside pattern; remove one of the two", "field")


class ScpiCommand(ScaledPoint):
    command: Line = required("With {value} for the number, such as VOLT {value:.3f}")
    on_change: bool = default(
        False, "Send it only when its text changes, for a setting kept in EEPROM."
    )

    def check_keys(self) -> None:
        rest, found = PLACEHOLDER.subn("", self.command)
        if found != 1 or "{" in rest or "}" in rest:
            problem = "needs one place for the number: {value}, {value:.3f} or {value:04d}"
            raise KeyProblem(problem, "command")


class OpcUaNode(ScaledPoint):
    node: NodeId = required("The variable's node id, such as ns=2;s=Oven.Heater or ns=3;i=1001.")
