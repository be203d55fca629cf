"""Modbus TCP, where the transaction identifier pairs an answer with its request."""

import struct

from titod.drivers.modbus.exchange import Exchange, ModbusRequest
from titod.drivers.transport.link import ByteLink

# The transaction, the protocol and the high byte of the length, which is always zero.
_MARK_BYTES = 5
_HEADER_BYTES = 6
_HEADER = struct.Struct(">HHHB")  # with the unit, which the length counts
_ANY_DEVICE = (0, 255)
_TRANSACTIONS = 65535


class TcpExchange(Exchange):
    def __init__(self, link: ByteLink, device_id: int, timeout: float, gap: float) -> None:
        super().__init__(link, device_id, timeout, gap)
        self._mark = b""

    async def ask(self, request: ModbusRequest, repeatable: bool = True) -> bytes:
        if self._gap:
            await self._keep_gap()
        link, message = self.link, request.message
        # Counted by the link, so that devices behind one gateway never use the same one.
        header = _HEADER.pack(link.sent % _TRANSACTIONS + 1, 0, len(message) + 1, self.device_id)
        link.received.clear()
        link.send(header + message)
        self._mark = header[:_MARK_BYTES]
        return await link.receive(self._find_answer, self._timeout)

    def _find_answer(self) -> bytes | None:
        """Searching for the header steps over late answers, half frames and garbage alike."""
        received = self.link.received
        start = received.find(self._mark) + _HEADER_BYTES
        if not _HEADER_BYTES <= start <= len(received):
            return None
        size = received[start - 1]
        if len(received) < start + size:
            return None
        answer = bytes(received[start + 1 : start + size])
        if len(answer) < 2:
            raise self.link.error(f"cannot decode the answer {answer.hex(' ')}")
        if (device_id := received[start]) != self.device_id and self.device_id not in _ANY_DEVICE:
            raise self.link.error(f"device {device_id} answered; check [driver] device_id")
        return answer
