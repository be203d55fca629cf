import tomllib

import numpy as np
import pytest
import tomlkit

from benchmarks import against_pi
from benchmarks.rigs import resonant_drives
from tests.support.basics import shared
from tests.support.tuning import lags
from titod.cli.main import main
from titod.commissioning.rewrite import with_controller
from titod.config.load import load_rig
from titod.hil_sim.simulation import simulate

CONTROLLER = {"kind": "2dof", "adapt": True, "model": {"kind": "fraction", "A": [[[1.0]]]}}


def test_the_resonant_example_beats_its_target_and_keeps_its_comments(tmp_path, capsys):
    source, out = shared("examples/resonant-drives.toml"), tmp_path / "tuned.toml"
    assert main(["commission", str(source), "--out", str(out), "--simulate"]) == 0
    printed = capsys.readouterr().out
    for words in (
        "Plan for",
        "relative gain array",
        "delay",
        "Zeros",
        "Gain margin",
        "suits the rig",
    ):
        assert words in printed
    comments = [line[line.index("#") :] for line in source.read_text().splitlines() if "#" in line]
    assert [comment for comment in comments if comment not in out.read_text()] == []
    run = simulate(load_rig(out))
    assert np.abs(run.w - run.y).sum() * 0.05 <= 2.3


def test_a_random_plant_beats_the_best_pi_in_any_units_and_with_offsets():
    plain, mixed = (against_pi.titod(301, variant) for variant in ("plain", "mixed"))
    assert plain["trips"] == 0
    assert plain["iae"] < against_pi.baseline(301)["iae"]
    assert mixed["iae"] == pytest.approx(plain["iae"], rel=0.02)


def test_a_dead_sensor_is_named_and_nothing_is_written(tmp_path, capsys):
    rig, out = tmp_path / "rig.toml", tmp_path / "out.toml"
    plant = lags([[1, 0.5], [0, 0]], lag=0.1) | {"noise": 0.01}
    rig.write_text(tomlkit.dumps(resonant_drives(period=0.02) | {"plant": plant}))
    assert main(["commission", str(rig), "--out", str(out), "--simulate"]) == 1
    assert "dead sensor: tension" in capsys.readouterr().err
    assert not out.exists()


@pytest.mark.parametrize(
    "text",
    [
        "version = 1 # a\n[rig] # b\nname = '[controller] # no'\n",
        "controller = { kind = 'manual' } # a\nversion = 1\n[rig]\nname = 'x' # b\n",
        "# a\r\n[controller] # b\r\nkind = 'pid' # c\r\nkp = [\r\n  [1], # d\r\n]\r\n# e\r\n"
        "[rig]\r\nname = '''\r\n[controller]\r\n'''\r\n[controller.model] # f\r\nkind = 'x'\r\n# g",
    ],
    ids=["absent", "inline", "scattered"],
)
def test_rewriting_changes_only_the_controller_and_keeps_every_comment(text):
    written = with_controller(text, CONTROLLER)
    assert tomllib.loads(written) == tomllib.loads(text) | {"controller": CONTROLLER}
    assert all((f"# {mark}" in written) for mark in "abcdefg" if f"# {mark}" in text)
    assert with_controller(written, CONTROLLER) == written
