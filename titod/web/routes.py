"""What the dashboard of one rig answers at each path. docs/dashboard.md lists them."""

import asyncio
import json
from collections.abc import Awaitable, Callable

from aiohttp import WSCloseCode, web
from aiohttp.typedefs import Handler

from titod import __version__
from titod.config.rig import RigFile
from titod.daemon.aside import is_commissioned_now
from titod.daemon.socket.protocol import MAX_REQUEST_BYTES, Message, encode
from titod.daemon.socket.requests import local_only
from titod.errors import InputError, TitodError
from titod.programmes.folder import programme_names
from titod.web import prometheus
from titod.web.access import PERSON, STATIC, Gate, refusal
from titod.web.commission import PageCommissioning
from titod.web.demo import DemoPanel
from titod.web.desk import Desk, RigLink
from titod.web.history_routes import HistoryRoutes
from titod.web.options import Options
from titod.web.stream import Viewer
from titod.web.users import Person

COMMANDS = (
    *("setpoint", "ramp", "programme", "output", "mode"),
    *("stop", "reset", "learning", "reload", "acknowledge", "set", "trial"),
)
MAX_VIEWERS = 64
MAX_WAITING_COMMANDS = 16


class Routes:
    def __init__(
        self,
        rig: RigFile | str,
        options: Options,
        link: RigLink,
        demo: DemoPanel | None = None,
        lab_gate: Gate | None = None,
    ) -> None:
        """`rig` is only a name if it is on another computer."""
        self._rig = None if isinstance(rig, str) else rig
        self.name = rig if isinstance(rig, str) else rig.rig.name
        self.feed, self.desk = link.feed, Desk(self.name, self._rig, options, link)
        self._options, self._demo = options, demo or DemoPanel()
        self._demo.feed = self.feed
        self._gate, self._in_lab = lab_gate or Gate(options), lab_gate is not None
        self._commissioning = PageCommissioning(self._rig.path, self.desk) if self._rig else None
        self._sockets: set[web.WebSocketResponse] = set()
        self._waiting = 0
        self._handlers: dict[tuple[str, str], Handler] = {
            ("GET", ""): _page("index.html"),
            ("GET", "api/status"): self._status,
            ("GET", "api/programmes"): self._programmes,
            ("GET", "api/stream"): self._stream,
            ("POST", "api/command"): self._command,
        }
        if self._rig is not None:
            self._handlers |= {
                ("GET", "metrics"): self._metrics,
                ("GET", "history"): _page("history.html"),
                **HistoryRoutes(self._rig).handlers(),
                ("GET", "admin"): self._for_admins(_page("admin.html")),
                ("GET", "api/admin"): self._for_admins(self._admin_view),
                ("POST", "api/admin"): self._for_admins(self._decide),
                ("POST", "api/commission"): self._for_admins(self._commission),
                ("GET", "api/commission/plot"): self._for_admins(self._plot),
            }
        if self._demo.controls:
            self._handlers["POST", "api/demo"] = self._press

    def application(self) -> web.Application:
        app = self._gate.application()
        app.router.add_route("*", "/{path:.*}", self.answer)
        app.on_shutdown.append(lambda _: self.close())
        return app

    async def answer(self, request: web.Request) -> web.StreamResponse:
        path, method = request.match_info["path"], request.method.replace("HEAD", "GET")
        if (handler := self._handlers.get((method, path))) is None:
            known = any(path == other for _, other in self._handlers)
            return refusal(405 if known else 404, f"there is no {method} route of this name")
        if request[PERSON].role_on(self.name) == "none":
            return refusal(403, "you have no role on this rig; ask an admin")
        return await handler(request)

    async def close(self) -> None:
        await asyncio.gather(*(s.close(code=WSCloseCode.GOING_AWAY) for s in self._sockets))
        if self._commissioning is not None:
            await self._commissioning.close()

    @property
    def stale(self) -> str | None:
        stale = self.feed.stale
        if stale and self._commissioning and self._commissioning.moves:
            return "the rig is being commissioned, and its actuators move; Stop ends that"
        if stale and self._rig and is_commissioned_now(self._rig.path):
            return "an admin is commissioning the rig, and its actuators may move"
        return stale

    async def _status(self, request: web.Request) -> web.Response:
        if self.stale or self.feed.status is None:
            return refusal(503, str(self.stale))
        return web.json_response(body=encode(self.feed.status))

    async def _programmes(self, request: web.Request) -> web.Response:
        names = await asyncio.to_thread(programme_names, self._rig) if self._rig else []
        return web.json_response({"programmes": names})

    async def _metrics(self, request: web.Request) -> web.Response:
        text = prometheus.exposition(self.name, None if self.feed.stale else self.feed.status)
        return web.Response(body=text.encode(), headers={"Content-Type": prometheus.CONTENT_TYPE})

    async def _stream(self, request: web.Request) -> web.StreamResponse:
        async def about() -> Message | None:
            person = await self._gate.sign_in.person(request)
            return self._about(person) if person and person.role_on(self.name) != "none" else None

        if len(self._sockets) >= MAX_VIEWERS:
            return refusal(503, f"{MAX_VIEWERS} pages are open already; close one")
        socket = web.WebSocketResponse(
            heartbeat=20, timeout=1, compress=False, max_msg_size=MAX_REQUEST_BYTES
        )
        self._sockets.add(socket)
        self.feed.viewers += 1
        try:
            await socket.prepare(request)
            await Viewer(self.feed, lambda: self.stale).serve(socket, about)
        finally:
            self.feed.viewers -= 1
            self._sockets.discard(socket)
        return socket

    async def _command(self, request: web.Request) -> web.Response:
        person, command = request[PERSON], await _json_object(request)
        if len(command) != 1 or (name := next(iter(command))) not in COMMANDS:
            return refusal(400, f"send a JSON object with one key of {', '.join(COMMANDS)}")
        if reason := local_only(name, command[name]):
            return refusal(403, reason)
        if self._waiting >= MAX_WAITING_COMMANDS and name != "stop":
            return refusal(429, "too many commands are waiting for the daemon")
        self._waiting += 1
        try:
            if reason := await self.desk.refusal(person, command):
                return refusal(403, reason)
            if name == "stop" and self._commissioning and await self._commissioning.stop(person):
                return _done("the experiment is stopped, and the rig is at its safe values")
            answer = await self.desk.send(person, command)
        except TitodError as error:
            return refusal(503, str(error))
        finally:
            self._waiting -= 1
        if name == "stop" and self.feed.status and self.feed.status.get("watching"):
            return refusal(503, "titod only watches this rig, and can write nothing to it")
        if answer["ok"]:
            return _done(answer["message"])
        is_unconfirmed = name == "stop" and answer.get("confirmed") is False
        return refusal(503 if is_unconfirmed else 409, answer["message"])

    def _for_admins(self, handler: Handler) -> Handler:
        async def checked(request: web.Request) -> web.StreamResponse:
            if self.desk.rights(request[PERSON]).role != "admin":
                return refusal(403, "only an admin may do that")
            return await handler(request)

        return checked

    async def _admin_view(self, request: web.Request) -> web.Response:
        assert self._rig is not None and self._commissioning is not None
        status = self.feed.status or self._rig.model_dump(include={"sensors", "actuators"})
        booking = self.desk.rights(request[PERSON]).booking
        view = {"name": self.name, "people": self.desk.people(), **booking.model_dump()}
        view |= {key: status[key] for key in ("sensors", "actuators")}
        view["mode"] = None if self.feed.stale else status["mode"]
        return web.json_response(body=encode({**view, "commission": self._commissioning.view()}))

    async def _decide(self, request: web.Request) -> web.Response:
        return await _carried_out(request, self.desk.decide)

    async def _commission(self, request: web.Request) -> web.Response:
        assert self._commissioning is not None
        return await _carried_out(request, self._commissioning.act)

    async def _plot(self, request: web.Request) -> web.StreamResponse:
        assert self._commissioning is not None
        path = self._commissioning.plot
        return web.FileResponse(path) if path else refusal(404, "there is no plot")

    async def _press(self, request: web.Request) -> web.Response:
        choice = await _json_object(request)
        name, option = next(iter(choice.items()), ("", None))
        if reason := self.desk.rights(request[PERSON]).why_not_steer:
            return refusal(403, reason)
        if len(choice) != 1 or not self._demo.offers(name, option):
            return refusal(400, f"send one of {', '.join(self._demo.controls)} with an option")
        try:
            return _done(await self._demo.press(name, str(option)))
        except TitodError as error:
            return refusal(409, str(error))

    def _about(self, person: Person) -> Message:
        role, why_not_stop, why_not_steer, booking = self.desk.rights(person)
        ranges = [] if role == "admin" else booking.ranges_of(person)
        return {
            **{"name": self.name, "version": __version__, "demo": self._demo.rows()},
            **{"local": self._rig is not None, "in_lab": self._in_lab},
            **{"user": person.name if person.can_sign_out else None, "role": role},
            **{"may_stop": why_not_stop is None, "why_not": why_not_steer},
            "read_only": self._options.read_only,
            "loan": booking.loan and booking.loan.model_dump(),
            "ranges": [each.model_dump() for each in ranges],
        }


def _page(name: str) -> Handler:
    async def handler(request: web.Request) -> web.StreamResponse:
        return web.FileResponse(STATIC / name)

    return handler


def _done(message: str) -> web.Response:
    return web.json_response({"ok": True, "message": message})


async def _carried_out(
    request: web.Request, act: Callable[[Person, str, object], Awaitable[str]]
) -> web.Response:
    body = await _json_object(request)
    if len(body) != 1:
        return refusal(400, "send a JSON object with one key")
    try:
        return _done(await act(request[PERSON], *next(iter(body.items()))))
    except (TitodError, OSError) as error:
        return refusal(400 if isinstance(error, InputError) else 409, str(error))


async def _json_object(request: web.Request) -> Message:
    """Empty for anything else. No form can send this content type, which is one more barrier."""
    if request.content_type != "application/json":
        raise web.HTTPUnsupportedMediaType(text="send Content-Type: application/json")
    try:
        body = json.loads(await request.read())
        # To the daemon null means "leave it alone", so a NaN may not be passed on as one.
        json.dumps(body, allow_nan=False)
    except (ValueError, RecursionError):
        return {}
    return body if isinstance(body, dict) else {}
