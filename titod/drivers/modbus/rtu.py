"""Modbus RTU, where nothing in an answer says which request it belongs to.

A device answers in order, or not at all. So every unanswered request is remembered, and an answer
is credited to the oldest one that it fits, which settles all before it. While an earlier request
could be mistaken for the next, a read of another shape goes first, to settle it.
"""

import itertools
import struct
from collections.abc import Iterator, Sequence
from time import monotonic
from typing import NamedTuple

from pymodbus.framer import FramerRTU
from pymodbus.pdu import DecodePDU

from titod.drivers.modbus.exchange import (
    EXCEPTION_FLAG,
    READ_TABLES,
    SINGLE_WRITES,
    Exchange,
    ModbusRequest,
    data_bytes,
    read_request,
)
from titod.drivers.modbus.registers import RegisterMap, Table, blocks_of
from titod.drivers.transport.link import ByteLink

_CRC_BYTES = 2
# A request is taken as lost after this many seconds, or time-outs if that is longer.
_LOST_SECONDS = 30.0
_LOST_TIMEOUTS = 10


def find_frame(data: bytes, device_id: int, decoder: DecodePDU) -> tuple[bytes, int] | None:
    """The message of the first frame with a good CRC, and where that frame ends."""
    start = -1
    while 0 <= (start := data.find(device_id, start + 1)) <= len(data) - FramerRTU.MIN_SIZE:
        try:
            end = start + decoder.calculateRtuFrameSize(data[start : start + FramerRTU.MAX_SIZE])
        except (IndexError, struct.error):
            continue
        if start + FramerRTU.MIN_SIZE <= end <= len(data) and has_good_crc(data[start:end]):
            return data[start + 1 : end - _CRC_BYTES], end
    return None


def has_good_crc(frame: bytes) -> bool:
    return FramerRTU.check_CRC(frame[:-_CRC_BYTES], int.from_bytes(frame[-_CRC_BYTES:], "big"))


class FrameShape(NamedTuple):
    """All that tells the answers to two requests apart."""

    function: int
    data_bytes: int | None

    @classmethod
    def of(cls, request: ModbusRequest) -> "FrameShape":
        code = request.function
        return cls(code, data_bytes(code, request.items) if code in READ_TABLES else None)

    def fits(self, message: bytes) -> bool:
        if message[0] == self.function | EXCEPTION_FLAG:
            return True
        return message[0] == self.function and self.data_bytes in (None, message[1])


def settling_reads(registers: RegisterMap) -> list[ModbusRequest]:
    """A read of each of two tables, of a length that no other read has. A refusal serves too."""
    reads = blocks_of(registers.sensors)
    if registers.identity is not None:
        reads += blocks_of([registers.identity])
    blocks = reads + blocks_of(registers.written) + blocks_of(registers.switches)
    # The last one is repeated during a silence, so it reads a table that surely exists.
    tables: list[Table] = ["input" if blocks[0].table == "holding" else "holding", blocks[0].table]
    requests = []
    for table in tables:
        address = next((block.address for block in blocks if block.table == table), 0)
        taken = {FrameShape.of(read_request(block.table, 0, block.count)) for block in reads}
        choices = (read_request(table, address, count) for count in itertools.count(1))
        requests.append(next(choice for choice in choices if FrameShape.of(choice) not in taken))
    return requests


class RtuExchange(Exchange):
    def __init__(
        self,
        link: ByteLink,
        device_id: int,
        timeout: float,
        gap: float,
        settling: Sequence[ModbusRequest],
    ) -> None:
        super().__init__(link, device_id, timeout, gap)
        self._decoder = DecodePDU(is_server=False)
        self._framer = FramerRTU(self._decoder)
        self._settling = settling
        self._memory = max(_LOST_SECONDS, _LOST_TIMEOUTS * timeout)
        self._unanswered: list[tuple[FrameShape, float]] = []

    async def ask(self, request: ModbusRequest, repeatable: bool = True) -> bytes:
        await self._await_silence()
        if repeatable and request.function not in READ_TABLES and self._in_doubt(request):
            # It may be the safe values, so it goes out now, and again to be confirmed.
            await self._round_trip(request)
            await self._await_silence()
        for _ in range(len(self._settling) + 1):
            if not self._in_doubt(request):
                return await self._round_trip(request)
            await self._round_trip(self._settling_read())
            await self._await_silence()
        raise self.link.error("the device is still answering earlier requests")

    def _settling_read(self) -> ModbusRequest:
        return max(self._settling, key=self._place) if self._unanswered else self._settling[-1]

    def _place(self, request: ModbusRequest) -> int:
        """How many unanswered requests an answer to this one would put behind us."""
        shapes = [shape for shape, _ in self._unanswered]
        return [*shapes, FrameShape.of(request)].index(FrameShape.of(request))

    def _in_doubt(self, request: ModbusRequest) -> bool:
        # The answer to a single write is a copy of the request, and so is an adapter's echo.
        if request.function in SINGLE_WRITES and self.link.echoes is None:
            return True
        return self._place(request) < len(self._unanswered)

    async def _await_silence(self) -> None:
        """Keep the gap between frames, and credit the answers that came late."""
        await self._keep_gap()
        for message in self._messages():
            self._credit(message)
        self.link.received.clear()
        while self._unanswered and self._unanswered[0][1] < monotonic() - self._memory:
            del self._unanswered[0]

    async def _round_trip(self, request: ModbusRequest) -> bytes:
        """The first answer that fits. It is this request's own unless that was in doubt.

        Call `_await_silence` first.
        """
        frame, shape = (
            self._framer.encode(request.message, self.device_id, 0),
            FrameShape.of(request),
        )
        echoed = False

        def find_answer() -> bytes | None:
            nonlocal echoed
            if not echoed and (shape.function not in SINGLE_WRITES or self.link.echoes):
                echoed = self._drop_echo(frame)
            for message in self._messages():
                if self._credit(message) == shape:
                    return message
            return None

        self.link.send(frame)
        self._unanswered.append((shape, monotonic()))
        answer = await self.link.receive(find_answer, self._timeout)
        for message in self._messages():
            if self._credit(message) is None and shape.fits(message):
                raise self.link.error("one request got two answers; check for a twin on the bus")
        if shape.function in READ_TABLES:
            self.link.echoes = echoed
        return answer

    def _drop_echo(self, frame: bytes) -> bool:
        start = self.link.received.find(frame)
        if start >= 0:
            del self.link.received[start : start + len(frame)]
        return start >= 0

    def _messages(self) -> Iterator[bytes]:
        received = self.link.received
        while found := find_frame(bytes(received), self.device_id, self._decoder):
            del received[: found[1]]
            yield found[0]

    def _credit(self, message: bytes) -> FrameShape | None:
        """An exception response fits several shapes, so it may settle one and answer none."""
        for index, (shape, _) in enumerate(self._unanswered):
            if shape.fits(message):
                del self._unanswered[: index + 1]
                return shape
        return None
