"""One request and its answer.

The clients of pymodbus are not used, because they retry and reconnect inside a request, take a
late RTU answer for the next one and keep no gap between frames. Nor are its messages,
which take longer to build and to decode than the control law takes.
"""

import asyncio
import struct
from abc import ABC, abstractmethod
from collections.abc import Sequence
from time import monotonic
from typing import NamedTuple

from pymodbus.exceptions import ModbusIOException
from pymodbus.pdu import DecodePDU, ModbusPDU

from titod.drivers.modbus.registers import Table
from titod.drivers.transport.link import ByteLink

READ_TABLES: dict[int, Table] = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
WRITE_TABLES: dict[int, Table] = {5: "coil", 6: "holding", 15: "coil", 16: "holding"}
BIT_FUNCTIONS = (1, 2, 5, 15)
SINGLE_WRITES = (5, 6)
EXCEPTION_FLAG = 0x80
_USUAL_FUNCTIONS = frozenset((*READ_TABLES, *WRITE_TABLES))
_READ_FUNCTIONS = {table: function for function, table in READ_TABLES.items()}
_HEAD = struct.Struct(">BHH")  # the function, the address, and a count or a single value
_COIL_ON = 0xFF00


class QuickDecoder(DecodePDU):
    """The general decoder formats every message for its log, which takes longer than decoding."""

    def decode(self, frame: bytes) -> ModbusPDU:
        if not frame or frame[0] not in _USUAL_FUNCTIONS:
            return super().decode(frame)
        message = self.pdu_table[frame[0]][self.pdu_inx]()
        try:
            message.x_decode(frame[1:])
        except (ValueError, IndexError, struct.error) as error:
            raise ModbusIOException(str(error)) from None
        return message


class ModbusRequest(NamedTuple):
    function: int
    address: int
    items: int  # registers or bits
    message: bytes

    def problem(self, answer: bytes) -> str | None:
        """Why this answer, which is no refusal, is not the request's."""
        function = self.function
        if answer[0] != function:
            return f"was answered with function {answer[0]}"
        if function in READ_TABLES:
            size = len(answer) - 2 if function in BIT_FUNCTIONS else min(answer[1], len(answer) - 2)
            if size == data_bytes(function, self.items):
                return None
            return f"gave {size} bytes of data, not {data_bytes(function, self.items)}"
        if answer == self.message[: _HEAD.size]:
            return None
        if len(answer) < _HEAD.size:
            return f"was confirmed as only {answer.hex(' ')}"
        found, wanted = _echo(answer), _echo(self.message)
        return None if found == wanted else f"was confirmed as {found}, not {wanted}"

    def words_in(self, answer: bytes) -> Sequence[int]:
        """The registers or the bits that a read has got."""
        if self.function in BIT_FUNCTIONS:
            return tuple(answer[2 + k // 8] >> k % 8 & 1 for k in range(self.items))
        return struct.unpack_from(f">{self.items}H", answer, 2)


def _echo(message: bytes) -> tuple[int, int]:
    function, address, value = _HEAD.unpack_from(message)
    return address, min(value, 1) if function == 5 else value


def _request(function: int, address: int, count: int, data: bytes = b"") -> ModbusRequest:
    return ModbusRequest(function, address, count, _HEAD.pack(function, address, count) + data)


def read_request(table: Table, address: int, count: int) -> ModbusRequest:
    return _request(_READ_FUNCTIONS[table], address, count)


def write_requests(
    table: Table, address: int, words: Sequence[int], singly: bool
) -> list[ModbusRequest]:
    """`singly` takes a request for each word. A lone coil always goes singly, by function 5."""
    count = len(words)
    if table != "coil" and not singly:
        return [_request(16, address, count, struct.pack(f">B{count}H", 2 * count, *words))]
    if count > 1 and not singly:
        bits, size = sum(1 << k for k, bit in enumerate(words) if bit), data_bytes(15, count)
        return [_request(15, address, count, bytes([size]) + bits.to_bytes(size, "little"))]
    function, values = (5, [_COIL_ON * bool(x) for x in words]) if table == "coil" else (6, words)
    return [
        ModbusRequest(function, place, 1, _HEAD.pack(function, place, value))
        for place, value in enumerate(values, address)
    ]


def words_of(message: ModbusPDU) -> Sequence[int]:
    """Its registers or its bits. The bits of a read's answer are padded to whole bytes."""
    return message.bits if message.function_code in BIT_FUNCTIONS else message.registers


def data_bytes(function: int, count: int) -> int:
    return (count + 7) // 8 if function in BIT_FUNCTIONS else 2 * count


class Exchange(ABC):
    def __init__(self, link: ByteLink, device_id: int, timeout: float, gap: float) -> None:
        """`gap` is the silence before each request, in seconds."""
        self.link = link
        self.device_id = device_id
        self._timeout = timeout
        self._gap = gap

    @abstractmethod
    async def ask(self, request: ModbusRequest, repeatable: bool = True) -> bytes:
        """The answer to this very request, of at least two bytes. It may be a refusal.

        A write that is `repeatable` may go out twice, if that gets it to the device sooner.
        """

    async def _keep_gap(self) -> None:
        deadline = monotonic() + self._gap + self._timeout
        self.link.collect()
        while (wait := self.link.heard_at + self._gap - monotonic()) > 0:
            if monotonic() > deadline:
                break
            await asyncio.sleep(wait)
