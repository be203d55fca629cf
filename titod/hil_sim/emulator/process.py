"""The emulator in a process of its own."""

import contextlib
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from titod.errors import TitodError
from titod.hil_sim.emulator.client import EmulatorClient

_START_SECONDS = 90.0
_STOP_SECONDS = 10.0


@contextlib.contextmanager
def running_emulator(rig_path: Path, control_path: Path) -> Iterator[EmulatorClient]:
    """Yields when the wire is being served. A failed start raises with the emulator's message."""
    arguments = ["emulate", str(rig_path.absolute()), "--control", str(control_path.absolute())]
    with tempfile.TemporaryFile("w+", errors="replace") as errors:
        # Ctrl-C must not take the rig away before a daemon has written its safe values. So the
        # process has its own session, and ends when the pipe closes, however this one dies.
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "titod", *arguments, "--until-stdin-closes"],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=errors,
            start_new_session=True,
        )

        def check_alive() -> None:
            if process.poll() is not None:
                errors.seek(0)
                reason = errors.read().strip().removeprefix("titod: ")
                raise TitodError(f"the emulator did not start: {reason}")

        with process:
            try:
                with EmulatorClient(control_path, _START_SECONDS, check_alive) as client:
                    client.pid = process.pid
                    yield client
            finally:
                process.terminate()
                try:
                    process.wait(_STOP_SECONDS)
                except subprocess.TimeoutExpired:
                    process.kill()
