"""All that has been seen since a step began."""

import time

import numpy as np

from titod.config.runtime import loop_settings
from titod.config.signals import as_wired_output
from titod.daemon.socket.protocol import Message
from titod.hil_sim.emulator.trace import TraceEntry
from titod.hil_sim.harness.process import Usage
from titod.hil_sim.hil.bench import ScenarioBench
from titod.hil_sim.hil.scenario import ScenarioStep
from titod.models.arrays import Array

# Of an actuator's range: what float32 and the line protocol round away.
_ROUNDING = 1e-5


class StepWindow:
    def __init__(
        self, bench: ScenarioBench, step: ScenarioStep, before: "StepWindow | None"
    ) -> None:
        """Takes the step's actions."""
        self.bench, self.step = bench, step
        self._next: int = before._next if before else 0
        self.entries: list[TraceEntry] = []
        self.w: Array = before.w if before else loop_settings(bench.rig).setpoint
        self._marks = len(bench.host.log), len(bench.broker.acks), bench.broker.telemetry
        costed = step.expect.max_cpu is not None or step.expect.max_memory_growth is not None
        self._usage = bench.host.usage() if costed and step.daemon != "start" else None
        self.refresh()
        # What happened between two steps belongs to neither, but no limit may break there either.
        self.between, self.entries = self.entries, []
        self.w_before, self.u_before = self.w, np.array(bench.emulator.state()["u"])
        self.started = time.monotonic()
        self.answers = bench.act(step)
        self.acted = time.monotonic()
        self._usage = self._usage or (bench.host.usage() if costed else None)
        self.refresh()

    def refresh(self) -> None:
        self.status = self.bench.host.status()
        if self.status is not None:
            self.w = np.array(self.status["w"], dtype=float)
        fresh = self.bench.emulator.trace(since=self._next)
        self._next = fresh[-1].index + 1 if fresh else self._next
        self.entries += fresh
        self.now = time.monotonic()

    def of_kind(self, *kinds: str) -> list[TraceEntry]:
        return [entry for entry in self.entries if entry.kind in kinds]

    def periods(self) -> list[TraceEntry]:
        """One entry for each period of the emulator, whether or not the daemon read in it."""
        return self.of_kind("read", "idle")

    def since_cause(self) -> list[TraceEntry]:
        """From the step's last action on the emulator, or else from its start."""
        step = self.step
        kind = "fault" if step.fault else "clear" if step.clear else None
        kinds = [entry.kind for entry in self.entries]
        return self.entries[kinds.index(kind) :] if kind in kinds else self.entries

    @property
    def log(self) -> list[str]:
        return self.bench.host.log[self._marks[0] :]

    @property
    def acks(self) -> list[Message]:
        return self.bench.broker.acks[self._marks[1] :]

    @property
    def refusals(self) -> list[str]:
        return [answer["message"] for answer in self.answers + self.acks if not answer["ok"]]

    @property
    def telemetry(self) -> int:
        return self.bench.broker.telemetry - self._marks[2]

    def growth(self) -> Usage:
        now = self.bench.host.usage()
        then = self._usage or now
        return Usage(
            now.cpu - then.cpu, now.memory - then.memory, now.descriptors - then.descriptors
        )

    def is_safe(self, u: list[float]) -> bool:
        rig = self.bench.rig
        raw = self.bench.signals.actuators.raw(np.array(u))
        for value, actuator in zip(raw, map(as_wired_output, rig.actuators), strict=True):
            register = actuator.modbus
            step = abs(register.scale) if register and register.type != "float32" else 0
            if abs(value - actuator.safe) > step / 2 + _ROUNDING * (actuator.max - actuator.min):
                return False
        return True
