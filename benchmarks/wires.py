"""How soon the drivers are back after a replug, and what they cost until then.

python -m benchmarks.wires
"""

import asyncio
import contextlib
import random
import statistics
import tempfile
import time
from pathlib import Path

from tests.support.wires import WIRES, driving, eventually, rig_data, write_rig
from titod.config.load import load_rig
from titod.config.rig import RigFile
from titod.drivers.base import Driver
from titod.errors import WireError
from titod.hil_sim.emulator.client import EmulatorClient
from titod.hil_sim.emulator.process import running_emulator

REPLUGS = 6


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
        await replug(driver, emulator, wire)


def main() -> None:
    for wire in WIRES:
        with tempfile.TemporaryDirectory() as name:
            path = write_rig(Path(name), rig_data(wire, timeout=0.2))
            with running_emulator(path, Path(name) / "control") as emulator:
                asyncio.run(measure(load_rig(path), emulator, wire))


if __name__ == "__main__":
    main()
