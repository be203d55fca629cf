"""The lab's page: every rig at a glance, and each one's dashboard below /rigs/NAME/."""

import asyncio
import itertools
import os
import time
from collections.abc import Coroutine
from contextlib import AbstractAsyncContextManager
from pathlib import Path

from aiohttp import web

from titod.config.load import load_rig
from titod.config.rig import RigFile
from titod.daemon.mqtt.settings import BrokerSettings
from titod.daemon.socket.protocol import Message, encode
from titod.errors import InputError
from titod.web.access import PERSON, STATIC, Gate, refusal
from titod.web.demo import DemoPanel
from titod.web.lab.broker import BrokerWatch, RemoteRig
from titod.web.lab.local import rig_files
from titod.web.lamps import safety, tracking
from titod.web.link import Link
from titod.web.options import Options
from titod.web.routes import Routes
from titod.web.server import in_background, listening

_SEARCH_SECONDS = 2.0
_CARD_SECONDS = 0.9  # a card is made once in this time, however many browsers ask
_TREND_SECONDS, _TREND_POINTS = 600.0, 60
_ROWS_FOR_A_LAMP = 100
_SENSORS_ON_A_CARD = 2


class Lab:
    def __init__(self, options: Options) -> None:
        self._options, self._gate = options, Gate(options)
        self._local: dict[str, Routes] = {}
        self._remote: dict[str, Routes] = {}
        self._files: dict[Path, tuple[str, asyncio.Task[None]]] = {}  # its key, and its link
        self._problems: dict[Path, str] = {}
        self._broker: BrokerWatch | None = None
        self._cards: dict[Routes, tuple[float, Message]] = {}
        self._tasks: list[asyncio.Task[None]] = []

    def add(self, rig: RigFile, demo: DemoPanel | None = None) -> None:
        """A rig of this computer. When its daemon ends it stays, unless its file is gone too."""
        link, name = Link(rig.path), rig.rig.name
        keys = itertools.chain([name], (f"{name}~{n}" for n in itertools.count(2)))
        key = next(key for key in keys if key not in self._local)
        self._local[key] = Routes(rig, self._options, link, demo, self._gate)
        path = rig.path.absolute().parent.resolve() / rig.path.name
        self._files[path] = key, self._start(link.run())

    def search(self, below: Path) -> None:
        """From now on, for rigs whose files are below this folder."""
        self._start(self._search(below.resolve()))

    def watch(self, settings: BrokerSettings) -> None:
        self._broker = BrokerWatch(settings, self._add_remote)
        self._start(self._broker.run())

    def serving(self) -> AbstractAsyncContextManager[str]:
        """Gives the page's address."""
        app = self._gate.application()
        app.add_routes(
            [
                web.get("/", self._page),
                web.get("/api/rigs", self._overview),
                web.route("*", "/rigs/{rig}/{path:.*}", self._pass_on),
            ]
        )
        app.on_shutdown.append(self._close_rigs)
        return listening(app, self._options, self._tasks)

    @property
    def _rigs(self) -> dict[str, Routes]:
        """A rig of this computer is on the broker too, and is shown once."""
        return self._remote | self._local

    def _start(self, work: Coroutine[None, None, None]) -> asyncio.Task[None]:
        self._tasks.append(in_background(work))
        return self._tasks[-1]

    def _add_remote(self, rig: RemoteRig) -> None:
        self._remote[rig.name] = Routes(rig.name, self._options, rig, lab_gate=self._gate)

    async def _search(self, below: Path) -> None:
        while True:
            problems = {}
            for path in sorted(await asyncio.to_thread(rig_files, below) - self._files.keys()):
                try:
                    self.add(await asyncio.to_thread(load_rig, path))
                except InputError as error:
                    problems[path] = str(error)
            self._problems = problems
            for path, (key, link) in list(self._files.items()):
                if self._local[key].feed.stale and not await asyncio.to_thread(
                    os.path.exists, path
                ):
                    link.cancel()
                    self._cards.pop(routes := self._local.pop(key), None)
                    del self._files[path]
                    await routes.close()
            await asyncio.sleep(_SEARCH_SECONDS)

    async def _close_rigs(self, app: web.Application) -> None:
        await asyncio.gather(*(x.close() for x in (*self._local.values(), *self._remote.values())))

    async def _page(self, request: web.Request) -> web.StreamResponse:
        return web.FileResponse(STATIC / "lab.html")

    async def _pass_on(self, request: web.Request) -> web.StreamResponse:
        if (routes := self._rigs.get(request.match_info["rig"])) is None:
            return refusal(404, "the lab has no such rig at present")
        return await routes.answer(request)

    async def _overview(self, request: web.Request) -> web.Response:
        person, cards = request[PERSON], []
        for key, routes in self._rigs.items():
            role, why_not_stop, _, booking = routes.desk.rights(person)
            if role != "none":
                own = {"may_stop": not why_not_stop, "lent_to": booking.loan and booking.loan.to}
                cards.append({"key": key, "local": key in self._local, **self._card(routes), **own})
        problems = [*self._problems.values()] if person.role == "admin" else []
        problems += [self._broker.problem] if self._broker and self._broker.problem else []
        user = person.name if person.can_sign_out else None
        return web.json_response(body=encode({"rigs": cards, "problems": problems, "user": user}))

    def _card(self, routes: Routes) -> Message:
        if time.monotonic() > self._cards.get(routes, (0.0,))[0]:
            self._cards[routes] = time.monotonic() + _CARD_SECONDS, _card(routes)
        return self._cards[routes][1]


def _card(routes: Routes) -> Message:
    feed, status = routes.feed, routes.feed.status
    if routes.stale or status is None:
        lamp = {"tone": "warn", "title": "No data", "detail": routes.stale}
        return {"lamp": lamp, "mode": None, "alarms": [], "sensors": [], "programme": None}
    lamp_now = safety(status)
    if lamp_now["tone"] == "good" and status["mode"] == "auto":
        lamp_now = tracking(status, feed.rows.last(_ROWS_FOR_A_LAMP))
    wanted = round(_TREND_SECONDS / (feed.every_now * status["period"]))
    rows = feed.rows.last(max(wanted, _TREND_POINTS))
    rows = rows[:: -max(len(rows) // _TREND_POINTS, 1)][::-1]
    shown = [(i, x) for i, x in enumerate(status["sensors"]) if x.get("control", True)]
    run = status["programme"]
    return {
        "lamp": lamp_now,
        "mode": status["mode"],
        "alarms": status.get("alarms", []),
        "programme": run and {key: run[key] for key in ("name", "state", "step", "steps")},
        "times": [round(row.time - rows[-1].time, 2) for row in rows],
        "sensors": [
            {key: sensor[key] for key in ("name", "unit", "trip_low", "trip_high")}
            | {"value": status["y"][i], "w": [r.w[i] for r in rows], "y": [r.y[i] for r in rows]}
            for i, sensor in shown[:_SENSORS_ON_A_CARD]
        ],
    }
