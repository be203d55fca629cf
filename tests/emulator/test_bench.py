"""The emulated rig: its timing, its watchdog and the faults of its signals."""

import asyncio
import math
import random

import numpy as np
import pytest

from tests.support.wires import (
    OFFSET,
    in_event_loop,
    inject,
    joined,
    make_rig,
    rig_data,
    settled_read,
    traced,
    until,
    values,
)
from titod.config.plants.linear import FractionPlant
from titod.errors import InputError
from titod.hil_sim.emulator.pacing import SampledPacing
from titod.hil_sim.plants.build import plant_from_section
from titod.support.tail import Tail


@in_event_loop
async def test_it_rests_at_the_safe_values_and_its_watchdog_returns_to_them(tmp_path):
    data = rig_data("modbus-tcp", heartbeat_register=4) | {"emulator": {"watchdog": 0.05}}
    data["actuators"][0]["safe"] = 7
    async with joined(tmp_path, data) as (driver, emulator):
        assert await settled_read(driver) == pytest.approx([28, 22])
        await driver.write(values(1, 2))
        await until(lambda: emulator.bench.watchdog_fired)
    [write], [watchdog] = traced(emulator, "write"), traced(emulator, "watchdog")
    assert (write.u, write.heartbeat, watchdog.u) == ([1, 2], 1, [7, 0])
    assert watchdog.t - write.t == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("kind", "keys", "spoilt"),
    [
        ("nan", {}, [math.nan, 24]),
        ("nan", {"channel": "y2"}, [22, 655.35]),
        ("stuck", {"channel": "y2"}, [22, 22]),
        ("spike", {"value": 5, "count": 2}, [27, 24]),
        ("out-of-range", {"value": 1e6, "channel": "y2"}, [22, 655.35]),
        ("negative", {"channel": "y2"}, [22, 654.36]),
        ("dead-actuator", {"channel": "u2"}, [22, 22]),
        ("swapped-actuators", {}, [23, 23]),
        ("swapped-sensors", {}, [24, 22]),
    ],
)
@in_event_loop
async def test_a_fault_of_a_signal_comes_and_goes(kind, keys, spoilt, tmp_path):
    async with joined(tmp_path, rig_data("modbus-tcp")) as (driver, emulator):
        inject(emulator, kind, **keys)
        await driver.read()
        await driver.write(values(1, 2))
        assert await settled_read(driver) == pytest.approx(spoilt, nan_ok=True)
        if "actuator" not in kind:
            assert traced(emulator, "read")[-1].y == pytest.approx([22, 24])
        if "count" not in keys:
            emulator.bench.faults.clear(kind)
        assert await settled_read(driver) == pytest.approx([22, 24])


@in_event_loop
async def test_a_fault_ends_after_its_duration(tmp_path):
    async with joined(tmp_path, rig_data("serial")) as (driver, emulator):
        inject(emulator, "out-of-range", value=99, duration=0.05)
        await until(lambda: traced(emulator, "clear"))
        assert await driver.read() == pytest.approx(OFFSET)
    assert traced(emulator, "clear")[0].t - traced(emulator, "fault")[0].t >= 0.049


@in_event_loop
async def test_wire_time_is_that_of_the_bytes(tmp_path):
    data = rig_data("modbus-rtu", baud=2400) | {"emulator": {"wire_time": True}}
    async with joined(tmp_path, data) as (driver, _):
        clock = asyncio.get_running_loop().time
        start = clock()
        await driver.read()
        assert clock() - start >= (8 + 11) * 10 / 2400


@pytest.mark.parametrize("phase", [0.0, 0.02, 0.5, 0.97])
def test_a_sampled_plant_takes_one_step_a_period_at_any_phase(phase):
    delay = FractionPlant(kind="fraction", A=[[[1.0]]], B=[[[0.0]], [[1.0]]])
    plant, jitter = plant_from_section(delay, 1.0), random.Random(1)
    pacing, u = SampledPacing(plant, 1.0, 0.0), np.zeros(1)
    for k in range(1, 100):
        now = k + phase + jitter.uniform(-0.1, 0.1)
        pacing.advance(u, now)
        assert plant.measure() == pytest.approx([k - 1])
        pacing.advance(u, now + 0.05)
        pacing.note_write(now + 0.05)
        u = np.array([float(k)])


def test_the_trace_is_bounded_and_keeps_its_indices():
    kept = Tail(3)
    for index in range(10):
        kept.append(index)
    pages = [kept.after(index, 2) for index in (0, 8, 10, 10**30)]
    assert pages == [([7, 8], 9), ([8, 9], 10), ([], 10), ([], 10)]


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"kind": "spike"}, "needs a value"),
        ({"kind": "unplug", "count": 2}, "means nothing"),
        ({"kind": "nan", "channel": "u1"}, "no such channel"),
    ],
)
def test_a_bad_fault_in_the_rig_file_is_refused(fault, message, tmp_path):
    with pytest.raises(InputError, match=rf"emulator.faults\[1\].*{message}"):
        make_rig(tmp_path, rig_data("serial") | {"emulator": {"faults": [fault]}})
