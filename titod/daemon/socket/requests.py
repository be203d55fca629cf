"""Parses the requests of the control socket and of MQTT. Anything else is refused with a reason."""

import difflib
import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from titod.daemon.socket.protocol import MAX_REQUEST_BYTES, Message, acknowledgement
from titod.support.durations import parse_duration, parse_rate
from titod.support.numeric import is_numeric
from titod.support.plain_text import printable

# Spelt out, because importing them from the core would bring numpy into the MQTT process.
MODES = ("safe", "manual", "auto")
LEARNING_ACTIONS = ("freeze", "resume", "reset")
PROGRAMME_ACTIONS = ("pause", "resume", "abort")
MAX_BY = 64
_MAX_ID_LENGTH, _MAX_NOTE = 128, 500
_EXAMPLE = '{"setpoint": {"1": 0.5}}'

RequestId: TypeAlias = int | str | None


class BadRequest(ValueError):
    def __init__(self, message: str, request_id: RequestId = None, command: str | None = None):
        super().__init__(message)
        self.answer = acknowledgement(request_id, command, False, message)


@dataclass(frozen=True)
class Request:
    command: str
    argument: Any  # checked; for setpoint and output, a list or a table of finite numbers
    id: RequestId = None
    by: str | None = None  # who gave it, in the sender's own words

    @property
    def signature(self) -> str:
        """The end of its event."""
        return f", by {self.by}" if self.by else ""

    def answer(self, ok: bool, message: str) -> Message:
        return acknowledgement(self.id, self.command, ok, message)


def parse_request(payload: bytes) -> Request:
    """Raises BadRequest, and nothing else."""
    table = _parse_object(payload)
    request_id = table.pop("id", None)
    if not _is_id(request_id):
        raise BadRequest(f"id must be a whole number or a text of at most {_MAX_ID_LENGTH} letters")
    by = table.pop("by", None)
    if by is not None and not (isinstance(by, str) and by.isprintable() and len(by) <= MAX_BY):
        raise BadRequest(f"by must be a name of at most {MAX_BY} printable letters", request_id)
    if unknown := [key for key in table if key not in _ARGUMENTS]:
        hint = _choose(unknown[0], list(_ARGUMENTS))
        raise BadRequest(f"unknown command {_quoted(unknown[0])}; {hint}", request_id)
    if len(table) != 1:
        raise BadRequest(f"give exactly one command, as in {_EXAMPLE}", request_id)
    ((command, argument),) = table.items()
    try:
        return Request(command, _ARGUMENTS[command](argument), request_id, by)
    except BadRequest as error:
        raise BadRequest(f"{command}: {error}", request_id, command) from None


def local_only(command: str, argument: object) -> str | None:
    """Why a request may come over the control socket only, and not from the network."""
    if command == "programme" and isinstance(argument, dict) and "file" in argument:
        return 'a path is for the control socket; name a programme, as in {"start": "anneal"}'
    is_local = command in ("stand_aside", "save_parameters")
    return f"{command} is for the control socket" if is_local else None


def channel_values(
    values: list[float | None] | dict[str, float], names: Sequence[str]
) -> dict[int, float]:
    """By index from 0. A key is a channel's name, or else its number from 1."""
    if isinstance(values, list):
        if len(values) != len(names):
            raise BadRequest(f"give {len(names)} values, for {', '.join(names)}; null keeps one")
        return {index: value for index, value in enumerate(values) if value is not None}
    indices = {str(index + 1): index for index in range(len(names))}
    indices |= {name: index for index, name in enumerate(names)}
    chosen: dict[int, float] = {}
    for key, value in values.items():
        if key not in indices:
            hint = f"choose from {', '.join(names)}, or 1 to {len(names)}"
            raise BadRequest(f"there is no channel {_quoted(key)}; {hint}")
        if indices[key] in chosen:
            raise BadRequest(f"{names[indices[key]]} is given twice")
        chosen[indices[key]] = value
    return chosen


def _parse_object(payload: bytes) -> dict[str, Any]:
    if len(payload) > MAX_REQUEST_BYTES:
        raise BadRequest(f"the request is larger than {MAX_REQUEST_BYTES} bytes")
    try:
        table = json.loads(payload.decode("utf-8-sig"), object_pairs_hook=_unique_keys)
    except BadRequest:
        raise
    except RecursionError:
        raise BadRequest("the request is nested too deeply") from None
    except ValueError as error:
        raise BadRequest(f"not JSON ({error}); send an object such as {_EXAMPLE}") from None
    if not isinstance(table, dict):
        raise BadRequest(f"send a JSON object, such as {_EXAMPLE}")
    return table


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) != len(pairs):
        raise BadRequest("a key is given twice")
    return table


def _is_id(value: object) -> bool:
    return value is None or (type(value) in (int, str) and len(str(value)) <= _MAX_ID_LENGTH)


def _number(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise BadRequest("every value must be a number")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise BadRequest("every value must be a finite number")
    return number


def _values(argument: object) -> list[float | None] | dict[str, float]:
    if isinstance(argument, list) and any(value is not None for value in argument):
        return [None if value is None else _number(value) for value in argument]
    if isinstance(argument, dict) and argument:
        return {key: _number(value) for key, value in argument.items()}
    raise BadRequest('give a list such as [1, 0], or channels such as {"2": 0.5}')


def _ramp(argument: object) -> object:
    """A rate stays as it was written, since its unit must be that of the sensors."""
    if argument == "cancel":
        return argument
    if (
        not isinstance(argument, dict)
        or "to" not in argument
        or argument.keys() - {"to", "rate", "time"}
    ):
        raise BadRequest('give an object such as {"to": {"1": 50}, "rate": 0.1}, or "cancel"')
    if "rate" in argument and "time" in argument:
        raise BadRequest("give a rate or a time, not both")
    ramp: dict[str, object] = {"to": _values(argument["to"])}
    for key, parse in (("rate", parse_rate), ("time", parse_duration)):
        if key in argument:
            try:
                given = argument[key]
                ramp[key] = given = given if isinstance(given, str) else _number(given)
                parse(given)
            except ValueError as error:
                raise BadRequest(str(error)) from None
    return ramp


def _is_programme(argument: object) -> bool:
    if isinstance(argument, dict) and list(argument) in (["start"], ["file"]):
        return _is_line(*argument.values())
    return argument in PROGRAMME_ACTIONS


def _only(is_valid: Callable[[Any], object], remedy: str) -> Callable[[object], object]:
    def check(argument: object) -> object:
        if not is_valid(argument):
            raise BadRequest(remedy)
        return argument

    return check


def _one_of(choices: Sequence[str]) -> Callable[[object], object]:
    return _only(choices.__contains__, f"choose from {', '.join(choices)}")


def _is_line(text: object, longest: float = math.inf) -> bool:
    return isinstance(text, str) and text.isprintable() and 0 < len(text) <= longest


def _subscription(argument: object) -> dict[str, float]:
    if not isinstance(argument, dict) or argument.keys() - {"history", "every"}:
        raise BadRequest('give an object such as {"history": 60, "every": 1}')
    history, every = _number(argument.get("history", 0)), _number(argument.get("every", 1))
    if history < 0 or every < 1 or not every.is_integer():
        raise BadRequest("history is 0 or more seconds, and every is a whole number from 1")
    return {"history": history, "every": int(every)}


def _quoted(text: str) -> str:
    return f"'{printable(text, 40)}'"


def _choose(word: str, known: list[str]) -> str:
    nearest = difflib.get_close_matches(word[:40].lower(), known, n=1)
    return f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(known)}"


_true = _only(lambda x: x is True, "the value must be true")
_ARGUMENTS: dict[str, Callable[[object], object]] = {
    "setpoint": _values,
    "ramp": _ramp,
    "programme": _only(
        _is_programme, f'give {{"start": "NAME"}}, or choose from {", ".join(PROGRAMME_ACTIONS)}'
    ),
    "output": _values,
    "mode": _one_of(MODES),
    "stop": _true,
    "reset": _true,
    "learning": _one_of(LEARNING_ACTIONS),
    "reload": _true,
    "acknowledge": _only(
        lambda x: x is True or isinstance(x, str), "give an alarm's name, or true for all"
    ),
    "set": _only(
        lambda x: isinstance(x, dict) and x and all(map(is_numeric, x.values())),
        'give numbers, true or false, or lists of them, as in {"kp": [2, 0.5]}',
    ),
    "save_parameters": _true,
    "trial": _only(
        lambda x: x is None or _is_line(x, MAX_BY),
        f"give a name of at most {MAX_BY} letters to begin one, or null to end it",
    ),
    "note": _only(
        lambda x: _is_line(x, _MAX_NOTE), f"give one line of at most {_MAX_NOTE} letters"
    ),
    "stand_aside": _true,
    "status": _true,
    "subscribe": _subscription,
}
