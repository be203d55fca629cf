"""Mori and Takaki's three GMVC cases on the Wood-Berry column: python -m benchmarks.wood_berry

Each is the `gmvc-wood-berry` preset with that case's period and weights, run through the same
core as the daemon. The error is integrated every half minute, between the samples too, so that
different periods compare fairly.
"""

import tomllib
from dataclasses import dataclass
from typing import Any

import numpy as np

from titod.config.presets import preset_text
from titod.config.rig import RigFile
from titod.config.runtime import rig_channels
from titod.hil_sim.simulation import simulate
from titod.models.arrays import Array
from titod.models.sampling import sampled

MINUTE = 60.0
FINE = MINUTE / 2  # divides every period, delay and event time
DURATION = 896 * MINUTE  # a multiple of every period
LOAD_TIME = 400 * MINUTE
NOISE = 0.1  # the paper's variance of 0.01

_SERVO = {"kind": "gmvc", "P": [[[1, 0], [0, 1]], [[-0.5, 0], [0, -0.5]]]}
_LONGEST_DELAY = [[7 * MINUTE] * 2] * 2
# The period in minutes, the [controller] keys (None keeps the preset's), and the model's delays.
CASES: dict[str, tuple[int, dict[str, Any] | None, list[list[float]] | None]] = {
    "case 1": (7, _SERVO | {"S": [[[0, 50], [5, 0]]]}, _LONGEST_DELAY),
    "case 2": (8, _SERVO | {"S": [[[1, 0], [0, 0]]]}, None),
    "case 3": (2, None, None),
    "servo, chosen weights": (2, {"kind": "gmvc"}, None),
    "2dof, chosen weights": (2, {"kind": "gmvc", "form": "2dof"}, None),
}


@dataclass(frozen=True)
class Result:
    """IAE in % min, summed over both sensors."""

    tracking: float
    load: float
    largest_pole: float
    travel: float


def case_rig(name: str, delay_factor: float = 1.0, noise: float = 0.0) -> RigFile:
    minutes, keys, model_delay = CASES[name]
    data = tomllib.loads(preset_text("gmvc-wood-berry"))
    model = data["controller"]["model"] | ({"delay": model_delay} if model_delay else {})
    data["controller"] = (keys or data["controller"]) | {"model": model}
    data["rig"]["period"] = minutes * MINUTE
    data["plant"]["delay"] = (delay_factor * np.array(data["plant"]["delay"])).tolist()
    data["plant"] |= {"noise": noise, "seed": 1}
    data["scenario"]["duration"] = DURATION
    for actuator in data["actuators"]:
        actuator |= {"min": -1000, "max": 1000}  # the paper has no limits
    return RigFile.model_validate(data)


def measure(rig: RigFile) -> Result:
    run, period = simulate(rig), rig.rig.period
    if run.trips:
        raise RuntimeError(f"the loop tripped: {run.trips}")
    plant = rig.plant.to_model(period)
    t = np.arange(round(DURATION / FINE)) * FINE
    drive = np.repeat(run.u, round(period / FINE), axis=0)[: len(t)]
    # The simulator starts a load with a period, so the same instant is used here.
    load = _held(rig, "load", t, lambda at: np.ceil(at / period) * period)
    y = sampled(plant, FINE).simulate(drive + load)
    error = np.abs(_held(rig, "setpoint", t, lambda at: at) - y).sum(axis=1) * FINE / MINUTE
    design = rig.controller.design(rig_channels(rig))
    return Result(
        error[t < LOAD_TIME].sum(),
        error[t >= LOAD_TIME].sum(),
        np.abs(design.sampled_poles(plant)).max(),
        np.abs(np.diff(run.u, axis=0)).sum(),
    )


def _held(rig: RigFile, key: str, t: Array, start: Any) -> Array:
    values = np.zeros((len(t), 2))
    for event in rig.scenario.events:
        if getattr(event, key) is not None:
            values[t >= start(event.at)] = getattr(event, key)
    return values


def main() -> None:
    print(f"{'':23}delays  setpoints   load  total  travel  largest pole")
    for name in CASES:
        for factor in (1.0, 1.5):
            r = measure(case_rig(name, factor, NOISE))
            print(
                f"{name:23} x {factor:3}  {r.tracking:9.0f}  {r.load:5.0f}  "
                f"{r.tracking + r.load:5.0f}  {r.travel:6.0f}  {r.largest_pole:12.4f}"
            )


if __name__ == "__main__":
    main()
