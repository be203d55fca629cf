"""`titod init`."""

import os
import re
import shlex
import tomllib
from contextlib import suppress
from itertools import chain, count
from pathlib import Path

from titod.cli.command import CommandParser, Namespace
from titod.config.presets import description, preset_text, presets
from titod.errors import InputError
from titod.support.output_file import check_output, write_text
from titod.support.text_file import read_text


def configure(command: CommandParser) -> None:
    command.value("PRESET", "leave out to list them", nargs="?")
    command.path("FILE", "default PRESET.toml; - prints it", nargs="?")
    command.flag("--force", "replace FILE if it exists")


def run(args: Namespace) -> None:
    if args.preset is None:
        _list_presets()
        return
    text = preset_text(args.preset)
    path = args.file or Path(f"{args.preset}.toml")
    if path == Path("-"):
        print(text, end="")
        return
    check_output(path, presets().values())
    if os.path.lexists(path) and not args.force:
        raise InputError(f"{path} exists already; name another file, or replace it with --force")
    write_text(path, _with_a_name_of_its_own(text, path))
    name = shlex.quote(str(path))
    print(f"Wrote {path}. Next:")
    print(f"  titod simulate {name} --out run.csv --plot run.png")
    print(f"  titod emulate {name}    # and in a second terminal:")
    print(f"  titod run {name}")


def _with_a_name_of_its_own(text: str, path: Path) -> str:
    """A rig's name places its saved state and its topics, so two files must not share one."""
    taken = {_rig_name(other) for other in path.parent.glob("*.toml") if other.name != path.name}
    name = tomllib.loads(text)["rig"]["name"]
    stem = re.sub(r"[^A-Za-z0-9_-]+", "-", path.stem).strip("-_")[:40] or name
    choices = chain([name, stem], (f"{stem}-{number}" for number in count(2)))
    free = next(choice for choice in choices if choice not in taken)
    if free != name:
        print(f'Another file here has the rig name "{name}", so this rig is named "{free}".')
    return text.replace(f'name = "{name}"', f'name = "{free}"', 1)


def _rig_name(path: Path) -> str | None:
    with suppress(InputError, ValueError, KeyError, TypeError, RecursionError):
        return str(tomllib.loads(read_text(path, 1))["rig"]["name"])
    return None


def _list_presets() -> None:
    width = max(map(len, presets()), default=0)
    for name in presets():
        print(f"{name:{width}}  {description(name)}")
    print("\nWrite one with: titod init PRESET [FILE]")
