"""`titod emulate`."""

import asyncio

from titod.cli.command import CommandParser, Namespace
from titod.config.load import load_rig
from titod.config.wiring import required_devices
from titod.hil_sim.emulator.emulated_rig import emulated_copy
from titod.hil_sim.emulator.serve import serve


def configure(command: CommandParser) -> None:
    command.path("RIG", "the rig file")
    command.path("--control PATH", "a Unix socket on which to take plant changes and faults")
    command.flag("--until-stdin-closes", "end with the program that holds standard input")


def run(args: Namespace) -> None:
    rig = load_rig(args.rig)
    plant = rig.require(rig.plant, "plant")
    if (copy := emulated_copy(rig)) is not None:
        rig = load_rig(copy)
    kinds = ", ".join(dict.fromkeys(device.section.kind for device in required_devices(rig)))

    def announce(port: str) -> None:
        print(f"emulating {rig.rig.name} ({plant.kind}) over {kinds} on {port}", flush=True)
        if copy is not None:
            print(f"{args.rig} would reach the real devices, so use: titod run {copy}", flush=True)

    asyncio.run(serve(rig, args.control, args.until_stdin_closes, announce))
