"""`titod demo`."""

import asyncio
import os
import threading
import webbrowser
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager
from functools import partial

from titod.cli.command import CommandParser, Namespace, number, time_or_zero
from titod.config.presets import presets
from titod.config.rig import RigFile
from titod.demo.rig_copy import load_source
from titod.demo.run import run_demo
from titod.errors import TitodError
from titod.web.demo import DemoPanel
from titod.web.lab.site import Lab
from titod.web.options import Options
from titod.web.server import serving


def configure(command: CommandParser) -> None:
    command.value(
        "--duration S",
        "seconds; default 90, or the scenario's length with --rig; 0 runs until Ctrl-C",
        time_or_zero,
    )
    command.value("--rigs N", "up to 8, on the lab's page", int, default=1, choices=range(1, 9))
    command.flag("--no-browser", "only print the address")
    command.value(
        "--port P", "the dashboard's; if it is busy or 0, any free one", number(0, 65535, int)
    )
    command.path("--rig FILE", "show a copy of this file's [plant]; no hardware")


def run(args: Namespace) -> None:
    rig = load_source(args.rig or presets()["demo"])
    duration = args.duration
    if duration is None:
        duration = rig.scenario.duration if rig.scenario else 0.0
    asyncio.run(
        run_demo(rig, duration, partial(_dashboard, args.port, not args.no_browser), args.rigs)
    )


@asynccontextmanager
async def _dashboard(
    port: int | None, browse: bool, rigs: list[tuple[RigFile, DemoPanel]]
) -> AsyncIterator[str]:
    rig, panel = rigs[0]

    def serve(port: int | None) -> AbstractAsyncContextManager[str]:
        if len(rigs) == 1:
            return serving(rig, port=port, demo=panel)
        lab = Lab(Options.of_rig(rig, port=port))  # it looks for no other rigs
        for each in rigs:
            lab.add(*each)
        return lab.serving()

    async with AsyncExitStack() as stack:
        try:
            address = await stack.enter_async_context(serve(port=port))
        except TitodError:
            print(f"Port {port or rig.web.port} is not free, so the dashboard takes another.")
            address = await stack.enter_async_context(serve(port=0))
        # Without a desktop, `webbrowser` would give this terminal to a text browser.
        if browse and {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & os.environ.keys():
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        yield address
