import json
import math
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing

import numpy as np
import pytest

from tests.support.basics import ROOT, wait_for
from tests.support.files import PID, TWO_DOF, RecordedLoop
from titod.loop.messages import Sample, SetSetpoint, Stop
from titod.records import recorder as recorder_module
from titod.records.recording import open_recording
from titod.records.writer import Writer


def test_every_period_reads_back_exactly(tmp_path):
    loop = RecordedLoop(tmp_path).run(50)
    loop.step(sample=Sample(None, "no answer", skipped=2))
    loop.step(sample=Sample(np.array([math.inf, math.nan])))
    with open_recording(loop.run(5).close()) as recording:
        run = recording.run()
        assert recording.finished and not recording.gaps()
        assert recording.about.sensor_units == ["m/s", ""]
        assert recording.run(1.0, 2.0).t == pytest.approx(np.arange(10, 20) / 10)
    for name in "twyu":
        np.testing.assert_array_equal(getattr(run, name), [getattr(r, name) for r in loop.records])
    assert any("no answer" in event.message for event in run.events)
    assert [path.suffix for path in loop.folder.iterdir()] == [".sqlite"]


def test_plain_sql_sees_periods_commands_and_events(tmp_path):
    loop = RecordedLoop(tmp_path).run(3)
    loop.step(SetSetpoint({1: 0.5}), SetSetpoint({0: 99.0}))
    loop.recorder.note("mqtt", "the broker is gone")
    loop.step(Stop("'; DROP TABLE periods; -- \ud800"))
    with closing(sqlite3.connect(loop.close())) as database:
        assert database.execute("SELECT seq, w2 FROM periods").fetchall()[2:4] == [(2, 0), (3, 0.5)]
        commands = database.execute("SELECT name, arguments, refusal FROM commands").fetchall()
        kinds = {kind for (kind,) in database.execute("SELECT kind FROM events")}
    assert [name for name, _, _ in commands] == ["setpoint", "setpoint", "stop"]
    assert json.loads(commands[0][1]) == {"2": 0.5}
    assert commands[0][2] is None and "99" in commands[1][2]
    assert {"mqtt", "trip"} <= kinds


def test_a_new_model_is_noted_once(tmp_path):
    loop = RecordedLoop(tmp_path).run(30)
    loop.reload(TWO_DOF)
    with open_recording(loop.run(30).close()) as recording:
        first, second = recording.models()
    assert (first.controller, first.model) == ("pid", None)
    assert (second.controller, second.t) == ("2dof", pytest.approx(3.0))
    assert (second.model.inputs, second.margins["spectral_radius"] < 1) == (2, True)


def test_addresses_and_secrets_are_not_recorded(tmp_path):
    mqtt = '[mqtt]\nhost = "hidden-host"\nusername = "hidden-user"\npassword_file = "hidden-file"\n'
    loop = RecordedLoop(tmp_path, PID + mqtt).run(2)
    loop.reload(PID + mqtt)
    assert b"hidden" not in loop.close().read_bytes()


def test_disabled_it_writes_nothing(tmp_path):
    loop = RecordedLoop(tmp_path, PID + "[recording]\nenabled = false\n").run(5)
    assert loop.close() is None
    assert not loop.folder.exists()


def test_a_live_recording_can_be_read_and_then_closed_under_its_reader(tmp_path):
    loop = RecordedLoop(tmp_path).run(20)
    wait_for(lambda: loop.recorder.status().written == 20)
    with open_recording(loop.path) as live:
        path = loop.run(5).close()
        assert not live.finished and len(live.run().t) == 20
    assert loop.recorder.status().problem is None
    with open_recording(path) as recording:
        assert recording.finished and len(recording.run().t) == 25


def test_what_was_written_survives_sigkill(tmp_path):
    script = f"""
import os, pathlib
from tests.support.basics import wait_for
from tests.support.files import RecordedLoop
loop = RecordedLoop(pathlib.Path({str(tmp_path)!r})).run(200)
wait_for(lambda: loop.recorder.status().written == 200)
loop.run(10)
os.kill(os.getpid(), 9)
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT).returncode == -9
    with open_recording(tmp_path / "state") as recording:
        assert not recording.finished
        assert len(recording.run().t) >= 200


def test_a_stalled_disk_drops_periods_but_keeps_commands(tmp_path, monkeypatch):
    disk_answers, append = threading.Event(), Writer.append
    monkeypatch.setattr(Writer, "append", lambda *call: disk_answers.wait() and append(*call))
    monkeypatch.setattr(recorder_module, "QUEUE_PERIODS", 20)
    monkeypatch.setattr(recorder_module, "_STALLED_AFTER", 0.1)
    loop = RecordedLoop(tmp_path).run(50)
    loop.step(SetSetpoint({0: 2.0}))
    assert loop.recorder.status().dropped == 31  # the model took one place
    assert "has not answered" in wait_for(lambda: loop.recorder.status().problem)
    disk_answers.set()
    wait_for(lambda: loop.recorder.status().written == 20)
    with open_recording(loop.run(5).close()) as recording:
        assert recording.gaps() == [(19, 49)]
        assert [command.seq for command in recording.commands()] == [50]


def test_a_full_disk_is_reported_and_loses_nothing_that_the_queue_can_hold(tmp_path, monkeypatch):
    most_pages, append = [1], Writer.append

    def append_to_small_disk(writer, *call):
        writer._db.execute(f"PRAGMA max_page_count = {most_pages[0]}")
        append(writer, *call)

    monkeypatch.setattr(Writer, "append", append_to_small_disk)
    loop = RecordedLoop(tmp_path).run(500)
    assert "disk is full" in wait_for(lambda: loop.recorder.status().problem)
    most_pages[0] = 10_000
    wait_for(lambda: loop.recorder.status().problem is None)
    with open_recording(loop.close()) as recording:
        assert len(recording.run().t) == 500


def test_it_starts_once_its_folder_can_be_made(tmp_path):
    (tmp_path / "state").write_text("a file in the way")
    loop = RecordedLoop(tmp_path).run(10)
    assert "cannot record" in wait_for(lambda: loop.recorder.status().problem)
    (tmp_path / "state").unlink()
    with open_recording(loop.close()) as recording:
        assert len(recording.run().t) == 10
