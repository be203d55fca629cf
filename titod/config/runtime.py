"""From a rig file to the objects that run."""

from collections.abc import Iterable

import numpy as np

from titod.config.rig import RigFile
from titod.controllers.base import Controller, Learnt
from titod.controllers.channels import Channels
from titod.errors import DesignError
from titod.loop.core import Core
from titod.loop.messages import Mode
from titod.loop.settings import LoopSettings
from titod.models.arrays import Array


def _array(values: Iterable[float | None], missing: float = 0.0) -> Array:
    return np.array([missing if value is None else value for value in values], dtype=float)


def rig_channels(rig: RigFile) -> Channels:
    actuators, sensors = rig.actuators, rig.sensors
    return Channels(
        period=rig.rig.period,
        actuators=tuple(a.name for a in actuators),
        sensors=tuple(s.name for s in sensors),
        u_min=_array(a.min for a in actuators),
        u_max=_array(a.max for a in actuators),
        u_rate=_array((a.rate for a in actuators), np.inf),
        u_safe=_array(a.safe for a in actuators),
        u_start=_array(a.safe if a.start is None else a.start for a in actuators),
        y_low=_array((s.trip_low for s in sensors), -np.inf),
        y_high=_array((s.trip_high for s in sensors), np.inf),
    )


def loop_settings(rig: RigFile) -> LoopSettings:
    setpoint = _array(s.setpoint for s in rig.sensors)
    return LoopSettings(rig_channels(rig), setpoint, rig.guards.max_missed)


def build_controller(rig: RigFile, learnt: Learnt | None = None) -> Controller:
    section = rig.require(rig.controller, "controller")
    try:
        return section.build(rig_channels(rig), learnt)
    except DesignError as error:
        raise DesignError(f"{rig.path}: [controller]: {error}") from None


def build_core(rig: RigFile, learnt: Learnt | None = None, mode: Mode | None = None) -> Core:
    return Core(loop_settings(rig), build_controller(rig, learnt), mode or Mode(rig.rig.start_mode))
