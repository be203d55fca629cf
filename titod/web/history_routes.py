"""The routes that read a rig's recordings. Long work runs as a command, so it delays no stop."""

import asyncio
import base64
import json
import math
import tempfile
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

from titod.config.rig import RigFile
from titod.daemon.socket.protocol import Message, encode
from titod.errors import InputError
from titod.records.archive import Archive
from titod.web import history
from titod.web.access import refusal
from titod.web.commission import start_titod

_MOST_AUDITED = 200_000


class HistoryRoutes:
    def __init__(self, rig: RigFile) -> None:
        self._rig = rig
        self._reading = asyncio.Semaphore(2)

    def handlers(self) -> dict[tuple[str, str], Handler]:
        handlers: dict[str, Handler] = {
            "api/history": partial(self._view, history.history),
            "api/history/programmes": partial(self._view, history.programmes),
            "api/audit": self._audit,
            "report.html": partial(self._download, "report"),
            "export.csv": partial(self._download, "export"),
        }
        return {("GET", path): partial(self._in_turn, x) for path, x in handlers.items()}

    async def _in_turn(self, handler: Handler, request: web.Request) -> web.StreamResponse:
        try:
            async with self._reading:
                return await handler(request)
        except InputError as error:
            return refusal(400, str(error))

    def _archive(self, request: web.Request) -> Archive:
        return Archive.of_span(self._rig.path, history.span_of(request.query))

    async def _view(self, view: Callable[[Archive], Message], request: web.Request) -> web.Response:
        body = await asyncio.to_thread(lambda: encode(view(self._archive(request))))
        return web.json_response(body=body)

    async def _start(
        self, request: web.Request, command: str, *options: str
    ) -> asyncio.subprocess.Process:
        ends = zip(("--start", "--end"), history.span_of(request.query), strict=True)
        span = [f"{x}={datetime.fromtimestamp(t, UTC)}" for x, t in ends if math.isfinite(t)]
        return await start_titod(command, self._rig.path, *options, *span)

    async def _audit(self, request: web.Request) -> web.Response:
        if (await asyncio.to_thread(self._archive, request)).periods > _MOST_AUDITED:
            raise InputError(f"an audit takes up to {_MOST_AUDITED} periods; choose a shorter span")
        with tempfile.TemporaryDirectory() as folder:
            plot = Path(folder, "audit.png")
            child = await self._start(request, "audit", "--json", f"--plot={plot}")
            facts, complaints = await child.communicate()
            if child.returncode:
                raise _last_complaint(complaints)
            picture = base64.b64encode(await asyncio.to_thread(plot.read_bytes)).decode()
        return web.json_response({**json.loads(facts), "plot": picture})

    async def _download(self, command: str, request: web.Request) -> web.StreamResponse:
        name = f"{self._rig.rig.name}-{request.match_info['path']}"
        response = web.StreamResponse(
            headers={"Content-Disposition": f'attachment; filename="{name}"'}
        )
        child = await self._start(request, command, "--out=/dev/stdout")
        assert child.stdout and child.stderr
        complaints = asyncio.create_task(child.stderr.read())
        try:
            while data := await child.stdout.read(1 << 16):
                await response.prepare(request)
                await response.write(data)
            if await child.wait() == 0:
                return response
            if response.prepared:
                raise ConnectionAbortedError  # so that half a file is not taken for a whole one
            raise _last_complaint(await complaints)
        finally:
            if child.returncode is None:
                child.kill()


def _last_complaint(text: bytes) -> InputError:
    line = text.decode(errors="replace").strip().rpartition("\n")[2]
    return InputError(line.partition("error: ")[2] or line)
