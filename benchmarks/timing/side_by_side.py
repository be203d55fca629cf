"""The daemon and a bare loop at the same time, half a period apart, so both meet the same noise."""

from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.timing.bare import Periods, bare_process
from benchmarks.timing.figures import compared
from benchmarks.timing.rigs import WINDOW, Rig, operate

_WARM_UP_SECONDS = 2.0


def side_by_side(
    rig: Rig, loop: Callable[..., Periods], quantity: str, rounds: range
) -> dict[str, np.ndarray]:
    """The median and the p99 of each round in µs, as rows of (daemon, bare loop)."""
    seconds, found = WINDOW * rig.period, {"median": [], "p99": []}
    with bare_process() as process:
        operate(_WARM_UP_SECONDS, rig)
        for _ in rounds:
            bare = process.submit(loop, rig.period, seconds, rig.opposite_phase())
            operate(seconds, rig)
            ours, theirs = rig.health()[quantity], getattr(bare.result(), quantity)
            for name, share in (("median", 0.5), ("p99", 0.99)):
                found[name].append((ours[name], np.quantile(theirs, share, method="higher")))
    return {name: 1e6 * np.array(pairs) for name, pairs in found.items()}


def middle_rounds(
    label: str, found: dict[str, np.ndarray], targets: dict[str, float]
) -> Iterator[str]:
    for name, pairs in found.items():
        yield compared(f"{label}, {name}", *np.median(pairs, axis=0), "µs", targets.get(name))
