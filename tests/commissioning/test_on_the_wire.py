"""`titod commission` and `titod measure` against the emulator."""

import json
import signal
import subprocess
import tomllib

import numpy as np
import pytest
import tomlkit

from benchmarks.rigs import resonant_drives
from tests.commissioning.test_measure import Z, loop_at, pi_loop, written
from tests.support.basics import TITOD, free_port, titod, wait_for
from tests.support.tuning import lags
from titod.cli.main import main
from titod.config.load import load_rig
from titod.hil_sim.emulator.process import running_emulator


def wired_rig(folder, plant):
    rig = resonant_drives(period=0.02) | {"plant": plant | {"noise": 0.01}}
    for channels in (rig["actuators"], rig["sensors"]):
        for index, channel in enumerate(channels):
            channel["modbus"] = {"register": 2 * index, "type": "float32"}
    rig["driver"] = {"kind": "modbus-tcp", "host": "127.0.0.1", "port": free_port(), "timeout": 5}
    rig["guards"] = {"max_missed": 1000, "max_gap": 600}
    path = folder / "rig.toml"
    path.write_text(tomlkit.dumps(rig))
    return path


@pytest.mark.slow
def test_a_rig_is_commissioned(tmp_path):
    rig, out, log = wired_rig(tmp_path, lags(lag=0.2)), tmp_path / "out.toml", tmp_path / "log.csv"
    with running_emulator(rig, tmp_path / "control") as emulator:
        # Without [plant], which nothing but the emulator may read.
        blind = tmp_path / "blind.toml"
        blind.write_text(
            tomlkit.dumps({k: v for k, v in tomllib.loads(rig.read_text()).items() if k != "plant"})
        )
        result = titod("commission", blind, "--out", out, "--log", log, "--yes")
        assert result.returncode == 0, result.stderr
        assert emulator.state()["u"] == [0, 0]
    gain = load_rig(out).controller.model.to_model(0.02).state_space().gain()
    np.testing.assert_allclose(gain, [[1, 0.5], [-0.4, 0.8]], atol=0.1)
    assert log.read_text().startswith("t,u1,u2,y1,y2\n")


@pytest.mark.slow
def test_ctrl_c_leaves_the_safe_values_and_no_file(tmp_path):
    rig, out = wired_rig(tmp_path, lags(lag=0.2)), tmp_path / "out.toml"
    with running_emulator(rig, tmp_path / "control") as emulator:
        command = [*TITOD, "commission", str(rig), "--out", str(out), "--yes"]
        with subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
        ) as process:
            wait_for(lambda: any(emulator.state()["u"]), "the experiment")
            process.send_signal(signal.SIGINT)
            assert "interrupted" in process.communicate(timeout=60)[1]
        assert (process.returncode, emulator.state()["u"], out.exists()) == (1, [0, 0], False)


@pytest.mark.parametrize(("answer", "code"), [("n\n", 1), ("", 2)])
def test_nothing_moves_without_a_yes(tmp_path, answer, code):
    result = titod(
        "commission", wired_rig(tmp_path, lags()), "--out", tmp_path / "o.toml", input=answer
    )
    assert (result.returncode, "nothing was moved" in result.stderr) == (code, True)


def wired(folder, period):
    table = pi_loop(15.0, period=period)
    for channel in (*table["actuators"], *table["sensors"]):
        channel["modbus"] = {"register": 0, "type": "float32"}
    table["driver"] = {"kind": "modbus-tcp", "host": "127.0.0.1", "port": free_port(), "timeout": 5}
    table["guards"] = {"max_missed": 1000, "max_gap": 600}
    return written(folder, table)


def test_nothing_is_measured_without_a_yes(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("builtins.input", lambda prompt: "n")
    assert main(["measure", wired(tmp_path, 1.0)]) == 1
    printed = capsys.readouterr()
    assert "up to ± 5" in printed.out
    assert "nothing was moved" in printed.err


@pytest.mark.slow
def test_a_loop_is_measured(tmp_path):
    rig = wired(tmp_path, 0.01)
    with running_emulator(tmp_path / "rig.toml", tmp_path / "control") as emulator:
        result = titod("measure", rig, "--yes", "--json")
        assert result.returncode == 0, result.stderr
        assert emulator.state()["u"] == [50]
    true = np.abs(1 / (1 + loop_at(Z, 15.0))).max()
    assert json.loads(result.stdout)["peak_sensitivity"] == pytest.approx(true, rel=0.1)
