"""One whole self-tuning period, against padasip and python-control."""

from collections.abc import Iterable
from pathlib import Path

from benchmarks import period_cost


def measure(folder: Path, length: float) -> Iterable[str]:
    period_cost.main()  # which prints its own table
    return ()
