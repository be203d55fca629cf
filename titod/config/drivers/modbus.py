"""`[driver]` for Modbus TCP and RTU."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Literal, Self

from titod.config.channels import Actuator, ForeignState, Sensor
from titod.config.driver import DriverSection, SharedWire
from titod.config.drivers.wire import FramedPortSection, WireSection
from titod.config.problems import Key
from titod.config.register import (
    Address,
    EnableWrite,
    IdentityRegister,
    OpeningWrite,
    SensorRegister,
)
from titod.config.section import KeyProblem, default, optional, required
from titod.config.view import RigView, wire_channels
from titod.drivers.base import Driver
from titod.drivers.modbus.registers import BIT_TABLES, Block, Register, RegisterMap, blocks_of
from titod.drivers.transport.link import ByteLink

if TYPE_CHECKING:  # pymodbus is imported only when a driver is built
    from titod.drivers.modbus.exchange import Exchange

# Bytes of a request and its answer on RTU, apart from the registers.
_READ_BYTES = 8 + 5
_WRITE_BYTES = 9 + 8
_SINGLE_WRITE_BYTES = 8 + 8
_MOST_FIXED_WRITES = 64
# Manuals number the items of a table from a multiple of 10000, plus one.
_MANUAL_TABLES = {1: "discrete", 3: "input", 4: "holding"}


class ModbusSection(WireSection):
    device_id: int = default(1, "The unit identifier.", ge=0, le=255)
    heartbeat_register: Address | None = optional(
        "A holding register that counts up with every write, for a PLC to watch."
    )
    identity: IdentityRegister | None = optional(
        "A register that must hold a known value before anything is written."
    )
    single_writes: bool = default(
        False, "Write with function 6, one register at a time, instead of 16."
    )
    request_gap: float = default(0.0, "Seconds of silence before a request.", ge=0, le=10)
    on_open: list[OpeningWrite] = default(
        list,
        "Written in this order whenever the link opens, and at each reset.",
        max_length=_MOST_FIXED_WRITES,
    )
    enable: list[EnableWrite] = default(
        list,
        "Written after the actuators: `on` once for manual and auto mode, else `off`.",
        max_length=_MOST_FIXED_WRITES,
    )
    literal_addresses: bool = default(
        False, "Addresses such as 40001 are meant as written, so do not warn of them."
    )

    @abstractmethod
    def _link(self, rig: RigView) -> ByteLink: ...

    @abstractmethod
    def _exchange(self, link: ByteLink, rig: RigView) -> "Exchange": ...

    def build(self, rig: RigView) -> Driver:
        return self._build_on(self._link(rig), rig)

    def build_together(self, members: SharedWire, alone: bool) -> list[Driver]:
        link = self._link(members[0][1])
        if not alone:
            link.prompt_milliseconds = 0  # holding the event loop would hold the other wires
        return [
            section._build_on(link, rig) if type(section) is type(self) else section.build(rig)
            for section, rig in members
        ]

    def _build_on(self, link: ByteLink, rig: RigView) -> Driver:
        from titod.drivers.modbus.driver import ModbusDriver

        exchange, registers = self._exchange(link, rig), self.register_map(rig)
        return ModbusDriver(exchange, registers, wire_channels(rig), self.single_writes)

    def _rtu_exchange(self, link: ByteLink, rig: RigView, gap: float) -> "Exchange":
        from titod.drivers.modbus.rtu import RtuExchange, settling_reads

        settling = settling_reads(self.register_map(rig))
        return RtuExchange(link, self.device_id, self.answer_time(rig), gap, settling)

    def _check_shared(self, other: DriverSection, name: str, keys: Sequence[str]) -> None:
        """`keys` belong to the wire, so its devices must agree on them."""
        if type(other) is not type(self):
            problem = f"cannot share its wire with the device {name}, of kind {other.kind!r}"
            raise KeyProblem(f"{problem}; give each a port of its own", "driver")
        for key in keys:
            if getattr(self, key) != (value := getattr(other, key)):
                problem = f"must be {value!r}, as for the device {name} on the same wire"
                raise KeyProblem(problem, "driver", key)
        if self.device_id == other.device_id:
            problem = f"the device {name} on the same wire is number {self.device_id} too"
            raise KeyProblem(f"{problem}; give each its own", "driver", "device_id")

    def without_writes(self) -> Self:
        return self.model_copy(update={"on_open": [], "enable": [], "heartbeat_register": None})

    def own_readback(self, actuator: Actuator) -> dict[str, SensorRegister]:
        if (place := actuator.modbus) is None:
            return {}
        register = place.to_register().for_limits(actuator.min, actuator.max)
        return {
            "modbus": place.model_copy(update={"scale": register.scale, "offset": register.offset})
        }

    def is_written(self, rig: RigView) -> bool:
        return bool(rig.actuators or self.enable) or self.heartbeat_register is not None

    def _message_bytes(self, rig: RigView) -> tuple[list[int], list[int]]:
        """On RTU, of each read and of each write of a period, with its answer."""
        registers = self.register_map(rig)
        reads = [_READ_BYTES + _data_bytes(block) for block in blocks_of(registers.sensors)]
        writes = []
        for group in (registers.written, *([switch] for switch in registers.switches)):
            for block in blocks_of(group):
                if self.single_writes or (block.table, block.count) == ("coil", 1):
                    writes += [_SINGLE_WRITE_BYTES] * block.count
                else:
                    writes.append(_WRITE_BYTES + _data_bytes(block))
        return reads, writes

    def requests(self, rig: RigView) -> tuple[int, int]:
        reads, writes = self._message_bytes(rig)
        return len(reads), len(writes)

    def longest_waits(self, rig: RigView) -> tuple[float, float]:
        reads, writes = self.requests(rig)
        # Either may follow the identity and on_open. A reset pays for both once.
        setting_up = len(self.on_open) + (self.identity is not None)
        each = self.answer_time(rig) + self.request_gap
        return (reads + setting_up) * each, (writes + setting_up) * each

    def register_map(self, rig: RigView) -> RegisterMap:
        beat, identity = self.heartbeat_register, self.identity
        return RegisterMap(
            sensors=tuple(s.modbus.to_register() for s in rig.sensors if s.modbus),
            actuators=tuple(a.modbus.to_register() for a in rig.actuators if a.modbus),
            heartbeat=None if beat is None else Register(beat, "uint16"),
            identity=identity.to_register() if identity else None,
            identity_value=identity.value if identity else 0,
            on_open=tuple(write.constant("value") for write in self.on_open),
            enable=tuple((write.constant("off"), write.constant("on")) for write in self.enable),
            read_back=tuple(write.constant("on") for write in self.enable if write.read_back),
        )

    def check_against(self, rig: RigView) -> None:
        owners: dict[tuple[str, int], str] = {}
        for owner, key, register in self._claims(rig):
            for address in register.addresses:
                if other := owners.get((register.table, address)):
                    raise KeyProblem(
                        f"{register.place} {address} already belongs to {other}; move "
                        "one of them, and allow two registers for a 32-bit type",
                        *key,
                    )
                owners[register.table, address] = owner
        registers = self.register_map(rig).actuators
        for index, (actuator, register) in enumerate(zip(rig.actuators, registers, strict=True)):
            if problem := self._cannot_carry(actuator, register):
                raise KeyProblem(problem, "actuators", index, "modbus")
        for index, switch in enumerate(self.register_map(rig).switches):
            if problem := self._cannot_split(switch):
                raise KeyProblem(problem, "driver", "enable", index)

    def _claims(self, rig: RigView) -> Iterator[tuple[str, Key, Register]]:
        groups: dict[str, Sequence[Actuator | Sensor]] = {
            "actuators": rig.actuators,
            "sensors": rig.sensors,
        }
        for key, channels in groups.items():
            for index, channel in enumerate(channels):
                if channel.modbus is None:
                    example = 'modbus = { register = 0, type = "int16", scale = 0.001 }'
                    raise KeyProblem(f"needs its register; add {example}", key, index)
                if not isinstance(channel, ForeignState):
                    yield repr(channel.name), (key, index, "modbus"), channel.modbus.to_register()
        registers = self.register_map(rig)
        if registers.heartbeat:
            yield "the heartbeat", ("driver", "heartbeat_register"), registers.heartbeat
        if registers.identity:
            yield "the identity", ("driver", "identity"), registers.identity
        for index, switch in enumerate(registers.switches):
            yield "enable", ("driver", "enable", index), switch

    def _cannot_carry(self, actuator: Actuator, register: Register) -> str | None:
        register = register.for_limits(actuator.min, actuator.max)
        wanted = f"min to max, {actuator.min:g} to {actuator.max:g}"
        if not (register.holds(actuator.min) and register.holds(actuator.max)):
            return f"{_capacity(register)}, not {wanted}; change its type, scale or offset"
        low, high = register.raw_limits(actuator.min, actuator.max)
        if low >= high:
            return f"has fewer than two steps from {wanted}; give it a smaller scale"
        if register.table == "coil" and register.to_raw(actuator.safe) not in (0, 1):
            return f"a coil is either off or on, so safe cannot be {actuator.safe:g}"
        return self._cannot_split(register)

    def _cannot_split(self, register: Register) -> str | None:
        if self.single_writes and register.width > 1:
            return (
                f"single_writes would send half a {register.type} at a time; use a 16-bit type, "
                "or turn it off"
            )
        return None

    def warnings(self, rig: RigView) -> list[str]:
        warnings = [*super().warnings(rig), *self._about_addresses(rig)]
        warnings += [
            f"actuator {actuator.name!r} is a coil, so it is only ever off or fully on; for the "
            "values between, give it relay = { cycle = SECONDS }"
            for actuator in rig.actuators
            if actuator.modbus and actuator.modbus.table == "coil" and actuator.relay is None
        ]
        for sensor, register in zip(rig.sensors, self.register_map(rig).sensors, strict=True):
            low, high = register.value_range
            blind = []
            if sensor.trip_low is not None and sensor.trip_low <= low:
                blind.append(f"trip_low = {sensor.trip_low:g}")
            if sensor.trip_high is not None and sensor.trip_high >= high:
                blind.append(f"trip_high = {sensor.trip_high:g}")
            if blind and sensor.calibration is None:  # else the limits are in another unit
                warnings.append(
                    f"sensor {sensor.name!r} can never pass {' or '.join(blind)}, since its "
                    f"register {_capacity(register)}; change the limit, type or scale"
                )
        return warnings

    def _about_addresses(self, rig: RigView) -> Iterator[str]:
        places = [(owner, register) for owner, _, register in self._claims(rig)]
        places += [("on_open", write.to_register()) for write in self.on_open]
        for owner, register in () if self.literal_addresses else places:
            digit, number = divmod(register.address, 10000)
            table = _MANUAL_TABLES.get(digit)
            # Word registers from 10001 are common, and no manual numbers them so.
            if table and number and (table != "discrete" or register.table in BIT_TABLES):
                yield (
                    f"register {register.address} of {owner} looks like a manual's number; on the "
                    f'wire that is register = {number - 1} with table = "{table}". If the address '
                    "is meant as written, set [driver] literal_addresses = true"
                )


def _data_bytes(block: Block) -> int:
    return (block.count + 7) // 8 if block.table in BIT_TABLES else 2 * block.count


def _capacity(register: Register) -> str:
    low, high = register.value_range
    form = "a bit" if register.table in BIT_TABLES else register.type
    return f"holds {low:g} to {high:g} as {form}"


class ModbusTcpSection(ModbusSection):
    kind: Literal["modbus-tcp"] = required("Modbus TCP.")
    host: str = default(
        "127.0.0.1", "A name or an IP address.", pattern=r"^[\w.:%-]+$", max_length=253
    )
    port: int = default(502, "The TCP port.", ge=1, le=65535)
    framing: Literal["tcp", "rtu"] = default(
        "tcp", "rtu is for a serial gateway that passes RTU frames on unchanged."
    )

    def wire(self, rig: RigView) -> str:
        host = self.host.lower()
        host = {"localhost": "127.0.0.1"}.get(host, f"[{host}]" if ":" in host else host)
        return f"{host}:{self.port}"

    def address(self, rig: RigView) -> str:
        """Behind RTU framing lies a bus, which can have only one master."""
        wire, watcher = self.wire(rig), f" read by {rig.rig.name}" * rig.rig.watch
        return wire if self.framing == "rtu" else f"{wire} device {self.device_id}{watcher}"

    def check_beside(self, other: DriverSection, name: str) -> None:
        self._check_shared(other, name, ["framing"])

    def longest_waits(self, rig: RigView) -> tuple[float, float]:
        waits = super().longest_waits(rig)
        return _on_rtu(waits) if self.framing == "rtu" else waits

    def _link(self, rig: RigView) -> ByteLink:
        from titod.drivers.transport.tcp_link import TcpLink

        return TcpLink(self.host, self.port, self.answer_time(rig))

    def _exchange(self, link: ByteLink, rig: RigView) -> "Exchange":
        from titod.drivers.modbus.tcp import TcpExchange

        if self.framing == "rtu":
            return self._rtu_exchange(link, rig, self.request_gap)
        return TcpExchange(link, self.device_id, self.answer_time(rig), self.request_gap)


class ModbusRtuSection(ModbusSection, FramedPortSection):
    kind: Literal["modbus-rtu"] = required("Modbus RTU on a serial port.")
    device_id: int = default(1, "The device's address on the bus.", ge=1, le=255)

    def check_beside(self, other: DriverSection, name: str) -> None:
        self._check_shared(other, name, ["baud", "parity", "stop_bits", "settle"])

    def wire_times(self, rig: RigView) -> list[float]:
        settings, (reads, writes) = self.serial_settings(rig), self._message_bytes(rig)
        gaps = settings.frame_gap + self._gap(rig)
        return [size * settings.character_time + gaps for size in reads + writes]

    def longest_waits(self, rig: RigView) -> tuple[float, float]:
        return _on_rtu(super().longest_waits(rig))

    def _gap(self, rig: RigView) -> float:
        return max(self.serial_settings(rig).frame_gap, self.request_gap)

    def _link(self, rig: RigView) -> ByteLink:
        from titod.drivers.transport.serial_link import SerialLink

        return SerialLink(self.serial_settings(rig))

    def _exchange(self, link: ByteLink, rig: RigView) -> "Exchange":
        return self._rtu_exchange(link, rig, self._gap(rig))


def _on_rtu(waits: tuple[float, float]) -> tuple[float, float]:
    """After a time-out a read follows a settling read, and a write also goes out twice."""
    return 2 * waits[0], 3 * waits[1]
