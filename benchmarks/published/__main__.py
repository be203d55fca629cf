"""Commissions each published plant with the defaults, and scores it against the best PI.

The scores are the noise-free IAE of each stage, and the actuators' travel, over the PI's. `frozen`
is the whole IAE over that with `adapt = false`, and is the worst of a plant's seeds.
"""

import argparse
import json
import tempfile
import tomllib
from collections.abc import Callable
from dataclasses import astuple
from pathlib import Path

import numpy as np
import tomlkit

from benchmarks.published import cases
from benchmarks.published.baseline import best_pi, linearise
from benchmarks.published.bench_cases import BENCH_RIGS
from benchmarks.published.cases import STAGES
from benchmarks.rigs import tuned_controller
from titod.config.model import model_table
from titod.config.rig import RigFile
from titod.config.runtime import build_core
from titod.errors import TitodError
from titod.hil_sim.plants.build import build_plant
from titod.hil_sim.simulation import Simulation
from titod.loop.core import Core
from titod.models.reduction import balanced_truncation
from titod.models.statespace import StateSpace
from titod.records.run import Run

RIGS = cases.RIGS | BENCH_RIGS
SCORES = (*STAGES, "travel")
_COLUMNS = (*SCORES, "length", "frozen")


def rig_with(name: str, controller: dict | None = None) -> RigFile:
    table = RIGS[name].table(name)
    return RigFile.model_validate(table | ({"controller": controller} if controller else {}))


def play(name: str, controller: dict, seed: int, core: Core | None = None) -> tuple[dict, Run]:
    """The IAE of each stage, in small steps times periods, the travel, and any trip.

    `core` runs in place of the one that `controller` gives.
    """
    case, rig = RIGS[name], rig_with(name, controller)
    plant, stages = build_plant(rig, seed), ["", *(stage for stage, _ in case.script())]
    exact = [plant.process.outputs()]
    run = Simulation(core or build_core(rig), plant).run(
        case.hold * len(stages),
        rig.scenario.events,
        lambda _: exact.append(plant.process.outputs()),
    )
    errors = (np.abs(run.w - exact[:-1]) / case.small_steps).sum(axis=1)
    of_period = np.repeat(stages, case.hold)
    scores = {stage: errors[of_period == stage].sum() for stage in STAGES}
    moves = (np.abs(np.diff(run.u, axis=0)) / case.spans()).sum(axis=1)
    scores["travel"] = moves[of_period[1:] != ""].sum()
    trips = [
        f"tripped in hold {int(x.t / case.period) // case.hold}: {x.message}" for x in run.trips
    ]
    return scores | {"trip": "".join(trips[:1])}, run


def commission(name: str, seed: int) -> dict:
    rig = rig_with(name)
    controller, periods = tuned_controller(rig, build_plant(rig, 1000 + seed))
    return {"controller": controller, "periods": periods}


def true_model(name: str) -> dict:
    """What a perfect commissioning would write, to tell the design's part from the fit's."""
    case, linear = RIGS[name], linearise(RIGS[name])
    scaled = balanced_truncation(
        StateSpace(*astuple(linear), 0 * linear.c @ linear.b, case.period), 12
    )
    model = scaled.between(np.diag(case.small_steps), np.diag(1 / case.spans()))
    noise = np.hypot(case.noise, np.array(case.resolution) / 12**0.5).tolist()
    controller = {"kind": "2dof", "adapt": True, "noise": noise, "model": model_table(model)}
    return {"controller": controller, "periods": 0}


def cached(path: Path, make: Callable[[], dict]) -> dict:
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(make()))
    return json.loads(path.read_text())


def compare(name: str, seed: int, args: argparse.Namespace, cache: Path) -> dict:
    """The ratios to the PI, the experiment's length in time constants, and what went wrong."""
    pi = cached(cache / f"pi/{name}.json", lambda: best_pi(RIGS[name]))
    theirs = cached(cache / f"pi/{name}-{seed}.json", lambda: play(name, pi, seed)[0])
    kept = cache / f"tuned/{name}-{seed}.json"
    if not args.reuse:
        kept.unlink(missing_ok=True)
    try:
        tuned = (
            true_model(name) if args.true_model else cached(kept, lambda: commission(name, seed))
        )
        controller = tuned["controller"] | tomllib.loads("\n".join(args.set))
        ours, run = play(name, controller, seed)
        frozen = play(name, controller | {"adapt": False}, seed)[0]
    except TitodError as error:
        return dict.fromkeys(_COLUMNS, np.inf) | {"frozen": 0.0, "trouble": str(error)}
    if args.save:
        args.save.mkdir(parents=True, exist_ok=True)
        for suffix, table in (("", controller), ("-pi", pi)):
            text = tomlkit.dumps(RIGS[name].table(name) | {"controller": table})
            (args.save / f"{name}{suffix}.toml").write_text(text)
        np.savez(args.save / f"{name}-{seed}.npz", w=run.w, y=run.y, u=run.u)
    return {key: ours[key] / theirs[key] for key in SCORES} | {
        "length": tuned["periods"] / linearise(RIGS[name]).time_constant(),
        "frozen": sum(ours[key] for key in STAGES) / sum(frozen[key] for key in STAGES),
        "trouble": ours["trip"] and ours["trip"] + (", as frozen" if frozen["trip"] else ""),
    }


def show(label: str, values: np.ndarray, remark: str = "") -> None:
    print(f"{label:18}{''.join(f'{x:8.2f}' for x in values)}  {remark}".rstrip(), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("plants", nargs="*", metavar="PLANT", help=f"some of: {' '.join(RIGS)}")
    add("--bench", action="store_true", help="all the bench rigs, in place of the published ones")
    add("--seeds", type=int, default=5, help="a plant's row is the median over its seeds")
    add("--first", type=int, default=1, help="the first seed")
    add("--cache", type=Path, help="keeps the PIs, their scores and the tuned controllers")
    add("--reuse", action="store_true", help="play the cache's tuned controllers")
    add("--true-model", action="store_true", help="design on the linearisation; no experiment")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="for the tuned controller")
    add("--save", type=Path, metavar="FOLDER", help="write the rig files, and the runs as .npz")
    args = parser.parse_args()
    if unknown := set(args.plants) - set(RIGS):
        parser.error(f"no such plant: {' '.join(unknown)}")
    rows, troubles, seeds = [], 0, range(args.first, args.first + args.seeds)
    print(f"{'':18}{''.join(f'{key:>8}' for key in _COLUMNS)}")
    with tempfile.TemporaryDirectory() as scratch:
        for name in args.plants or (BENCH_RIGS if args.bench else cases.RIGS):
            cache = args.cache or Path(scratch)
            results = {seed: compare(name, seed, args, cache) for seed in seeds}
            said = [f"seed {k}: {x['trouble']}" for k, x in results.items() if x["trouble"]]
            figures = np.array([[x[key] for key in _COLUMNS] for x in results.values()])
            rows.append(np.append(np.median(figures[:, :-1], axis=0), figures[:, -1].max()))
            troubles += len(said)
            show(name, rows[-1], "; ".join(said))
    show("median", np.median(rows, axis=0))
    show("worst", np.max(rows, axis=0))
    print(f"{troubles} of {len(rows) * args.seeds} runs failed to commission or tripped")


if __name__ == "__main__":
    main()
