"""RTU against a device that loses and delays answers at random, on a link with no clock."""

import contextlib
import random
from collections import deque
from pathlib import Path

import pytest
from pymodbus.framer import FramerRTU
from pymodbus.pdu import DecodePDU

from tests.support.wires import in_event_loop
from titod.drivers.modbus.exchange import EXCEPTION_FLAG, read_request, write_requests
from titod.drivers.modbus.registers import Register, RegisterMap
from titod.drivers.modbus.rtu import RtuExchange, settling_reads
from titod.drivers.transport.serial_link import SerialLink
from titod.drivers.transport.serial_settings import SerialSettings
from titod.errors import WireError


class SlowDevice(SerialLink):
    """Answers in order. Each register that it reads holds the number of the request."""

    def __init__(self, seed, tables):
        super().__init__(SerialSettings(Path("model"), 115200))
        self.random = random.Random(seed)
        self.functions = {16, *({"holding": 3, "input": 4}[table] for table in tables)}
        self.loss = self.lateness = 0.0
        self.requests = 0
        self.queue = deque()

    def send(self, data):
        self.requests += 1
        function, count = data[1], data[5]
        if function not in self.functions:
            message = bytes([function | 0x80, 1])
        elif function == 16:
            message = data[1:6]
        else:
            message = bytes([function, 2 * count]) + self.requests.to_bytes(2, "big") * count
        if self.random.random() >= self.loss:
            self.queue.append(FramerRTU(DecodePDU(True)).encode(message, 1, 0))

    async def receive(self, parse, seconds):
        while self.queue and self.random.random() >= self.lateness:
            self.received += self.queue.popleft()
            if (answer := parse()) is not None:
                return answer
        raise self.error("no answer")


@pytest.mark.parametrize(
    ("table", "tables"),
    [("input", ["input", "holding"]), ("input", ["input"]), ("holding", ["holding"])],
)
@pytest.mark.parametrize("count", [1, 2])
@in_event_loop
async def test_no_answer_is_ever_stale_and_two_periods_mend_any_outage(table, tables, count):
    sensors = tuple(Register(address, table=table) for address in range(count))
    settling = settling_reads(RegisterMap(sensors, (Register(5),)))
    device = SlowDevice(count, tables)
    exchange = RtuExchange(device, 1, 1.0, 0.0, settling)

    async def read():
        request = read_request(table, 0, count)
        answer = await exchange.ask(request)
        is_refused = answer[0] & EXCEPTION_FLAG
        assert is_refused or request.words_in(answer) == (device.requests,) * count
        return not is_refused

    async def write():
        await exchange.ask(*write_requests("holding", 5, [1], singly=False))
        assert not device.queue, "an earlier write's answer was taken as the confirmation"

    for _ in range(60):
        device.loss, device.lateness = device.random.choices([0, 0.3, 0.7, 1], k=2)
        for transaction in device.random.choices([read, write], k=device.random.randrange(20)):
            with contextlib.suppress(WireError):
                await transaction()
        device.loss = device.lateness = 0
        for transaction in (read, write):
            with contextlib.suppress(WireError):
                await transaction()
        assert await read()
