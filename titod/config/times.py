"""Keys that hold a time or a rate: a number in seconds, or text with a unit."""

from collections.abc import Callable, Iterable
from typing import Annotated

from pydantic import AfterValidator

from titod.config.section import KeyProblem
from titod.support.durations import parse_duration, parse_rate


def _read_by(parse: Callable[[float | str], float]) -> AfterValidator:
    """The value stays as it was written, for the recording and the report."""

    def check(value: float | str) -> float | str:
        parse(value)
        return value

    return AfterValidator(check)


def rate_in(units: Iterable[str], value: float | str, key: str) -> float:
    """Per second, for sensors with these units."""
    try:
        return parse_rate(value, units)
    except ValueError as error:
        raise KeyProblem(str(error), key) from None


Duration = Annotated[float | str, _read_by(parse_duration)]
Rate = Annotated[float | str, _read_by(parse_rate)]
