"""`titod safe`."""

import sys
from pathlib import Path

from titod.cli.command import CommandParser, Namespace
from titod.config.load import read_text, validate_section
from titod.config.rig import RigFile
from titod.config.toml_syntax import parse_toml
from titod.daemon.client import Busy, Client, stop_rig
from titod.daemon.session import write_safe
from titod.daemon.state.saved import rig_as_last_run
from titod.errors import InputError, TitodError
from titod.support.plain_text import printable

_NEEDED = {"version", "rig", "actuators", "sensors", "interlocks", "driver", "devices", "takeover"}


def configure(command: CommandParser) -> None:
    command.path("RIG", "the rig file")
    command.epilog = "While a daemon runs the rig, use `titod ctl RIG stop` instead."


def run(args: Namespace) -> int:
    rig = _load(args.rig)
    if _is_crowded(args.rig):
        answer = stop_rig(args.rig)
        print(printable(answer["message"], 2000))
        return 0 if answer["confirmed"] else 1
    outcome = write_safe(rig)
    if rig.is_watched or rig.is_foreign:
        print(f"{rig.rig.name}: {outcome}")
        return 0
    values = ", ".join(f"{a.name} = {a.safe:g} {a.unit}".strip() for a in rig.actuators)
    print(printable(f"{rig.rig.name} has confirmed the safe values: {values}", 2000))
    return 0


def _is_crowded(path: Path) -> bool:
    """Any other daemon is left alone: a unit that it has kept from starting runs this command."""
    try:
        Client(path).close()
    except TitodError as error:
        return isinstance(error, Busy)
    return False


def _load(path: Path) -> RigFile:
    """A mistake in a section that is not needed here must not keep a rig from being made safe."""
    try:
        return rig_as_last_run(path)
    except InputError as problem:
        text = read_text(path)
        unneeded = RigFile.model_fields.keys() - _NEEDED
        data = {key: value for key, value in parse_toml(text, path).items() if key not in unneeded}
        rig = validate_section(RigFile, data, path, text).located_at(path)
        print(f"titod: going on in spite of this: {problem}", file=sys.stderr)
        return rig
