"""Registers: their encoding, and what the rig file may say about them."""

import struct

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pymodbus.client import ModbusTcpClient

from tests.support.wires import make_rig, rig_data
from titod.drivers.modbus.registers import Register, blocks_of
from titod.errors import InputError

TYPES = ["int16", "uint16", "int32", "uint32", "float32"]


@pytest.mark.parametrize("order", ["big", "little"])
@pytest.mark.parametrize(
    ("kind", "raw"),
    [
        ("int16", -32768),
        ("uint16", 65535),
        ("int32", -70000),
        ("uint32", 4_000_000_000),
        ("float32", -1.625),
    ],
)
def test_words_are_those_of_pymodbus(kind, raw, order):
    register = Register(0, kind, scale=0.5, offset=3, low_word_first=order == "little")
    words = ModbusTcpClient.convert_to_registers(raw, ModbusTcpClient.DATATYPE[kind.upper()], order)
    assert list(register.encode(raw * 0.5 + 3, register.raw_range)) == words
    assert register.decode(words) == raw * 0.5 + 3


@given(
    kind=st.sampled_from(TYPES),
    scale=st.sampled_from([0.3, 0.007, -0.3, 1.0]),
    low=st.floats(-20, 20),
    span=st.floats(3, 50),
    share=st.sampled_from([0, 1]) | st.floats(0, 1),
)
def test_rounding_never_passes_a_limit(kind, scale, low, span, share):
    register = Register(0, kind, scale, offset=-30 if scale > 0 else 80)
    high, value = low + span, low + share * span
    assume(register.holds(low) and register.holds(high))
    written = register.decode(register.encode(value, register.raw_limits(low, high)))
    assert low - 1e-6 * abs(scale) <= written <= high + 1e-6 * abs(scale)
    assert abs(written - value) <= abs(scale)


def test_a_float_is_rounded_into_its_limits():
    register = Register(0, "float32")
    assert struct.unpack("f", struct.pack("f", 0.1))[0] > 0.1
    assert 0.0999999 < register.decode(register.encode(0.1, register.raw_limits(0, 0.1))) <= 0.1


def test_a_limit_on_a_step_is_reached():
    assert Register(0, scale=0.1).raw_limits(-0.3, 0.3) == (-3, 3)


def test_only_adjacent_registers_of_one_table_share_a_request():
    registers = [Register(2), Register(0, "int32"), Register(4), Register(3, table="input")]
    blocks = [(block.table, block.address, block.count) for block in blocks_of(registers)]
    assert blocks == [("holding", 0, 3), ("holding", 4, 1), ("input", 3, 1)]


@pytest.mark.parametrize(
    ("section", "register", "message"),
    [
        ("actuators", {"register": 1}, "holding register 1 already belongs to 'u1'"),
        ("sensors", {"register": 1}, "input register 1 already belongs to 'y1'"),
        ("sensors", {"register": 3, "table": "holding"}, "already belongs to 'u2'"),
        ("actuators", {"register": 2, "scale": 0.001}, "holds -32.768 to 32.767 as int16"),
        ("actuators", {"register": 2, "type": "uint16", "offset": 1}, "holds 1 to 65536"),
        ("actuators", {"register": 2, "scale": 1e-320}, "holds"),
        ("actuators", {"register": 2, "scale": 200}, "fewer than two steps"),
        ("sensors", {"register": 2, "scale": 0}, "cannot be 0"),
        ("sensors", {"register": 65535, "type": "int32"}, "takes two registers"),
        ("sensors", None, "needs its register"),
    ],
)
def test_a_bad_register_is_refused(section, register, message, tmp_path):
    data = rig_data("modbus-tcp")
    del data[section][1]["modbus"]
    if register:
        data[section][1]["modbus"] = register
    with pytest.raises(InputError, match=rf"rig.toml:\d+: {section}\[2\].*{message}"):
        make_rig(tmp_path, data)
