"""`titod watch`, against servers that note every write."""

import asyncio
import json
import subprocess

import pytest

from tests.drivers.test_modbus_peer import served
from tests.drivers.test_opc_ua import before, plc
from tests.support.basics import TITOD, free_port, wait_for
from tests.support.daemon_brokers import Mosquitto
from tests.support.device_loops import opened, small_rig
from tests.support.mock_devices import Lines, on_tcp
from tests.support.receivers import Webhook
from tests.support.wires import PATIENT, in_event_loop, make_rig, values, write_rig
from titod.cli.main import main
from titod.config.watch import watched
from titod.daemon.client import Client, NoDaemon
from titod.errors import InputError

PID = {"kind": "pid", "kp": 1, "ki": 1}
LAW = """class Law:
    kp = 2.0

    def start(self, w, y, u):
        self.rest = u

    def step(self, w, y):
        return self.rest + self.kp * (w - y)
"""
TAKEN = ("reload", "mode manual", "mode safe", "stop", "reset", "mode auto")
TRIED = ("setpoint y1 5", "ramp y1 7 --time 9", "programme abort", "set kp 3", "trial start a")
TRIED += ("learning reset --yes", "acknowledge", "mode manual", "output u1 5", "mode auto")


def status(path):
    try:
        with Client(path) as daemon:
            return daemon.status()
    except NoDaemon:
        return {"seq": -1}


def through_every_command_and_exit(folder, data, u, w):
    """Returns the rig file. Some commands are refused, which must write nothing either."""
    data["rig"]["start_mode"], data["recording"] = "auto", {"enabled": True}
    path = write_rig(folder, data)
    with subprocess.Popen([*TITOD, "watch", path]) as daemon:
        try:
            wait_for(lambda: status(path).get("would_write"))
            shown = status(path)
            assert (shown["u"], shown["w"], shown["watching"]) == (u, w, True)
            data["controller"] = PID | {"kp": 2}
            write_rig(folder, data)
            codes = [main(["ctl", str(path), *words.split()]) for words in TAKEN + TRIED]
            assert not any(codes[: len(TAKEN)]) and set(codes) <= {0, 1}
            assert status(path)["u"] == u
        finally:
            daemon.kill()
    data["sensors"][0]["trip_high"] = 1
    data["sensors"][0].pop("setpoint_from")
    write_rig(folder, data)
    with subprocess.Popen([*TITOD, "watch", path]) as daemon:
        try:
            wait_for(lambda: status(path).get("mode") == "tripped")
            assert status(path)["u"] == u
        finally:
            daemon.terminate()
    assert daemon.returncode == 0 and main(["audit", str(path)]) == 0
    data["rig"]["watch"] = True
    write_rig(folder, data)
    assert main(["safe", str(path)]) == 0
    assert main(["commission", str(path), "--yes", "--out", str(folder / "out.toml")]) == 2
    del data["rig"]["watch"]
    return write_rig(folder, data)


@pytest.mark.slow
@in_event_loop
async def test_a_modbus_server_sees_no_write(tmp_path):
    sensor = {"modbus": {"register": 0}, "trip_high": 90}
    sensor["setpoint_from"] = {"modbus": {"register": 1, "table": "holding", "scale": 0.1}}
    driver = {"kind": "modbus-tcp", "port": free_port(), "timeout": PATIENT}
    driver |= {"enable": [{"register": 2}], "on_open": [{"register": 3, "value": 1}]}
    driver["heartbeat_register"] = 4
    actuator = {"modbus": {"register": 0, "scale": 0.1}}
    data = small_rig([actuator], [sensor], driver=driver, controller=PID)
    async with served(make_rig(tmp_path, data), [59, 0], [420, 600, 1, 0, 0]) as requests:
        path = await asyncio.to_thread(through_every_command_and_exit, tmp_path, data, [42], [60])
        assert {request.function_code for request in requests} == {3, 4}
        await asyncio.to_thread(main, ["safe", str(path)])  # the server does notice a write
        assert 16 in {request.function_code for request in requests}


def follow_from_afar(folder, data):
    broker, hook = Mosquitto(folder), Webhook()
    data["rig"]["name"], data["notify"] = "drives", {"urls": [hook.url]}
    data["mqtt"] = {"port": broker.port, "commands": True}
    path = write_rig(folder, data)
    broker.start()
    hook.callback(broker.stop)
    with (
        hook.start(),
        broker.watching() as heard,
        subprocess.Popen([*TITOD, "watch", path]) as daemon,
    ):
        try:
            wait_for(lambda: heard.objects("telemetry") and status(path).get("would_write"))
            assert [heard.objects("telemetry")[-1][key] for key in "wyu"] == [[60], [59], [42]]
            assert status(path)["parameters"] == [{"name": "kp", "value": 2, "in_file": 2}]
            for number, request in enumerate([{"set": {"kp": 3}}, {"stop": True}]):
                broker.publish(json.dumps({"id": number, **request}))
                assert heard.ack(number)["ok"]
            assert status(path)["parameters"] == [{"name": "kp", "value": 3, "in_file": 2}]
            hook.hears("stopped by the operator")
            wait_for(lambda: heard.objects("alarms"))
        finally:
            daemon.terminate()


@pytest.mark.slow
@in_event_loop
async def test_a_users_law_mqtt_and_alarms(tmp_path):
    (tmp_path / "law.py").write_text(LAW)
    sensor = {"modbus": {"register": 0}, "setpoint_from": {"modbus": {"register": 1}}}
    driver = {"kind": "modbus-tcp", "port": free_port(), "timeout": PATIENT}
    law = {"kind": "python", "source": "law.py:Law"}
    data = small_rig([{"modbus": {"register": 0}}], [sensor], driver=driver, controller=law)
    async with served(make_rig(tmp_path, data), [59, 60], [42]) as requests:
        await asyncio.to_thread(follow_from_afar, tmp_path, data)
        assert {request.function_code for request in requests} == {3, 4}


@pytest.mark.slow
@in_event_loop
async def test_an_opc_ua_server_sees_no_write(tmp_path, monkeypatch):
    port, writes = free_port(), []
    driver = {"kind": "opc-ua", "endpoint": f"opc.tcp://127.0.0.1:{port}", "timeout": PATIENT}
    driver |= {"enable": [{"node": "ns=2;s=Run"}], "max_age": False}
    sensor = {"opc_ua": {"node": "ns=2;s=Level"}, "trip_high": 90}
    sensor["setpoint_from"] = {"opc_ua": {"node": "ns=2;s=Valve", "scale": 2}}
    data = small_rig([{"opc_ua": {"node": "ns=2;s=Pump"}}], [sensor], driver=driver, controller=PID)

    async def note(parameters):
        writes.append(parameters)

    async with plc(port):
        before(monkeypatch, "write", note)
        path = await asyncio.to_thread(through_every_command_and_exit, tmp_path, data, [9], [18])
        assert not writes
        await asyncio.to_thread(main, ["safe", str(path)])  # the server does notice a write
        assert writes


@in_event_loop
async def test_an_instrument_hears_only_queries(tmp_path):
    pytest.importorskip("pyvisa_py")
    supply = Lines({"MEAS?": "1", "SOUR:VOLT?": "2500mV"}.get)
    actuator = {"unit": "V", "scpi": {"command": "SOUR:VOLT {value:.3f}"}}
    with on_tcp(supply) as port:
        driver = {"kind": "scpi", "host": "127.0.0.1", "port": port, "on_open": ["*RST"]}
        driver |= {"enable": [{"on": "OUTP ON", "off": "OUTP OFF"}], "timeout": 0.5}
        rig = make_rig(
            tmp_path, small_rig([actuator], [{"scpi": {"query": "MEAS?"}}], driver=driver)
        )
        async with opened(watched(rig)) as devices:
            devices.set_enabled(True)
            devices.reset()
            await devices.devices[0].driver.write(values(5))
            assert (await devices.read()).tolist() == [1, 2.5]
    assert supply.heard == ["MEAS?", "SOUR:VOLT?"]


@pytest.mark.parametrize(
    ("driver", "keys", "message"),
    [
        ({"kind": "tclab", "port": "a"}, {}, r"actuators\[1\]: cannot be read back"),
        ({"kind": "scpi", "host": "a"}, {"command": "APPL CH1,{value}"}, "add a `readback`"),
    ],
)
def test_an_actuator_that_cannot_be_read_back_is_named(driver, keys, message, tmp_path):
    channels = ([{"scpi": keys}], [{"scpi": {"query": "Q?"}}]) if keys else ([{}], [{}])
    with pytest.raises(InputError, match=message):
        watched(make_rig(tmp_path, small_rig(*channels, driver=driver)))
