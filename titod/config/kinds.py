"""Sections whose keys depend on their `kind`, built in or added through an entry point."""

from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from importlib.metadata import EntryPoint, entry_points

from titod.config.problems import KeyProblem, suggestion
from titod.config.section import Section


@dataclass(frozen=True, eq=False)
class Kinds:
    """Maps a kind to its section class, which is imported only when a file uses it."""

    built_in: Mapping[str, str]  # "module:class"
    entry_point_group: str | None = None

    def targets(self) -> dict[str, str]:
        added = entry_points(group=self.entry_point_group) if self.entry_point_group else ()
        return {**{point.name: point.value for point in added}, **self.built_in}

    def section_class(self, kind: str) -> type[Section]:
        target = self.built_in.get(kind) or self.targets().get(kind)
        if target is None:
            hint = suggestion(kind, self.targets())
            raise KeyProblem(f"unknown kind {kind[:40]!r}; {hint}", "kind")
        try:
            section = EntryPoint(kind, target, "").load()
        except (ImportError, AttributeError, SyntaxError) as error:
            raise KeyProblem(f"cannot load {target}: {error}; reinstall it", "kind") from None
        if not (isinstance(section, type) and issubclass(section, Section)):
            raise KeyProblem(f"{target} is not a section class; mend its entry point", "kind")
        return section

    def parse(self, data: object) -> object:
        """For a pydantic `BeforeValidator`."""
        if not isinstance(data, dict):
            return data
        kind = data.get("kind")
        if not isinstance(kind, str):
            slip = next(iter(get_close_matches("kind", map(str, data), cutoff=0.7)), None)
            choices = f"choose from {', '.join(self.targets())}"
            if kind is None and slip is not None:
                raise KeyProblem(f"unknown key; did you mean 'kind'? Then {choices}", slip)
            state = "is missing" if kind is None else "must be text in quotes"
            raise KeyProblem(f"{state}; {choices}", "kind")
        return self.section_class(kind).model_validate(data)
