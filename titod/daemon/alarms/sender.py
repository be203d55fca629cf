"""The sender process. It outlives its daemon, to report a death and to finish delivering."""

import asyncio
import fcntl
import os
import socket
import time
from contextlib import suppress
from pathlib import Path

from titod.daemon.alarms.notices import Notice, SenderSettings
from titod.daemon.alarms.outbox import NoticeOutbox
from titod.daemon.host.children import Channel, leave_signals_to_the_daemon
from titod.support.durations import duration_text
from titod.support.helper_process import channel_to_parent

_POLL_SECONDS = 0.25
_DIED = "the daemon has died; the rig is not controlled, and its actuators may still be driven"


class _OutboxLock:
    """One process at a time has the saved outbox, by locking byte 0. Those who wait lock byte 1."""

    def __init__(self, path: Path, wait: bool) -> None:
        self.is_held = False
        with suppress(OSError):
            self._file = os.open(path, os.O_CREAT | os.O_RDWR, 0o600)  # until the process ends
            fcntl.lockf(self._file, fcntl.LOCK_SH, 1, 1)
            try:
                fcntl.lockf(self._file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB), 1, 0)
            finally:
                fcntl.lockf(self._file, fcntl.LOCK_UN, 1, 1)
            self.is_held = True

    def is_wanted(self) -> bool:
        if not self.is_held:
            return False
        try:
            fcntl.lockf(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, 1)
        except OSError:
            return True
        fcntl.lockf(self._file, fcntl.LOCK_UN, 1, 1)
        return os.fstat(self._file).st_nlink == 0  # whoever deletes a rig's state wants no more


class Sender:
    def __init__(self, settings: SenderSettings, *, wait: bool) -> None:
        """If it cannot have the saved outbox, or not without a `wait`, it keeps one in memory."""
        path = settings.folder / f"{settings.rig_name}.outbox.json"
        self._lock = _OutboxLock(path.with_suffix(".lock"), wait)
        self._settings, self._outbox = settings, NoticeOutbox(path if self._lock.is_held else None)
        self._heard, self._hangs = time.monotonic(), False
        self._outbox.configure(settings)

    async def follow(self, daemon: Channel) -> None:
        """Until the daemon has ended."""
        watching = asyncio.create_task(self._watch(daemon))
        try:
            while (message := await daemon.receive()) is not None:
                self._take(message)
        except (EOFError, ConnectionError):
            self.tell(_DIED)
        watching.cancel()

    def tell(self, text: str, kind: str = "failure") -> None:
        self._outbox.add(Notice.of(self._settings.rig_name, text, time.time(), kind))

    def finish(self) -> None:
        """Until all is delivered, or the sender of a later run of the daemon takes over."""
        while self._outbox.waiting and not self._lock.is_wanted():
            time.sleep(_POLL_SECONDS)
            self._outbox.configure(self._settings)

    def _take(self, message: Notice | SenderSettings) -> None:
        if isinstance(message, Notice):
            self._outbox.add(message)
            return
        self._settings, self._heard = message, time.monotonic()
        self._outbox.configure(message)
        if self._hangs:
            self._hangs = False
            self.tell("cleared: the daemon's periods go on again", "success")

    async def _watch(self, daemon: Channel) -> None:
        told = None
        while True:
            state = {"waiting": self._outbox.waiting, "problem": self._outbox.problem}
            if state != told:
                daemon.send(told := state)
            await asyncio.sleep(_POLL_SECONDS)
            if not self._hangs and time.monotonic() - self._heard > self._settings.patience:
                self._hangs, silence = True, duration_text(self._settings.patience)
                self.tell(f"the daemon hangs: it has finished no period for {silence}")


async def _follow(channel: socket.socket) -> Sender:
    daemon = await Channel.over(channel)
    sender = Sender(await daemon.receive(), wait=True)
    await sender.follow(daemon)
    return sender


def main() -> None:
    leave_signals_to_the_daemon()
    # Whoever waits for the end of the daemon's output must not wait for this process too.
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    channel = channel_to_parent()
    with suppress(EOFError, ConnectionError):
        asyncio.run(_follow(channel)).finish()
    os._exit(0)  # a thread may still be waiting for a server
