"""The rig file's JSON Schema, with every kind that is installed."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema
from pydantic_core import core_schema

from titod.config.controllers.base import CONTROLLER_KINDS, ControllerSection
from titod.config.driver import DRIVER_KINDS, DriverSection
from titod.config.kinds import Kinds
from titod.config.model import MODEL_KINDS, LinearModel
from titod.config.plant import PLANT_KINDS, PlantSection
from titod.config.problems import KeyProblem
from titod.config.rig import RigFile
from titod.config.section import Section
from titod.errors import InputError

# The sections whose keys depend on their `kind`.
_KINDS: dict[type[Section], Kinds] = {
    DriverSection: DRIVER_KINDS,
    ControllerSection: CONTROLLER_KINDS,
    LinearModel: MODEL_KINDS,
    PlantSection: PLANT_KINDS,
}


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
    families = {
        base: {kind: _member(kinds, kind) for kind in kinds.targets()}
        for base, kinds in _KINDS.items()
    }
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


def _member(kinds: Kinds, kind: str) -> type[Section]:
    try:
        return kinds.section_class(kind)
    except KeyProblem as problem:
        raise InputError(f"the kind {kind!r} is broken: {problem}") from None
