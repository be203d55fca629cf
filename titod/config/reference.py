"""The reference page of the rig file, made from its JSON Schema."""

import json
from collections.abc import Iterator
from typing import Any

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


def reference_page(schema: Schema) -> str:
    return "\n".join([_INTRODUCTION, *_Page(schema["$defs"]).top(schema)])


class _Page:
    def __init__(self, definitions: dict[str, Schema]) -> None:
        self._definitions = definitions
        self._shown_as: dict[str, str] = {}

    def top(self, schema: Schema) -> Iterator[str]:
        yield from self._keys(schema["properties"], schema["required"])
        yield from self._inner_tables(schema["properties"], "")

    def _inner_tables(self, keys: dict[str, Schema], parent: str) -> Iterator[str]:
        for key, value in keys.items():
            path, brackets = f"{parent}.{key}".lstrip("."), "[{}]"
            inner = next((form for form in value.get("anyOf", ()) if "$ref" in form), value)
            if "items" in inner:
                inner, brackets = inner["items"], "[[{}]]"
            elif isinstance(inner.get("additionalProperties"), dict):
                inner, path = inner["additionalProperties"], f"{path}.NAME"
            if "$ref" in inner and self._resolved(inner).get("type") == "object":
                title = f"`{brackets.format(path)}`"
                yield from (f"## {title}", "", value.get("description", ""), "")
                yield from self._table(inner, path, title)

    def _table(self, reference: Schema, path: str, title: str) -> Iterator[str]:
        table = self._resolved(reference)
        if (first := self._shown_as.setdefault(definition_name(reference), title)) != title:
            yield from (f"The same keys as {first}.", "")
        elif "allOf" in table:
            cases = ((case["if"]["properties"]["kind"], case["then"]) for case in table["allOf"])
            yield from self._kinds({k["const"]: self._resolved(then) for k, then in cases}, path)
        else:
            yield from self._keys(table["properties"], table.get("required", ()))
            yield from self._inner_tables(table["properties"], path)

    def _kinds(self, kinds: dict[str, Schema], path: str) -> Iterator[str]:
        """A key that several kinds have in common is listed once."""
        yield from ("| `kind` | What it is |", "|---|---|")
        users: dict[tuple[str, str, bool], list[str]] = {}
        for kind, table in kinds.items():
            yield _row(f'`"{kind}"`', table["properties"]["kind"].get("description", ""))
            for key, value in table["properties"].items():
                if key != "kind":
                    required = key in table.get("required", ())
                    users.setdefault((key, json.dumps(value), required), []).append(kind)
        yield ""
        groups: dict[tuple[str, ...], list[tuple[str, Schema, bool]]] = {}
        for (key, text, required), names in users.items():
            groups.setdefault(tuple(names), []).append((key, json.loads(text), required))
        for group, keys in sorted(groups.items(), key=lambda pair: -len(pair[0])):
            every = len(group) == len(kinds) > 1
            yield f"### Keys of {'every kind' if every else ', '.join(f'`{k}`' for k in group)}\n"
            needed = [key for key, _, required in keys if required]
            yield from self._keys({key: value for key, value, _ in keys}, needed)
        every_key = {key: value for keys in groups.values() for key, value, _ in keys}
        yield from self._inner_tables(every_key, path)

    def _keys(self, keys: dict[str, Schema], required: list[str]) -> Iterator[str]:
        yield from ("| Key | Value | Default | Meaning |", "|---|---|---|---|")
        for key, value in keys.items():
            default = f"`{json.dumps(value['default'])}`" if "default" in value else ""
            default = "required" if key in required else default
            yield _row(f"`{key}`", self._form(value), default, value.get("description", ""))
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


def _row(*cells: str) -> str:
    return "| " + " | ".join(" ".join(cell.replace("|", r"\|").split()) for cell in cells) + " |"
