"""`titod simulate` on a kiln's firing with the self-tuner, against a PID. Processor time."""

import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.timing.figures import compared
from benchmarks.timing.rigs import rounds
from tests.support.wires import write_rig

_RIG = {
    "version": 1,
    "rig": {"name": "kiln", "period": 5, "start_mode": "auto"},
    "actuators": [{"name": "heater", "min": 0, "max": 100, "safe": 0}],
    "sensors": [{"name": "chamber", "setpoint": 20, "trip_high": 1300}],
    "plant": {
        "kind": "python",
        "source": f"{Path(__file__).with_name('kiln.py')}:Kiln",
        "noise": 0.15,
        "quantisation": 0.25,
        "seed": 1,
    },
}
# Of the cold kiln.
_MODEL = {"kind": "transfer", "num": [[[24.3]]], "den": [[[810_000, 7800, 1]]], "delay": [[30]]}
_CONTROLLERS = (
    {"kind": "2dof", "adapt": True, "model": _MODEL, "noise": [0.17], "learnt_swing": 0.1},
    {"kind": "pid", "kp": 3, "ti": 1200},
)
_FIRING = """
version = 1
steps = [
    { ramp = { chamber = 600 }, rate = "120/h" },
    { ramp = { chamber = 1150 }, rate = "180/h" },
    { hold = "30 min" },
    { ramp = { chamber = 600 }, rate = "100/h" },
]
"""


def measure(folder: Path, length: float) -> Iterator[str]:
    firing = folder / "firing.toml"
    firing.write_text(_FIRING)
    seconds = [[_seconds(each, firing) for each in _CONTROLLERS] for _ in rounds(3, length)]
    yield compared("a firing of 14 hours", *1e3 * np.median(seconds, axis=0), "ms", 2)


def _seconds(controller: dict, firing: Path) -> float:
    """The command fails if the rig trips, or if the firing does not end."""
    rig, before = write_rig(firing.parent, _RIG | {"controller": controller}), os.times()
    command = [sys.executable, "-m", "titod", "simulate", rig, "--programme", firing]
    subprocess.run(command, check=True, capture_output=True)
    after = os.times()
    return (
        after.children_user + after.children_system - before.children_user - before.children_system
    )
