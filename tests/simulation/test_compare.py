import json

import pytest

from tests.support.plants import CONTROLLER, write_rig
from titod.cli.main import main

STEP = "{at = 0, setpoint = [1]}"


def compare(*arguments):
    return main(["compare", *map(str, arguments)])


def test_each_controller_meets_the_first_files_plant_and_scenario(tmp_path, capsys):
    rig = write_rig(tmp_path, STEP, 200)
    slow = write_rig(tmp_path, "{at = 0, setpoint = [2]}", name="slow.toml", pole=0.9, plant="")
    quick = tmp_path / "quick.toml"
    quick.write_text(CONTROLLER.format(pole=0.2))
    assert compare(rig, slow, quick, "--json", "--plot", tmp_path / "all.svg") == 0
    entries = json.loads(capsys.readouterr().out)["controllers"]
    iae = {entry["name"]: entry["iae"][0] for entry in entries}
    assert iae == pytest.approx({"rig": 1 / 0.5, "slow": 1 / 0.1, "quick": 1 / 0.8})
    assert all(f">{name}<" in (tmp_path / "all.svg").read_text() for name in iae)


def test_the_table_says_which_one_tripped(tmp_path, capsys):
    rig = write_rig(tmp_path, "{at = 1, load = [4]}")
    (tmp_path / "idle.toml").write_text('[controller]\nkind = "manual"\n')
    assert compare(rig, tmp_path / "idle.toml") == 1
    _, first, second = capsys.readouterr().out.splitlines()
    assert first.startswith("rig (2dof)") and first.endswith("no trip")
    assert second.startswith("idle (manual)") and "tripped at 4 s" in second


def test_a_sampled_plant_cannot_run_at_another_period(tmp_path, capsys):
    other = write_rig(tmp_path, name="fast.toml", period=0.5)
    assert compare(write_rig(tmp_path), other) == 2
    assert "fast.toml: its period is 0.5 s" in capsys.readouterr().err


def test_a_continuous_plant_runs_at_each_controllers_period(tmp_path, capsys):
    plant = '[plant]\nkind = "transfer"\nnum = [[[1]]]\nden = [[[1, 1]]]\n'
    other = write_rig(tmp_path, name="fast.toml", period=0.5)
    assert compare(write_rig(tmp_path, STEP, 60, plant=plant), other, "--json") == 0
    slow, fast = json.loads(capsys.readouterr().out)["controllers"]
    assert fast["iae"][0] < 0.7 * slow["iae"][0]


def test_a_controller_that_cannot_be_built_is_blamed_on_its_own_file(tmp_path, capsys):
    (tmp_path / "bare.toml").write_text('[controller]\nkind = "2dof"\n')
    assert compare(write_rig(tmp_path), tmp_path / "bare.toml") == 2
    assert "bare.toml" in capsys.readouterr().err


def test_the_report_and_the_plot_may_not_be_one_file(tmp_path, capsys):
    both = tmp_path / "new.svg"
    assert compare(write_rig(tmp_path), "--report", both, "--plot", both) == 2
    assert "is both --report and --plot" in capsys.readouterr().err
