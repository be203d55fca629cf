"""Ramps and programmes through the real daemon, and over its restarts."""

import copy
import io
import re
import shutil
import signal
import tomllib

import numpy as np
import pytest

from tests.support.basics import ROOT
from tests.support.daemons import PID, Bench, settled_drives
from tests.support.files import cli
from titod.daemon.socket.requests import BadRequest, parse_request
from titod.daemon.state.sealed import read_sealed, seal

PROGRAMME = """\
[[steps]]
ramp = { speed = 1 }
time = 0.2
[[steps]]
ramp = { speed = 2 }
time = "1 h"
"""


@pytest.fixture(scope="module")
def emulated(tmp_path_factory):
    with Bench(tmp_path_factory.mktemp("emulated"), settled_drives()) as bench:
        yield bench.emulate()


@pytest.fixture
def bench(emulated, tmp_path):
    (tmp_path / "programmes").mkdir()
    (tmp_path / "programmes" / "slow.toml").write_text(PROGRAMME)
    with Bench(tmp_path, copy.deepcopy(emulated.data) | {"controller": PID}) as bench:
        yield bench


def test_a_programme_waits_at_its_place_after_a_restart(bench, capsys):
    bench.start()
    assert bench.ctl("ramp", "tension", "-0.5", "--rate", "120/min") == 0
    assert bench.ctl("programme", "start", "slow") == 0
    assert "slow has started; 1 h to go" in capsys.readouterr().out
    status = bench.until(lambda s: s["programme"]["elapsed"] > 0.5 and not s["ramps"])
    assert status["coming"][0][-1] == [pytest.approx(status["programme"]["seconds_left"]), 2]
    assert status["w"][1] == -0.5
    assert bench.ctl("status") == 0
    assert "step 2 of 2: ramp speed to 2 in 1 h" in capsys.readouterr().out
    bench.end(signal.SIGTERM)
    assert cli("replay", bench.path).code == 0

    (bench.path.parent / "programmes" / "slow.toml").unlink()
    bench.data["rig"]["start_mode"] = "safe"
    bench.save()
    waiting = bench.start().until(lambda s: s["seq"] > 10)
    run = waiting["programme"]
    assert (run["state"], run["step"]) == ("paused", 2)
    assert run["elapsed"] >= status["programme"]["elapsed"]
    assert waiting["w"][0] == pytest.approx(1 + (run["elapsed"] - 0.2) / 3600)
    assert waiting["w"][1] == -0.5
    bench.command(mode="auto")
    bench.command(programme="resume")
    assert bench.until(lambda s: s["programme"]["returning"])["w"][0] < 0.5
    bench.command(stop=True)
    assert bench.until(lambda s: s["programme"]["state"] == "stopped")
    bench.end(signal.SIGTERM)
    assert cli("replay", bench.path).code == 0


@pytest.mark.slow
def test_a_kill_at_once_loses_neither_a_programme_nor_its_hand_set_setpoint(bench):
    (bench.path.parent / "programmes" / "soak.toml").write_text('[[steps]]\nhold = "1 h"\n')
    bench.start().command(setpoint=[1.5, None])
    bench.command(programme={"start": "soak"})
    bench.end(signal.SIGKILL)
    status = bench.start().status()
    assert (status["programme"]["state"], status["w"][0]) == ("paused", 1.5)
    bench.end(signal.SIGTERM)
    # A kill between the two files leaves only one of them.
    state = bench.path.parent / "state"
    saved = {path: path.read_text() for path in state.glob("drives.[sp]*.json")}
    assert len(saved) == 2
    for path, text in saved.items():
        for other in saved:
            other.unlink(missing_ok=True)
        path.write_text(text)
        assert bench.start().status()["programme"] is None
        assert re.search("the last run's programme (soak )?is lost", bench.log)
        bench.end(signal.SIGTERM)


@pytest.mark.slow
def test_a_rig_that_a_programme_left_safe_stays_so_until_the_operator_drives_it(bench):
    (bench.path.parent / "programmes" / "it.toml").write_text('on_end="safe"\n[[steps]]\nhold=0.1')
    bench.start().command(programme={"start": "it"})
    bench.until(lambda s: s["mode"] == "safe")
    for _ in range(2):
        bench.end(signal.SIGTERM)
        assert bench.start().status()["mode"] == "safe"
    bench.command(mode="auto")
    bench.end(signal.SIGTERM)
    assert bench.start().status()["mode"] == "auto"


def test_a_ramp_takes_the_sensor_s_unit_and_can_be_cancelled(bench, capsys):
    bench.start()
    assert bench.ctl("ramp", "speed", "7", "--rate", "2 A/min") == 1
    assert "the rate is in A, and the sensor in V" in capsys.readouterr().err
    assert bench.ctl("ramp", "speed", "7", "--rate", "2 V/min") == 0
    before = bench.status()
    assert bench.ctl("ramp", "cancel") == 0
    after = bench.status()
    assert (len(before["ramps"]), after["ramps"]) == (1, [])
    assert before["w"][0] <= after["w"][0] < 7
    assert bench.request(ramp="cancel")["message"] == "there is no ramp to cancel"


@pytest.mark.slow
def test_setpoints_are_kept_over_a_crash_unless_the_file_has_changed_them(bench):
    bench.data["rig"]["keep_setpoints"] = True
    bench.save()
    bench.start().command(setpoint=[1.5, -0.5])
    bench.until(lambda _: (bench.path.parent / "state" / "drives.setpoints.json").exists())
    bench.end(signal.SIGKILL)
    bench.data["sensors"][1]["setpoint"] = 0.25
    bench.save()
    assert bench.start().status()["w"] == [1.5, 0.25]
    assert "the rig file's setpoint has been changed" in bench.log
    answer = bench.request(programme={"start": "../rig.toml"})
    assert "there is no programme '../rig.toml'" in answer["message"]


@pytest.mark.slow
def test_a_learnt_feedforward_is_kept_over_a_restart(tmp_path):
    data = settled_drives()
    data["sensors"][1] = {
        "name": "room",
        "disturbance": True,
        "modbus": data["sensors"][1]["modbus"],
    }
    model = {"kind": "transfer", "num": [[[0.2], [0.2]]], "den": [[[0.02, 1]] * 2]}
    with Bench(tmp_path, data | {"controller": {"kind": "2dof", "model": model}}) as bench:
        bench.emulate().start().end(signal.SIGTERM)
        path = tmp_path / "state" / "drives.feedforward.json"
        saved = read_sealed(path)
        (learnt,) = saved["filters"].values()
        learnt["gains"] = [[0.25] * 6, [0.0] * 6]
        path.write_text(seal(saved))
        assert bench.start().status()["feedforward"][0]["gains"][0] == pytest.approx([0.25] * 6)
        bench.end(signal.SIGTERM)
        assert cli("replay", bench.path).code == 0
        bench.data["sensors"][1]["modbus"]["scale"] *= 2
        bench.save()
        assert not np.any(bench.start().status()["feedforward"][0]["gains"])
        assert "before a change of the modbus.scale of sensor 'room'" in bench.log


@pytest.mark.parametrize(
    ("request_text", "problem"),
    [
        ('{"ramp": {"1": 5}}', "give an object such as"),
        ('{"ramp": {"to": [1], "rate": 1, "time": 1}}', "not both"),
        ('{"ramp": {"to": [1], "rate": -1}}', "above 0"),
        ('{"ramp": {"to": [1], "time": "soon"}}', "is not a time"),
        ('{"programme": "start"}', "give {"),
        ('{"programme": {"start": 3}}', "give {"),
    ],
)
def test_a_malformed_request_is_refused(request_text, problem):
    with pytest.raises(BadRequest, match=problem):
        parse_request(request_text.encode())


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("in_file", "stdin", "sent"),
    [
        (False, Terminal("\n"), False),
        (False, Terminal("y\n"), True),
        (False, io.StringIO(), True),
        (True, Terminal(), True),
    ],
)
def test_ctl_announces_the_experiment_of_a_learning_reset(in_file, stdin, sent, monkeypatch):
    requests = []

    class Daemon(io.StringIO):
        def status(self):
            return {"mode": "auto", "belief": {"state": "adapting"}, "model_in_file": in_file}

        def request(self, request):
            requests.append(request)
            return {"ok": True, "message": "done"}

    monkeypatch.setattr("titod.cli.ctl.Client", lambda _: Daemon())
    monkeypatch.setattr("sys.stdin", stdin)
    result = cli("ctl", "rig.toml", "learning", "reset")
    assert ("open-loop experiment at once" in result.err) != in_file
    assert requests == [{"learning": "reset"}] * sent


@pytest.mark.slow
def test_the_saved_state_of_version_1_comes_back(tmp_path):
    shutil.copytree(ROOT / "tests/formats/version_1/unfinished", tmp_path, dirs_exist_ok=True)
    with Bench(tmp_path, tomllib.loads((tmp_path / "rig.toml").read_text("utf-8"))) as bench:
        status = bench.emulate().start().status()
    run = status["programme"]
    assert (run["name"], run["state"], run["step"], run["laps"]) == ("soak", "paused", 2, 2)
    assert run["activity"] == "follow p.csv for 1 h"
    assert status["w"][:2] == pytest.approx([1.5 + (run["elapsed"] - 0.5) / 3600, -0.25])
    assert [row[-1] for row in status["feedforward"][0]["gains"]] == pytest.approx([0.25, -0.5])


@pytest.mark.slow
def test_the_saved_state_of_version_2_comes_back(tmp_path):
    shutil.copytree(ROOT / "tests/formats/version_2/unfinished", tmp_path, dirs_exist_ok=True)
    data = tomllib.loads((ROOT / "tests/formats/version_1/unfinished/rig.toml").read_text("utf-8"))
    data["rig"] |= {"start_mode": "safe", "keep_setpoints": False}
    with Bench(tmp_path, data) as bench:
        status = bench.emulate().start().status()
    run = status["programme"]
    assert (run["name"], run["state"], run["step"], run["on_end"]) == ("bake", "paused", 2, "safe")
    assert (status["w"][:2], run["may_wait"]) == ([1.2, -0.25], True)
