import json
import tomllib

import pytest
from jsonschema import Draft202012Validator

from tests.support.basics import ROOT
from tests.support.files import CHANNELS, PLANT, TWO_DOF, cli
from titod.config.controllers.base import CONTROLLER_KINDS

RIG = CHANNELS + TWO_DOF + PLANT


@pytest.fixture(scope="module")
def schema():
    return json.loads(cli("schema").out)


def errors(schema, text):
    return list(Draft202012Validator(schema).iter_errors(tomllib.loads(text)))


def test_it_is_a_valid_schema_with_every_kind_and_a_description_for_every_key(schema):
    Draft202012Validator.check_schema(schema)
    kinds = schema["$defs"]["ControllerSection"]["properties"]["kind"]["enum"]
    assert kinds == list(CONTROLLER_KINDS.targets())
    for name, table in {"top": schema, **schema["$defs"]}.items():
        for key, value in table.get("properties", {}).items():
            assert value.get("description"), f"{name}.{key}"


@pytest.mark.parametrize("preset", sorted(ROOT.glob("config/*.toml")), ids=lambda path: path.stem)
def test_it_accepts_the_presets(schema, preset):
    assert errors(schema, preset.read_text()) == []


@pytest.mark.parametrize(
    ("old", "new", "place"),
    [
        ("period = 0.1", "period = -1", "$.rig.period"),
        ("min = -10\n", "", "$.actuators[0]"),
        ('"2dof"', '"3dof"', "$.controller.kind"),
        ("poles =", "kp =", "$.controller"),
        ("[[[2]", '[[["2"]', "$.controller.model.num[0][0][0]"),
        ("noise = 0.01", "belt = 1", "$.plant"),
    ],
)
def test_it_names_the_place_of_a_mistake(schema, old, new, place):
    assert [error.json_path for error in errors(schema, RIG.replace(old, new, 1))] == [place]


@pytest.mark.parametrize(
    ("name", "options"), [("rig-file.schema.json", []), ("rig-file-reference.md", ["--markdown"])]
)
def test_the_copies_in_docs_are_current(name, options):
    current = cli("schema", *options).out == (ROOT / "docs" / name).read_text()
    assert current, f"run: titod schema {' '.join(options)} --out docs/{name}"


def test_the_reference_has_the_tables_of_every_kind_at_their_shallowest_place():
    sections = dict(part.split("\n", 1) for part in cli("schema", "--markdown").out.split("\n## "))
    assert "`register`" in sections["`[[driver.enable]]` of `modbus-tcp`, `modbus-rtu`"]
    assert "`query`" in sections["`[[driver.enable]]` of `scpi`"]
    assert "`register`" in sections["`[sensors.modbus]`"]
    assert "same keys as `[sensors.modbus]`" in sections["`[actuators.readback.modbus]`"]
