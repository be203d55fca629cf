"""Starts the programs of a demo, a scenario or a test. They end with us, and output is kept."""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

from titod.errors import TitodError
from titod.support.tether import tethered

# Many scenarios may be importing numpy at once, on a small computer.
START_SECONDS = 120.0
_END_SECONDS = 20.0
_POLL_SECONDS = 0.05
_LINES_SHOWN = 5
# These would send a daemon's state and notifications to the service that we run under.
_NOT_INHERITED = ("STATE_DIRECTORY", "NOTIFY_SOCKET", "WATCHDOG_USEC", "JOURNAL_STREAM")


class Usage(NamedTuple):
    cpu: float  # seconds so far
    memory: float  # resident megabytes
    descriptors: int


class ManagedProcess:
    """Starts at once, and ends with its `with` block, or on `orphan_signal` if we die first.

    Its output is appended to `log`, through a pipe, which also works while its disk is full.
    `env` adds to our environment, and `options` are passed to `subprocess.Popen`.
    """

    def __init__(
        self,
        name: str,
        command: Sequence[str],
        log: list[str] | None = None,
        *,
        env: Mapping[str, str] | None = None,
        orphan_signal: signal.Signals = signal.SIGKILL,
        **options: Any,
    ) -> None:
        self.name = name
        self.log = [] if log is None else log
        self.frozen = False
        inherited = {key: value for key, value in os.environ.items() if key not in _NOT_INHERITED}
        options = {
            "args": tethered(command, int(orphan_signal)),
            "stdin": subprocess.DEVNULL,
            "stdout": subprocess.PIPE,
            "stderr": subprocess.STDOUT,
            "text": True,
            "errors": "replace",
            "env": {**inherited, "PYTHONPATH": os.pathsep.join(sys.path), **(env or {})},
            # Ctrl-C passes it by, so that we can end a daemon before the rig that it drives.
            "start_new_session": True,
            **options,
        }
        started: Future[subprocess.Popen[str]] = Future()
        self._parent = threading.Thread(target=self._run, args=(options, started), daemon=True)
        self._parent.start()
        self._process = started.result()
        self.pid = self._process.pid

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.end()

    @property
    def exit_code(self) -> int | None:
        """None while it runs, and negative if a signal ended it."""
        return None if self._parent.is_alive() else self._process.returncode

    @property
    def output(self) -> str:
        return "".join(f"{line}\n" for line in self.log)

    def last_lines(self) -> str:
        lines = "\n".join(self.log[-_LINES_SHOWN:]).removeprefix("titod: ")
        return lines or f"exit code {self.exit_code}"

    def check_started(self) -> None:
        """Raises with its last lines if it has ended."""
        if self.exit_code is not None:
            raise TitodError(f"the {self.name} did not start: {self.last_lines()}")

    def wait_until(self, ready: Callable[[], object]) -> None:
        deadline = time.monotonic() + START_SECONDS
        while not ready():
            self.check_started()
            if time.monotonic() > deadline:
                raise TitodError(f"the {self.name} did not start in {START_SECONDS:g} s")
            time.sleep(_POLL_SECONDS)

    def send_signal(self, number: signal.Signals) -> None:
        self._process.send_signal(number)
        self.frozen = number == signal.SIGSTOP or (self.frozen and number != signal.SIGCONT)

    def wait(self, timeout: float) -> int | None:
        """The exit code, or None if it still runs after `timeout` seconds."""
        self._parent.join(timeout)
        return self.exit_code

    def end(self, number: signal.Signals = signal.SIGTERM) -> int | None:
        """Sends the signal, kills it if that does not end it, and returns the exit code."""
        for each in (number, signal.SIGKILL):
            self.send_signal(each)
            self.send_signal(signal.SIGCONT)
            self.wait(_END_SECONDS)
        return self.exit_code

    def usage(self) -> Usage:
        """Of this process and its children."""
        ticks = pages = descriptors = 0
        for folder in Path("/proc").glob("[0-9]*"):
            with suppress(OSError, IndexError):  # processes come and go
                fields = (folder / "stat").read_text().rpartition(")")[2].split()
                if self.pid in (int(folder.name), int(fields[1])):
                    ticks += sum(map(int, fields[11:15]))
                    pages += int(fields[21])
                    descriptors += len(list((folder / "fd").iterdir()))
        megabytes = pages * os.sysconf("SC_PAGE_SIZE") / 1e6
        return Usage(ticks / os.sysconf("SC_CLK_TCK"), megabytes, descriptors)

    def _run(self, options: dict[str, Any], started: "Future[subprocess.Popen[str]]") -> None:
        """The tether is to the starting thread, so that thread must last as long as the process."""
        try:
            process = subprocess.Popen(**options)
        except Exception as error:  # noqa: BLE001 - the constructor raises it
            started.set_exception(error)
            return
        started.set_result(process)
        with process:
            for line in process.stdout or ():
                self.log.append(line.rstrip())
