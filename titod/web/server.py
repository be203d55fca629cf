"""Starts and stops the dashboard."""

import asyncio
import errno
import logging
import signal
import socket
from collections.abc import AsyncIterator, Callable, Coroutine, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager

from aiohttp import web

from titod.config.rig import RigFile
from titod.errors import InputError, TitodError
from titod.web.demo import DemoPanel
from titod.web.link import Link
from titod.web.options import Options, ip_address
from titod.web.routes import Routes

_log = logging.getLogger(__name__)


@asynccontextmanager
async def serving(
    rig: RigFile,
    *,
    port: int | None = None,
    demo: DemoPanel | None = None,
    options: Options | None = None,
) -> AsyncIterator[str]:
    """Serves during the block, with or without a daemon, and gives the page's address."""
    options, link = options or Options.of_rig(rig, port=port), Link(rig.path)
    app = Routes(rig, options, link, demo).application()
    async with listening(app, options, [in_background(link.run())]) as address:
        yield address


@asynccontextmanager
async def listening(
    app: web.Application, options: Options, tasks: Sequence[asyncio.Task[None]]
) -> AsyncIterator[str]:
    """`tasks` keep the pages up to date, and end with the server."""
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        await _listen(runner, options)
        yield _address(options, runner.addresses[0][1])
    finally:
        await runner.cleanup()
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


async def until_stopped(
    server: AbstractAsyncContextManager[str], announce: Callable[[str], None]
) -> None:
    stopped = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stopped.set)
    async with server as address:
        announce(address)
        await stopped.wait()


def in_background(work: Coroutine[None, None, None]) -> asyncio.Task[None]:
    task = asyncio.create_task(work)
    task.add_done_callback(_report_failure)
    return task


def _report_failure(task: asyncio.Task[None]) -> None:
    """The page then shows stale data as such, and its stop button still works."""
    if not task.cancelled():
        _log.error("the dashboard no longer follows the daemon", exc_info=task.exception())


async def _listen(runner: web.AppRunner, options: Options) -> None:
    try:
        await web.TCPSite(runner, options.host, options.port, ssl_context=options.tls).start()
    except (OSError, UnicodeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise TitodError(f"port {options.port} is in use; choose another with --port") from None
        raise InputError(
            f"cannot listen on {options.host!r}, port {options.port} ({error}); "
            "give an address of this machine and a port from 1024 up"
        ) from None


def _address(options: Options, port: int) -> str:
    host = options.host
    if (number := ip_address(host)) is not None and number.is_unspecified:
        host = socket.gethostname()
    scheme = "http" if options.tls is None else "https"
    return f"{scheme}://[{host}]:{port}/" if ":" in host else f"{scheme}://{host}:{port}/"
