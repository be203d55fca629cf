"""The daemon's period: read, decide, write, and only then learn and tell everybody else."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Sequence

from titod.config.rig import RigFile
from titod.config.signals import interlock_cause
from titod.daemon.host.notify import Notifier
from titod.daemon.host.stall_watch import StallWatch
from titod.daemon.host.worker import Worker
from titod.daemon.link import RigConnection
from titod.daemon.socket.feed import Feed
from titod.daemon.state.saved import SavedState
from titod.daemon.timing import Timing
from titod.errors import TitodError
from titod.loop.core import Core
from titod.loop.messages import Command, JobDone, JobRequest, Mode, Record, Reset, Sample, Stop
from titod.records.commands import Reload
from titod.records.recorder import Recorder

log = logging.getLogger(__name__)

_LOG_LEVELS = {"trip": logging.ERROR} | dict.fromkeys(
    ("fault", "limit", "refused"), logging.WARNING
)
# With a longer period than this, a stop does not wait for the next one.
_PROMPT_SECONDS = 0.2
_DRIVING = (Mode.AUTO, Mode.MANUAL)


class Engine:
    def __init__(
        self,
        rig: RigFile,
        core: Core,
        link: RigConnection,
        recorder: Recorder,
        state: SavedState,
        notifier: Notifier,
        watch: StallWatch | None = None,
    ) -> None:
        self.watch = watch or StallWatch()
        self.rig, self.core, self.link, self.recorder, self.state = rig, core, link, recorder, state
        self.feed = Feed(rig.rig.period, len(rig.sensors), len(rig.actuators))
        self.timing = Timing()
        self.started = time.time()
        # Also that of a stop which the core has yet to see.
        self.trip_cause = core.trip_cause
        self._notifier = notifier
        self._commands: list[Command] = []
        self._waiters: list[asyncio.Future[str | None]] = []
        self._worker = Worker(niceness=10, time_limit=1800, idle_seconds=120)
        self._job: asyncio.Task[None] | None = None
        self._wire: str | None = None

    async def run(self) -> None:
        """Until `link.end()`."""
        try:
            await self._run_periods()
        finally:
            self.watch.rest()

    async def _run_periods(self) -> None:
        link, watch = self.link, self.watch
        while (sample := await link.sample()) is not None:
            # As a stop it is recorded, and as the last command it undoes a reset.
            if link.open_interlocks and (self._commands or self.core.trip_cause is None):
                self.submit(Stop(interlock_cause(link.open_interlocks)))
            if watch.cause is not None:
                if self.core.trip_cause is None:  # the controller has caught the interruption
                    self.submit(Stop(watch.cause))
                watch.cause = None
            commands: Sequence[Command] = ()
            waiters: Sequence[asyncio.Future[str | None]] = ()
            if self._commands:
                commands, waiters = self._commands, self._waiters
                self._commands, self._waiters = [], []
                if any(isinstance(command, Reset) for command in commands):
                    sample = await link.reset(sample)
            with watch:
                decision = self.core.decide(sample, commands)
            if commands:
                self._follow_reloads(commands)
            await self._write()
            lateness, busy = link.woke - link.timer.deadline, time.monotonic() - link.woke
            with watch:
                record = self.core.conclude(decision)
            if self.core.own_u is not decision.u:  # the loop has tripped since
                await self._write()
            self.timing.add(lateness, busy, sample.skipped)
            self._account(sample, commands, record)
            for waiter, refusal in zip(waiters, record.refusals, strict=True):
                if not waiter.done():
                    waiter.set_result(refusal)

    def submit(self, command: Command) -> asyncio.Future[str | None]:
        """Resolves to the reason for a refusal, or None, once the next period has been written."""
        self._commands.append(command)
        self._waiters.append(asyncio.get_running_loop().create_future())
        return self._waiters[-1]

    async def stop(self, cause: str) -> None:
        """Returns when the safe values have been sent."""
        carried_out = self.submit(Stop(cause))
        self._latch(self.trip_cause or cause)
        self.link.devices.hurry()
        if self.rig.rig.period > _PROMPT_SECONDS:
            await self.link.halt()
        else:
            await carried_out

    def note(self, kind: str, message: str, level: int | None = None) -> None:
        """An event from outside the core."""
        self.recorder.note(kind, message)
        self._publish(kind, message, level)

    async def close(self) -> None:
        if self._job is not None:
            self._job.cancel()
            await asyncio.wait([self._job])
        await self._worker.close()

    def _write(self) -> Awaitable[bool]:
        mode = self.core.mode
        return self.link.write(self.core.written, mode in _DRIVING, mode is Mode.TRIPPED)

    def _follow_reloads(self, commands: Sequence[Command]) -> None:
        for command in commands:
            if isinstance(command, Reload):
                self.rig = command.rig
                self.link.set_channels(command.settings.channels)

    def _account(self, sample: Sample, commands: Sequence[Command], record: Record) -> None:
        self.feed.add_period(record)
        self.recorder.record(sample, commands, record)
        self._notifier.period_completed(time.monotonic())
        if record.job is not None:
            self._job = asyncio.create_task(self._run_job(record.job, self._job))
        for event in record.events:
            self._publish(event.kind, event.message)
        if record.events or self.link.state != self._wire:
            self._follow_state()

    def _follow_state(self) -> None:
        link, core = self.link, self.core
        if not any(isinstance(command, Stop) for command in self._commands):
            self._latch(core.trip_cause)
        if self._wire is None and link.state == "waiting":
            self.note("daemon", f"waiting for the rig at {link.address}", logging.WARNING)
        elif self._wire == "waiting" and link.state != "waiting":
            self.note("daemon", f"the rig at {link.address} answers")
        if self._wire is None:
            self._notifier.ready()
        self._wire = link.state
        summary = f"{core.mode}: {core.trip_cause or core.controller.kind}"
        waiting = f"waiting for the rig at {link.address}"
        self._notifier.status(waiting if link.state == "waiting" else summary)

    def _latch(self, cause: str | None) -> None:
        if cause != self.trip_cause:
            self.trip_cause = cause
            self.state.save_trip(cause)

    def _publish(self, kind: str, message: str, level: int | None = None) -> None:
        self.feed.add_event(kind, message)
        prefix = {"trip": "tripped: ", "refused": "refused "}.get(kind, "")
        log.log(level or _LOG_LEVELS.get(kind, logging.INFO), "%s%s", prefix, message)

    async def _run_job(self, request: JobRequest, before: asyncio.Task[None] | None) -> None:
        if before is not None and before.cancel():  # the core takes only the latest result
            await asyncio.wait([before])
        result = await self._worker.call(request.job)
        if isinstance(result, Exception) and not isinstance(result, TitodError):
            log.warning("the controller's job failed with %r", result)
        self.submit(JobDone(request.number, result))
