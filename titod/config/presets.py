"""The ready rig files. The first line of each is a comment that describes it."""

from pathlib import Path

from titod.config.section import suggestion
from titod.errors import InputError
from titod.support.shipped_files import shipped


def presets() -> dict[str, Path]:
    return dict(sorted((path.stem, path) for path in shipped("config").glob("*.toml")))


def preset_text(name: str) -> str:
    known = presets()
    if name not in known:
        raise InputError(
            f"there is no preset {name!r}; {suggestion(name, known)} (`titod init` lists them)"
        )
    return known[name].read_text(encoding="utf-8")


def description(name: str) -> str:
    return preset_text(name).partition("\n")[0].removeprefix("#").strip()
