"""The rig file that a user would write on a first try for each plant, and what is played on it."""

import inspect
import math
from dataclasses import dataclass, field

import numpy as np

from benchmarks.published import plants

STAGES = ("small", "range", "load")


@dataclass(frozen=True)
class PublishedRig:
    plant: type[plants.OdePlant]
    period: float
    hold: int  # periods between two events
    actuators: dict[str, tuple[float, float]]  # min and max
    sensors: dict[str, tuple[float, float]]  # the trip limits
    noise: tuple[float, ...]
    resolution: tuple[float, ...]
    small_steps: tuple[float, ...]  # also the unit in which each sensor's error counts
    range_ends: tuple[tuple[float, ...], tuple[float, ...]]
    out_of_reach: tuple[float, ...] = ()
    stabiliser: dict = field(default_factory=dict)  # the [controller] of an unstable rig

    def spans(self) -> np.ndarray:
        return np.array([high - low for low, high in self.actuators.values()])

    def setpoint(self) -> np.ndarray:
        return np.array(self.plant().outputs()).round(4)

    def script(self) -> list[tuple[str, dict]]:
        """One event for each hold after the first, with the stage in which it is scored."""
        rest, steps = self.setpoint(), np.diag(self.small_steps)
        small = rest + np.vstack([steps, -steps]).cumsum(axis=0)
        script = [("small", {"setpoint": w.tolist()}) for w in small]
        script += [("range", {"setpoint": list(w)}) for w in (*self.range_ends * 2, rest.tolist())]
        script += [("load", {"plant": {"parameters": {"upset": upset}}}) for upset in (1, 0)]
        if self.out_of_reach:  # not scored, but it must not trip
            script += [("", {"setpoint": list(w)}) for w in (self.out_of_reach, rest.tolist())]
        return script

    def table(self, name: str) -> dict:
        actuators = zip(self.actuators.items(), self.plant.u0, strict=True)
        sensors = zip(self.sensors.items(), self.setpoint().tolist(), strict=True)
        seconds, script = self.hold * self.period, self.script()
        return {
            "rig": {"name": name, "period": self.period, "start_mode": "auto"},
            "actuators": [
                {"name": key, "min": low, "max": high, "safe": start, "start": start}
                for (key, (low, high)), start in actuators
            ],
            "sensors": [
                {"name": key, "setpoint": setpoint}
                | {k: x for k, x in (("trip_low", low), ("trip_high", high)) if math.isfinite(x)}
                for (key, (low, high)), setpoint in sensors
            ],
            **({"controller": self.stabiliser} if self.stabiliser else {}),
            "plant": {
                "kind": "python",
                "source": f"{inspect.getfile(self.plant)}:{self.plant.__name__}",
                "noise": list(self.noise),
                "quantisation": list(self.resolution),
            },
            "scenario": {
                "duration": seconds * (len(script) + 1),
                "events": [{"at": seconds * k} | event for k, (_, event) in enumerate(script, 1)],
            },
        }


RIGS = {
    "four-tank": PublishedRig(
        plants.FourTank,
        period=5,
        hold=200,
        actuators={"pump1": (0, 10), "pump2": (0, 10)},
        sensors={"level1": (-math.inf, 45), "level2": (-math.inf, 45)},
        noise=(0.05, 0.05),
        resolution=(0.05, 0.05),
        small_steps=(1.5, 1.5),
        range_ends=((4, 4.7), (28, 32)),
        out_of_reach=(36, 15.43),
    ),
    "evaporator": PublishedRig(
        plants.Evaporator,
        period=60,
        hold=180,
        actuators={"steam": (0, 400), "water": (0, 400)},
        sensors={"composition": (10, 45), "pressure": (20, 80)},
        noise=(0.05, 0.1),
        resolution=(0.02, 0.05),
        small_steps=(1, 2),
        range_ends=((20, 42), (31, 62)),
        out_of_reach=(25, 35),
    ),
    "evaporator-level": PublishedRig(
        plants.EvaporatorLevel,
        period=60,
        hold=180,
        actuators={"product": (0, 4), "water": (0, 400)},
        sensors={"level": (0.2, 1.8), "pressure": (20, 80)},
        noise=(0.003, 0.1),
        resolution=(0.002, 0.05),
        small_steps=(0.1, 2),
        range_ends=((0.6, 47), (1.4, 58)),
        out_of_reach=(1, 43),
    ),
    "twin-rotor": PublishedRig(
        plants.TwinRotor,
        period=0.1,
        hold=400,
        actuators={"tail": (-2.5, 2.5), "main": (0, 1)},
        sensors={"yaw": (-2.8, 2.8), "pitch": (-1, 0.9)},
        noise=(0.001, 0.001),
        resolution=(0.00314, 0.00314),
        small_steps=(0.1, 0.03),
        range_ends=((-1, -0.52), (1.2, -0.27)),
        out_of_reach=(-0.018, -0.12),
    ),
    "column": PublishedRig(
        plants.Column,
        period=120,
        hold=200,
        actuators={"reflux": (1.7, 3.7), "boil-up": (2.2, 4.2)},
        sensors={"top": (90, math.inf), "bottom": (-math.inf, 10)},
        noise=(0.005, 0.005),
        resolution=(0.001, 0.001),
        small_steps=(0.2, 0.2),
        range_ends=((98, 2), (99.4, 0.6)),
    ),
    "van-de-vusse": PublishedRig(
        plants.VanDeVusse,
        period=20,
        hold=180,
        actuators={"flow": (3, 35), "heat": (-9000, 0)},
        sensors={"product": (0.3, math.inf), "temperature": (85, 135)},
        noise=(0.001, 0.05),
        resolution=(0.001, 0.05),
        small_steps=(0.02, 1),
        range_ends=((0.8, 114), (1.03, 106)),
    ),
    "neutralisation": PublishedRig(
        plants.Neutralisation,
        period=5,
        hold=200,
        actuators={"acid": (0, 30), "base": (0, 30)},
        sensors={"level": (3, 30), "pH": (3, 11)},
        noise=(0.03, 0.01),
        resolution=(0.01, 0.01),
        small_steps=(1, 0.2),
        range_ends=((10, 6), (18, 8.5)),
    ),
    "boiler": PublishedRig(
        plants.Boiler,
        period=5,
        hold=200,
        actuators={"fuel": (0, 1), "steam": (0, 1), "feedwater": (0, 1)},
        sensors={"pressure": (60, 160), "power": (10, 170), "level": (-0.6, 0.6)},
        noise=(0.05, 0.1, 0.002),
        resolution=(0.05, 0.05, 0.001),
        small_steps=(2, 5, 0.05),
        range_ends=((90, 42, -0.1), (125, 98, 0.1)),
    ),
    "reactor-level": PublishedRig(
        plants.ReactorLevel,
        period=3,
        hold=200,
        actuators={"coolant": (280, 315), "outflow": (0.05, 0.15)},
        sensors={"temperature": (295, 345), "level": (0.3, 1.0)},
        noise=(0.03, 0.001),
        resolution=(0.02, 0.001),
        small_steps=(1, 0.03),
        range_ends=((312, 0.5), (331, 0.8)),
    ),
    "unstable-reactor": PublishedRig(
        plants.UnstableReactor,
        period=1,
        hold=300,
        actuators={"coolant": (250, 350)},
        sensors={"temperature": (320, 390)},
        noise=(0.03,),
        resolution=(0.02,),
        small_steps=(1,),
        range_ends=((345,), (354,)),
        stabiliser={"kind": "pid", "kp": 5.0, "ti": 60.0},
    ),
    "polymerisation": PublishedRig(
        plants.Polymerisation,
        period=30,
        hold=150,
        actuators={"initiator": (3, 60)},
        sensors={"weight": (10, 50)},
        noise=(0.03,),
        resolution=(0.01,),
        small_steps=(1,),
        range_ends=((18,), (36,)),
    ),
}
