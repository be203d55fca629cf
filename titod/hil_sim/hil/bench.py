"""An emulator, a daemon and a broker in a folder of their own, and the actions of a step."""

from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import tomlkit

from titod.config.drivers.wire import PortSection
from titod.config.load import parse_rig
from titod.config.signals import Signals
from titod.config.wiring import wired_devices
from titod.daemon.socket.protocol import Message
from titod.hil_sim.harness.sandbox import Sandbox
from titod.hil_sim.hil.broker import ScenarioBroker
from titod.hil_sim.hil.host import Host
from titod.hil_sim.hil.load import Scenario
from titod.hil_sim.hil.rig_table import changed
from titod.hil_sim.hil.scenario import ScenarioStep
from titod.support.output_file import write_text


class ScenarioBench:
    def __init__(self, scenario: Scenario, folder: Path, stack: ExitStack) -> None:
        """Starts the emulator. Everything ends when `stack` closes."""
        self._sandbox = sandbox = stack.enter_context(Sandbox(folder))
        self._table = scenario.table
        # The widest of all the rig files so far, since a changed one may not have been loaded.
        self.u_min, self.u_max = np.array([np.inf]), np.array([-np.inf])
        self._write_rig()
        steps_clock = any(step.clock is not None for step in scenario.file.steps)
        self.host = Host(sandbox, steps_clock=steps_clock, watchdog=scenario.file.watchdog)
        has_rules = any(step.access is not None for step in scenario.file.steps)
        self.broker = ScenarioBroker(
            folder, sandbox.port_for("broker"), self.rig.rig.name, has_rules
        )
        stack.callback(self._save_logs)
        self.emulator = sandbox.start_emulator()
        stack.enter_context(closing(self.broker))
        stack.enter_context(closing(self.host))

    @property
    def serial_ports(self) -> list[Path]:
        devices = wired_devices(self.rig)
        return [d.section.path(d.rig) for d in devices if isinstance(d.section, PortSection)]

    def act(self, step: ScenarioStep) -> list[Message]:
        """Returns the daemon's answers."""
        if step.access is not None:
            self.broker.set_rules(step.access)
        if step.broker:
            self.broker.act(step.broker)
        if step.change is not None or step.cut_file is not None:
            self._table = changed(self._table, step.change or {})
            self._write_rig(1.0 if step.cut_file is None else step.cut_file)
        self._act_on_emulator(step)
        if step.disk:
            self.host.fill_disk(step.disk == "full")
        if step.clock is not None:
            self.host.step_clock(step.clock)
        if step.daemon:
            self.host.act(step.daemon)
        answers = [self.host.request(request) for request in step.requests()]
        if step.publish:
            self.broker.publish(step.publish)
        return answers

    def _act_on_emulator(self, step: ScenarioStep) -> None:
        if step.plant is not None:
            self.emulator.change_plant(step.plant)
        if step.load is not None:
            self.emulator.set_load(step.load)
        if step.clear:
            self.emulator.clear()
        if step.fault is not None:
            self.emulator.inject(**step.fault.model_dump(exclude_none=True))

    def _write_rig(self, share: float = 1.0) -> None:
        text = tomlkit.dumps(self._sandbox.confined(self._table))
        self.rig = parse_rig(text, self._sandbox.path)
        self.signals = Signals(self.rig)
        self.u_min = np.minimum(self.u_min, [actuator.min for actuator in self.rig.actuators])
        self.u_max = np.maximum(self.u_max, [actuator.max for actuator in self.rig.actuators])
        write_text(self._sandbox.path, text[: round(share * len(text))])

    def _save_logs(self) -> None:
        for name, log in (("daemon", self.host.log), ("broker", self.broker.log)):
            if log:
                write_text(self._sandbox.folder / f"{name}.log", "\n".join(log) + "\n")
