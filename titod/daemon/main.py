"""Puts the daemon together, and takes it apart so that the safe values come first."""

import asyncio
import logging
import signal
import socket
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

from titod import __version__
from titod.config.rig import RigFile
from titod.config.runtime import build_core
from titod.config.wiring import longest_period
from titod.daemon import aside
from titod.daemon.alarms.keeper import AlarmKeeper
from titod.daemon.engine import Engine
from titod.daemon.foreign import connection_to
from titod.daemon.host import signals
from titod.daemon.host.locks import claim, hold
from titod.daemon.host.logs import logging_to_stderr
from titod.daemon.host.notify import Notifier
from titod.daemon.host.realtime import apply_realtime, keep_heap_small, settle_interpreter
from titod.daemon.host.stall_watch import StallWatch
from titod.daemon.mqtt.supervisor import BridgeSupervisor
from titod.daemon.plan import LoadedRig, read_plan
from titod.daemon.reload import Reloader
from titod.daemon.session import rescue
from titod.daemon.socket.address import locator_address, socket_path
from titod.daemon.socket.commands import Commands
from titod.daemon.socket.server import ControlServer, control_socket
from titod.daemon.socket.status import StatusReporter
from titod.daemon.state.feedforward_keeper import FeedforwardKeeper
from titod.daemon.state.knowledge import Knowledge
from titod.daemon.state.model_keeper import ModelKeeper
from titod.daemon.state.saved import SavedState
from titod.daemon.state.setpoint_keeper import SetpointKeeper
from titod.errors import DesignError
from titod.loop.core import Core
from titod.loop.messages import Mode
from titod.records.folder import FOLDER_NAME
from titod.records.recorder import Recorder

log = logging.getLogger(__name__)


def run_daemon(path: Path, *, watch: bool = False) -> None:
    """Returns after a signal to end. The rig is then at its safe values, or this raises."""
    keep_heap_small()
    plan, mode = read_plan(path, watch=watch), None
    with closing(Notifier(plan.rig.rig.period, longest_period(plan.rig))) as notifier:
        while (latest := _run(plan, notifier, mode)) and aside.wait_for_the_rig(path, notifier):
            plan, mode = latest, Mode.SAFE


def _run(plan: LoadedRig, notifier: Notifier, mode: Mode | None) -> LoadedRig | None:
    """Returns the file to come back with, if the daemon has only stood aside."""
    rig, path, link = plan.rig, plan.rig.path, connection_to(plan.rig)
    with ExitStack() as stack:
        watch = stack.enter_context(StallWatch.watching(rig, _rescue))
        stack.enter_context(logging_to_stderr())
        stack.enter_context(claim(rig))
        conflict = f"a daemon is already running {path}"
        locator = stack.enter_context(hold(locator_address(path), conflict, "end it first"))
        state = SavedState(rig)
        link.at_rest = not state.crashed()  # a run that died may have left the rig driven
        log.info("building the controller")  # for a large rig this takes seconds
        core, knowledge = _restore(rig, state, mode)
        address = socket_path(state.folder, rig.rig.name)
        listener = stack.enter_context(control_socket(address, path))
        learnt = knowledge.for_rig(rig) if knowledge else None
        recorder = Recorder(state.folder / FOLDER_NAME, rig, core, learnt)
        stack.callback(recorder.close)
        engine = Engine(rig, core, link, recorder, state, notifier, watch)
        daemon = _Daemon(plan, engine, knowledge, notifier, address)
        state.save_rig_text(plan.text)
        state.begin_run()
        clean = False
        try:
            asyncio.run(daemon.serve(listener, locator))
            clean = True
        finally:
            state.end_run(clean=clean)
    return daemon.plan_to_return_with


def _rescue(rig: RigFile, cause: str) -> None:
    rescue(rig, cause)
    state = SavedState(rig)
    state.save_trip(state.trip_cause() or cause)
    state.end_run(clean=False)


def _restore(rig: RigFile, state: SavedState, mode: Mode | None) -> tuple[Core, Knowledge | None]:
    cause, crashed, knowledge = state.trip_cause(), state.crashed(), state.knowledge()
    if rig.is_watched:  # nothing was left driven, and the law is to be shown at once
        cause, crashed, mode = None, False, Mode.AUTO
    if crashed:
        log.warning("the last run did not end cleanly; after_crash is %r", rig.guards.after_crash)
    learnt = knowledge.for_rig(rig) if knowledge else None
    if knowledge is not None and learnt is None:
        log.info("the file's [controller.model] is used, and not the learnt model")
    build = partial(
        build_core, rig, mode=mode, trip_cause=cause, crashed=crashed, shadows=rig.is_watched
    )
    try:
        core = build(learnt)
    except DesignError as error:
        if knowledge is None or learnt is None:
            raise
        core = build(None)
        state.notify(state.set_model_aside(knowledge, f"it gives no design: {error}"))
        knowledge = None
    if core.trip_cause != cause:
        state.save_trip(core.trip_cause)
    return core, knowledge


class _Daemon:
    def __init__(
        self,
        plan: LoadedRig,
        engine: Engine,
        knowledge: Knowledge | None,
        notifier: Notifier,
        address: Path,
    ) -> None:
        self._engine, self._notifier = engine, notifier
        self._ending = False
        self._keeper = ModelKeeper(engine, knowledge)
        self._bridge = BridgeSupervisor(plan.broker, address, engine.note)
        self._reloader = Reloader(plan, engine, self._keeper, self._bridge)
        reporter = StatusReporter(engine, self._reloader, self._bridge)
        self._operation_keepers = SetpointKeeper(engine), FeedforwardKeeper(engine)
        self._alarms = AlarmKeeper(engine, reporter.status_for_alarms)
        self._commands = Commands(
            engine, self._reloader, reporter, self._keeper, self._operation_keepers[0], self._alarms
        )
        hello = reporter.hello()
        self._server = ControlServer(engine, self._commands, hello, address, self._bridge)

    @property
    def plan_to_return_with(self) -> LoadedRig | None:
        return self._reloader.plan if self._commands.stands_aside and not self._ending else None

    async def serve(self, listener: socket.socket, locator: socket.socket) -> None:
        handlers = {
            **dict.fromkeys(signals.ending(), self._end),
            signal.SIGHUP: self._reloader.request,
            signal.SIGTSTP: lambda: log.warning("not suspended, because a rig is under control"),
        }
        with signals.handling(handlers):
            async with self._server.serving(listener, locator):
                parts = (
                    self._keeper.run(),
                    *(keeper.run() for keeper in self._operation_keepers),
                    self._reloader.run(),
                    self._bridge.run(),
                    self._alarms.run(),
                )
                tasks = [asyncio.create_task(part) for part in parts]
                for task in tasks:  # they end only by a bug, and then so does the daemon
                    task.add_done_callback(lambda _: self._engine.link.end())
                try:
                    await self._control()
                finally:
                    await self._wind_down(tasks)
                await self._alarms.say_goodbye()

    async def _control(self) -> None:
        engine, rig = self._engine, self._engine.rig
        verb = "watches" if rig.is_watched else "runs"
        engine.note(
            "daemon",
            f"titod {__version__} {verb} {rig.rig.name} on {engine.link.address} every "
            f"{rig.rig.period:g} s: {engine.core.controller.kind}, in {engine.core.mode} mode",
        )
        log.info("the state folder is %s", engine.state.folder)
        for keeper in self._operation_keepers:
            keeper.restore()
        for notice in engine.state.notices:
            engine.note("daemon", notice, logging.DEBUG)  # it is in the log already
        if channel := engine.watch.channel:
            asyncio.get_running_loop().add_reader(channel, self._watcher_lost, channel)
        settle_interpreter()
        for warning in (*self._reloader.plan.warnings, *apply_realtime(rig.realtime)):
            engine.note("daemon", warning, logging.WARNING)
        async with engine.link.opened():
            await engine.run()
        if engine.link.confirmed:
            engine.note("daemon", f"ended; {engine.link.outcome}")
        else:
            engine.note("daemon", "ended; the rig does not answer, and was not left driven")

    async def _wind_down(self, tasks: list[asyncio.Task[None]]) -> None:
        self._keeper.save()
        for keeper in self._operation_keepers:
            keeper.save()
        await self._commands.close()
        await self._bridge.say_goodbye()
        await self._engine.close()
        ended = [task for task in tasks if not task.cancel()]
        await asyncio.wait(tasks)
        for task in ended:
            task.result()

    def _watcher_lost(self, channel: socket.socket) -> None:
        asyncio.get_running_loop().remove_reader(channel)
        problem = "the process that watches for a hung controller has ended; restart the daemon"
        self._engine.note("fault", problem)

    def _end(self) -> None:
        self._ending = True
        self._notifier.stopping()
        self._engine.link.end()
