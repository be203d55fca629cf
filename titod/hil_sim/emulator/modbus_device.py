"""A Modbus device with the rig file's registers, and no others."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerBase, FramerRTU, FramerSocket
from pymodbus.pdu import ExceptionResponse, ModbusPDU

from titod.drivers.modbus.exchange import (
    BIT_FUNCTIONS,
    EXCEPTION_FLAG,
    READ_TABLES,
    SINGLE_WRITES,
    WRITE_TABLES,
    QuickDecoder,
    words_of,
)
from titod.drivers.modbus.registers import Constant, Register, RegisterMap, Table
from titod.drivers.modbus.rtu import find_frame, has_good_crc
from titod.hil_sim.emulator.bench import Terminals
from titod.hil_sim.emulator.device import Device, DeviceRequest

_MOST_REGISTERS = 125
_TCP_HEADER_BYTES = 6
# Drops the dust of raw * scale, so that a value at its limit is not seen to be past it.
_DIGITS = ".15g"


@dataclass(slots=True)
class ModbusFrame:
    device_id: int
    transaction: int
    message: bytes


class ModbusDevice(Device[ModbusFrame]):
    framer_class: type[FramerBase]

    def __init__(
        self, terminals: Terminals, registers: RegisterMap, device_id: int, bus: Sequence[int]
    ) -> None:
        """`bus` has the numbers of all the devices on this wire."""
        super().__init__(terminals, len(registers.enable))
        self._registers = registers
        self._device_id = device_id
        self._bus = bus
        self._decoder = QuickDecoder(is_server=True)
        self._framer = self.framer_class(self._decoder)
        identity = [registers.identity] if registers.identity else []
        settings = [*registers.switches, *(constant.register for constant in registers.on_open)]
        self._settings = dict.fromkeys(_cells(settings), 0)
        self._writable = set(_cells((*registers.written, *settings)))
        self._mapped = self._writable.union(_cells((*registers.sensors, *identity)))
        self._sensors_in = lru_cache(maxsize=64)(self._find_sensors)

    def restart(self) -> None:
        super().restart()
        self._settings = dict.fromkeys(self._settings, 0)

    @abstractmethod
    def _take_frame(self, buffer: bytearray) -> ModbusFrame | None: ...

    def take_request(self, buffer: bytearray) -> DeviceRequest[ModbusFrame] | None:
        before = len(buffer)
        if (frame := self._take_frame(buffer)) is None:
            return None
        # The first device on a wire also plays the gateway, which answers for absent ones.
        if self._device_id != (frame.device_id if frame.device_id in self._bus else self._bus[0]):
            return self.take_request(buffer)
        size, function = before - len(buffer), frame.message[0]
        if function in READ_TABLES:
            return DeviceRequest("read", size, frame)
        return DeviceRequest("write" if function in WRITE_TABLES else "other", size, frame)

    def answer(self, content: ModbusFrame) -> bytes:
        request = self._decode(content)
        if isinstance(request, ExcCodes):
            return self._frame(content, request)
        is_read = request.function_code in READ_TABLES
        return self._frame(content, self._read(request) if is_read else self._write(request))

    def refuse(self, content: ModbusFrame) -> bytes:
        return self._frame(content, ExcCodes.DEVICE_FAILURE)

    def confirm_wrongly(self, content: ModbusFrame) -> bytes:
        request = self._decode(content)
        if isinstance(request, ExcCodes):
            return self._frame(content, request)
        request.address ^= 1
        return self._frame(content, _confirmation(request))

    def answer_as_stranger(self, content: ModbusFrame) -> bytes:
        request, identity = self._decode(content), self._registers.identity
        if (
            isinstance(request, ModbusPDU)
            and request.function_code in READ_TABLES
            and identity is not None
            and (READ_TABLES[request.function_code], request.address)
            == (identity.table, identity.address)
        ):
            return self._frame(content, _readings(request, [self._registers.identity_value ^ 1]))
        return self._frame(content, ExcCodes.ILLEGAL_ADDRESS)

    def _decode(self, frame: ModbusFrame) -> ModbusPDU | ExcCodes:
        if frame.device_id not in (self._device_id, 0, 255):
            return ExcCodes.GATEWAY_NO_RESPONSE
        if frame.message[0] not in (*READ_TABLES, *WRITE_TABLES):
            return ExcCodes.ILLEGAL_FUNCTION
        try:
            request = self._decoder.decode(frame.message)
        except ModbusException:
            return ExcCodes.ILLEGAL_VALUE
        if request.function_code in SINGLE_WRITES:
            return request
        if request.function_code in WRITE_TABLES and len(words_of(request)) != request.count:
            return ExcCodes.ILLEGAL_VALUE
        if not 1 <= request.count <= _MOST_REGISTERS:
            return ExcCodes.ILLEGAL_VALUE
        return request

    def _frame(self, request: ModbusFrame, answer: ModbusPDU | ExcCodes) -> bytes:
        if isinstance(answer, ExcCodes):
            answer = ExceptionResponse(request.message[0] & ~EXCEPTION_FLAG, answer)
        answer.dev_id, answer.transaction_id = request.device_id, request.transaction
        return self._framer.buildFrame(answer)

    def _find_sensors(self, table: Table, wanted: range) -> list[int] | None:
        """None if an address is not in the map."""
        if any((table, address) not in self._mapped for address in wanted):
            return None
        sensors = self._registers.sensors
        return [i for i, r in enumerate(sensors) if r.table == table and _overlap(r, wanted)]

    def _read(self, request: ModbusPDU) -> ModbusPDU | ExcCodes:
        table = READ_TABLES[request.function_code]
        wanted = range(request.address, request.address + request.count)
        if (asked := self._sensors_in(table, wanted)) is None:
            return ExcCodes.ILLEGAL_ADDRESS
        words = self._held_words(table) if table in ("holding", "coil") else {}
        sensors = self._registers.sensors
        if asked:
            wraps = self.terminals.fault("negative") is not None
            readings = self.terminals.read(asked)
            for index in asked:
                encoded = _encode(sensors[index], readings[index], wraps)
                words.update(zip(sensors[index].addresses, encoded, strict=True))
        if (identity := self._registers.identity) and identity.table == table:
            words[identity.address] = self._registers.identity_value
        return _readings(request, [words[address] for address in wanted])

    def _held_words(self, table: Table) -> dict[int, int]:
        self.terminals.bench.catch_up()
        values = [*self.terminals.u, self.terminals.heartbeat or 0]
        words = {address: word for (of, address), word in self._settings.items() if of == table}
        for register, value in zip(self._registers.written, values, strict=False):
            if register.table == table:
                words.update(zip(register.addresses, _encode(register, value), strict=True))
        return words

    def _write(self, request: ModbusPDU) -> ModbusPDU | ExcCodes:
        table, given = WRITE_TABLES[request.function_code], words_of(request)
        words = {(table, at): int(word) for at, word in enumerate(given, request.address)}
        if not words.keys() <= self._writable:
            return ExcCodes.ILLEGAL_ADDRESS
        values = {}
        for index, register in enumerate(self._registers.actuators):
            own = [words[cell] for cell in _cells([register]) if cell in words]
            if len(own) == register.width:
                values[index] = float(format(register.decode(own), _DIGITS))
            elif own:
                return ExcCodes.ILLEGAL_ADDRESS
        if not all(map(math.isfinite, values.values())):
            return ExcCodes.ILLEGAL_VALUE
        heartbeat = self._registers.heartbeat
        beat = words.get((heartbeat.table, heartbeat.address)) if heartbeat else None
        if values or beat is not None:
            self.terminals.write(values, beat)
        if settings := {cell: word for cell, word in words.items() if cell in self._settings}:
            self._settings |= settings
            switches = enumerate(self._registers.enable)
            self.terminals.switch({index: self._holds(on) for index, (_, on) in switches})
        return _confirmation(request)

    def _holds(self, constant: Constant) -> bool:
        return [self._settings[cell] for cell in _cells([constant.register])] == [*constant.words]


class ModbusTcpDevice(ModbusDevice):
    framer_class = FramerSocket

    def _take_frame(self, buffer: bytearray) -> ModbusFrame | None:
        if len(buffer) < _TCP_HEADER_BYTES:
            return None
        # The protocol and the high byte of the length are zero; a unit and a function follow.
        if any(buffer[2:5]) or buffer[5] < 2:
            buffer.clear()
            return None
        if len(buffer) < (end := _TCP_HEADER_BYTES + buffer[5]):
            return None
        _, device_id, transaction, message = self._framer.decode(bytes(buffer[:end]))
        del buffer[:end]
        return ModbusFrame(device_id, transaction, message)

    def damage(self, answer: bytes) -> bytes:
        """TCP has no CRC, so the header suffers."""
        return answer[:2] + b"\xff" + answer[3:]


class ModbusRtuDevice(ModbusDevice):
    framer_class = FramerRTU

    def _take_frame(self, buffer: bytearray) -> ModbusFrame | None:
        data = bytes(buffer)
        if found := find_frame(data, self._device_id, self._decoder):
            del buffer[: found[1]]
            return ModbusFrame(self._device_id, 0, found[0])
        if len(data) >= FramerRTU.MIN_SIZE and has_good_crc(data) and self._is_foreign(data):
            buffer.clear()
            return ModbusFrame(data[0], 0, data[1:-2]) if data[0] == self._device_id else None
        return None

    def _is_foreign(self, frame: bytes) -> bool:
        """For another device, or with a function whose length is unknown."""
        return frame[0] != self._device_id or frame[1] not in self._decoder.pdu_table


def _cells(registers: Iterable[Register]) -> list[tuple[Table, int]]:
    return [(register.table, at) for register in registers for at in register.addresses]


def _overlap(register: Register, addresses: range) -> bool:
    return register.address < addresses.stop and addresses.start < register.addresses.stop


def _encode(register: Register, value: float, wraps: bool = False) -> Sequence[int]:
    """Saturates as a converter would. An integer has no NaN, and shows its top of range."""
    low, high = register.raw_range
    if register.type != "float32":
        raw = register.to_raw(value)
        if math.isnan(raw):
            value = high * register.scale + register.offset
        elif wraps and low == 0 and raw <= -0.5:
            value += (high + 1) * register.scale
    return register.encode(value, (low, high))


def _readings(request: ModbusPDU, words: Sequence[int]) -> ModbusPDU:
    kind = QuickDecoder.pdu_table[request.function_code][1]
    if request.function_code in BIT_FUNCTIONS:
        return kind(bits=[bool(word) for word in words])
    return kind(registers=words)


def _confirmation(request: ModbusPDU) -> ModbusPDU:
    kind = QuickDecoder.pdu_table[request.function_code][1]
    if request.function_code in SINGLE_WRITES:
        return kind(address=request.address, registers=request.registers, bits=request.bits)
    return kind(address=request.address, count=request.count)
