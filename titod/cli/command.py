"""How a command declares its arguments. Standard library only, so that `ctl` starts quickly."""

import argparse
import math
from argparse import ArgumentTypeError, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from titod.errors import InputError
from titod.support.durations import parse_duration
from titod.support.output_file import check_figure_path, check_output

__all__ = ["CommandParser", "Namespace", "check_outputs", "number", "positive_time", "time_or_zero"]

_SHORTEST_TIME = 1e-9


class CommandParser(argparse.ArgumentParser):
    """A `usage` is written as the help shows it: "RIG", "--seed N" or "-o --out FILE".

    Any further keywords are those of `add_argument`.
    """

    def flag(self, names: str, help: str) -> None:
        self.add_argument(*names.split(), action="store_true", help=help)

    def value(self, usage: str, help: str | None = None, type: Any = str, **more: Any) -> str:
        """Gives its name in the `Namespace`, which for "RIG" is `rig` unless there is a `dest`."""
        *options, shown = usage.split()
        names = options or [more.pop("dest", shown.lower())]
        return self.add_argument(*names, metavar=shown, type=type, help=help, **more).dest

    def values(self, usage: str, help: str, type: Any = str) -> None:
        """An option that may be repeated, and gives a list."""
        self.value(usage, help, type, action="append", default=[])

    def path(self, usage: str, help: str | None = None, **more: Any) -> None:
        self.value(usage, help, Path, **more)

    def output(self, usage: str, help: str, check: Any = check_output, **more: Any) -> None:
        """A file that the command writes, for `check_outputs`."""
        name = self.value(usage, help, Path, **more)
        self.set_defaults(output_checks={**(self.get_default("output_checks") or {}), name: check})

    def figure(self, usage: str, help: str) -> None:
        self.output(usage, help, check_figure_path)


def check_outputs(args: Namespace, *inputs: Path) -> None:
    """Call it before any long work. Raises InputError.

    No output may be another one, a file that any other argument names, or one of `inputs`.
    """
    others = (value for name, value in vars(args).items() if name not in args.output_checks)
    values = (x for value in others for x in (value if isinstance(value, list) else [value]))
    inputs += tuple(x for x in values if isinstance(x, Path))
    named = dict[Path, str]()
    for name, check in args.output_checks.items():
        if path := getattr(args, name):
            check(path, inputs)
            option = f"--{name.replace('_', '-')}"
            if (first := named.setdefault(path.resolve(), option)) != option:
                raise InputError(f"{path} is both {first} and {option}; name two files")


def number(low: float, high: float = math.inf, kind: type = float) -> Callable[[str], Any]:
    """The type of an argument. `kind` is `float` or `int`."""
    span = f" from {low:g} to {high:g}" if high < math.inf else f", {low:g} or more"

    def parse(text: str) -> Any:
        try:
            if low <= (value := kind(text.replace(",", "."))) <= high and value < math.inf:
                return value
        except ValueError:
            pass
        raise ArgumentTypeError(f"must be a {'whole ' * (kind is int)}number{span}")

    return parse


def time_or_zero(text: str) -> float:
    """The type of an argument in seconds, or as in "1.5 min"."""
    try:
        return 0.0 if set(text.strip()) in ({"0"}, {"0", "."}) else parse_duration(text)
    except ValueError as error:
        raise ArgumentTypeError(str(error)) from None


def positive_time(text: str) -> float:
    if (value := time_or_zero(text)) < _SHORTEST_TIME:
        raise ArgumentTypeError(f"must be at least {_SHORTEST_TIME:g} s")
    return value
