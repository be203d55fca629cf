"""One browser's view of the feed, over a WebSocket.

Server-sent events would each hold one of a browser's six connections to a host, and with six
tabs open the stop button would wait for ever.
"""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress

from aiohttp import web

from titod.daemon.socket.protocol import Message, encode
from titod.support.tail import Tail
from titod.web.feed import MAX_EVENTS, MAX_ROWS, PeriodRow, RigFeed
from titod.web.lamps import ROWS_NEEDED, lamps

_UPDATE_SECONDS = 0.1
_ROWS_AT_ONCE = 2000
# What the page is, and who is looking. None once they may no longer look.
_About = Callable[[], Awaitable[Message | None]]


class Viewer:
    """Remembers what its browser has been sent. A slow one skips ahead, and nothing queues."""

    def __init__(self, feed: RigFeed, stale: Callable[[], str | None]) -> None:
        self._feed, self._stale = feed, stale
        self._rows: Tail[PeriodRow] | None = None
        self._rows_seen = self._events_seen = 0
        self._status: Message | None = None
        self._responses: Message | None = None

    @property
    def behind(self) -> bool:
        return self._rows_seen < self._feed.rows.count

    def update(self) -> Message:
        feed = self._feed
        update: Message = {"stale": self._stale(), "age": feed.age}
        if self._rows is not feed.rows:
            self._rows, self._rows_seen, self._events_seen = feed.rows, 0, 0
            update["restart"] = {"rows": MAX_ROWS, "events": MAX_EVENTS}
        update["rows"], self._rows_seen = feed.rows.after(self._rows_seen, _ROWS_AT_ONCE)
        update["events"], self._events_seen = feed.events.after(self._events_seen, MAX_EVENTS)
        if (status := feed.status) is not None and status is not self._status:
            self._status = update["status"] = status
            update["every"] = feed.every_now
            update["lamps"] = lamps(status, feed.rows.last(ROWS_NEEDED))
        if feed.responses is not self._responses:
            self._responses = update["responses"] = feed.responses
        update["behind"] = self.behind
        return update

    async def serve(self, socket: web.WebSocketResponse, about: _About) -> None:
        """Until the browser leaves. What it sends is read only to notice that."""
        async with asyncio.TaskGroup() as tasks:
            sending = tasks.create_task(self._send(socket, about))
            async for _ in socket:
                pass
            sending.cancel()

    async def _send(self, socket: web.WebSocketResponse, about: _About) -> None:
        with suppress(ConnectionError):
            while (facts := await about()) is not None:
                await socket.send_str(encode({**self.update(), "about": facts}).decode())
                await asyncio.sleep(0 if self.behind else _UPDATE_SECONDS)
            await socket.close()
