"""The figures of repeated runs, their intervals, and whether two controllers differ.

Each run is one observation. Intervals are Student's, and so is the test of a difference, since
equal controllers have equal scatter. It has Bonferroni's correction for the figures of one pair.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import special

from titod.config.rig import RigFile
from titod.hil_sim.score import Score, unwrapped
from titod.records import metrics
from titod.records.run import Run

CONFIDENCE = 0.95
# The chance that two equal controllers are told apart by any figure.
FALSE_ALARMS = 0.01
FIGURES = {
    "iae": "IAE",
    "travel": "travel",
    "overshoot": "overshoot (%)",
    "settling": "settling (s)",
}
_ROUNDING = 1e-9


@dataclass(frozen=True)
class RepeatedFigure:
    """One figure of one controller."""

    runs: list[float]
    resolution: float = 0.0  # in whose steps it comes
    is_lower_bound: bool = False

    @property
    def mean(self) -> float:
        return float(np.mean(self.runs))

    @property
    def squares(self) -> float:
        """About the mean. Runs that all round to the same value still scatter within it."""
        return max(float(np.var(self.runs, ddof=1)), self.resolution**2 / 4) * (len(self.runs) - 1)

    @property
    def half_interval(self) -> float | None:
        if len(self.runs) < 2:
            return None
        factor = special.stdtrit(len(self.runs) - 1, (1 + CONFIDENCE) / 2)
        return float(factor * np.std(self.runs, ddof=1) / math.sqrt(len(self.runs)))


def figures_of(runs: Sequence[Run], rig: RigFile) -> dict[str, RepeatedFigure]:
    """Overshoot is that of the worst step, and settling the mean of all. Both need a step."""
    scores = [Score.of(run, rig) for run in runs]
    figures = {
        "iae": RepeatedFigure([sum(score.iae) for score in scores]),
        "travel": RepeatedFigure([sum(score.travel) for score in scores]),
    }
    events = rig.require(rig.scenario, "scenario").events
    cuts = [event.at for event in events if event.load or event.plant or event.mode]
    each_steps = [metrics.steps(run.t, *unwrapped(run, rig), cuts) for run in runs]
    if all(each_steps):
        overshoots = [max(step.overshoot or 0.0 for step in steps) for steps in each_steps]
        times = [float(np.mean(list(map(_settling, steps)))) for steps in each_steps]
        unsettled = any(step.settling_time is None for steps in each_steps for step in steps)
        figures["overshoot"] = RepeatedFigure(overshoots)
        figures["settling"] = RepeatedFigure(times, runs[0].period / len(each_steps[0]), unsettled)
    return figures


def _settling(step: metrics.Step) -> float:
    return step.end - step.start if step.settling_time is None else step.settling_time


def differences(
    figures: Mapping[str, Mapping[str, RepeatedFigure]],
) -> dict[tuple[str, str], dict[str, bool]]:
    """For each two with several runs, whether each figure differs beyond the scatter."""
    repeated = [name for name, own in figures.items() if len(own["iae"].runs) > 1]
    return {(a, b): _differing(figures[a], figures[b]) for a, b in combinations(repeated, 2)}


def _differing(a: Mapping[str, RepeatedFigure], b: Mapping[str, RepeatedFigure]) -> dict[str, bool]:
    keys = [key for key in a if key in b]
    return {key: _chance(a[key], b[key]) * len(keys) < FALSE_ALARMS for key in keys}


def _chance(a: RepeatedFigure, b: RepeatedFigure) -> float:
    """Of so large a difference between equal controllers."""
    gap, freedom = abs(a.mean - b.mean), len(a.runs) + len(b.runs) - 2
    variance = (a.squares + b.squares) / freedom * (1 / len(a.runs) + 1 / len(b.runs))
    if not gap > _ROUNDING * abs(a.mean):
        return 1.0
    return float(2 * special.stdtr(freedom, -gap / math.sqrt(variance))) if variance else 0.0


def alike_groups(names: Sequence[str], differing: Iterable[tuple[str, str]]) -> list[set[str]]:
    """The largest groups within which no two differ (Piepho's insert-and-absorb, 2004)."""
    groups = [set(names)]
    for a, b in differing:
        split = [part for x in groups for part in ([x - {b}, x - {a}] if {a, b} <= x else [x])]
        groups = [
            x for n, x in enumerate(split) if x not in split[:n] and not any(x < y for y in split)
        ]
    return sorted(groups, key=lambda group: sorted(map(names.index, group)))
