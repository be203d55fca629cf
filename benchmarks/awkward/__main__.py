"""Commissions awkward rigs, and scores the adapting law against the frozen one and against a PI.

On the smooth rigs it also checks what commissioning states, and with `--against truth` what
`titod measure` finds of the PI's loop, against the true linearisation.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.awkward.cases import KINDS, LINEAR, SMOOTH, STAGES, UNTOUCHED, awkward_rig
from benchmarks.awkward.runs import (
    commissioning,
    least_small_iae,
    measured_pi,
    play,
    true_model_pi,
)


def ratios(seed: int, cache: Path | None, against: list[str], *, each: bool) -> dict | None:
    """The IAE of the adapting law over each baseline's. None if the rig is not commissioned."""
    rig = awkward_rig(seed)
    name = f"{seed} {rig.kind}, {rig.equations.size} loop(s), {rig.motion}"
    found = commissioning(rig, cache)
    if "refusal" in found:
        print(f"{name}: not commissioned: {found['refusal']}", flush=True)
        return None
    ours, smooth = play(rig, found["controller"]), rig.kind in SMOOTH
    result = {"time constants": found["periods"] / rig.equations.linearised(1.0).time_constant()}
    result |= found.get("claims", {}) if smooth else {}
    if "truth" in against and smooth:
        result |= measured_pi(rig, cache)
    if "frozen" in against:
        frozen = play(rig, found["controller"] | {"adapt": False})
        result |= {"over frozen": ours.total / frozen.total}
        result |= {"own trips": ours.trip is not None and frozen.trip is None}
    if "pi" in against:
        pi = play(rig, true_model_pi(rig, cache))
        result |= {f"{stage} over PI": ours.iae[stage] / pi.iae[stage] for stage in STAGES}
        result |= {"travel over PI": ours.travel / pi.travel}
        if "truth" in against:
            result |= {"least small over PI": least_small_iae(rig) / pi.iae["small"]}
    if "linear" in against:
        group = "linear" if rig.kind in LINEAR else "other"
        result |= {f"{group} rigs with parts": "fitted_parts" in found["controller"]}
        if found.get("linear"):
            result |= {"parts over linear": ours.total / play(rig, found["linear"]).total}
    if each or ours.trip:
        figures = ", ".join(f"{key} {x:.2f}" for key, x in result.items() if key != "own trips")
        print(f"{name}: {figures}{f'; TRIP: {ours.trip}' if ours.trip else ''}", flush=True)
    return result


def report(results: dict[int, dict], tried: int) -> None:
    print(f"{len(results)} of {tried} rigs were commissioned")
    for key in dict.fromkeys(key for result in results.values() for key in result):
        seeds = [seed for seed, result in results.items() if key in result]
        values = np.array([results[seed][key] for seed in seeds])
        if key == "own trips":
            print(f"{values.sum()} trip where the frozen law does not")
        elif values.dtype == bool:
            print(f"{key:23} {values.sum()} of {len(values)}")
        else:
            counts = (
                f", {(values > 2).sum()} over 2, {(values > 1.25).sum()} over 1.25 and "
                f"{(values < 0.8).sum()} under 0.8, of {len(values)}"
            )
            print(
                f"{key:23} worst {values.max():.2f} (seed {seeds[values.argmax()]}), "
                f"median {np.median(values):.2f}{counts if 'over ' in key else ''}"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rigs", type=int, default=200)
    parser.add_argument("--first", type=int, default=UNTOUCHED, help="develop on lower seeds")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    baselines = ["frozen", "pi", "linear", "truth"]
    parser.add_argument("--against", nargs="+", choices=baselines, default=baselines[:3])
    parser.add_argument("--cache", type=Path, help="a folder that keeps the tuned controllers")
    parser.add_argument("--jobs", type=int, help="processes; by default one for each core")
    parser.add_argument("--each", action="store_true", help="print a line for each rig")
    args = parser.parse_args()
    seeds = range(args.first, args.first + args.rigs)
    seeds = [seed for seed in seeds if awkward_rig(seed).kind in args.kinds]
    score = partial(ratios, cache=args.cache, against=args.against, each=args.each)
    with ProcessPoolExecutor(args.jobs) as pool:
        results = zip(seeds, pool.map(score, seeds), strict=True)
        report({seed: result for seed, result in results if result}, len(seeds))


if __name__ == "__main__":
    main()
