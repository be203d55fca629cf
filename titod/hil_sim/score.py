"""The few figures by which simulated runs are summed up and compared."""

from dataclasses import dataclass

import numpy as np

from titod.config.rig import RigFile
from titod.config.runtime import half_bands, sensor_wraps
from titod.config.scenario import period_at
from titod.loop.angles import full_turns, turns_between
from titod.models.arrays import Array
from titod.records import metrics
from titod.records.run import Run, RunEvent


@dataclass(frozen=True)
class Score:
    iae: list[float]  # for each sensor, as measured
    travel: list[float]  # for each actuator
    at_limit: list[float]  # for each actuator, the share of the periods
    trip: RunEvent | None  # the first
    refused: list[RunEvent]
    unfinished: RunEvent | None  # a programme that was to run to its end

    @classmethod
    def of(cls, run: Run, rig: RigFile) -> "Score":
        low, high = np.array([(a.min, a.max) for a in rig.actuators]).T
        with np.errstate(over="ignore", invalid="ignore"):
            w, y = unwrapped(run, rig)
            iae = metrics.iae(run.t, metrics.nearest_in_band(w, y, half_bands(rig)), y).tolist()
        return cls(
            iae=iae,
            travel=metrics.travel(run.u).tolist(),
            at_limit=((run.u <= low) | (run.u >= high)).mean(axis=0).tolist(),
            trip=next(iter(run.trips), None),
            refused=[event for event in run.events if event.kind == "refused"],
            unfinished=next((event for event in run.events if event.kind == "unfinished"), None),
        )

    @property
    def failed(self) -> bool:
        return bool(self.trip or self.refused or self.unfinished)

    @property
    def outcome(self) -> str:
        if self.trip is not None:
            return f"tripped at {self.trip.t:g} s: {self.trip.message}"
        if self.refused:
            return f"a command was refused at {self.refused[0].t:g} s: {self.refused[0].message}"
        return self.unfinished.message if self.unfinished else "no trip"


def unwrapped(run: Run, rig: RigFile) -> tuple[Array, Array]:
    """w and y, with each angle's setpoint steps and errors taken the shorter way round."""
    turn = full_turns(sensor_wraps(rig), len(rig.sensors))
    before = np.vstack([run.y[:1], run.w[:-1]])
    w = run.w + np.cumsum(turns_between(run.w, before, turn), axis=0)
    return w, run.y + turns_between(run.y, w, turn)


def scenario_warnings(rig: RigFile) -> list[str]:
    """What is allowed, but is probably not what the user meant."""
    scenario, period = rig.require(rig.scenario, "scenario"), rig.rig.period
    end = max(period_at(scenario.duration, period), 1)
    warnings = []
    if late := [event.at for event in scenario.events if period_at(event.at, period) >= end]:
        warnings.append(
            f"events from {min(late):g} s on come after the last period; lengthen scenario.duration"
        )
    if rig.rig.start_mode == "safe" and not any(event.mode for event in scenario.events):
        warnings.append('the rig stays in safe mode; set start_mode = "auto" in [rig]')
    return warnings
