"""What the drivers cost, and how soon they are back after a replug.

    python -m benchmarks.wires

The emulator runs in its own process. The driver and bare pymodbus take turns, so that both meet
the same load.
"""

import asyncio
import contextlib
import random
import statistics
import tempfile
import time
from collections.abc import Awaitable, Callable
from pathlib import Path

import numpy as np
from pymodbus.client import AsyncModbusTcpClient

from tests.support.wires import WIRES, driving, eventually, rig_data, write_rig
from titod.config.load import load_rig
from titod.config.rig import RigFile
from titod.drivers.base import Driver
from titod.errors import WireError
from titod.hil_sim.emulator.client import EmulatorClient
from titod.hil_sim.emulator.process import running_emulator

ROUNDS = 2000
REPLUGS = 6
U = np.array([1.5, 2.5])


async def seconds(work: Callable[[], Awaitable[object]]) -> tuple[float, float]:
    """By the clock, and of this process's CPU."""
    start, cpu = time.perf_counter(), time.process_time()
    await work()
    return time.perf_counter() - start, time.process_time() - cpu


async def against_pymodbus(driver: Driver, port: int) -> None:
    client = AsyncModbusTcpClient("127.0.0.1", port=port)
    await client.connect()

    async def bare() -> None:
        await client.read_input_registers(0, count=3)
        await client.write_registers(0, [0x3FC0, 0, 0x4020, 0])

    async def ours() -> None:
        await driver.read()
        await driver.write(U)

    pairs = [(await seconds(ours), await seconds(bare)) for _ in range(ROUNDS)]
    client.close()
    medians = 1e6 * np.median(pairs, axis=0)
    for what, (own, baseline) in zip(("time", "CPU"), medians.T, strict=True):
        print(
            f"modbus-tcp  {what} of a read and a write {own:.0f} µs, bare pymodbus "
            f"{baseline:.0f} µs: {own / baseline:.2f} x"
        )


async def replug(driver: Driver, emulator: EmulatorClient, wire: str) -> None:
    chance, returns, loads = random.Random(0), [], []
    for _ in range(REPLUGS):
        emulator.inject("unplug")
        with contextlib.suppress(WireError):
            await driver.read()
        absence, cpu = chance.uniform(1, 1.5), time.process_time()
        await asyncio.sleep(absence)
        loads.append((time.process_time() - cpu) / absence)
        plugged = emulator.clear()
        await eventually(driver.read)
        returns.append(time.monotonic() - plugged)
    print(
        f"{wire:10}  back after at most {max(returns):.2f} s in {REPLUGS} replugs, "
        f"{100 * statistics.mean(loads):.1f} % of a core while unplugged"
    )


async def measure(rig: RigFile, emulator: EmulatorClient, wire: str) -> None:
    async with driving(rig) as driver:
        if wire == "modbus-tcp":
            await against_pymodbus(driver, rig.driver.port)
        await replug(driver, emulator, wire)


def main() -> None:
    for wire in WIRES:
        with tempfile.TemporaryDirectory() as name:
            path = write_rig(Path(name), rig_data(wire, timeout=0.2))
            with running_emulator(path, Path(name) / "control") as emulator:
                asyncio.run(measure(load_rig(path), emulator, wire))


if __name__ == "__main__":
    main()
