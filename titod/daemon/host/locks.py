"""One process at a time may drive a rig or a device.

A lock is an abstract socket. It holds across users and private /tmp folders, needs no disk, and
is released by the kernel however its process ends.
"""

import errno
import os
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from titod.config.paths import state_folder
from titod.config.rig import RigFile
from titod.config.wiring import required_devices
from titod.daemon.socket.address import abstract_address, peer
from titod.drivers.device_set import in_table_of
from titod.errors import TitodError

_POLL_SECONDS = 0.25


@contextmanager
def claim(rig: RigFile) -> Iterator[None]:
    """Raises TitodError if another process has this rig or one of its devices."""
    name, devices = rig.rig.name, {device.address: device for device in required_devices(rig)}
    with ExitStack() as locks:
        locks.enter_context(
            hold(
                abstract_address("rig", os.path.realpath(state_folder(rig) / name)),
                f"the rig {name} is already running",
                f"use `titod ctl {rig.path} ...`, or end that process first",
            )
        )
        for address, device in devices.items():
            remedy = "end that process first, or name another device in [driver]"
            locks.enter_context(
                hold(
                    abstract_address("device", address),
                    f"{address} is already in use by titod",
                    in_table_of(device.name, remedy),
                )
            )
        yield


def wait_until_free(rig: RigFile, seconds: float) -> None:
    """Until the process that has the rig has let go of it. Raises as `claim` does."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            with claim(rig):
                return
        except TitodError:
            if time.monotonic() > deadline:
                raise
        time.sleep(_POLL_SECONDS)


@contextmanager
def hold(address: bytes, conflict: str, remedy: str) -> Iterator[socket.socket]:
    with socket.socket(socket.AF_UNIX) as lock:
        try:
            lock.bind(address)
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise
            raise TitodError(f"{conflict}{_holder(address)}; {remedy}") from None
        lock.listen()
        yield lock


def _holder(address: bytes) -> str:
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        pid = 0 if probe.connect_ex(address) else peer(probe)[0]
    return f" (process {pid})" if pid else ""
