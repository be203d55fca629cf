import dataclasses
import os
import time

from tests.support.basics import wait_for
from tests.support.files import PID, RecordedLoop
from titod.loop.messages import Sample
from titod.records.recording import open_recording

ONE_MEGABYTE = "[recording]\nmax_megabytes = 1\nkeep_days = 2\n"


def old_run(folder, name, size=10, age_in_days=0):
    path = folder / "state/recordings" / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(bytes(size))
    os.utime(path, (time.time() - age_in_days * 86400,) * 2)
    return path


def test_only_this_rigs_expired_runs_are_deleted(tmp_path):
    expired = old_run(tmp_path, "bench-20200101T000000Z.sqlite", age_in_days=3)
    kept = [
        old_run(tmp_path, "bench-20200102T000000Z.sqlite", age_in_days=1),
        old_run(tmp_path, "bench-2-20200101T000000Z.sqlite", age_in_days=9),
        old_run(tmp_path, "good-run.sqlite", age_in_days=9),
    ]
    RecordedLoop(tmp_path, PID + ONE_MEGABYTE).run(1).close()
    assert not expired.exists()
    assert all(path.exists() for path in kept)


def test_a_long_run_keeps_its_newest_periods_and_the_run_before_it(tmp_path):
    oldest = old_run(tmp_path, "bench-20200101T000000Z.sqlite", 450_000)
    previous = old_run(tmp_path, "bench-20200102T000000Z.sqlite", 450_000)
    loop = RecordedLoop(tmp_path, PID + ONE_MEGABYTE).run(5)
    loop.reload(PID.replace("0.3", "0.2") + ONE_MEGABYTE)
    last = loop.step()
    for seq in range(7, 20_000):
        loop.recorder.record(Sample(last.y), (), dataclasses.replace(last, seq=seq, t=seq / 10))
        if seq % 8000 == 0:
            wait_for(lambda count=seq: loop.recorder.status().written > count)
    with open_recording(loop.close()) as recording:
        run = recording.run()
        assert recording.gaps() == [(0, 19_999 - len(run.t))]
        assert [command.name for command in recording.commands()] == ["reload"]
    assert run.t[-1] == 1999.9 and len(run.t) > 3000
    assert previous.exists() and not oldest.exists()
    assert sum(path.stat().st_size for path in loop.folder.iterdir()) <= 1e6


def test_two_runs_in_one_second_get_two_files_and_the_later_is_the_newest(tmp_path, monkeypatch):
    now = time.time()
    monkeypatch.setattr(time, "time", lambda: now)
    first, second = (RecordedLoop(tmp_path).run(1).close() for _ in range(2))
    assert first.exists() and first != second
    with open_recording(tmp_path / "rig.toml") as newest:
        assert newest.path == second
