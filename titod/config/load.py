"""Reads TOML files into sections, with errors that name the file and the place."""

import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from titod.config.rig import RigFile
from titod.config.section import KeyProblem, Section
from titod.errors import InputError

S = TypeVar("S", bound=Section)


def read_text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def parse_section(section: type[S], text: str, path: Path) -> S:
    """Any TOML file whose top level is `section`."""
    try:
        data: dict[str, Any] = tomllib.loads(text)
        return section.model_validate(data)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {error}") from None
    except ValidationError as error:
        first = error.errors()[0]
        cause = first.get("ctx", {}).get("error")
        key = (*first["loc"], *(cause.key if isinstance(cause, KeyProblem) else ()))
        raise InputError(f"{path}: {'.'.join(map(str, key))}: {cause or first['msg']}") from None


def parse_rig(text: str, path: Path) -> RigFile:
    rig = parse_section(RigFile, text, path)
    rig._path = path
    return rig


def load_rig(path: Path) -> RigFile:
    return parse_rig(read_text(path), path)
