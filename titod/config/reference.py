"""The reference page of the rig file, made from its JSON Schema."""

import json
from collections import Counter
from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

from titod.config.schema import definition_name

Schema = dict[str, Any]

_INTRODUCTION = """\
# Rig file reference

Every key of a [rig file](rig-file.md). Values are in engineering units and seconds. [number] is a
list of numbers, and [[number]] a list of such lists.
`titod schema --markdown` writes this page from the descriptions in `titod/config/`.
"""
_TYPES = {
    "number": "number",
    "integer": "whole number",
    "string": "text",
    "boolean": "true or false",
    "object": "table",
}
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


class _Key(NamedTuple):
    name: str
    value: Schema
    required: bool


class _PlacedTable(NamedTuple):
    path: str
    title: str
    description: str
    definition: str


def reference_page(schema: Schema) -> str:
    return "\n".join([_INTRODUCTION, *_Page(schema["$defs"]).lines(schema)])


class _Page:
    def __init__(self, definitions: dict[str, Schema]) -> None:
        self._definitions = definitions

    def lines(self, top: Schema) -> Iterator[str]:
        """A table that may stand in several places has its keys at the shallowest one."""
        tables = list(self._tables_in(top, ""))
        homes = dict[str, _PlacedTable]()
        for table in sorted(tables, key=lambda table: table.path.count(".")):
            homes.setdefault(table.definition, table)
        yield from self._key_tables(top)
        elsewhere: tuple[str, ...] = ()
        for table in tables:
            if table.path.startswith(elsewhere):
                continue
            yield from (f"## {table.title}", "", table.description, "")
            if (home := homes[table.definition]) is table:
                yield from self._key_tables(self._definitions[table.definition])
            else:
                yield from (f"The same keys as {home.title}.", "")
                elsewhere += (f"{table.path}.",)

    def _tables_in(self, parent: Schema, prefix: str) -> Iterator[_PlacedTable]:
        groups = self._keys_by_kinds(parent)
        names = Counter(key.name for keys in groups.values() for key in keys)
        for kinds, keys in groups.items():
            for name, value, _ in keys:
                path, brackets = prefix + name, "`[{}]`"
                inner = next((form for form in value.get("anyOf", ()) if "$ref" in form), value)
                if "items" in inner:
                    inner, brackets = inner["items"], "`[[{}]]`"
                elif isinstance(inner.get("additionalProperties"), dict):
                    inner, path = inner["additionalProperties"], f"{path}.NAME"
                if "$ref" in inner and self._resolved(inner).get("type") == "object":
                    title = brackets.format(path) + f" of {_listed(kinds)}" * (names[name] > 1)
                    yield _PlacedTable(
                        path, title, value.get("description", ""), definition_name(inner)
                    )
                    yield from self._tables_in(self._resolved(inner), f"{path}.")

    def _kinds(self, table: Schema) -> dict[str, Schema]:
        cases = ((case["if"]["properties"], case["then"]) for case in table.get("allOf", ()))
        return {keys["kind"]["const"]: self._resolved(then) for keys, then in cases}

    def _keys_by_kinds(self, table: Schema) -> dict[tuple[str, ...], list[_Key]]:
        """A key that several kinds have in common is listed once. The widest group is first."""
        kinds = {kind: _keys(inner) for kind, inner in self._kinds(table).items()}
        groups: dict[tuple[str, ...], list[_Key]] = {}
        for key in chain.from_iterable(kinds.values()):
            users = tuple(kind for kind, keys in kinds.items() if key in keys)
            if key.name != "kind" and key not in groups.setdefault(users, []):
                groups[users].append(key)
        return dict(sorted(groups.items(), key=lambda pair: -len(pair[0]))) or {(): _keys(table)}

    def _key_tables(self, table: Schema) -> Iterator[str]:
        if kinds := self._kinds(table):
            yield from ("| `kind` | What it is |", "|---|---|")
            for kind, inner in kinds.items():
                yield _row(f'`"{kind}"`', inner["properties"]["kind"].get("description", ""))
            yield ""
        for users, keys in self._keys_by_kinds(table).items():
            if users:
                named = "every kind" if len(users) == len(kinds) else _listed(users)
                yield f"### Keys of {named}\n"
            yield from ("| Key | Value | Default | Meaning |", "|---|---|---|---|")
            for name, value, required in keys:
                default = f"`{json.dumps(value['default'])}`" if "default" in value else ""
                default = "required" if required else default
                yield _row(f"`{name}`", self._form(value), default, value.get("description", ""))
            yield ""

    def _form(self, value: Schema) -> str:
        value = self._resolved(value)
        if "anyOf" in value:
            return ", or ".join(map(self._form, value["anyOf"]))
        if "enum" in value or "const" in value:
            return ", ".join(f"`{json.dumps(x)}`" for x in value.get("enum", [value.get("const")]))
        if value.get("type") == "array":
            return f"[{self._form(value.get('items', {}))}]"
        bounds = [f"{sign} {value[key]:.10g}" for key, sign in _BOUNDS.items() if key in value]
        return f"{_TYPES.get(value.get('type', ''), 'any')} {', '.join(bounds)}".strip()

    def _resolved(self, value: Schema) -> Schema:
        return self._definitions[definition_name(value)] if "$ref" in value else value


def _keys(table: Schema) -> list[_Key]:
    required = table.get("required", ())
    return [_Key(name, value, name in required) for name, value in table["properties"].items()]


def _listed(kinds: tuple[str, ...]) -> str:
    return ", ".join(f"`{kind}`" for kind in kinds)


def _row(*cells: str) -> str:
    return "| " + " | ".join(" ".join(cell.replace("|", r"\|").split()) for cell in cells) + " |"
