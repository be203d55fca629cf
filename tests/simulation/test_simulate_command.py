import csv

import pytest

from tests.support.basics import shared
from tests.support.plants import LAG_PLANT, write_rig
from titod.cli.main import main


def simulate(*arguments):
    return main(["simulate", *map(str, arguments)])


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_the_papers_example_gives_the_reference_response(tmp_path):
    assert simulate(shared("examples/paper-2dof.toml"), "--out", tmp_path / "run.csv") == 0
    run = rows(tmp_path / "run.csv")
    assert list(run[0])[:8] == ["t", "w1", "w2", "y1", "y2", "u1", "u2", "mode"]
    assert (len(run), run[0]["w1"], run[0]["mode"]) == (80, "1.0", "auto")
    y1, y2 = ([float(row[name]) for row in run[1:5]] for name in ("y1", "y2"))
    assert y1 == pytest.approx([0.089607, 0.359646, 0.585656, 0.738564], abs=1e-6)
    assert y2 == pytest.approx([0.095624, 0.086061, 0.059287, 0.037867], abs=1e-6)


def test_the_summary_has_the_iae_and_the_plot_is_drawn(tmp_path, capsys):
    rig = write_rig(tmp_path, "{at = 0, setpoint = [1]}", 40)
    assert simulate(rig, "--plot", tmp_path / "run.png") == 0
    # One pole at 0.5: the errors are 1, 1/2, 1/4 and so on.
    assert ["level", "2", "0", "1"] in map(str.split, capsys.readouterr().out.splitlines())
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")


def test_a_trip_exits_1_and_the_run_is_still_written(tmp_path, capsys):
    rig = write_rig(tmp_path, "{at = 3, load = [20]}")
    assert simulate(rig, "--out", tmp_path / "run.csv") == 1
    run = rows(tmp_path / "run.csv")
    assert (run[-1]["mode"], run[-1]["u1"]) == ("tripped", "0.0")
    assert run[4]["event"].startswith("trip: level")
    assert "tripped at 4 s" in capsys.readouterr().err


def test_the_seed_option_replaces_the_files(tmp_path):
    rig = write_rig(tmp_path, plant=LAG_PLANT + "noise = 0.1\nseed = 7\n")
    texts = []
    for options in ([], ["--seed", 7], ["--seed", 8]):
        simulate(rig, "--out", tmp_path / "run.csv", *options)
        texts.append((tmp_path / "run.csv").read_text())
    assert texts[0] == texts[1] != texts[2]


def test_likely_slips_get_a_warning(tmp_path, capsys):
    assert simulate(write_rig(tmp_path, "{at = 20, setpoint = [1]}", 20, mode="safe")) == 0
    warnings = capsys.readouterr().err
    assert "after the last period" in warnings
    assert "stays in safe mode" in warnings


def test_the_rig_file_is_never_overwritten(tmp_path):
    rig = write_rig(tmp_path)
    before = rig.read_text()
    assert simulate(rig, "--out", rig) == 2
    assert rig.read_text() == before


def test_a_missing_section_is_named(tmp_path, capsys):
    assert simulate(write_rig(tmp_path, plant=""), "--out", tmp_path / "run.csv") == 2
    assert "[plant]" in capsys.readouterr().err
    assert not (tmp_path / "run.csv").exists()
