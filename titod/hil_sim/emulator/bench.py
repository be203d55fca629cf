"""The rig behind the wire: a plant in real time, its sensors, its actuators and its devices."""

import math
from collections.abc import Callable, Mapping, Sequence
from time import monotonic

import numpy as np

from titod.config.emulator import SENSOR_FAULTS, Fault
from titod.config.plants.linear import is_sampled
from titod.config.rig import RigFile
from titod.config.runtime import sensor_wraps
from titod.config.signals import Signals
from titod.config.view import filled
from titod.config.wiring import WiredDevice, foreign_inputs
from titod.hil_sim.emulator.faults import ActiveFault, Faults
from titod.hil_sim.emulator.pacing import Pacing, SampledPacing
from titod.hil_sim.emulator.trace import TraceEntry, TraceKind
from titod.hil_sim.plants.build import build_plant
from titod.loop.angles import wrapped
from titod.models.arrays import Array
from titod.support.tail import Tail

_NEGATIVE_READING = -1.0
_KEPT_ENTRIES = 100_000


class Bench:
    def __init__(self, rig: RigFile, on_fault: Callable[[Fault], None]) -> None:
        self.plant = build_plant(rig)
        self.faults = Faults(self._before_fault_changes)
        self.trace = Tail[TraceEntry](_KEPT_ENTRIES)
        self.safe = [actuator.safe for actuator in rig.actuators]
        self.u = list(self.safe)
        self.signals, self._wraps = Signals(rig), sensor_wraps(rig)
        self._foreign = [(key[0], int(key[1])) for key, _ in foreign_inputs(rig)]
        setpoints = filled(sensor.first_setpoint for sensor in rig.sensors)
        self._setpoints = self.signals.sensors.raw(setpoints).tolist()
        self._closed = [float(interlock.closed) for interlock in rig.interlocks]
        self.y: list[float] = wrapped(self.plant.measure(), self._wraps).tolist()
        self.power = np.ones(len(self.u))  # of each output stage, against its usual one
        self.heartbeat: int | None = None
        self.terminals: list[Terminals] = []
        self.now = self.read_at = monotonic()
        self._on_fault = on_fault
        sampled = is_sampled(rig.plant)
        self._pacing = (SampledPacing if sampled else Pacing)(self.plant, rig.rig.period, self.now)

    @property
    def watchdog_fired(self) -> bool:
        return any(terminals.watchdog_fired for terminals in self.terminals)

    def catch_up(self) -> None:
        now = monotonic()
        expired = [terminals for terminals in self.terminals if terminals.expiry < now]
        for terminals in sorted(expired, key=lambda terminals: terminals.expiry):
            self._advance(max(terminals.expiry, self.now))
            terminals.watchdog_fired = True
            terminals.go_safe("watchdog")
        self._advance(now)

    def measure(self) -> None:
        self.catch_up()
        self.y = wrapped(self.plant.measure(), self._wraps).tolist()

    def read(self, sensors: Sequence[int]) -> list[float]:
        """All that the devices read, raw; only those in `sensors` count against a fault."""
        self.measure()
        self.read_at, sent = self.now, list(self.y)
        if self.faults.find("swapped-sensors"):
            sent[:2] = sent[1::-1]
        spoiling = [fault for fault in self.faults.active if fault.spec.kind in SENSOR_FAULTS]
        for fault in spoiling:
            sent[fault.channel] = _spoilt(sent[fault.channel], fault)
        self.note("read", sent=sent)
        for fault in spoiling:
            if fault.channel in sensors:
                self.faults.use(fault)
        interlocks = list(self._closed)
        for fault in self.faults.active:
            if fault.spec.kind == "open-interlock":
                interlocks[fault.channel] = 1 - self._closed[fault.channel]
        foreign = [
            (self.raw_u if table == "actuators" else self._setpoints)[index]
            for table, index in self._foreign
        ]
        return [*self.signals.sensors.raw(np.array(sent)).tolist(), *interlocks, *foreign]

    @property
    def raw_u(self) -> list[float]:
        return list(self.signals.actuators.raw(np.array(self.u)).tolist())

    def calibrated(self, raw: Mapping[int, float]) -> dict[int, float]:
        """Some actuators' values in their units, from those on the wire."""
        every = np.array([raw.get(index, 0.0) for index in range(len(self.u))])
        values = self.signals.actuators.values(every).tolist()
        return {index: values[index] for index in raw}

    def write(self, raw: Mapping[int, float]) -> None:
        self.catch_up()
        values = self.calibrated(raw)
        self.u = [values.get(index, held) for index, held in enumerate(self.u)]
        self._pacing.note_write(self.now)
        self.note("write")

    def note(self, kind: TraceKind, note: str = "", sent: list[float] | None = None) -> None:
        held = self.u, self.y, sent, self.heartbeat
        self.trace.append(TraceEntry(self.trace.count, self.now, kind, *held, note))

    def _advance(self, until: float) -> None:
        if self._pacing.is_due(until):
            self._pacing.advance(self._effective_u(), until)
        self.now = until

    def _effective_u(self) -> Array:
        u = self.power * self.u
        for terminals in self.terminals:
            if not terminals.enabled:
                u[terminals.actuators] = terminals.safe
        for fault in self.faults.active:
            if fault.spec.kind == "dead-actuator":
                value = fault.spec.value
                u[fault.channel] = self.safe[fault.channel] if value is None else value
        if self.faults.find("swapped-actuators"):
            u[[0, 1]] = u[[1, 0]]
        return u

    def _before_fault_changes(self, fault: Fault, starts: bool) -> None:
        self.catch_up()
        self.note("fault" if starts else "clear", fault.kind)
        self._on_fault(fault)


class Terminals:
    """The part of the bench that one device is wired to. Channels count within that device."""

    def __init__(self, bench: Bench, device: WiredDevice, watchdog: float | None) -> None:
        self.bench, self.name = bench, device.name
        self.sensors, self.actuators = device.sensors, device.actuators
        self.safe = [bench.safe[index] for index in self.actuators]
        self.switches: list[bool] = []  # of the output stage, which needs them all on
        self.heartbeat: int | None = None
        self.watchdog = watchdog
        self.watchdog_fired = False
        self.written_at: float | None = None
        bench.terminals.append(self)

    @property
    def u(self) -> list[float]:
        return [self.bench.raw_u[index] for index in self.actuators]

    @property
    def y(self) -> list[float]:
        return [self.bench.y[index] for index in self.sensors if index < len(self.bench.y)]

    @property
    def enabled(self) -> bool:
        """While it is not, the actuators act as if at their safe values."""
        return all(self.switches)

    @property
    def expiry(self) -> float:
        """When the watchdog fires."""
        if self.watchdog is None or self.written_at is None:
            return math.inf
        return self.written_at + self.watchdog

    def fault(self, kind: str) -> Fault | None:
        return self.bench.faults.find(kind, self.name)

    def read(self, asked: Sequence[int]) -> list[float]:
        """All the device's readings; only those `asked` count against a fault."""
        sent = self.bench.read([self.sensors[i] for i in asked if i < len(self.sensors)])
        return [sent[index] for index in self.sensors]

    def write(self, values: Mapping[int, float], heartbeat: int | None = None) -> None:
        bench = self.bench
        if heartbeat is not None:
            self.heartbeat = bench.heartbeat = heartbeat
        bench.write({index: values[i] for i, index in enumerate(self.actuators) if i in values})
        self.written_at, self.watchdog_fired = bench.now, False

    def set_safe(self, raw: Sequence[float]) -> None:
        self.safe = list(
            self.bench.calibrated(dict(zip(self.actuators, raw, strict=True))).values()
        )

    def set_power(self, actuator: int, share: float) -> None:
        self.bench.catch_up()
        self.bench.power[self.actuators[actuator : actuator + 1]] = share

    def switch(self, states: Mapping[int, bool]) -> None:
        self.bench.catch_up()
        before = self.enabled
        self.switches = [states.get(index, is_on) for index, is_on in enumerate(self.switches)]
        if self.enabled != before:
            self.bench.note("disable" if before else "enable", self.name or "")

    def restart(self) -> None:
        self.bench.catch_up()
        self.go_safe("restart")
        self.switch(dict.fromkeys(range(len(self.switches)), False))

    def go_safe(self, why: TraceKind) -> None:
        safe = dict(zip(self.actuators, self.safe, strict=True))
        self.bench.u = [safe.get(index, held) for index, held in enumerate(self.bench.u)]
        self.written_at = None
        self.bench.note(why, self.name or "")


def _spoilt(reading: float, fault: ActiveFault) -> float:
    value = fault.spec.value
    match fault.spec.kind:
        case "nan":
            return math.nan
        case "stuck":
            if fault.stuck_at is None:
                fault.stuck_at = reading
            return fault.stuck_at
        case "spike":
            return reading + (value or 0.0)
        case _:
            return _NEGATIVE_READING if value is None else value
