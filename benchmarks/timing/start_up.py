"""Quick commands, against Python importing numpy and scipy.linalg."""

import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.timing.figures import compared
from benchmarks.timing.rigs import Rig, rounds
from tests.support.basics import TITOD


def measure(folder: Path, length: float) -> Iterator[str]:
    with Rig(folder / "rig", 0.01) as rig:
        rig.emulate().start()
        commands = (
            [sys.executable, "-c", "import numpy, scipy.linalg"],
            [*TITOD, "--help"],
            [*TITOD, "ctl", rig.path, "status"],
        )
        times = [[_milliseconds(command) for command in commands] for _ in rounds(11, length)]
    baseline, *ours = np.median(times, axis=0)
    for name, own in zip(("titod --help", "titod ctl RIG status"), ours, strict=True):
        yield compared(name, own, baseline, "ms", 1)


def _milliseconds(command: list) -> float:
    start = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return 1000 * (time.perf_counter() - start)
