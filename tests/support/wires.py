"""Rig files for each wire, and a driver joined to an emulator in one event loop."""

import asyncio
import contextlib
import functools
import time

import numpy as np
import tomlkit

from tests.support.basics import free_port
from titod.config.emulator import Fault
from titod.config.load import load_rig
from titod.errors import WireError
from titod.hil_sim.emulator.emulator import Emulator

WIRES = ["modbus-tcp", "modbus-rtu", "serial", "tclab"]
PATIENT = 20.0  # a time-out that no busy machine reaches
HASTY = 0.03  # for tests that wait for a time-out
OFFSET = [21.0, 22.0]


def rig_data(kind, **driver):
    """Each sensor shows its own actuator plus OFFSET, within a few milliseconds."""
    port = free_port() if kind == "modbus-tcp" else "rig.tty"
    return {
        "rig": {"name": "bench", "period": 0.05, "state_dir": "state"},
        "actuators": [
            {
                "name": f"u{i + 1}",
                "min": 0,
                "max": 100,
                "safe": 0,
                "modbus": {"register": 2 * i, "type": "float32"},
            }
            for i in range(2)
        ],
        "sensors": [
            {"name": "y1", "modbus": {"register": 0, "type": "float32"}},
            {"name": "y2", "modbus": {"register": 2, "type": "uint16", "scale": 0.01}},
        ],
        "driver": {"kind": kind, "port": port, "timeout": PATIENT, **driver},
        "plant": {
            "kind": "transfer",
            "num": [[[1], [0]], [[0], [1]]],
            "den": [[[0.001, 1], [1, 1]], [[1, 1], [0.001, 1]]],
            "offset": OFFSET,
        },
    }


def write_rig(folder, data, name="rig.toml"):
    path = folder / name
    path.write_text(tomlkit.dumps(data))
    return path


def make_rig(folder, data):
    return load_rig(write_rig(folder, data))


def in_event_loop(test):
    @functools.wraps(test)
    def run(*arguments, **keywords):
        asyncio.run(test(*arguments, **keywords))

    return run


@contextlib.asynccontextmanager
async def emulated(rig):
    emulator = Emulator(rig)
    emulator.start()
    try:
        yield emulator
    finally:
        emulator.stop()


@contextlib.asynccontextmanager
async def driving(rig):
    """A driver that has read once, however long a busy machine took over it."""
    driver = rig.driver.build(rig)
    try:
        with contextlib.suppress(WireError):
            await driver.open()
        await eventually(driver.read)
        yield driver
    finally:
        await driver.close()


@contextlib.asynccontextmanager
async def joined(folder, data):
    rig = make_rig(folder, data)
    async with emulated(rig) as emulator, driving(rig) as driver:
        yield driver, emulator


def inject(emulator, kind, **keys):
    emulator.inject(Fault(kind=kind, **keys))


async def eventually(transaction, *arguments):
    """The result of the first attempt that does not fail."""
    deadline = time.monotonic() + 60
    while True:
        try:
            return await transaction(*arguments)
        except WireError:
            assert time.monotonic() < deadline, "the wire did not come back"
            await asyncio.sleep(0.005)


async def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        await asyncio.sleep(0.005)


async def settled_read(driver):
    await asyncio.sleep(0.02)  # twenty time constants of the plant
    return await eventually(driver.read)


def values(*numbers):
    return np.array(numbers, dtype=float)


def traced(emulator, kind):
    return [entry for entry in emulator.bench.trace.items if entry.kind == kind]
