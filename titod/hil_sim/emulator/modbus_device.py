"""A Modbus device with the rig file's registers, and no others."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerBase, FramerRTU, FramerSocket
from pymodbus.pdu import ExceptionResponse, ModbusPDU
from pymodbus.pdu import register_message as messages

from titod.drivers.modbus.exchange import (
    EXCEPTION_FLAG,
    READ_FUNCTIONS,
    WRITE_MULTIPLE,
    WRITE_SINGLE,
    QuickDecoder,
)
from titod.drivers.modbus.registers import Register, RegisterMap, Table
from titod.drivers.modbus.rtu import find_frame, has_good_crc
from titod.hil_sim.emulator.bench import Bench
from titod.hil_sim.emulator.device import Device, Request

_WRITE_FUNCTIONS = (WRITE_SINGLE, WRITE_MULTIPLE)
_MOST_REGISTERS = 125
_TCP_HEADER_BYTES = 6
# Drops the dust of raw * scale, so that a value at its limit is not seen to be past it.
_DIGITS = ".15g"


@dataclass(slots=True)
class Frame:
    device_id: int
    transaction: int
    message: bytes


class ModbusDevice(Device[Frame]):
    framer_class: type[FramerBase]

    def __init__(self, bench: Bench, registers: RegisterMap, device_id: int) -> None:
        super().__init__(bench)
        self._registers = registers
        self._device_id = device_id
        self._decoder = QuickDecoder(is_server=True)
        self._framer = self.framer_class(self._decoder)
        identity = [registers.identity] if registers.identity else []
        self._mapped = {
            (register.table, address)
            for register in (*registers.sensors, *registers.written, *identity)
            for address in register.addresses
        }
        self._writable = {address for r in registers.written for address in r.addresses}
        self._sensors_in = lru_cache(maxsize=64)(self._find_sensors)

    @abstractmethod
    def _take_frame(self, buffer: bytearray) -> Frame | None: ...

    def take_request(self, buffer: bytearray) -> Request[Frame] | None:
        before = len(buffer)
        if (frame := self._take_frame(buffer)) is None:
            return None
        size, function = before - len(buffer), frame.message[0]
        if function in READ_FUNCTIONS:
            return Request("read", size, frame)
        return Request("write" if function in _WRITE_FUNCTIONS else "other", size, frame)

    def answer(self, content: Frame) -> bytes:
        request = self._decode(content)
        if isinstance(request, ExcCodes):
            return self._frame(content, request)
        is_read = request.function_code in READ_FUNCTIONS
        return self._frame(content, self._read(request) if is_read else self._write(request))

    def refuse(self, content: Frame) -> bytes:
        return self._frame(content, ExcCodes.DEVICE_FAILURE)

    def confirm_wrongly(self, content: Frame) -> bytes:
        request = self._decode(content)
        if isinstance(request, ExcCodes):
            return self._frame(content, request)
        request.address ^= 1
        return self._frame(content, _confirmation(request))

    def answer_as_stranger(self, content: Frame) -> bytes:
        request, identity = self._decode(content), self._registers.identity
        if (
            isinstance(request, ModbusPDU)
            and request.function_code in READ_FUNCTIONS
            and identity is not None
            and (_table(request), request.address) == (identity.table, identity.address)
        ):
            return self._frame(content, _readings(request, [self._registers.identity_value ^ 1]))
        return self._frame(content, ExcCodes.ILLEGAL_ADDRESS)

    def _decode(self, frame: Frame) -> ModbusPDU | ExcCodes:
        if frame.device_id not in (self._device_id, 0, 255):
            return ExcCodes.GATEWAY_NO_RESPONSE
        if frame.message[0] not in (*READ_FUNCTIONS, *_WRITE_FUNCTIONS):
            return ExcCodes.ILLEGAL_FUNCTION
        try:
            request = self._decoder.decode(frame.message)
        except ModbusException:
            return ExcCodes.ILLEGAL_VALUE
        if request.function_code == WRITE_MULTIPLE and len(request.registers) != request.count:
            return ExcCodes.ILLEGAL_VALUE
        if request.function_code != WRITE_SINGLE and not 1 <= request.count <= _MOST_REGISTERS:
            return ExcCodes.ILLEGAL_VALUE
        return request

    def _frame(self, request: Frame, answer: ModbusPDU | ExcCodes) -> bytes:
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
        table, wanted = _table(request), range(request.address, request.address + request.count)
        if (asked := self._sensors_in(table, wanted)) is None:
            return ExcCodes.ILLEGAL_ADDRESS
        words = self._held_words() if table == "holding" else {}
        sensors = self._registers.sensors
        if asked:
            wraps = self.bench.faults.find("negative") is not None
            readings = self.bench.read(asked)
            for index in asked:
                encoded = _encode(sensors[index], readings[index], wraps)
                words.update(zip(sensors[index].addresses, encoded, strict=True))
        if (identity := self._registers.identity) and identity.table == table:
            words[identity.address] = self._registers.identity_value
        return _readings(request, [words[address] for address in wanted])

    def _held_words(self) -> dict[int, int]:
        self.bench.catch_up()
        values = [*self.bench.u, self.bench.heartbeat or 0]
        words: dict[int, int] = {}
        for register, value in zip(self._registers.written, values, strict=False):
            words.update(zip(register.addresses, _encode(register, value), strict=True))
        return words

    def _write(self, request: ModbusPDU) -> ModbusPDU | ExcCodes:
        words = dict(enumerate(request.registers, request.address))
        if not words.keys() <= self._writable:
            return ExcCodes.ILLEGAL_ADDRESS
        values = {}
        for index, register in enumerate(self._registers.actuators):
            own = [words[address] for address in register.addresses if address in words]
            if len(own) == register.width:
                values[index] = float(format(register.decode(own), _DIGITS))
            elif own:
                return ExcCodes.ILLEGAL_ADDRESS
        if not all(map(math.isfinite, values.values())):
            return ExcCodes.ILLEGAL_VALUE
        heartbeat = self._registers.heartbeat
        self.bench.write(values, words.get(heartbeat.address) if heartbeat else None)
        return _confirmation(request)


class ModbusTcpDevice(ModbusDevice):
    framer_class = FramerSocket

    def _take_frame(self, buffer: bytearray) -> Frame | None:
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
        return Frame(device_id, transaction, message)

    def damage(self, answer: bytes) -> bytes:
        """TCP has no CRC, so the header suffers."""
        return answer[:2] + b"\xff" + answer[3:]


class ModbusRtuDevice(ModbusDevice):
    framer_class = FramerRTU

    def _take_frame(self, buffer: bytearray) -> Frame | None:
        data = bytes(buffer)
        if found := find_frame(data, self._device_id, self._decoder):
            del buffer[: found[1]]
            return Frame(self._device_id, 0, found[0])
        if len(data) >= FramerRTU.MIN_SIZE and has_good_crc(data) and self._is_foreign(data):
            buffer.clear()
            return Frame(data[0], 0, data[1:-2]) if data[0] == self._device_id else None
        return None

    def _is_foreign(self, frame: bytes) -> bool:
        """For another device, or with a function whose length is unknown."""
        return frame[0] != self._device_id or frame[1] not in self._decoder.pdu_table


def _table(request: ModbusPDU) -> Table:
    return "input" if isinstance(request, messages.ReadInputRegistersRequest) else "holding"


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


def _readings(request: ModbusPDU, words: list[int]) -> ModbusPDU:
    if _table(request) == "input":
        return messages.ReadInputRegistersResponse(registers=words)
    return messages.ReadHoldingRegistersResponse(registers=words)


def _confirmation(request: ModbusPDU) -> ModbusPDU:
    if request.function_code == WRITE_SINGLE:
        return messages.WriteSingleRegisterResponse(
            address=request.address, registers=request.registers
        )
    return messages.WriteMultipleRegistersResponse(address=request.address, count=request.count)
