"""Changes a controller's parameters: of a running rig, in a sweep, and in the rig file."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import tomlkit
from pydantic import ValidationError
from tomlkit.exceptions import TOMLKitError

from titod.config.controllers.base import ControllerSection
from titod.config.load import key_name, parse_rig, read_text
from titod.config.problems import key_problems, suggestion
from titod.config.rig import RigFile
from titod.controllers.base import Controller
from titod.errors import InputError
from titod.support.numeric import is_numeric
from titod.support.output_file import write_text
from titod.support.plain_text import printable


def parameters_of(section: ControllerSection, controller: Controller) -> dict[str, Any]:
    """All that can be set, with the values that `section` gives. `controller` is built from it."""
    defaults = getattr(controller, "defaults", {})  # of a user's law, also while it only watches
    return {k: x for k, x in (defaults | section.tunable()).items() if x is None or is_numeric(x)}


def with_parameters(rig: RigFile, controller: Controller, values: dict[str, Any]) -> RigFile:
    """`controller` is the rig's own. Raises InputError."""
    section = rig.require(rig.controller, "controller")
    known = parameters_of(section, controller)
    for name, value in values.items():
        if name not in known:
            hint = suggestion(name, known) if known else "it has none"
            raise InputError(f"the controller has no parameter '{printable(name, 40)}'; {hint}")
        # A built-in kind checks its own keys.
        if section.kind == "python" and _form(value) != _form(known[name]):
            raise InputError(f"{name} must have the form of its present value, {known[name]}")
    try:
        return rig.model_copy(update={"controller": section.retuned(values)})
    except ValidationError as error:
        problem = key_problems(error, values)[0]
        raise InputError(f"{key_name(problem.key) or ', '.join(values)}: {problem}") from None


def _form(value: object) -> object:
    if isinstance(value, list):
        return list(map(_form, value))
    return bool if isinstance(value, bool | np.bool_) else float


def write_parameters(rig: RigFile, values: Mapping[str, Any]) -> None:
    """Into the rig's file, whose other lines stay as they are. Raises InputError."""
    text, kind = read_text(rig.path), rig.require(rig.controller, "controller").kind
    if getattr(parse_rig(text, rig.path).controller, "kind", None) != kind:
        raise InputError(f"{rig.path} has another kind of controller by now, so it is left alone")
    try:
        document = tomlkit.parse(text)
        table: Any = document["controller"]
        if kind == "python":
            table = table.setdefault("parameters", tomlkit.inline_table())
        for name, value in values.items():
            table[name] = value
    except TOMLKitError as error:
        raise InputError(
            f"{rig.path} cannot be edited ({error}); enter the values by hand"
        ) from None
    parse_rig(document.as_string(), rig.path)
    write_text(rig.path, document.as_string())
