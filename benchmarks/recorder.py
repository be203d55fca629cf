"""What recording a 2x2 rig costs, and how much SIGKILL loses.

python -m benchmarks.recorder
"""

import dataclasses
import multiprocessing
import random
import sqlite3
import statistics
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from tests.support.basics import wait_for
from tests.support.files import RecordedLoop
from titod.loop.messages import Sample
from titod.records.recording import find_recording

PERIODS = 9000
KILLS = 10


def cost(folder: Path) -> None:
    loop = RecordedLoop(folder)
    first, noise = loop.step(), np.random.default_rng(0).standard_normal((PERIODS, 2))
    records = [dataclasses.replace(first, seq=k, y=y, u=y / 3) for k, y in enumerate(noise, 1)]
    periods = [(Sample(record.y), (), record) for record in records]
    wait_for(lambda: loop.recorder.status().written)
    everything, this_thread = time.process_time(), time.thread_time()
    for period in periods:
        loop.recorder.record(*period)
    in_period = time.thread_time() - this_thread
    size = loop.close().stat().st_size
    beside = time.process_time() - everything - in_period
    print(f"in the period: {1e6 * in_period / PERIODS:.1f} µs of processor time")
    print(f"in the writer's thread: {1e6 * beside / PERIODS:.1f} µs for each period")
    print(f"on disk: {size / PERIODS:.0f} bytes for each period")


def record_for_ever(folder: Path, last_seq) -> None:
    loop = RecordedLoop(folder)
    while True:
        last_seq.value = loop.step().seq
        time.sleep(0.001)


def lost_to_a_kill(folder: Path) -> float:
    """Seconds from the last period on disk to the kill."""
    last_seq = multiprocessing.RawValue("q", 0)
    process = multiprocessing.Process(target=record_for_ever, args=(folder, last_seq))
    process.start()
    wait_for(lambda: last_seq.value > 500)
    time.sleep(random.uniform(1, 1.25))
    killed = time.time()
    process.kill()
    process.join()
    with closing(sqlite3.connect(find_recording(folder / "state"))) as database:
        return killed - database.execute("SELECT max(clock) FROM periods").fetchone()[0]


def main() -> None:
    random.seed(0)
    with tempfile.TemporaryDirectory() as name:
        cost(Path(name))
        lost = [lost_to_a_kill(Path(name)) for _ in range(KILLS)]
    print(f"lost to SIGKILL: median {statistics.median(lost):.2f} s, at most {max(lost):.2f} s")


if __name__ == "__main__":
    main()
