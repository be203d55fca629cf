"""The emulator as a whole: the device and the port that `[driver]` names."""

import asyncio
import logging
from dataclasses import replace
from typing import Any

from titod.config.drivers.lines import SerialSection, TclabSection
from titod.config.drivers.modbus import ModbusRtuSection, ModbusTcpSection
from titod.config.drivers.wire import PortSection, WireSection
from titod.config.emulator import Fault
from titod.config.rig import RigFile
from titod.config.section import KeyProblem
from titod.drivers.tclab import BAUDS
from titod.errors import InputError, TitodError
from titod.hil_sim.emulator.bench import Bench
from titod.hil_sim.emulator.device import Device
from titod.hil_sim.emulator.line_device import LineDevice
from titod.hil_sim.emulator.modbus_device import ModbusRtuDevice, ModbusTcpDevice
from titod.hil_sim.emulator.port import Port
from titod.hil_sim.emulator.pty_port import PtyPort
from titod.hil_sim.emulator.responder import Wire
from titod.hil_sim.emulator.tclab_device import TclabDevice
from titod.hil_sim.emulator.tcp_port import TcpPort

_LATE_TIMEOUTS = 1.5
_SHORTEST_IDLE = 0.02
_IDLE_PERIODS = 1.5
_CABLE_FAULTS = ("unplug", "wrong-device")

log = logging.getLogger(__name__)


class Emulator:
    """Needs a running event loop. Serves from `start` until `stop`."""

    def __init__(self, rig: RigFile) -> None:
        section = rig.require(rig.driver, "driver")
        if not isinstance(section, ModbusTcpSection | PortSection):
            raise InputError(
                f"{rig.path}: there is no emulator for a [driver] of kind {section.kind!r}; "
                "choose a built-in kind"
            )
        self.rig = rig
        self.bench = Bench(rig, self._on_fault)
        self.wire = _wire(rig, section, _device(rig, section, self.bench))
        self.port: Port = (
            TcpPort(self.wire, section.host, section.port)
            if isinstance(section, ModbusTcpSection)
            else PtyPort(self.wire, section.path(rig))
        )
        self._loop = asyncio.get_running_loop()
        self._ticker: asyncio.TimerHandle | None = None

    def start(self) -> None:
        self.port.plug()
        self._tick()
        for fault in self.rig.emulator.faults:
            self.inject(fault)

    def stop(self) -> None:
        if self._ticker is not None:
            self._ticker.cancel()
            self._ticker = None
        self.port.unplug()

    def inject(self, fault: Fault) -> None:
        try:
            fault.check_against(self.rig)
        except KeyProblem as problem:
            raise InputError(f"{problem.key[0]}: {problem}") from None
        self.bench.faults.start(fault, fault.channel_index(self.rig))

    def _tick(self) -> None:
        """Keeps the plant, the watchdog and the trace going while nobody reads."""
        bench, interval = self.bench, max(self.rig.rig.period, _SHORTEST_IDLE)
        if self._loop.time() - bench.read_at > _IDLE_PERIODS * interval:
            bench.measure()
            bench.note("idle")
        self._ticker = self._loop.call_later(interval, self._tick)

    def _on_fault(self, fault: Fault) -> None:
        # A device is exchanged by pulling one cable and plugging in another.
        if fault.kind in _CABLE_FAULTS:
            self.port.unplug()
            self._loop.call_soon(self._plug_again)

    def _plug_again(self) -> None:
        if self._ticker is None or self.bench.faults.find("unplug"):
            return
        self.port.unplug()
        try:
            self.port.plug()
        except TitodError as error:
            log.error("%s", error)


def _device(rig: RigFile, section: WireSection, bench: Bench) -> Device[Any]:
    match section:
        case ModbusTcpSection():
            return ModbusTcpDevice(bench, section.register_map(rig), section.device_id)
        case ModbusRtuSection():
            return ModbusRtuDevice(bench, section.register_map(rig), section.device_id)
        case SerialSection():
            return LineDevice(bench, section.identity or "titod-emulator")
        case TclabSection():
            return TclabDevice(bench, rig.emulator.firmware)
    raise TypeError(f"no device for a driver of kind {section.kind!r}")


def _wire(rig: RigFile, section: WireSection, device: Device[Any]) -> Wire:
    character_time = 0.0
    if rig.emulator.wire_time and isinstance(section, PortSection):
        settings = section.serial_settings(rig)
        if isinstance(device, TclabDevice):
            settings = replace(settings, baud=device.fixed_baud or max(BAUDS))
        character_time = settings.character_time
    lateness = _LATE_TIMEOUTS * section.answer_time(rig)
    return Wire(device, character_time, rig.emulator.latency, lateness)
