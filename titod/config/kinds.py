"""Sections whose keys depend on their `kind`, built in or added through an entry point."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import EntryPoint, entry_points

from titod.config.section import KeyProblem, Section, suggestion


@dataclass(frozen=True)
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
            raise KeyProblem(f"unknown kind {kind!r}; {suggestion(kind, self.targets())}", "kind")
        try:
            section: type[Section] = EntryPoint(kind, target, "").load()
        except (ImportError, AttributeError) as error:
            raise KeyProblem(f"cannot load {target}: {error}; reinstall it", "kind") from None
        return section

    def parse(self, data: object) -> object:
        """For a pydantic `BeforeValidator`."""
        if not isinstance(data, dict):
            return data
        kind = data.get("kind")
        if not isinstance(kind, str):
            raise KeyProblem(f"needs a kind; choose from {', '.join(self.targets())}")
        return self.section_class(kind).model_validate(data)
