"""The first four steps after a change of the plant, against a controller commissioned on it.

A later answer, which the estimator cannot express, is set against the frozen law instead.
Input loads fall on and near the setpoint steps. IAE is taken on the noise-free outputs.
"""

import argparse
import pickle
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.against_pi import random_rig
from benchmarks.rigs import commissioned, with_sections
from titod.config.rig import RigFile
from titod.config.runtime import build_core
from titod.errors import TitodError
from titod.hil_sim.plants.build import build_plant
from titod.hil_sim.simulation import Simulation
from titod.loop.messages import SetSetpoint

HOLD = 120  # periods for each step
SETPOINTS = np.array([[1, 0], [1, 1], [0, 1], [0, 0]], dtype=float)
LOAD_SIZE = 0.3  # in the actuators' units; a step needs about 1
LOAD_NEAR = 10  # periods before or after a step
DRIFT_ROUNDS = 4  # of four steps each


@dataclass(frozen=True)
class Change:
    actuators: tuple[float, float] = (1.0, 1.0)  # factors on their gains
    coupling: float = 1.0  # on the weakest path's gain
    slower: float = 1.0  # on all lags and resonance periods
    delay: float = 0.0  # added to every path
    lag: float = 0.0  # likewise
    while_off: bool = False  # the controller then starts with the first step

    def part(self, share: float) -> "Change":
        gains = tuple(gain**share for gain in self.actuators)
        return Change(gains, self.coupling**share, self.slower**share)

    def keys(self, rig: RigFile) -> dict:
        """For `[plant]`."""
        plant = rig.plant
        factors = np.ones((2, 2))
        factors.flat[np.abs([[x[-1] for x in row] for row in plant.num]).argmin()] = self.coupling

        def stretched(terms: list[float], factor: float = 1.0) -> list[float]:
            return (factor * np.array(terms) * self.slower ** np.arange(len(terms))[::-1]).tolist()

        def with_lag(terms: list[float]) -> list[float]:
            return np.polymul(terms, [self.lag, 1]).tolist()

        return {
            "gain": list(self.actuators),
            "num": [[stretched(plant.num[i][j], factors[i, j]) for j in (0, 1)] for i in (0, 1)],
            "den": [[with_lag(stretched(terms)) for terms in row] for row in plant.den],
            "delay": (np.array(plant.delay) + self.delay).tolist(),
        }


def _drawn(gains: float, coupling: float, time: float) -> Callable[[int], Change]:
    """Each factor is log-uniform between the one given and its inverse."""

    def draw(seed: int) -> Change:
        powers = np.random.default_rng([seed, 1]).uniform(-1, 1, 4).tolist()
        return Change(
            (gains ** powers[0], gains ** powers[1]), coupling ** powers[2], time ** powers[3]
        )

    return draw


CASES: dict[str, Callable[[int], Change]] = {
    "none": lambda seed: Change(),
    "gains-2-0.5": lambda seed: Change((2.0, 0.5)),
    "gains-3": lambda seed: Change((3.0, 3.0)),
    "gains-3-off": lambda seed: Change((3.0, 3.0), while_off=True),
    "slower-1.5": lambda seed: Change(slower=1.5),
    "drift": lambda seed: Change((3.0, 0.4), slower=1.3),
    "random": _drawn(3, 1.5, 1.5),
    "random-far": _drawn(8, 2, 2.5),
    "later": lambda seed: Change(delay=seed % 4, lag=0 if seed % 4 else 2.5),
}


def tuned_controller(seed: int, change: Change, cache: Path | None) -> dict:
    """The `[controller]` that commissioning gives on the changed plant."""
    name = "-".join(f"{x:.4f}" for x in (seed, *change.actuators, change.coupling, change.slower))
    if cache and (cache / name).exists():
        return pickle.loads((cache / name).read_bytes())
    rig = random_rig(seed)
    rig = with_sections(rig, plant=rig.plant.model_dump(exclude_unset=True) | change.keys(rig))
    table = commissioned(rig)[0].controller.model_dump(exclude_unset=True)
    if cache:
        (cache / name).write_bytes(pickle.dumps(table))
    return table


def play(
    seed: int, controller: dict, changes: list[Change], watch: Callable | None = None
) -> tuple[np.ndarray, bool]:
    """The IAE of each step, and whether the rig tripped. `changes` has the plant of each period."""
    rig = with_sections(random_rig(seed), controller=controller)
    simulation = Simulation(build_core(rig), build_plant(rig))
    plant, random = simulation.plant, np.random.default_rng([seed, 2])
    steps = len(changes) // HOLD
    # Every third load falls on its step.
    delays = random.integers(-LOAD_NEAR, LOAD_NEAR + 1, steps) * (random.random(steps) < 2 / 3)
    sizes = random.uniform(-LOAD_SIZE, LOAD_SIZE, (steps, 2))
    loads = dict(zip(np.arange(steps) * HOLD + delays, sizes, strict=True))
    errors, present = np.zeros(steps), Change()
    for k in range(0 if changes[0].while_off else -HOLD // 2, len(changes)):
        step, since = divmod(k, HOLD)
        if k >= -2 * LOAD_NEAR and changes[max(k, 0)] != present:
            present = changes[max(k, 0)]
            plant.change(present.keys(rig))
        if k in loads:
            plant.set_load(loads[k])
        true_y = plant.process.outputs()
        moves = [] if since else [SetSetpoint(dict(enumerate(SETPOINTS[step % 4].tolist())))]
        record = simulation.step(moves)
        errors[max(step, 0)] += np.abs(record.w - true_y).sum()
        if watch:
            watch(k, record, simulation.core.controller)
    return errors, simulation.core.trip_cause is not None


def after_a_jump(seed: int, change: Change, cache: Path | None) -> dict[str, float]:
    changes = [change] * (4 * HOLD)
    ours, tripped = play(seed, tuned_controller(seed, Change(), cache), changes)
    fresh, _ = play(seed, tuned_controller(seed, change, cache) | {"adapt": False}, changes)
    return {"adapting": ours.sum() / fresh.sum(), "trips": tripped}


def over_a_drift(seed: int, change: Change, cache: Path | None) -> dict[str, float]:
    """The reference is commissioned afresh for each round, on the plant in the middle of it."""
    periods = DRIFT_ROUNDS * 4 * HOLD
    changes = [change.part(k // 8 * 8 / periods) for k in range(periods)]
    fresh = 0.0
    for round_ in range(DRIFT_ROUNDS):
        middle = change.part((round_ + 0.5) / DRIFT_ROUNDS)
        fixed = tuned_controller(seed, middle, cache) | {"adapt": False}
        fresh += play(seed, fixed, [middle] * ((round_ + 1) * 4 * HOLD))[0][-4:].sum()
    start = tuned_controller(seed, Change(), cache)
    ours, tripped = play(seed, start, changes)
    never, _ = play(seed, start | {"forgetting": "none"}, changes)
    return {"adapting": ours.sum() / fresh, "no forgetting": never.sum() / fresh, "trips": tripped}


def against_frozen(seed: int, change: Change, cache: Path | None) -> dict[str, float]:
    """Only a trip that the frozen law avoids counts."""
    changes, start = [change] * (4 * HOLD), tuned_controller(seed, Change(), cache)
    (ours, tripped), (frozen, also) = (
        play(seed, start | {"adapt": x}, changes) for x in (True, False)
    )
    return {"over frozen": ours.sum() / frozen.sum(), "trips": tripped and not also}


def trips(seed: int, case: str, cache: Path | None) -> bool | None:
    try:
        start = tuned_controller(seed, Change(), cache)
    except TitodError as error:
        print(f"plant {seed} could not be commissioned: {error}")
        return None
    return play(seed, start, [CASES[case](seed)] * (4 * HOLD))[1]


def score(seed: int, case: str, cache: Path | None) -> dict[str, float] | None:
    trial = {"drift": over_a_drift, "later": against_frozen}.get(case, after_a_jump)
    try:
        return trial(seed, CASES[case](seed), cache)
    except TitodError as error:
        print(f"plant {seed}, {case}: could not be commissioned: {error}")
        return None


def report(case: str, results: dict[int, dict[str, float]], *, each: bool) -> None:
    for seed, result in results.items():
        if each or result["trips"]:
            print(
                f"  plant {seed}, {CASES[case](seed)}:",
                {k: round(float(x), 2) for k, x in result.items()},
            )
    trips = sum(result["trips"] for result in results.values())
    for key in [key for key in next(iter(results.values())) if key != "trips"]:
        ratios = [result[key] for result in results.values()]
        median, high, worst = np.percentile(ratios, [50, 90, 100])
        print(
            f"{case:12} {key:14} median {median:.3f}  90 % {high:.3f}  worst {worst:.3f}  "
            f"{trips} trips on {len(ratios)} plants",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=50)
    parser.add_argument("--first", type=int, default=2000, help="the first seed")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--cache", type=Path, help="a folder that keeps the commissioned models")
    parser.add_argument("--jobs", type=int, help="processes; by default one for each core")
    parser.add_argument("--each", action="store_true", help="print a line for each plant")
    parser.add_argument("--trips", action="store_true", help="only count trips, after a jump")
    args = parser.parse_args()
    seeds = range(args.first, args.first + args.plants)
    if args.cache:
        args.cache.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(args.jobs) as pool:
        for case in args.cases:
            if args.trips:
                tripped = list(pool.map(partial(trips, case=case, cache=args.cache), seeds))
                found = [seed for seed, x in zip(seeds, tripped, strict=True) if x]
                played = len(seeds) - tripped.count(None)
                print(f"{case}: {len(found)} trips on {played} plants: {found}")
                continue
            results = pool.map(partial(score, case=case, cache=args.cache), seeds)
            report(case, {s: x for s, x in zip(seeds, results, strict=True) if x}, each=args.each)


if __name__ == "__main__":
    main()
