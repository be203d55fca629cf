"""What the commands share in reading their arguments."""

import itertools
import re

import numpy as np
import pytest

from tests.support.files import CHANNELS, PID, PLANT, cli, lag_log
from titod.cli.main import parser_for


def parsed(*words):
    return parser_for(words[0]).parse_args(words)


@pytest.mark.parametrize(
    "words",
    [
        ["simulate", "rig.toml", "--programme", "kept.png", "--out", "kept.png"],
        ["compare", "rig.toml", "kept.png", "--report", "kept.png"],
        ["commission", "rig.toml", "--resume", "kept.png", "--out", "kept.png"],
        ["identify", "log.csv", "--validate", "kept.png", "--plot", "kept.png"],
        ["identify", "kept.png:sheet", "--plot", "kept.png"],
        ["audit", "kept.png:sheet", "--plot", "kept.png"],
        ["measure", "kept.png", "--plot", "kept.png"],
        ["design", "kept.png", "--plot", "kept.png"],
    ],
    ids=" ".join,
)
def test_no_output_replaces_a_file_that_the_command_reads(tmp_path, monkeypatch, words):
    monkeypatch.chdir(tmp_path)
    text = CHANNELS + PLANT + PID + "[scenario]\nduration = 1\n"
    (tmp_path / "rig.toml").write_text(text)
    (tmp_path / "kept.png").write_text(text)
    result = cli(*words)
    assert result.code == 2 and "is an input of this command" in result.err
    assert (tmp_path / "kept.png").read_text() == text


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("pi", {"host": "pi"}),
        ("pi:8883", {"host": "pi", "port": 8883}),
        ("::1", {"host": "::1"}),
        ("[::1]", {"host": "::1"}),
        ("[::1]:8883", {"host": "::1", "port": 8883}),
    ],
)
def test_a_broker_may_have_an_ipv6_address(text, keys):
    assert parsed("lab", "--broker", text).broker == keys


@pytest.mark.parametrize("command", ["identify", "report", "audit"])
def test_a_period_may_have_a_unit(command):
    periods = [parsed(command, "log", "--period", x).period for x in ("2e-3", "2 ms", "0,002")]
    assert periods == [0.002] * 3
    for text in ("0", "inf", "1,500", "1e-12"):
        result = cli(command, "log", "--period", text)
        assert result.code == 2 and "argument --period" in result.err


def test_only_a_long_fit_shows_its_progress(tmp_path, monkeypatch):
    log = tmp_path / "log.csv"
    np.savetxt(log, lag_log(), delimiter=",", header="t,u1,u2,y1,y2", comments="")
    monkeypatch.setattr("titod.cli.progress.monotonic", itertools.count(0, 10).__next__)
    assert "fitting" not in cli("identify", log).err
    monkeypatch.setattr("titod.cli.identify._MANY_ROWS", 600)
    assert re.match("titod: fitting 600 rows: 10 s so far", cli("identify", log).err)
