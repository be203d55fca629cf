"""Fits the speed channel of the coupled-drives plant to the CE8 logs, and scores it.

    python -m benchmarks.calibrate_drives [--fit] [--data FOLDER]

The logs are by T. Wigren and M. Schoukens (Uppsala report 2017-024). Their input is the sum of
the two motor voltages and their output the rectified speed. Only the first half of each record is
fitted. The two files show different gains, so each has its own `amplifier`: 1 for the PRBS file,
by definition, and a fitted one for the other.
"""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import optimize

from titod.config.plants.drives import DrivesPlant
from titod.hil_sim.plants.drives import CoupledDrives
from titod.models.arrays import Array

PERIOD = 0.02
DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
RECORDS = {"ce8-prbs.csv": ("1", "2", "3"), "ce8-uniform.csv": ("11", "12")}
# (first guess, lowest, highest). The guesses follow the published linear model's poles.
FITTED = {
    "torque": (80, 10, 1000),
    "dead_zone": (0.5, 0, 1),
    "dead_zone_slope": (0.5, 0, 1),
    "current_lag": (0.01, 0.002, 0.2),
    "viscous_friction": (8, 0, 50),
    "dry_friction": (2, 0, 50),
    "belt_stiffness": (100, 10, 1000),
    "belt_damping": (0.3, 0, 5),
    "jockey_inertia": (0.6, 0.1, 5),
    "speed_lag": (0.015, 0.002, 0.2),
}


class Log(NamedTuple):
    file: str
    number: str
    u: Array
    z: Array


def read_logs(folder: Path) -> list[Log]:
    logs = []
    for file, numbers in RECORDS.items():
        table = np.genfromtxt(folder / file, delimiter=",", names=True)
        logs += [Log(file, n, table[f"u{n}"], table[f"z{n}"]) for n in numbers]
    return logs


def free_run(parameters: Mapping[str, float], u: Array) -> Array:
    section = DrivesPlant.model_validate(
        {"kind": "coupled-drives", "rectified": True, **parameters}
    )
    drives = CoupledDrives(section)
    speed = np.empty(len(u))
    for k, volts in enumerate(u):
        speed[k] = drives.outputs()[0]
        drives.advance(np.full(2, volts / 2), PERIOD)
    return speed


def fit_percent(z: Array, estimate: Array) -> float:
    return float(100 * (1 - np.linalg.norm(z - estimate) / np.linalg.norm(z - z.mean())))


def first_half_errors(log: Log, parameters: Mapping[str, float], uniform_gain: float) -> Array:
    half = len(log.u) // 2
    estimate = free_run(for_log(log, parameters, uniform_gain), log.u[:half])
    return (estimate - log.z[:half]) / log.z[:half].std()


def for_log(log: Log, parameters: Mapping[str, float], uniform_gain: float) -> dict[str, float]:
    return {**parameters, "amplifier": 1.0 if log.file == "ce8-prbs.csv" else uniform_gain}


def fit_parameters(logs: list[Log]) -> dict[str, float]:
    def errors(values: Array) -> Array:
        parameters = dict(zip(FITTED, values[:-1].tolist(), strict=True))
        return np.concatenate([first_half_errors(x, parameters, float(values[-1])) for x in logs])

    guess, low, high = np.array([*FITTED.values(), (0.5, 0.1, 2)], dtype=float).T
    best = optimize.least_squares(errors, guess, bounds=(low, high), x_scale=guess, max_nfev=80)
    return {key: float(f"{value:.3g}") for key, value in zip(FITTED, best.x, strict=False)}


def fit_uniform_gain(logs: list[Log], parameters: Mapping[str, float]) -> float:
    def cost(gain: float) -> float:
        return sum(float(np.sum(first_half_errors(x, parameters, float(gain)) ** 2)) for x in logs)

    return float(optimize.minimize_scalar(cost, bounds=(0.2, 1.5), method="bounded").x)


def main() -> None:
    parser = argparse.ArgumentParser(description="Score the coupled-drives plant on the CE8 logs.")
    parser.add_argument("--fit", action="store_true", help="fit anew instead of using the defaults")
    parser.add_argument("--data", type=Path, default=DATA, help="the folder with the two logs")
    args = parser.parse_args()
    if missing := [file for file in RECORDS if not (args.data / file).is_file()]:
        parser.error(f"{args.data} has no {missing[0]}; name the folder with --data")
    logs = read_logs(args.data)
    defaults = {key: DrivesPlant.model_fields[key].default for key in FITTED}
    parameters = fit_parameters(logs) if args.fit else defaults
    gain = fit_uniform_gain([log for log in logs if log.file != "ce8-prbs.csv"], parameters)
    for key, value in parameters.items():
        print(f"{key} = {value:g}")
    print(f"amplifier, for ce8-uniform.csv = {gain:.3g}\n")
    print("| File | Record | Fit, whole record | Fit, second half |\n|---|---|---|---|")
    for log in logs:
        estimate, half = free_run(for_log(log, parameters, gain), log.u), len(log.u) // 2
        whole, unseen = fit_percent(log.z, estimate), fit_percent(log.z[half:], estimate[half:])
        print(f"| {log.file} | u{log.number}, z{log.number} | {whole:.1f} % | {unseen:.1f} % |")


if __name__ == "__main__":
    main()
