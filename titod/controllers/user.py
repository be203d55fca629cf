"""Runs a user's own law: an object with `step(w, y)`. docs/own-law.md has the optional methods."""

import inspect
import math
import re
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, suppress
from copy import deepcopy
from typing import Any, Protocol, TypeGuard

import numpy as np

from titod.controllers.base import Belief, Controller
from titod.controllers.channels import Channels
from titod.controllers.history import History
from titod.errors import TitodError
from titod.models.arrays import Array
from titod.models.statespace import StateSpace
from titod.support.hung import call_users_code
from titod.support.numeric import is_numeric

MAX_SIGNALS = 16
_SIGNAL_NAME = re.compile(r"[^\W\d]\w{0,39}")
# What is left each period of the gap between the last outputs and a law that takes over or changes.
_HANDOVER_DECAY, _HANDOVER_PERIODS = 0.95, 300


class LawSource(Protocol):
    """The user's file, as `PythonSource` gives it. The loop itself reads no files."""

    def find(self) -> Any: ...

    def describe(self, error: BaseException) -> str: ...

    def place_of_return(self, function: Callable[..., Any]) -> str: ...

    def reporting_errors(self) -> AbstractContextManager[None]: ...


class UserController(Controller):
    """Whatever goes wrong in the law leaves as a TitodError with the user's file and line."""

    kind = "python"

    def __init__(
        self,
        source: LawSource,
        make: object,
        parameters: Mapping[str, Any],
        channels: Channels,
        model: StateSpace | None,
    ) -> None:
        """`make` is the user's class or function, and `model` is sampled."""
        self._source, self._make, self._channels, self._model = source, make, channels, model
        self._parameters = dict(parameters)
        self.law = self._new_law()
        # The law's numeric attributes before it has run. Those that neither its class nor the
        # file names are more likely its state than its tuning.
        self.defaults = _numeric_attributes(self.law)
        self.state_names = self.defaults.keys() - {*dir(type(self.law)), *parameters}
        # Under `watch`, `set` builds the law again, and its values must not pass for the code's.
        self.defaults |= {k: x for k, x in _declared_numbers(make).items() if k in parameters}
        self._last_u = channels.u_start
        self._handover, self._handover_left = np.zeros(channels.inputs), 0
        self._start_due, self._bumpless = True, False
        self._is_broken = False  # a call has not come to its end, so the law's state is unknown
        self._signals: dict[str, float] = {}
        self._signal_names: set[str] = set()

    def __reduce__(self) -> tuple[object, ...]:
        """Another process runs the same text again, and gets a law that has not run yet."""
        return _rebuilt, (self._source, self._parameters, self._channels, self._model)

    def take_over(self, history: History, *, bumpless: bool = True) -> None:
        if self._is_broken:
            self.law, self._is_broken = self._call(self._new_law), False
        self._last_u, self._start_due, self._bumpless = history.last_u, True, bumpless

    def ask(self, w: Array, y: Array) -> Array:
        starts, self._start_due = self._start_due, False
        if starts and hasattr(self.law, "start"):
            self._call(self.law.start, w.copy(), y.copy(), self._last_u.copy())
        u = self._outputs(self._call(self.law.step, w.copy(), y.copy()))
        if starts:
            self._handover = (self._last_u - u) * self._bumpless
            self._handover_left = _HANDOVER_PERIODS
        return u + self._handover

    def remember(self, w: Array, y: Array, u: Array, *, in_charge: bool) -> None:
        self._last_u = u
        if not in_charge:
            return
        if hasattr(self.law, "applied"):
            self._call(self.law.applied, u - self._handover)
        if hasattr(self.law, "signals"):
            self._signals = self._call(self._read_signals)
        if self._handover_left:
            self._handover_left -= 1
            self._handover = self._handover * (_HANDOVER_DECAY if self._handover_left else 0.0)

    def signals(self) -> Mapping[str, float]:
        return self._signals

    def set_parameters(self, values: Mapping[str, Any]) -> str | None:
        """The law keeps its state. If one of its setters raises, the old values are put back."""
        if missing := [name for name in values if not hasattr(self.law, name)]:
            return f"the law keeps no attribute {missing[0]}; change it in the file, and reload"
        before = {name: getattr(self.law, name) for name in values}
        try:
            with self._source.reporting_errors():
                call_users_code(_set_attributes, self.law, values)
        except TitodError as error:
            for name, value in before.items():
                self._call(setattr, self.law, name, value)
            return str(error).removesuffix("; mend that code")
        self._parameters |= values
        self._start_due = self._bumpless = True
        return None

    def belief(self) -> Belief:
        return Belief(reason=f"runs {self._source}")

    def _new_law(self) -> Any:
        law = made(self._make, self._parameters)
        if not hasattr(law, "__slots__") or hasattr(law, "period"):
            law.period = self._channels.period
        named = argument_names(self._make)
        _set_attributes(law, {k: v for k, v in self._parameters.items() if k not in named})
        if self._model is not None and hasattr(law, "use_model"):
            law.use_model(deepcopy(self._model))
        return law

    def _call(self, function: Callable[..., Any], *arguments: object) -> Any:
        self._is_broken = True
        try:
            result = call_users_code(function, *arguments)
        except (Exception, SystemExit) as error:  # noqa: BLE001
            raise TitodError(self._source.describe(error)) from None
        self._is_broken = False
        return result

    def _outputs(self, answer: object) -> Array:
        try:
            u = np.asarray(answer)
            is_real = u.dtype.kind in "biuf" and u.size == self._channels.inputs
        except (ValueError, TypeError):
            is_real = False
        if is_real and all(map(math.isfinite, (u := u.astype(float).ravel()).tolist())):
            return u
        self._is_broken = True
        raise TitodError(
            f"{self._source.place_of_return(self.law.step)}: step returned {str(answer)[:80]}; it "
            f"must give a finite number for each of {', '.join(self._channels.actuators)}"
        )

    def _read_signals(self) -> dict[str, float]:
        given = self.law.signals
        signals = {}
        for name, value in (given() if callable(given) else given).items():
            if isinstance(value, float) or not np.ndim(value):
                signals[name] = float(value)
            else:
                numbers = np.ravel(value)[: MAX_SIGNALS + 1].tolist()
                signals |= {f"{name}{n}": float(x) for n, x in enumerate(numbers, 1)}
        if not signals.keys() <= self._signal_names:
            self._signal_names |= signals.keys()
            if len(self._signal_names) > MAX_SIGNALS:
                raise ValueError(f"a law may have {MAX_SIGNALS} signals in all")
            if not all(isinstance(name, str) and _SIGNAL_NAME.fullmatch(name) for name in signals):
                raise ValueError("a signal's name has up to 40 letters, digits and underscores")
        return signals


def argument_names(make: object) -> set[str]:
    """Of a class or a function; none for anything else."""
    with suppress(TypeError, ValueError):
        return set(inspect.signature(make).parameters) if _is_maker(make) else set()
    return set()


def _declared_numbers(make: Any) -> dict[str, Any]:
    """The attributes of a class, and the defaults of its arguments."""
    defaults = {
        name: inspect.signature(make).parameters[name].default for name in argument_names(make)
    }
    return _numeric_attributes(make) | {name: x for name, x in defaults.items() if is_numeric(x)}


def _is_maker(thing: object) -> TypeGuard[Callable[..., Any]]:
    return inspect.isclass(thing) or inspect.isfunction(thing)


def made(make: object, parameters: Mapping[str, Any]) -> Any:
    """A class or a function gets the parameters that it has arguments for. An object is copied."""
    named = argument_names(make)
    arguments = {name: _as_attribute(value) for name, value in parameters.items() if name in named}
    return make(**arguments) if _is_maker(make) else deepcopy(make)


def _as_attribute(value: object) -> object:
    """A list of numbers becomes an array."""
    with suppress(ValueError):  # its rows differ in length
        if isinstance(value, list) and np.array(value).dtype.kind in "iuf":
            return np.array(value, dtype=float)
    return deepcopy(value)


def _numeric_attributes(law: object) -> dict[str, Any]:
    found = {}
    for name in dir(law):
        value = inspect.getattr_static(law, name, None)
        value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        if is_numeric(value) and not name.startswith("_") and name != "period":
            found[name] = deepcopy(value)
    return found


def _set_attributes(law: object, values: Mapping[str, Any]) -> None:
    for name, value in values.items():
        setattr(law, name, _as_attribute(value))


def _rebuilt(
    source: LawSource, parameters: dict[str, Any], channels: Channels, model: StateSpace | None
) -> UserController:
    make = source.find()
    with source.reporting_errors():
        return UserController(source, make, parameters, channels, model)
