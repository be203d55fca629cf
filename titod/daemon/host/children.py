"""Child processes, for all work that could hold the daemon's interpreter for long."""

import asyncio
import ctypes
import io
import os
import pickle
import signal
import socket
import struct
import subprocess
from contextlib import suppress
from typing import Any, Self

from titod.daemon.socket.address import peer
from titod.support.helper_process import channel_to_parent, start_helper

FRAME_SIZE = struct.Struct("!Q")
_PR_SET_PDEATHSIG = 1
# Before [realtime] narrows them for the period.
_ALL_CPUS = os.sched_getaffinity(0)


class _YieldingPickler(pickle.Pickler):
    """The C pickler would hold the interpreter throughout: 20 ms for a full logbook."""

    def reducer_override(self, obj: object) -> Any:
        """Changes nothing, but is Python, and there the period's thread can get its turn."""
        return NotImplemented


def frame(value: object) -> bytes:
    data = io.BytesIO()
    _YieldingPickler(data, pickle.HIGHEST_PROTOCOL).dump(value)
    return FRAME_SIZE.pack(data.tell()) + data.getvalue()


class Channel:
    """Pickled values, both ways. Receiving raises EOFError or ConnectionError at its end."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.reader, self.writer = reader, writer

    @classmethod
    async def over(cls, connection: socket.socket) -> Self:
        return cls(*await asyncio.open_unix_connection(sock=connection))

    def send(self, value: object) -> None:
        self.writer.write(frame(value))

    async def receive(self) -> Any:
        return pickle.loads(await self.receive_pickled())

    async def receive_pickled(self) -> bytes:
        (size,) = FRAME_SIZE.unpack(await self.reader.readexactly(FRAME_SIZE.size))
        return await self.reader.readexactly(size)


class Child(Channel):
    """The `main` of a module in a process of its own, joined to the daemon by a private socket."""

    process: subprocess.Popen[bytes]

    @classmethod
    async def start(cls, module: str, niceness: int) -> Self:
        ours, theirs = socket.socketpair()
        # If this is cancelled, the child finds its socket closed and ends by itself.
        with theirs:
            child = await cls.over(ours)
            try:
                child.process = await asyncio.to_thread(_spawn, module, theirs.dup(), niceness)
            except (OSError, asyncio.CancelledError):
                child.writer.close()
                raise
        return child

    async def stop(self) -> int:
        """Returns its exit status."""
        self.writer.close()
        self.process.kill()
        return await asyncio.to_thread(self.process.wait)


def leave_signals_to_the_daemon() -> None:
    """It decides when its children end."""
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    signal.pthread_sigmask(signal.SIG_SETMASK, ())


def join_daemon() -> socket.socket:
    """The first call in a child. From then on it cannot outlive the daemon."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
    leave_signals_to_the_daemon()
    daemon = channel_to_parent()
    if os.getppid() != peer(daemon)[0]:  # it has ended already
        raise SystemExit(0)
    return daemon


def _spawn(module: str, channel: socket.socket, niceness: int) -> subprocess.Popen[bytes]:
    with channel:
        process = start_helper(module, channel)
    with suppress(OSError):  # it may have ended already, which its user will notice
        os.setpriority(os.PRIO_PROCESS, process.pid, os.getpriority(os.PRIO_PROCESS, 0) + niceness)
        os.sched_setaffinity(process.pid, _ALL_CPUS)
    return process
