"""python -m benchmarks.timing [--only NAME ...] [--length FACTOR]"""

import argparse
import importlib
import math
import os
import platform
import tempfile
from pathlib import Path

import psutil
import pytest

# Each is a module here with `measure(folder, length)`, which yields figures.
PARTS = (
    "period",
    "lateness",
    "transaction",
    "rate",
    "planning",
    "simulation",
    "mishaps",
    "memory",
    "start_up",
    "size",
    "fleet",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.timing")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="run these parts")
    parser.add_argument(
        "--length", type=_factor, default=1.0, help="scale each run; 1 takes about seven minutes"
    )
    args = parser.parse_args()
    # As the command line does for the daemon, and before numpy is imported.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    print(
        f"{os.cpu_count()} cores, {platform.machine()}, Linux {platform.release()}, "
        f"Python {platform.python_version()}, load {os.getloadavg()[0]:.1f}"
    )
    for name in args.only:
        _run(name, args.length)


def _run(name: str, length: float) -> None:
    part = importlib.import_module(f"benchmarks.timing.{name}")
    print(f"\n{name}: {part.__doc__.splitlines()[0]}", flush=True)
    psutil.cpu_times_percent()
    with tempfile.TemporaryDirectory() as folder:
        try:
            for figure in part.measure(Path(folder), length):
                print(f"  {figure}", flush=True)
        except pytest.skip.Exception as reason:  # the tests' helpers say so what is not installed
            print(f"  skipped: {reason}")
    if stolen := psutil.cpu_times_percent().steal:
        print(f"  the virtual machine's host took {stolen:.1f} % of the processors' time")


def _factor(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise argparse.ArgumentTypeError("must be a number above 0")
    return float(text)


if __name__ == "__main__":
    main()
