"""`[driver]`: refusals, deadlines and warnings."""

import pytest

from tests.support.wires import make_rig, rig_data
from titod.errors import InputError


def default_rig(folder, kind, period=0.05, **keys):
    data = rig_data(kind, **keys)
    data["rig"]["period"] = period
    if "timeout" not in keys:
        del data["driver"]["timeout"]
    return make_rig(folder, data)


@pytest.mark.parametrize(
    ("kind", "keys", "message"),
    [
        ("modbus-tcp", {"heartbeat_register": 3}, "heartbeat_register.*belongs to 'u2'"),
        ("modbus-tcp", {"identity": {"register": 0, "value": 1}}, "identity.*belongs to 'u1'"),
        ("modbus-tcp", {"single_writes": True}, "half a float32"),
        ("modbus-rtu", {"device_id": 0}, "device_id"),
        ("modbus-rtu", {"port": ""}, "port"),
        ("serial", {"watchdog": 0.05}, "at least two periods"),
        ("tclab", {"power": [100]}, "one number for each actuator"),
    ],
)
def test_a_bad_section_is_refused(kind, keys, message, tmp_path):
    with pytest.raises(InputError, match=message):
        make_rig(tmp_path, rig_data(kind, **keys))


def test_a_tclab_heater_cannot_cool(tmp_path):
    data = rig_data("tclab")
    data["actuators"][0]["min"] = -1
    with pytest.raises(InputError, match=r"actuators\[1\].min: must lie from 0 to 100"):
        make_rig(tmp_path, data)


@pytest.mark.parametrize(("period", "timeout"), [(0.001, 0.1), (1.0, 0.4), (600, 2.0)])
def test_the_deadline_follows_the_period(period, timeout, tmp_path):
    rig = default_rig(tmp_path, "modbus-tcp", period)
    assert rig.driver.answer_time(rig) == pytest.approx(timeout)


def test_the_deadline_allows_for_a_slow_line(tmp_path):
    rig = default_rig(tmp_path, "modbus-rtu", baud=1200, parity="even")
    # The write and its answer are 25 bytes, and the two gaps 7, of 11 bits each.
    assert rig.driver.answer_time(rig) == pytest.approx(0.1 + 32 * 11 / 1200)


@pytest.mark.parametrize("kind", ["modbus-rtu", "serial"])
def test_a_baud_rate_that_cannot_carry_the_period_gets_a_remedy_that_works(kind, tmp_path):
    rig = default_rig(tmp_path, kind, baud=9600)
    [warning] = rig.driver.warnings(rig)
    assert "9600 baud cannot carry a period of 50 ms" in warning
    *_, period, _, _, baud, _ = warning.split()
    for mended in (
        default_rig(tmp_path, kind, baud=int(baud)),
        default_rig(tmp_path, kind, float(period) / 1000, baud=9600),
    ):
        assert mended.driver.warnings(mended) == []


def test_a_time_out_shorter_than_the_wire_time_is_pointed_out(tmp_path):
    rig = default_rig(tmp_path, "modbus-rtu", 1.0, baud=9600, timeout=0.01)
    assert "will time out" in rig.driver.warnings(rig)[0]


def test_a_trip_limit_that_the_register_cannot_reach_is_pointed_out(tmp_path):
    data = rig_data("modbus-tcp")
    data["sensors"][1] |= {"trip_low": -1, "trip_high": 600}
    rig = make_rig(tmp_path, data)
    [warning] = rig.driver.warnings(rig)
    assert "'y2' can never pass trip_low = -1, since" in warning


def test_two_names_of_this_computer_are_one_device(tmp_path):
    hosts = ("localhost", "127.0.0.1")
    rigs = [default_rig(tmp_path, "modbus-tcp", host=host, port=5020) for host in hosts]
    assert len({rig.driver.address(rig) for rig in rigs}) == 1
