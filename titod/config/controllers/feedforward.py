"""`[controller.feedforward.NAME]`."""

from typing import Self

from pydantic import Field, PositiveFloat, model_validator

from titod.config.section import KeyProblem, Section
from titod.controllers.feedforward import FeedforwardFilter

_MOST_LAGS = 8


class FeedforwardSection(Section):
    lags: list[PositiveFloat] = Field(
        default_factory=list,
        max_length=_MOST_LAGS,
        description="The time constants of a chain of lags that the reading passes, in seconds.",
    )
    gains: list[list[float]] = Field(
        min_length=1,
        description="For each actuator, the load equivalent to a change of 1: one number for each "
        "lag, from the quickest, and then the steady one.",
    )

    @model_validator(mode="after")
    def _check_rows(self) -> Self:
        for index, row in enumerate(self.gains):
            if len(row) != len(self.lags) + 1:
                problem = f"needs {len(self.lags) + 1} number(s), one more than there are lags"
                raise KeyProblem(problem, "gains", index)
        return self

    def to_filter(self) -> FeedforwardFilter:
        return FeedforwardFilter.of(self.lags, self.gains)
