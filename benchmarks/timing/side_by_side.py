"""The daemon and a bare loop at the same time, half a period apart, so both meet the same noise."""

from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.timing.bare import Periods, bare_process
from benchmarks.timing.figures import compared, line
from benchmarks.timing.rigs import WINDOW, Rig, operate

_WARM_UP_SECONDS = 2.0
_QUANTILES = {"median": 0.5, "p99": 0.99}


def side_by_side(
    rig: Rig, loop: Callable[..., Periods], quantity: str, rounds: range
) -> dict[str, np.ndarray]:
    """The median, the p99 and the lost periods, each with a row (daemon, bare loop) a round."""
    seconds, found = WINDOW * rig.period, {"median": [], "p99": [], "lost": []}
    with bare_process() as process:
        operate(_WARM_UP_SECONDS, rig)
        for _ in rounds:
            running = process.submit(loop, rig.period, seconds, rig.opposite_phase())
            lost_before = rig.health()["overruns"]
            operate(seconds, rig)
            health, bare = rig.health(), running.result()
            for name, share in _QUANTILES.items():
                theirs = np.quantile(getattr(bare, quantity), share, method="higher")
                found[name].append((health[quantity][name], theirs))
            found["lost"].append((health["overruns"] - lost_before, bare.lost))
    return {name: np.array(pairs) for name, pairs in found.items()}


def summary(label: str, found: dict[str, np.ndarray], targets: dict[str, float]) -> Iterator[str]:
    for name in _QUANTILES:
        ours, bare = 1e6 * np.median(found[name], axis=0)
        yield compared(f"{label}, {name}", ours, bare, "µs", targets.get(name))
        yield line("  in each round", ", ".join(f"{a / b:.2f} x" for a, b in found[name]))
    # Lateness counts from the latest deadline, so it says nothing of a period that was skipped.
    ours, bare = found["lost"].sum(axis=0)
    yield line(f"{label}, lost", f"{ours} against {bare} of {WINDOW * len(found['lost'])} periods")
