"""The emulator as a whole: the devices and the ports that the rig file names."""

import asyncio
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from titod.config.drivers.blocking import require_extra
from titod.config.drivers.lines import SerialSection, TclabSection
from titod.config.drivers.modbus import ModbusSection, ModbusTcpSection
from titod.config.drivers.opc_ua import OpcUaSection
from titod.config.drivers.python import PythonDeviceSection
from titod.config.drivers.scpi import ScpiSection
from titod.config.drivers.wire import PortSection
from titod.config.emulator import Fault
from titod.config.rig import RigFile
from titod.config.section import KeyProblem
from titod.config.wiring import WiredDevice, required_devices, wires_of
from titod.drivers.device_set import in_table_of
from titod.drivers.modbus.registers import RegisterMap
from titod.drivers.tclab import BAUDS
from titod.errors import InputError, TitodError
from titod.hil_sim.emulator.bench import Bench, Terminals
from titod.hil_sim.emulator.device import Device
from titod.hil_sim.emulator.emulated_rig import STAND_IN
from titod.hil_sim.emulator.line_device import LineDevice
from titod.hil_sim.emulator.modbus_device import ModbusRtuDevice, ModbusTcpDevice
from titod.hil_sim.emulator.pty_port import PtyPort
from titod.hil_sim.emulator.python_device import PythonDevice
from titod.hil_sim.emulator.responder import Wire
from titod.hil_sim.emulator.scpi_device import ScpiDevice
from titod.hil_sim.emulator.tclab_device import TclabDevice
from titod.hil_sim.emulator.tcp_port import TcpPort

Port = PtyPort | TcpPort
EMULATED_KINDS = ("modbus-tcp", "modbus-rtu", "serial", "tclab", "scpi", "opc-ua", "python")
_LATE_TIMEOUTS = 1.5
_SHORTEST_IDLE = 0.02
_IDLE_PERIODS = 1.5
_CABLE_FAULTS = ("unplug", "wrong-device")

log = logging.getLogger(__name__)


class Emulator:
    """Needs a running event loop. Serves from `start` until `stop`."""

    def __init__(self, rig: RigFile) -> None:
        self.rig = rig
        self.bench = Bench(rig, self._on_fault)
        self.ports: dict[Port, list[Wire]] = {}
        for sharing in wires_of(required_devices(rig)).values():
            wires = [_wire(rig, device, sharing, self.bench) for device in sharing]
            self.ports[_port(sharing[0], wires)] = wires
        self.wires = [wire for wires in self.ports.values() for wire in wires]
        self._loop = asyncio.get_running_loop()
        self._ticker: asyncio.TimerHandle | None = None

    def start(self) -> None:
        for port, wires in self.ports.items():
            try:
                port.plug()
            except TitodError as error:
                raise type(error)(in_table_of(wires[0].device.terminals.name, str(error))) from None
        self._tick()
        for fault in self.rig.emulator.faults:
            self.inject(fault)

    def stop(self) -> None:
        if self._ticker is not None:
            self._ticker.cancel()
            self._ticker = None
        for port in self.ports:
            port.unplug()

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
        for port, wires in self.ports.items():
            names = [wire.device.terminals.name for wire in wires]
            if fault.kind in _CABLE_FAULTS and all(map(fault.hits, names)):
                port.unplug()
                self._loop.call_soon(self._plug_again, port)

    def _plug_again(self, port: Port) -> None:
        unplugged = all(wire.device.terminals.fault("unplug") for wire in self.ports[port])
        if self._ticker is None or unplugged:
            return
        port.unplug()
        try:
            port.plug()
        except TitodError as error:
            log.error("%s", error)


def _port(device: WiredDevice, wires: list[Wire]) -> Port:
    match section := device.section:
        case ModbusTcpSection():
            return TcpPort(wires, section.host, section.port)
        case PortSection():
            return PtyPort(wires, section.path(device.rig))
        case ScpiSection() if section.tcp_address is not None:
            return TcpPort(wires, *section.tcp_address)
        case ScpiSection() if (path := section.serial_path(device.rig)) is not None:
            return PtyPort(wires, path)
        case OpcUaSection():
            endpoint = urlsplit(section.endpoint)
            return TcpPort(wires, endpoint.hostname or "", endpoint.port or 0, key="endpoint")
        case PythonDeviceSection():
            return PtyPort(wires, Path(section.options["port"]))
    problem = "a VISA resource cannot be emulated; give [driver] a host or a port in its place"
    raise InputError(f"{device.rig.path}: {in_table_of(device.name, problem)}")


def _wire(rig: RigFile, wired: WiredDevice, sharing: list[WiredDevice], bench: Bench) -> Wire:
    section, terminals = wired.section, Terminals(bench, wired, rig.emulator.watchdog)
    device: Device[Any]
    match section:
        case ModbusSection():
            is_tcp = isinstance(section, ModbusTcpSection) and section.framing == "tcp"
            bus = [d.section.device_id for d in sharing if isinstance(d.section, ModbusSection)]
            kind = ModbusTcpDevice if is_tcp else ModbusRtuDevice
            device = kind(terminals, _registers(section, wired), section.device_id, bus)
        case SerialSection():
            device = LineDevice(terminals, section.identity or "titod-emulator")
        case TclabSection():
            device = TclabDevice(terminals, rig.emulator.firmware, rig.emulator.board)
        case ScpiSection():
            device = ScpiDevice(terminals, section, wired.rig)
        case OpcUaSection():
            require_extra("opc-ua", "asyncua")
            from titod.hil_sim.emulator.opc_ua_device import OpcUaDevice

            device = OpcUaDevice(terminals, section, wired.rig)
        case PythonDeviceSection() if section.source == STAND_IN:
            device = PythonDevice(terminals, wired.rig)
        case _:
            raise InputError(
                f"{rig.path}: there is no emulator for a {in_table_of(wired.name, '[driver]')} of "
                f"kind {section.kind!r}; choose from {', '.join(EMULATED_KINDS)}"
            )
    character_time = 0.0
    if rig.emulator.wire_time and isinstance(section, PortSection):
        settings = section.serial_settings(wired.rig)
        if isinstance(device, TclabDevice):
            settings = replace(settings, baud=device.fixed_baud or max(BAUDS))
        character_time = settings.character_time
    lateness = _LATE_TIMEOUTS * section.answer_time(wired.rig)
    return Wire(device, character_time, rig.emulator.latency, lateness)


def _registers(section: ModbusSection, device: WiredDevice) -> RegisterMap:
    registers = section.register_map(device.rig)
    pairs = zip(registers.actuators, device.rig.actuators, strict=True)
    return replace(registers, actuators=tuple(r.for_limits(a.min, a.max) for r, a in pairs))
