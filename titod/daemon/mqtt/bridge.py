"""The bridge process: a client of the control socket on one side, and of a broker on the other."""

import asyncio
import logging
import os
import socket
from contextlib import suppress
from pathlib import Path

from titod.daemon.async_client import AsyncClient
from titod.daemon.host.children import Channel, join_daemon
from titod.daemon.mqtt.connection import Connection
from titod.daemon.mqtt.inbox import Inbox
from titod.daemon.mqtt.outbox import Outbox
from titod.daemon.mqtt.settings import BrokerSettings
from titod.daemon.socket.address import NoDaemon, connect_to

_STATUS_SECONDS = 1.0
# The daemon's last events and the answer to a reload are still on their way.
_LINGER_SECONDS = 0.1
_GOODBYE_SECONDS = 1.5
_SETTINGS_KEYS = (
    "name",
    "started",
    "dashboard",
    "version",
    "period",
    "controller",
    "tuning",
    "watching",
    "taken_over",
    "sensors",
    "actuators",
)


class Bridge:
    def __init__(self, settings: BrokerSettings, address: Path, parent: Channel) -> None:
        self._settings, self._address, self._parent = settings, address, parent
        self._outbox = Outbox()
        self._inbox = Inbox(settings, self._outbox)
        self._connection = Connection(settings, self._outbox, self._inbox, self._report)

    async def run(self, first: bool) -> None:
        """Until the daemon hangs up or falls silent. A bridge that fails leaves its will."""
        stream, status, commands, stops = [
            await AsyncClient.over(connect_to(self._address)) for _ in range(4)
        ]
        connection = asyncio.create_task(self._connection.run())
        parent_closed = asyncio.create_task(self._parent.reader.read())
        parts = (
            self._forward(stream, first),
            self._follow_status(status),
            self._inbox.pass_on(commands, stops=False),
            self._inbox.pass_on(stops, stops=True),
        )
        tasks = [connection, parent_closed, *map(asyncio.create_task, parts)]
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            task.result()
        self._inbox.closed = True
        if self._outbox.connected:
            await asyncio.sleep(_LINGER_SECONDS)
            self._connection.leave()
            await asyncio.wait([connection], timeout=_GOODBYE_SECONDS)

    async def _forward(self, daemon: AsyncClient, first: bool) -> None:
        # The daemon's first bridge also tells of the events from before it had started.
        live, history = False, 60 if first else 0
        async for message in daemon.subscribe(history, self._settings.every):
            match message["type"]:
                case "live":
                    live = True
                case "period" if live:
                    self._outbox.telemetry(message)
                case "event":
                    self._outbox.notice("event", message)
                case "dropped":
                    self._outbox.dropped += message["periods"]

    async def _follow_status(self, daemon: AsyncClient) -> None:
        # A broker's access list may not know this topic, so it waits until it is needed.
        programmed = alarmed = False
        while True:
            status = await daemon.status()
            settings = {key: status[key] for key in _SETTINGS_KEYS}
            self._outbox.retain("settings", {**settings, "commands": self._settings.commands})
            self._outbox.retain("model", {"controller": status["controller"], **status["belief"]})
            moving = {key: status[key] for key in ("programme", "ramps")}
            if programmed := programmed or any(moving.values()):
                self._outbox.retain("programme", moving)
            if alarmed := alarmed or bool(status["alarms"]):
                self._outbox.retain(
                    "alarms", {"alarms": status["alarms"], "started": status["started"]}
                )
            self._report()
            await asyncio.sleep(_STATUS_SECONDS)

    def _report(self) -> None:
        dropped, self._outbox.dropped = self._outbox.dropped, 0
        connection, connected = self._connection, self._outbox.connected
        problem = connection.access.problem if connected else connection.problem
        refused = connection.access.refused_topics if connected else []
        self._parent.send((connected, problem, refused, dropped))


async def _serve(connection: socket.socket) -> None:
    parent = await Channel.over(connection)
    with suppress(NoDaemon, EOFError, ConnectionError, FileNotFoundError):
        settings, address, first = await parent.receive()
        await Bridge(settings, address, parent).run(first)
    # A thread may still be waiting for a name server or for a frozen broker's TLS handshake.
    os._exit(0)


def main() -> None:
    logging.disable()  # the daemon logs what matters; the libraries would log every attempt
    asyncio.run(_serve(join_daemon()))
