"""What every section of the rig file has in common."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ModelWrapValidatorHandler,
    ValidationError,
    model_validator,
)
from pydantic.fields import FieldInfo
from pydantic_core import InitErrorDetails

from titod.config.problems import KeyProblem, key_problems, nearest, suggestion
from titod.support.user_code import PythonSource

__all__ = ["KeyProblem", "Section", "default", "optional", "required", "suggestion"]

_MAX_PROBLEMS = 50


def _refuse_true(version: object) -> object:
    if version is True:  # equal to 1 in Python
        raise KeyProblem("must be 1")
    return version


def _check_python_source(source: str) -> str:
    PythonSource.parse(source)
    return source


VersionOne = Annotated[Literal[1], BeforeValidator(_refuse_true)]
PythonSourceText = Annotated[str, AfterValidator(_check_python_source)]  # as in "my_rig.py:make"
OneLine = Annotated[str, Field(pattern=r"^[^\x00-\x1f\x7f]+$")]  # such as a file's name
Credential = Annotated[str, Field(pattern=r"^[A-Za-z0-9_][A-Za-z0-9_.-]*$")]  # of systemd
KeyPairs = tuple[tuple[str, str], ...]


def required(description: str, **limits: Any) -> Any:
    """A key that a file must give. `limits` are those of pydantic's `Field`."""
    return Field(description=description, **limits)


def optional(description: str, **limits: Any) -> Any:
    """A key that is None unless the file gives it."""
    return Field(None, description=description, **limits)


def default(value: object, description: str, **limits: Any) -> Any:
    """A key with a default. A class, such as `list`, stands for an empty one."""
    if isinstance(value, type):
        return Field(default_factory=value, description=description, **limits)
    return Field(value, description=description, **limits)


class Section(BaseModel):
    """Frozen and typed. Each key of a rig file has a description, for its schema and reference."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        strict=True,
        allow_inf_nan=False,
        defer_build=True,
        hide_input_in_errors=True,
    )
    keys_that_need: ClassVar[KeyPairs] = ()  # the first key of each pair needs the second
    keys_that_exclude: ClassVar[KeyPairs] = ()  # a file may give only one of the two
    keys_that_rise: ClassVar[KeyPairs] = ()  # the second must be above the first

    @model_validator(mode="wrap")
    @classmethod
    def _in_plain_words(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        """Every problem leaves here as a `KeyProblem`, the unknown keys first."""
        if not isinstance(data, dict):
            return handler(data)
        fields = {field.alias or name: field for name, field in cls.model_fields.items()}
        unknown = [key for key in data if key not in fields][:_MAX_PROBLEMS]
        problems = [KeyProblem(f"unknown key; {_hint(key, fields)}", key) for key in unknown]
        try:
            section = handler({key: value for key, value in data.items() if key in fields})
        except ValidationError as error:
            # A key that is only misspelt is not also missing.
            meant = {(nearest(key, fields),) for key in unknown} - {(key,) for key in data}
            problems += [p for p in key_problems(error, data, fields) if p.key not in meant]
        else:
            problems = problems or list(section._problems_between_keys())
        if problems:
            details = [
                InitErrorDetails(type="value_error", input=None, ctx={"error": problem})
                for problem in problems[:_MAX_PROBLEMS]
            ]
            raise ValidationError.from_exception_data(cls.__name__, details, hide_input=True)
        return section

    @model_validator(mode="after")
    def _run_checks(self) -> Self:
        for base in reversed(type(self).__mro__):
            if check := vars(base).get("check_keys"):
                check(self)
        return self

    def check_keys(self) -> None:
        """Raise KeyProblem if the keys do not go together. Those of base classes run first."""

    def _problems_between_keys(self) -> Iterator[KeyProblem]:
        given = {key: value for key, value in vars(self).items() if value is not None}
        for key, other in self.keys_that_need:
            if key in given and other not in given:
                meaning = str(type(self).model_fields[other].description).rstrip(".")
                yield KeyProblem(f"needs {other} beside it; add it ({meaning})", key)
        for first, second in self.keys_that_exclude:
            if first in given and second in given:
                yield KeyProblem(f"give either {first} or {second}, not both", second)
        for low, high in self.keys_that_rise:
            if given.get(low, -math.inf) >= given.get(high, math.inf):
                yield KeyProblem(f"must be above {low}, which is {given[low]:g}", high)


def _hint(key: str, fields: dict[str, FieldInfo]) -> str:
    """A key whose header is forgotten lands one table too high."""
    for name, field in fields.items():
        for inner in (field.annotation, *get_args(field.annotation)):
            if key != "kind" and key in getattr(inner, "model_fields", ()):
                return f"it belongs in a table such as {name!r}; is that header missing?"
    return suggestion(key, fields)
