"""The Modbus drivers against the server of pymodbus."""

import asyncio
import contextlib
import subprocess
from dataclasses import replace

import pytest
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from tests.support.basics import tool
from tests.support.wires import driving, in_event_loop, make_rig, rig_data, until, values
from titod.config.runtime import rig_channels
from titod.errors import WireError

both = pytest.mark.parametrize("wire", ["modbus-tcp", "modbus-rtu"])


@contextlib.asynccontextmanager
async def served(rig, inputs, holding):
    """Yields the requests that the server gets."""
    requests = []

    def trace(sending, message):
        requests.extend([] if sending else [message])
        return message

    bits = [[SimData(0, values=False, datatype=DataType.BITS)] for _ in range(2)]
    words = [[SimData(0, values=table, datatype=DataType.REGISTERS)] for table in (holding, inputs)]
    device = SimDevice(rig.driver.device_id, simdata=(*bits, *words))
    async with contextlib.AsyncExitStack() as stack:
        if rig.driver.kind == "modbus-tcp":
            server = ModbusTcpServer(
                device, address=("127.0.0.1", rig.driver.port), trace_pdu=trace
            )
        else:
            ends = [rig.driver.path(rig), rig.resolve("server.tty")]
            cable = stack.enter_context(null_modem(ends))
            stack.callback(cable.terminate)
            await until(lambda: all(end.exists() for end in ends))
            server = ModbusSerialServer(device, port=str(ends[1]), baudrate=115200, trace_pdu=trace)
        await server.serve_forever(background=True)
        stack.push_async_callback(server.shutdown)
        await asyncio.sleep(0)
        yield requests


def null_modem(ends):
    return subprocess.Popen([tool("socat"), *(f"pty,raw,echo=0,link={end}" for end in ends)])


@both
@in_event_loop
async def test_types_tables_and_word_orders_in_the_fewest_requests(wire, tmp_path):
    data = rig_data(wire, device_id=7, heartbeat_register=4, identity={"register": 9, "value": 77})
    del data["plant"]
    data["sensors"] = [
        {"name": "a", "modbus": {"register": 2, "scale": 0.001}},
        {"name": "b", "modbus": {"register": 0, "type": "float32"}},
        {"name": "c", "modbus": {"register": 7, "type": "int32", "table": "holding", "offset": 1}},
    ]
    data["actuators"][1]["modbus"] |= {"type": "uint32", "scale": 0.001, "word_order": "little"}
    rig = make_rig(tmp_path, data)
    inputs, holding = [0x3FC0, 0, 0xFC18], [0] * 7 + [0xFFFF, 0xFFFE, 77]
    async with served(rig, inputs, holding) as requests, driving(rig) as driver:
        requests.clear()
        assert await driver.read() == pytest.approx([-1, 1.5, -1])
        await driver.write(values(2.5, 70))
        await driver.write(values(2.5, 70))
    seen = [(r.function_code, r.address, r.count) for r in requests]
    assert seen == [(3, 7, 2), (4, 0, 3), (16, 0, 5), (16, 0, 5)]
    assert [r.registers for r in requests[2:]] == [[0x4020, 0, 0x1170, 1, beat] for beat in (1, 2)]


@both
@in_event_loop
async def test_a_refused_register_does_not_keep_the_others_from_being_written(wire, tmp_path):
    data = rig_data(wire, single_writes=True)
    data["actuators"][0]["modbus"] = {"register": 50}
    data["actuators"][1]["modbus"] = {"register": 1}
    data["driver"]["heartbeat_register"] = 60
    rig = make_rig(tmp_path, data)
    async with served(rig, [0] * 3, [0] * 3) as requests, driving(rig) as driver:
        with pytest.raises(WireError, match=r"register 50 was refused with exception 2.*from 0"):
            await driver.write(values(5, 6))
    written = [(r.address, r.registers) for r in requests if r.function_code == 6]
    assert written == [(1, [6]), (50, [5]), (60, [1])]


@in_event_loop
async def test_only_finite_values_within_the_present_limits_are_written(tmp_path):
    data = rig_data("modbus-tcp")
    for index, actuator in enumerate(data["actuators"]):
        actuator["modbus"] = {"register": index}
    rig = make_rig(tmp_path, data)
    async with served(rig, [0] * 3, [0] * 3) as requests, driving(rig) as driver:
        with pytest.raises(WireError, match="not finite"):
            await driver.write(values(1, float("nan")))
        await driver.write(values(-5, 150.6))
        driver.set_channels(replace(rig_channels(rig), u_max=values(100, 150.6)))
        await driver.write(values(-5, 150.6))
    assert [r.registers for r in requests if r.function_code == 16] == [[0, 100], [0, 150]]
