"""`kind = "python"`."""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import PrivateAttr

from titod.config.controllers.base import ModelHoldingSection
from titod.config.section import PythonSourceText, default, optional, required, suggestion
from titod.controllers.base import Controller, Learnt
from titod.controllers.channels import Channels
from titod.controllers.design import Design
from titod.controllers.runtime.law import Law
from titod.controllers.runtime.linear import LinearController
from titod.controllers.stability import require_stable
from titod.controllers.user import UserController, argument_names, made
from titod.controllers.user_linearity import linear_system
from titod.errors import DesignError, InputError, TitodError
from titod.models.foreign_systems import is_foreign_system, state_space_of
from titod.models.sampling import Model, sampled, tustin
from titod.models.statespace import StateSpace
from titod.support.user_code import PythonSource


class PythonLawSection(ModelHoldingSection):
    kind: Literal["python"] = required("Your own law, in a Python file.")
    source: PythonSourceText = required(
        'As in "law.py:Law": a file, and in it a class with step(w, y), a linear '
        "system, or a function that returns either. A relative path starts at the rig file."
    )
    parameters: dict[str, Any] = default(
        dict, "Set as attributes of the law. A function takes them as arguments."
    )
    code: str | None = optional(
        "The file's text, which is then not read. A recording keeps the law so."
    )

    _folder: Path = PrivateAttr(Path())

    def located_in(self, folder: Path) -> Self:
        copy = self.model_copy()
        copy._folder = folder
        return copy

    def with_files_read(self) -> Self:
        source = self._source()
        return self.model_copy(update={"source": str(source), "code": source.text})

    def tunable(self) -> dict[str, Any]:
        return dict(self.parameters)

    def retuned(self, values: dict[str, Any]) -> Self:
        return self.model_copy(update={"parameters": self.parameters | values})

    def build(self, channels: Channels, learnt: Learnt | None = None) -> Controller:
        model = self.given_model(channels) or (learnt.model if learnt else None)
        return self._maker(channels, model)()

    def design(self, channels: Channels) -> Design | None:
        model = self.given_model(channels)
        make = self._maker(channels, model)
        if (design := make().belief().applied) is not None:
            return design
        middle = np.clip(np.zeros(channels.outputs), channels.y_low, channels.y_high)
        try:
            system, holds_far = linear_system(make, channels, middle)
        except TitodError as error:
            raise DesignError(str(error)) from None
        notes = ["the law's linear system was found from its answers to test signals"]
        if not holds_far:
            notes.append("it is not linear for large signals, so this holds near rest")
        return Design(Law.from_system(system), model, notes=tuple(notes))

    def _source(self) -> PythonSource:
        source = PythonSource.parse(self.source, self._resolve)
        return source.read() if self.code is None else replace(source, text=self.code)

    def _resolve(self, path: str) -> Path:
        return self._folder.absolute() / os.path.expanduser(path)  # noqa: PTH111

    def _maker(self, channels: Channels, model: Model | None) -> Callable[[], Controller]:
        """Runs the file once."""
        source = self._source()
        found = source.find()
        attributes = [name for name in self.parameters if name not in argument_names(found)]
        with source.reporting_errors(InputError):
            law = made(found, self.parameters)
            system = state_space_of(law) if is_foreign_system(law) else None
        if system is not None:
            if attributes:
                raise DesignError(
                    f"{source.name} has no argument {attributes[0]!r}; for parameters, "
                    "make it a function that takes them and returns the system"
                )
            design = _linear_design(system, channels, model)
            return lambda: LinearController(self.kind, design, channels)
        _check_law(law, attributes, source)
        if model is None and hasattr(law, "use_model"):
            raise DesignError(
                f"{source.name} has use_model, so it needs a [controller.model]; "
                "`titod commission` makes one"
            )
        plant = None if model is None else sampled(model, channels.period)

        def make() -> Controller:
            with source.reporting_errors(InputError):
                return UserController(source, found, self.parameters, channels, plant)

        return make


def _check_law(law: object, attributes: list[str], source: PythonSource) -> None:
    if not callable(getattr(law, "step", None)):
        raise DesignError(
            f"{source} must give an object with step(w, y), or a python-control or scipy system, "
            f"but it gives a {type(law).__name__}"
        )
    known = [name for name in dir(law) if not name.startswith("_")]
    for name in attributes:
        if name not in known and not re.search(rf"\.{re.escape(name)}\b", source.text or ""):
            hint = suggestion(
                name, [*re.findall(r"self\.([A-Za-z]\w*)", source.text or ""), *known]
            )
            raise DesignError(f"parameters: {source.name} has no attribute {name!r}; {hint}")


def _linear_design(system: StateSpace, channels: Channels, model: Model | None) -> Design:
    p, m = channels.outputs, channels.inputs
    if system.outputs != m or system.inputs not in (p, 2 * p):
        raise DesignError(
            f"the system has {system.inputs} inputs and {system.outputs} outputs; it needs {m} "
            f"outputs, and as inputs the {p} errors, or the {p} setpoints and then the readings"
        )
    if system.period is None:
        system = tustin(system, channels.period)
    elif system.period and not np.isclose(system.period, channels.period):
        raise DesignError(
            f"the system is sampled every {system.period:g} s, and the rig every "
            f"{channels.period:g} s; make them agree, or give it in continuous time"
        )
    system = replace(system, period=channels.period)
    if system.inputs == p:
        system = system.between(np.eye(m), np.hstack([np.eye(p), -np.eye(p)]))
    design = Design(Law.from_system(system), model)
    return require_stable(design, model, "change the system") if model else design
