"""The keys of a programme file."""

from typing import Any, Literal, Self

from pydantic import (
    ModelWrapValidatorHandler,
    PositiveFloat,
    field_validator,
    model_validator,
)

from titod.config.channels import ChannelName, Range
from titod.config.section import (
    KeyProblem,
    OneLine,
    Section,
    VersionOne,
    default,
    optional,
    required,
)
from titod.config.times import Duration, Rate
from titod.programmes.steps import TimeoutAction

# Checking a programme and working out its time left happen between two periods, and each level
# of repeats doubles that work.
MAX_STEPS = 200
MAX_REPEAT_DEPTH = 3
MAX_LAPS = 1_000_000_000

# Each kind of step, and the keys that may go with it.
_HELD_BACK = ("hold_back", "timeout", "on_timeout")
_KINDS = {
    "set": (),
    "ramp": ("rate", "time", *_HELD_BACK),
    "hold": _HELD_BACK,
    "wait": ("for", "timeout", "on_timeout"),
    "table": ("between", *_HELD_BACK),
    "repeat": ("from",),
}


class WaitingKeys(Section):
    """At the top of the file they are for every step that does not give its own."""

    hold_back: PositiveFloat | dict[str, PositiveFloat] | None = optional(
        "The clock stands still while a reading lags by more than this."
    )
    timeout: Duration | None = optional("The longest that a step may wait, or be held back.")
    on_timeout: TimeoutAction | None = optional("What happens then; else pause.")

    @field_validator("hold_back", mode="before")
    @classmethod
    def _false_is_no_bands(cls, value: object) -> object:
        if value is True or isinstance(value, str | list):
            raise KeyProblem("give the band as a number, by sensor as in { T1 = 5 }, or false")
        return {} if value is False else value


class ProgrammeStepSection(WaitingKeys):
    set: dict[str, float] | None = optional("New setpoints, by name.", min_length=1)
    ramp: dict[str, float] | None = optional("Setpoints to ramp to.", min_length=1)
    rate: Rate | None = optional("The ramp's slope; else the sensor's ramp_rate.")
    time: Duration | None = optional("How long the ramp takes.")
    hold: Duration | None = optional("How long the setpoints stay as they are.")
    wait: dict[str, PositiveFloat | Range] | None = optional(
        "For each sensor, a distance from its setpoint or a range.", min_length=1
    )
    lasting: Duration | None = optional("How long that must hold.", alias="for")
    table: OneLine | None = optional("A CSV file of times and setpoints.")
    between: Literal["ramp", "hold"] = default("ramp", "From row to row of the table.")
    repeat: int | None = optional("How many times in all.", ge=1, le=MAX_LAPS)
    first: int = default(1, "The first step that is repeated.", alias="from", ge=1)

    keys_that_exclude = (("rate", "time"),)

    @model_validator(mode="wrap")
    @classmethod
    def _refuse_keys_of_the_file(cls, table: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        for key in ("on_end", "resume_from", "start_from"):
            if isinstance(table, dict) and key in table:
                raise KeyProblem("is for the whole programme; put it above the first step", key)
        return handler(table)

    def check_keys(self) -> None:
        fields = type(self).model_fields
        given = [fields[name].alias or name for name in fields if name in self.model_fields_set]
        kinds = [key for key in given if key in _KINDS]
        if not kinds:
            raise KeyProblem(f"this step does nothing; add one of {', '.join(_KINDS)}")
        if len(kinds) > 1:
            raise KeyProblem(
                f"is a step of its own; put [[steps]] between it and {kinds[0]}", kinds[1]
            )
        for key in given:
            if key not in (kinds[0], *_KINDS[kinds[0]]):
                owner = " or ".join(kind for kind, keys in _KINDS.items() if key in keys)
                raise KeyProblem(f"goes with {owner}, and this step is a {kinds[0]}", key)


class ProgrammeFile(WaitingKeys):
    version: VersionOne = default(1, "The version of this file format.")
    name: ChannelName | None = optional("Shown as it runs; else the file's name.")
    start_from: Literal["setpoints", "readings"] = default(
        "setpoints", "Where its first ramps begin."
    )
    resume_from: Literal["readings", "setpoints"] = default(
        "readings", "Where the setpoints begin after an interruption."
    )
    on_end: Literal["hold", "safe"] = default(
        "hold", "Whether control goes on at the last setpoints, or the rig goes safe."
    )
    steps: list[ProgrammeStepSection] = required(
        "Carried out in order.", min_length=1, max_length=MAX_STEPS
    )

    def check_keys(self) -> None:
        depths: dict[int, int] = {}  # by each repeat's number
        for number, step in enumerate(self.steps, 1):
            if step.repeat is None:
                continue
            key = ("steps", number - 1, "from")
            if step.first >= number:
                raise KeyProblem("must be an earlier step; a repeat follows what it repeats", *key)
            inner = [other for other in depths if other >= step.first]
            for other in inner:
                if (first := self.steps[other - 1].first) < step.first:
                    raise KeyProblem(
                        f"is inside the repeat of steps {first} to {other}; make it {first} or "
                        f"less, or more than {other}",
                        *key,
                    )
            depths[number] = 1 + max((depths[other] for other in inner), default=0)
            if depths[number] > MAX_REPEAT_DEPTH:
                raise KeyProblem(f"repeats may be {MAX_REPEAT_DEPTH} deep at most", *key)
