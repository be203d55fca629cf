"""The answer to a status request."""

import asyncio
import dataclasses
import math
import os
from typing import Any

import numpy as np

from titod import __version__
from titod.config.model import published_model
from titod.controllers.base import Belief
from titod.controllers.design import Design
from titod.daemon.engine import Engine
from titod.daemon.mqtt.supervisor import BridgeSupervisor
from titod.daemon.reload import Reloader
from titod.daemon.socket.programme_status import programme_status
from titod.daemon.socket.protocol import PROTOCOL, Message
from titod.errors import DesignError
from titod.models.margins import Margins

_SENSOR_KEYS = (
    *("name", "unit", "trip_low", "trip_high", "soft_low", "soft_high"),
    *("band", "control", "disturbance", "wrap"),
)


class StatusReporter:
    def __init__(self, engine: Engine, reloader: Reloader, bridge: BridgeSupervisor) -> None:
        self._engine, self._reloader, self._bridge = engine, reloader, bridge
        self._design: Design | None = None
        self._design_table = _design_table(None)

    def hello(self) -> Message:
        rig = self._engine.rig.rig
        about = {"name": rig.name, "period": rig.period, "pid": os.getpid()}
        return {"type": "hello", "protocol": PROTOCOL, "version": __version__, **about}

    async def status(self) -> Message:
        """In pieces, each short enough to fit between two periods."""
        engine, spare_time = self._engine, self._engine.link.timer.spare_time
        belief = await self._belief()
        table = await self._belief_table(belief)
        await spare_time()
        timing = engine.timing.table()
        await spare_time()
        present = self._present()
        return {
            **present,
            **self.hello(),
            "type": "status",
            "rig_file": str(engine.rig.path.absolute()),
            "started": engine.started,
            "tuning": self._reloader.plan.tuning,
            "model_in_file": getattr(engine.rig.controller, "model", None) is not None,
            "feedforward": [
                {"sensor": engine.rig.sensors[index].name, **_fields(one)}
                for index, one in engine.core.disturbances.filters.items()
            ],
            "interlocks": [
                {"name": name, "closed": closed} for name, closed in engine.link.interlocks.items()
            ],
            "belief": table,
            "health": timing | present["health"],
        }

    async def status_for_alarms(self) -> Message:
        """Without the models and the timing, which are most of the work."""
        belief = await self._belief()
        return {**self._present(), "belief": _findings(belief)}

    async def _belief(self) -> Belief:
        await self._engine.link.timer.spare_time()
        belief = self._engine.core.controller.belief()
        await self._engine.link.timer.spare_time()
        return belief

    def _present(self) -> Message:
        engine, core = self._engine, self._engine.core
        return {
            **self._last_period(),
            "period": engine.rig.rig.period,
            "mode": core.mode.value if engine.trip_cause is None else "tripped",
            "trip_cause": engine.trip_cause,
            "controller": core.controller.kind,
            "experimenting": core.controller.experimenting,
            "open_loops": core.open_loops,
            "passed_soft_limits": [
                {"sensor": engine.rig.sensors[index].name, "message": text}
                for index, text in core.soft_limits.passed.items()
            ],
            **programme_status(core),
            **self._channels(),
            "health": self._health(),
        }

    def _last_period(self) -> Message:
        feed, core = self._engine.feed, self._engine.core
        if not feed.periods:
            signals = {"w": core.w.tolist(), "y": [math.nan] * len(core.w), "u": core.u.tolist()}
            return {"seq": -1, "t": 0.0, "time": self._engine.started, **signals, "held": True}
        last = feed.period_message(feed.periods - 1)
        if self._engine.link.at_rest and self._engine.trip_cause:  # a stop between two periods
            last["u"] = self._engine.link.safe.tolist()
        return last

    def _channels(self) -> Message:
        rig, starts = self._engine.rig, self._engine.core.settings.channels.u_start.tolist()
        rates = self._engine.core.settings.ramp_rates
        return {
            "sensors": [
                {**_keys(sensor, *_SENSOR_KEYS), "ramp_rate": rates.get(index)}
                for index, sensor in enumerate(rig.sensors)
            ],
            "actuators": [
                {**_keys(actuator, "name", "unit", "min", "max", "safe", "rate"), "start": start}
                for actuator, start in zip(rig.actuators, starts, strict=True)
            ],
        }

    def _health(self) -> Message:
        engine, bridge = self._engine, self._bridge
        recording = engine.recorder.status()
        return {
            "wire": engine.link.state,
            "wire_problem": engine.link.problem,
            "wire_errors": engine.link.errors,
            "write_confirmed": engine.link.confirmed,
            "devices": [
                _keys(device, "name", "kind", "address", "state", "problem", "errors")
                for device in engine.link.devices.devices
            ],
            "broker": bridge.state,
            "broker_problem": bridge.problem,
            "broker_refused": bridge.refused,
            "dropped_telemetry": bridge.dropped,
            "dropped_stream": engine.feed.dropped,
            "dropped_records": recording.dropped,
            "recording": None if recording.path is None else str(recording.path),
            "recording_problem": recording.problem,
            "state_problem": engine.state.problem,
        }

    async def _belief_table(self, belief: Belief) -> Message:
        if belief.applied is not self._design:
            # A large loop's eigenvalues take milliseconds, and LAPACK lets the period in.
            self._design_table = await asyncio.to_thread(_design_table, belief.applied)
            self._design = belief.applied
        return {
            **_fields(belief),
            **_findings(belief),
            **self._design_table,
            "parameters": [_fields(parameter) for parameter in belief.parameters],
            "upset": None if belief.upset is None else _fields(belief.upset),
            "changes": [{**_fields(x), "message": x.message} for x in belief.changes],
            **published_model("proposed", belief.proposed),
            "margins": None if belief.margins is None else _margins_table(belief.margins),
        }


def _keys(source: object, *names: str) -> Message:
    return {name: getattr(source, name) for name in names}


def _fields(source: Any) -> Message:
    """Of a dataclass. `asdict` would copy every value deeply."""
    return _keys(source, *(field.name for field in dataclasses.fields(source)))


def _findings(belief: Belief) -> Message:
    unreached = [{**_fields(x), "message": x.message} for x in belief.out_of_reach]
    return {"poor_control": belief.poor_control, "out_of_reach": unreached}


def _margins_table(margins: Margins) -> Message:
    return {
        "stable": bool(margins.stable),
        **_fields(margins),
        **_keys(margins, "gain_margin", "phase_margin"),
    }


def _design_table(design: Design | None) -> Message:
    if design is None or design.model is None:
        notes = design.notes if design else ()
        return {**published_model("applied", None), "closed_loop_poles": [], "notes": notes}
    try:
        poles = [[pole.real, pole.imag] for pole in design.sampled_poles(design.model).tolist()]
    except (DesignError, np.linalg.LinAlgError):
        poles = []
    applied = published_model("applied", design.model)
    return {**applied, "closed_loop_poles": poles, "notes": design.notes}
