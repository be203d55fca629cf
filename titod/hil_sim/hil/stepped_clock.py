"""`python -m titod.hil_sim.hil.stepped_clock FILE ARGUMENTS...` is titod with a false wall clock.

Setting the real clock would need root and disturb the whole computer. Here `time.time` is off by
the seconds in FILE, which is read again at each SIGUSR1. The kernel's own timers see no step.
"""

import runpy
import signal
import sys
import time
from pathlib import Path


def _falsify_clock(offset_file: Path) -> None:
    true_ns, offset_ns = time.time_ns, 0

    def read_offset(*_: object) -> None:
        nonlocal offset_ns
        offset_ns = round(float(offset_file.read_text()) * 1e9)

    read_offset()
    signal.signal(signal.SIGUSR1, read_offset)
    time.time_ns = lambda: true_ns() + offset_ns
    time.time = lambda: time.time_ns() / 1e9


if __name__ == "__main__":
    _falsify_clock(Path(sys.argv.pop(1)))
    runpy.run_module("titod", run_name="__main__")
