"""`titod demo`."""

import argparse
import asyncio
import math
import os
import threading
import webbrowser
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager
from functools import partial
from pathlib import Path

from titod.cli.arguments import whole_number
from titod.config.presets import presets
from titod.config.rig import RigFile
from titod.demo.rig_copy import load_source
from titod.demo.run import run_demo
from titod.errors import TitodError
from titod.web.demo import DemoPanel
from titod.web.lab.site import Lab
from titod.web.options import Options
from titod.web.server import serving


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--duration",
        type=_seconds,
        metavar="S",
        help="seconds; default 90, or the scenario's length with --rig; 0 runs until Ctrl-C",
    )
    parser.add_argument(
        "--rigs",
        type=int,
        default=1,
        choices=range(1, 9),
        metavar="N",
        help="up to 8, on the lab's page",
    )
    parser.add_argument("--no-browser", action="store_true", help="only print the address")
    parser.add_argument(
        "--port",
        type=whole_number(0, 65535),
        metavar="P",
        help="the dashboard's; if it is busy or 0, any free one",
    )
    parser.add_argument(
        "--rig", type=Path, metavar="FILE", help="show a copy of this file's [plant]; no hardware"
    )


def run(args: argparse.Namespace) -> int:
    rig = load_source(args.rig or presets()["demo"])
    duration = args.duration
    if duration is None:
        duration = rig.scenario.duration if rig.scenario else 0.0
    asyncio.run(
        run_demo(rig, duration, partial(_dashboard, args.port, not args.no_browser), args.rigs)
    )
    return 0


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


def _seconds(text: str) -> float:
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds < math.inf:
        raise argparse.ArgumentTypeError("must be a number of seconds, 0 or more")
    return seconds
