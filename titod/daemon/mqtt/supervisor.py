"""The daemon's side of MQTT: keeps a bridge process running, and hears how it fares."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from titod.daemon.host.children import Child
from titod.daemon.mqtt.settings import BrokerSettings

_BRIDGE = "titod.daemon.mqtt.bridge"
_NICENESS = 2
_RESTART_SECONDS = 1.0
_GOODBYE_SECONDS = 3.0


class BridgeSupervisor:
    def __init__(
        self, settings: BrokerSettings | None, address: Path, note: Callable[[str, str, int], None]
    ) -> None:
        self.problem: str | None = None
        self.refused: list[str] = []  # topics that the broker's access rules keep from titod
        self.dropped = 0
        self._settings, self._address, self._note = settings, address, note
        self._connected = False
        self._first = True
        self._child: Child | None = None
        self._changed, self._child_ended = asyncio.Event(), asyncio.Event()

    @property
    def state(self) -> str:
        if self._settings is None:
            return "off"
        return "connected" if self._connected else "connecting"

    @property
    def pid(self) -> int | None:
        return None if self._child is None else self._child.process.pid

    def configure(self, settings: BrokerSettings | None) -> None:
        if settings != self._settings:
            self._settings, self._connected, self.problem = settings, False, None
            self.refused = []
            self._changed.set()
            if self._child is not None:
                self._child.writer.write_eof()  # it says that the rig is offline, and ends

    async def say_goodbye(self) -> None:
        self.configure(None)
        if self._child is not None:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._child_ended.wait(), _GOODBYE_SECONDS)

    async def run(self) -> None:
        while True:
            self._changed.clear()
            if self._settings is None:
                await self._changed.wait()
                continue
            ending = await self._run_bridge(self._settings)
            if not self._changed.is_set():
                self._report(False, ending, [])
                await asyncio.sleep(_RESTART_SECONDS)

    async def _run_bridge(self, settings: BrokerSettings) -> str:
        try:
            child = await Child.start(_BRIDGE, _NICENESS)
        except OSError as error:
            return f"cannot start the MQTT process: {error.strerror}"
        self._child, first, self._first = child, self._first, False
        self._child_ended.clear()
        try:
            with suppress(EOFError, ConnectionError):
                child.send((settings, self._address, first))
                if self._changed.is_set():
                    child.writer.write_eof()
                while True:
                    connected, problem, refused, dropped = await child.receive()
                    self.dropped += dropped
                    if not self._changed.is_set():
                        self._report(connected, problem, refused)
        finally:
            self._child = None
            self._child_ended.set()
            status = await child.stop()
        return f"the MQTT process ended with status {status}"

    def _report(self, connected: bool, problem: str | None, refused: list[str]) -> None:
        if self._settings is not None:
            broker = f"the broker at {self._settings.host}:{self._settings.port}"
            if connected and not self._connected:
                self._note("broker", f"connected to {broker}", logging.INFO)
            elif connected and self.problem and not problem:
                self._note("broker", f"{broker} refuses nothing now", logging.INFO)
            if problem not in (None, self.problem):
                state = f"limited access to {broker}" if connected else f"no connection to {broker}"
                self._note("broker", f"{state}: {problem}; control goes on", logging.WARNING)
        self._connected, self.problem, self.refused = connected, problem, refused
