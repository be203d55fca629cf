"""The emulator in a process of its own."""

import contextlib
import signal
from collections.abc import Iterator
from pathlib import Path

from titod.hil_sim.emulator.client import EmulatorClient
from titod.hil_sim.harness.process import START_SECONDS, ManagedProcess
from titod.support.tether import python_command


def launch_emulator(rig_path: Path, control_path: Path) -> ManagedProcess:
    """Returns at once. If we die first, it still removes its socket and its serial port."""
    arguments = ("emulate", rig_path.absolute(), "--control", control_path.absolute())
    command = python_command("titod", *arguments)
    return ManagedProcess("emulator", command, orphan_signal=signal.SIGTERM)


@contextlib.contextmanager
def running_emulator(rig_path: Path, control_path: Path) -> Iterator[EmulatorClient]:
    """Yields when the wire is being served. A failed start raises with the emulator's message."""
    with (
        launch_emulator(rig_path, control_path) as process,
        EmulatorClient(control_path, START_SECONDS, process.check_started) as client,
    ):
        client.pid = process.pid
        yield client
