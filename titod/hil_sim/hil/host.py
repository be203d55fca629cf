"""The daemon under test, and what its computer can do to it."""

import itertools
import resource
import signal
import time

from titod.daemon.client import Client
from titod.daemon.socket.protocol import Message
from titod.errors import TitodError
from titod.hil_sim.harness.process import ManagedProcess, Usage
from titod.hil_sim.harness.sandbox import Sandbox
from titod.hil_sim.hil.watchdog import Watchdog
from titod.support.output_file import write_text

_SIGNALS = {"freeze": signal.SIGSTOP, "thaw": signal.SIGCONT, "hangup": signal.SIGHUP}
_ENDINGS = {"stop": signal.SIGTERM, "kill": signal.SIGKILL}


class Host:
    def __init__(self, sandbox: Sandbox, *, steps_clock: bool, watchdog: float | None) -> None:
        self._watchdog = None if watchdog is None else Watchdog(watchdog)
        self.log: list[str] = []
        self._sandbox = sandbox
        self._clock_file = sandbox.folder / "clock-offset"
        self._clock_offset = 0.0
        self._program = ["titod"]
        if steps_clock:
            self._program = ["titod.hil_sim.hil.stepped_clock", str(self._clock_file)]
            write_text(self._clock_file, "0")
        self._launched: list[ManagedProcess] = []
        self._daemon: ManagedProcess | None = None  # the one that should be running
        self._client: Client | None = None

    @property
    def exit_code(self) -> int | None:
        return self._launched[-1].exit_code if self._launched else None

    @property
    def watchdog_used(self) -> float | None:
        return self._watchdog.most_used if self._watchdog else None

    def act(self, action: str) -> None:
        if action == "start":
            self._daemon = self._launch()
            self._daemon.wait_until(self._has_run_a_period)
        elif action == "second":
            self._launch()
        elif action in _ENDINGS:
            self._running().end(_ENDINGS[action])
            self._forget()
        else:
            self._running().send_signal(_SIGNALS[action])

    def fill_disk(self, full: bool) -> None:
        """A limit of zero on the size of files, which needs no privilege and no real disk."""
        soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.prlimit(self._running().pid, resource.RLIMIT_FSIZE, (0 if full else soft, hard))

    def step_clock(self, seconds: float) -> None:
        self._clock_offset += seconds
        write_text(self._clock_file, repr(self._clock_offset))
        self._running().send_signal(signal.SIGUSR1)

    def request(self, request: Message) -> Message:
        self._running()
        if self._client is None:
            self._client = Client(self._sandbox.path)
        return self._client.request(request)

    def status(self) -> Message | None:
        """None while the daemon is off or frozen on purpose."""
        if self._daemon is None or self._daemon.frozen:
            return None
        return self.request({"status": True})

    def usage(self) -> Usage:
        return self._running().usage()

    def periods_since(self, start: float) -> list[Message]:
        """With `time` on the monotonic clock, as `start` and the emulator's trace have it."""
        ahead = time.time() + self._clock_offset - time.monotonic()
        with Client(self._sandbox.path) as client:
            stream = client.subscribe(history=time.monotonic() - start + 1)
            past = itertools.takewhile(lambda message: message["type"] != "live", stream)
            periods = [{**m, "time": m["time"] - ahead} for m in past if m["type"] == "period"]
        return [period for period in periods if period["time"] > start]

    def close(self) -> None:
        self._forget()
        for process in self._launched:
            process.end(signal.SIGTERM)
        if self._watchdog is not None:
            self._watchdog.close()

    def _launch(self) -> ManagedProcess:
        env = self._watchdog.environment if self._watchdog else {}
        self._launched.append(self._sandbox.launch_daemon(self.log, self._program, env=env))
        return self._launched[-1]

    def _running(self) -> ManagedProcess:
        if self._daemon is None:
            raise TitodError("the daemon is not running")
        if self._daemon.exit_code is not None:
            raise TitodError(f"the daemon ended by itself, with exit code {self._daemon.exit_code}")
        return self._daemon

    def _has_run_a_period(self) -> bool:
        status = self._sandbox.status_if_running()
        return status is not None and status["seq"] >= 0

    def _forget(self) -> None:
        if self._client is not None:
            self._client.close()
        self._daemon = self._client = None
