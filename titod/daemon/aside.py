"""The daemon can stand aside while its rig is commissioned or compared, and come back afterwards.

Whoever borrows the rig holds an abstract socket meanwhile. However that process ends, the
kernel releases it, so the daemon never waits for nobody.
"""

import errno
import signal
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from titod.config.rig import RigFile
from titod.daemon.client import Client, NoDaemon
from titod.daemon.host.locks import hold, wait_until_free
from titod.daemon.host.notify import Notifier
from titod.daemon.socket.address import abstract_address
from titod.errors import TitodError

_POLL_SECONDS, _LEAVING_SECONDS = 0.25, 15.0


def commissioning_address(rig_path: Path) -> bytes:
    return abstract_address("commissioning", str(rig_path.resolve()))


def is_commissioned_now(rig_path: Path) -> bool:
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        return probe.connect_ex(commissioning_address(rig_path)) != errno.ECONNREFUSED


@contextmanager
def borrowing_the_rig(rig: RigFile) -> Iterator[None]:
    """A daemon in safe mode stands aside meanwhile. Raises TitodError if it is in another."""
    conflict = f"{rig.path} is being commissioned or compared"
    with hold(commissioning_address(rig.path), conflict, "wait for that to end"):
        with suppress(NoDaemon), Client(rig.path) as daemon:  # it may go before it has answered
            if not (answer := daemon.request({"stand_aside": True}))["ok"]:
                raise TitodError(f"a daemon runs this rig, and {answer['message']}")
        wait_until_free(rig, _LEAVING_SECONDS)
        yield


def why_not_stand_aside(rig_path: Path, mode: str) -> str | None:
    if mode != "safe":
        return f"the mode is {mode}; commissioning or comparing begins from safe mode"
    return None if is_commissioned_now(rig_path) else "nobody is waiting to commission the rig"


def wait_for_the_rig(rig_path: Path, notifier: Notifier) -> bool:
    """False if a signal to end has come instead."""
    notifier.status("standing aside while the rig is commissioned or compared")
    while is_commissioned_now(rig_path):
        notifier.period_completed(time.monotonic())
        if signal.sigtimedwait({signal.SIGTERM, signal.SIGINT}, _POLL_SECONDS):
            return False
    return True
