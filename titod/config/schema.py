"""The rig file's JSON Schema, with every kind that is installed."""

from collections.abc import Iterator
from typing import Annotated, Any, get_args, get_origin

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema
from pydantic_core import core_schema

from titod.config.kinds import Kinds
from titod.config.problems import KeyProblem
from titod.config.rig import RigFile
from titod.config.section import Section
from titod.errors import InputError

Family = dict[str, type[Section]]  # by kind


class _ForToml(GenerateJsonSchema):
    """TOML has no null: a key that may be None is one that may be left out."""

    def nullable_schema(self, schema: core_schema.NullableSchema) -> JsonSchemaValue:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> JsonSchemaValue:
        result = super().default_schema(schema)
        return {key: value for key, value in result.items() if (key, value) != ("default", None)}

    def field_title_should_be_set(self, schema: object) -> bool:
        return False

    def sort(self, value: JsonSchemaValue, parent_key: str | None = None) -> JsonSchemaValue:
        return value


def rig_schema() -> dict[str, Any]:
    """It checks each key alone. What depends on several keys is left to `titod check`."""
    families: dict[type[Section], Family] = {}
    _collect_families(RigFile, families, set())
    members = [member for family in families.values() for member in family.values()]
    sections: list[type[Section]] = [RigFile, *families, *members]
    references, schema = models_json_schema(
        [(section, "validation") for section in sections],
        schema_generator=_ForToml,
    )
    definitions = schema["$defs"]
    for definition in definitions.values():
        # Class names and docstrings are written for developers.
        definition.pop("title", None)
        definition.pop("description", None)
    for base, family in families.items():
        kinds = {kind: references[member, "validation"] for kind, member in family.items()}
        definitions[definition_name(references[base, "validation"])] = _by_kind(kinds)
    top = definitions.pop(definition_name(references[RigFile, "validation"]))
    return {
        "$schema": _ForToml.schema_dialect,
        "title": "titod rig file",
        **top,
        "$defs": dict(sorted(definitions.items())),
    }


def definition_name(reference: dict[str, Any]) -> str:
    return str(reference["$ref"]).rpartition("/")[2]


def _by_kind(kinds: dict[str, JsonSchemaValue]) -> JsonSchemaValue:
    """With if and then, an editor reports the wrong key, and not that no alternative matches."""
    return {
        "type": "object",
        "required": ["kind"],
        "properties": {"kind": {"enum": list(kinds), "description": "Decides the other keys."}},
        "allOf": [
            {"if": {"required": ["kind"], "properties": {"kind": {"const": kind}}}, "then": member}
            for kind, member in kinds.items()
        ],
    }


def _collect_families(
    section: type[Section], families: dict[type[Section], Family], seen: set[type[Section]]
) -> None:
    seen.add(section)
    for field in section.model_fields.values():
        for inner, kinds in _sections_in(field.rebuild_annotation()):
            if kinds is not None and inner not in families:
                families[inner] = {kind: _member(kinds, kind) for kind in kinds.targets()}
            for member in (inner, *families.get(inner, {}).values()):
                if member not in seen:
                    _collect_families(member, families, seen)


def _sections_in(annotation: Any) -> Iterator[tuple[type[Section], Kinds | None]]:
    arguments = get_args(annotation)
    kinds = next((argument for argument in arguments if isinstance(argument, Kinds)), None)
    if get_origin(annotation) is Annotated and kinds is not None:
        yield arguments[0], kinds
    elif not arguments and isinstance(annotation, type) and issubclass(annotation, Section):
        yield annotation, None
    else:
        for argument in arguments:
            yield from _sections_in(argument)


def _member(kinds: Kinds, kind: str) -> type[Section]:
    try:
        return kinds.section_class(kind)
    except KeyProblem as problem:
        raise InputError(f"the kind {kind!r} is broken: {problem}") from None
