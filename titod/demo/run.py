"""Starts the demo's parts, monitors them, and stops them in the right order."""

import asyncio
import signal
import tempfile
from collections.abc import Callable, Coroutine
from contextlib import AbstractAsyncContextManager, AsyncExitStack, suppress
from pathlib import Path
from typing import TypeAlias

from titod.config.rig import RigFile
from titod.daemon.async_client import AsyncClient
from titod.daemon.client import NoDaemon
from titod.demo import playback, view
from titod.demo.controls import Controls
from titod.demo.journal import Journal
from titod.demo.rig_copy import RigCopy
from titod.demo.summary import summary
from titod.errors import TitodError
from titod.hil_sim.harness.broker import BrokerClient, LocalBroker
from titod.hil_sim.harness.ports import LOOPBACK, reserved_port
from titod.hil_sim.harness.process import START_SECONDS, ManagedProcess
from titod.hil_sim.harness.sandbox import Sandbox
from titod.web.demo import DemoPanel

# Serves the page of these rigs during the block, and gives its address.
Dashboard: TypeAlias = Callable[[list[tuple[RigFile, DemoPanel]]], AbstractAsyncContextManager[str]]

_RESTART_SECONDS = 5
_POLL_SECONDS = 0.2


async def run_demo(source: RigFile, duration: float, dashboard: Dashboard, rigs: int = 1) -> None:
    """For `duration` seconds, or without end if that is 0. A signal ends it early and well."""
    stopped = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, stopped.set)
    names = (
        [source.rig.name] if rigs == 1 else [f"{source.rig.name[:60]}-{n + 1}" for n in range(rigs)]
    )
    journals = {name: Journal() for name in names}
    async with AsyncExitStack() as stack:
        await _until_first(stopped.wait(), _run_parts(stack, source, duration, dashboard, journals))
    for name, journal in journals.items():
        print(f"\n{name}:" * (rigs > 1) + f"\n{summary(source, journal, duration)}")
    for journal in journals.values():
        if journal.trips and not journal.steered:
            raise TitodError(f"the rig tripped: {journal.trips[0]}")


class _DemoRig:
    """One rig of the demo, with its emulator and its daemon started."""

    def __init__(
        self, stack: AsyncExitStack, copy: RigCopy, sandbox: Sandbox, journal: Journal
    ) -> None:
        self.rig, self.controls = copy.rig, Controls(copy, journal)
        self.sandbox, self.journal = sandbox, journal
        topic = f"titod/{self.rig.rig.name}/telemetry"
        stack.callback(BrokerClient(copy.broker_port, [topic], journal.hear_telemetry).close)
        stack.callback(sandbox.close)  # the daemon ends before its broker
        self.processes = sandbox.launch_emulator(), sandbox.launch_daemon()

    def work(self, duration: float) -> list[Coroutine[None, None, object]]:
        return [
            _keep_running(self.sandbox, *self.processes, self.journal),
            _follow_periods(self.rig, self.journal),
            _follow_status(self.rig, self.journal),
            playback.play(self.rig, self.controls, duration, self.journal),
        ]


async def _run_parts(
    stack: AsyncExitStack,
    source: RigFile,
    duration: float,
    dashboard: Dashboard,
    journals: dict[str, Journal],
) -> None:
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="titod-demo-")))
    broker_port, benches = stack.enter_context(reserved_port()), []
    stack.enter_context(LocalBroker(folder, broker_port, embedded=True))
    for name, journal in journals.items():
        own = folder / name if len(journals) > 1 else folder
        own.mkdir(exist_ok=True)
        sandbox = stack.enter_context(Sandbox(own, "demo.toml"))
        benches.append(
            _DemoRig(stack, RigCopy(source, sandbox, name, broker_port), sandbox, journal)
        )
    statuses = [await _first_status(bench.sandbox, *bench.processes) for bench in benches]
    panels = [(bench.rig, bench.controls.panel) for bench in benches]
    address = await stack.enter_async_context(dashboard(panels))
    topics = f"titod/{benches[0].rig.rig.name}/#" if len(benches) == 1 else "titod/#"
    print(f"dashboard: {address}")
    print("\n".join(f"rig file: {bench.rig.path}" for bench in benches))
    print(f"telemetry: mosquitto_sub -h {LOOPBACK} -p {broker_port} -t '{topics}' -v")
    emulated = (
        "The rig is emulated."
        if len(benches) == 1
        else "The rigs are emulated; the first is shown here."
    )
    print(f"{emulated} Ctrl-C ends the demo.\n", flush=True)
    for bench, status in zip(benches, statuses, strict=True):
        bench.journal.begin(status)
    await _until_first(
        _wait(duration),
        view.show(benches[0].rig, benches[0].journal, duration),
        *(work for bench in benches for work in bench.work(duration)),
    )


async def _until_first(*work: Coroutine[None, None, object]) -> None:
    """Runs all until one ends or fails, and cancels the others."""
    tasks = [asyncio.create_task(each) for each in work]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            task.result()
    finally:
        # Again and again, because a library may swallow a cancellation that meets a time-out.
        while pending := [task for task in tasks if task.cancel()]:
            await asyncio.wait(pending, timeout=1)


async def _wait(duration: float) -> None:
    await (asyncio.sleep(duration) if duration else asyncio.Event().wait())


async def _first_status(
    sandbox: Sandbox, emulator: ManagedProcess, daemon: ManagedProcess
) -> dict[str, object]:
    """Once the daemon has read the emulator."""
    for _ in range(round(START_SECONDS / _POLL_SECONDS)):
        emulator.check_started()
        daemon.check_started()
        status = await asyncio.to_thread(sandbox.status_if_running)
        if status is not None and status["health"]["wire"] == "ok":
            return status
        await asyncio.sleep(_POLL_SECONDS)
    raise TitodError(f"the daemon did not reach the emulator:\n{daemon.last_lines()}")


async def _keep_running(
    sandbox: Sandbox, emulator: ManagedProcess, daemon: ManagedProcess, journal: Journal
) -> None:
    """Someone may kill the daemon to see what happens. As under systemd, it comes back."""
    while emulator.exit_code is None:
        if (exit_code := daemon.exit_code) is not None:
            if exit_code > 0:
                raise TitodError(f"the daemon has failed:\n{daemon.last_lines()}")
            journal.restarts += 1
            journal.note(f"demo: the daemon has ended; it starts again in {_RESTART_SECONDS} s")
            await asyncio.sleep(_RESTART_SECONDS)
            daemon = sandbox.launch_daemon()
        await asyncio.sleep(_POLL_SECONDS)
    raise TitodError(f"the emulator has ended:\n{emulator.last_lines()}")


async def _follow_periods(rig: RigFile, journal: Journal) -> None:
    while True:
        with suppress(NoDaemon):
            async with await AsyncClient.connect(rig.path) as client:
                async for message in client.subscribe():
                    journal.take(message)
        await asyncio.sleep(_POLL_SECONDS)


async def _follow_status(rig: RigFile, journal: Journal) -> None:
    while True:
        with suppress(NoDaemon):
            async with await AsyncClient.connect(rig.path) as client:
                while True:
                    journal.status, journal.in_touch = await client.status(), True
                    await asyncio.sleep(_POLL_SECONDS)
        journal.in_touch = False
        await asyncio.sleep(_POLL_SECONDS)
