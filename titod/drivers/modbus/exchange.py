"""One request and its answer.

The clients of pymodbus are not used, because they retry and reconnect inside a request, take a
late RTU answer for the next one and keep no gap between frames. Its messages and framers are.
"""

import struct
from abc import ABC, abstractmethod

from pymodbus.exceptions import ModbusException
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.register_message import ReadHoldingRegistersRequest, ReadInputRegistersRequest

from titod.drivers.link import Link
from titod.drivers.modbus.registers import Table

READ_FUNCTIONS = (3, 4)
WRITE_SINGLE = 6
WRITE_MULTIPLE = 16
EXCEPTION_FLAG = 0x80
_USUAL_ANSWERS = {
    function: DecodePDU.pdu_table[function][1]
    for function in (*READ_FUNCTIONS, WRITE_SINGLE, WRITE_MULTIPLE)
}


def read_request(table: Table, address: int, count: int) -> ModbusPDU:
    kind = ReadInputRegistersRequest if table == "input" else ReadHoldingRegistersRequest
    return kind(address=address, count=count)


class Exchange(ABC):
    def __init__(self, link: Link, device_id: int, timeout: float) -> None:
        self.link = link
        self._device_id = device_id
        self._timeout = timeout
        self._decoder = DecodePDU(is_server=False)

    @abstractmethod
    async def ask(self, request: ModbusPDU) -> ModbusPDU:
        """The answer to this very request, which may be an exception response."""

    def _decode(self, message: bytes) -> ModbusPDU:
        try:
            if not message or (answer_class := _USUAL_ANSWERS.get(message[0])) is None:
                return self._decoder.decode(message)
            # The general decoder formats every message for its log, which takes longer than this.
            answer = answer_class()
            answer.x_decode(message[1:])
        except (ModbusException, IndexError, struct.error):
            raise self.link.error(f"cannot decode the answer {message[:16].hex(' ')}") from None
        return answer
