"""What is wrong with a key, in plain words. No message repeats a value: it may be a secret."""

import difflib
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeAlias

from pydantic import ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

Key: TypeAlias = tuple[str | int, ...]

_WANTED = {
    "float_type": "a number",
    "int_type": "a whole number",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "list_type": "a list",
    "tuple_type": "a list",
    "dict_type": "a table",
    "model_type": "a table",
}
_LIMITS = {
    "greater_than": "must be above {gt:.12g}",
    "greater_than_equal": "must be at least {ge:.12g}",
    "less_than": "must be below {lt:.12g}",
    "less_than_equal": "must be at most {le:.12g}",
    "finite_number": "must be a finite number",
    "too_short": "has {actual_length} entries, and needs at least {min_length}",
    "too_long": "may have at most {max_length} entries",
    "string_too_short": "is too short; it needs at least {min_length} character(s)",
    "string_too_long": "may have at most {max_length} characters",
}
_FOUND = {
    bool: "true or false",
    int: "a number",
    float: "a number with a decimal point",
    str: "text",
    list: "a list",
    dict: "a table",
}


class KeyProblem(ValueError):
    """A problem with one key of the section being checked, so that its line can be named."""

    def __init__(self, message: str, *key: str | int) -> None:
        super().__init__(message)
        self.key: Key = key


@contextmanager
def under(*key: str | int) -> Iterator[None]:
    """For the checks of a table that stands at `key`."""
    try:
        yield
    except KeyProblem as problem:
        raise KeyProblem(str(problem), *key, *problem.key) from None


def nearest(word: str, known: Iterable[str]) -> str | None:
    choices = {choice.lower(): choice for choice in known}
    word = word[:100].strip().lower()
    if close := difflib.get_close_matches(word, choices, n=1, cutoff=0.6):
        return choices[close[0]]
    within = [choice for choice in choices if len(choice) > 2 and choice in word]
    close = within or difflib.get_close_matches(word, choices, n=1, cutoff=0.5)
    return choices[max(close, key=len)] if close else None


def suggestion(word: str, known: Iterable[str]) -> str:
    choices = sorted(known)
    match = nearest(word, choices)
    return f"did you mean {match!r}?" if match else f"choose from {', '.join(choices)}"


def check_known(name: str, known: Collection[str], what: str, *key: str | int) -> None:
    """Raises KeyProblem unless the rig has a `what`, such as a sensor, with this name."""
    if name not in known:
        hint = suggestion(name, known) if known else f"add the {what}, or remove this key"
        raise KeyProblem(f"there is no such {what}; {hint}", *key)


def key_problems(
    error: ValidationError, data: object, fields: Mapping[str, FieldInfo] | None = None
) -> list[KeyProblem]:
    """One for each key at fault. `data` is what was validated, and `fields` describe its keys."""
    by_key: dict[Key, list[ErrorDetails]] = {}
    for detail in error.errors(include_url=False):
        by_key.setdefault(_key_of(detail, data), []).append(detail)
    # Of a key that takes several forms, only the form that the value has is worth a message.
    parents = {key[:length] for key in by_key for length in range(len(key))}
    problems = []
    for key, details in by_key.items():
        specific = [detail for detail in details if not _is_wrong_form(detail)]
        field = (fields or {}).get(str(key[0])) if key else None
        if specific:
            problems.append(KeyProblem(_specific_message(specific[0], field), *key))
        elif key not in parents:
            problems.append(KeyProblem(_wrong_form_message(details, key), *key))
    return problems


def _key_of(detail: ErrorDetails, data: Any) -> Key:
    """Pydantic's location without the names that it adds for the members of a union."""
    key: list[str | int] = []
    for depth, part in enumerate(detail["loc"], start=1):
        in_list = isinstance(data, list) and isinstance(part, int) and part < len(data)
        if in_list or (isinstance(data, dict) and part in data):
            key.append(part)
            data = data[part]
        elif depth == len(detail["loc"]) and detail["type"] == "missing":
            key.append(part)
    cause = detail.get("ctx", {}).get("error")
    return (*key, *(cause.key if isinstance(cause, KeyProblem) else ()))


def _is_wrong_form(detail: ErrorDetails) -> bool:
    return detail["type"] in _WANTED or detail["type"] == "literal_error"


def _specific_message(detail: ErrorDetails, field: FieldInfo | None) -> str:
    kind, context = detail["type"], detail.get("ctx", {})
    description = f" ({field.description.rstrip('.')})" if field and field.description else ""
    if "error" in context:
        return str(context["error"])
    if kind in _LIMITS:
        return _LIMITS[kind].format(**context)
    if kind == "missing":
        return f"is missing; add it{description}"
    if kind == "string_pattern_mismatch":
        return f"is not of the form that this key takes{description}"
    return detail["msg"].replace("Input should", "must")


def _wrong_form_message(details: list[ErrorDetails], key: Key) -> str:
    value = details[0]["input"]
    wanted = [_WANTED.get(d["type"]) or d["ctx"]["expected"].replace("'", '"') for d in details]
    message = f"must be {' or '.join(dict.fromkeys(wanted))}"
    if key == ("version",) and type(value) is int and value > 1:
        return "this file is for a newer titod than this one; upgrade titod"
    if isinstance(value, str):
        return message + _hint_for_text(value, wanted)
    if isinstance(value, dict) and wanted == ["a list"]:
        return f"must be a list of tables; write its header in double brackets, [[{key[-1]}]]"
    if wanted == ["a table"] and isinstance(value, list) and key and isinstance(key[-1], str):
        return f"must be one table; write its header in single brackets, [{key[-1]}]"
    if details[0]["type"] == "literal_error":
        return message
    if type(value) is int and "a number" in wanted:
        return "is too large"
    return f"{message}, not {_FOUND.get(type(value), 'a date or a time')}"


def _hint_for_text(value: str, wanted: list[str]) -> str:
    if choices := re.findall(r'"([^"]*)"', " ".join(wanted)):
        match = nearest(value, choices)
        return f'; did you mean "{match}"?' if match else ""
    if re.fullmatch(r"\s*[-+]?\d+,\d+\s*", value):
        return "; write it without quotes, and with a decimal point"
    if re.match(r"\s*[-+]?\.?\d|(?i:true|false)$", value):
        return "; write it without quotes or a unit"
    return ", not text"
