"""Takes every period from the loop, and writes it from a thread of its own."""

import itertools
import logging
import math
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from titod import __version__
from titod.config.rig import RigFile
from titod.controllers.base import Belief, Learnt, Parameter
from titod.loop.core import Core
from titod.loop.messages import Command, Record, Sample
from titod.records import folder as run_folder
from titod.records.commands import Reload, learnt_to_json, rig_to_json
from titod.records.layout import About
from titod.records.writer import Insertion, Period, Writer

log = logging.getLogger(__name__)

QUEUE_PERIODS = 10_000
# Room that a full queue still has for commands, events and models, which matter most.
_QUEUE_RESERVE = 1000
_BATCH_ENTRIES = 1000
# All in seconds.
_COMMIT_EVERY = 0.25
_PAUSE = 0.002  # within a commit with no backlog, so that no one period bears all of its work
_SYNC_EVERY = 5.0
_PRUNE_EVERY = 3600.0
_BELIEF_EVERY = 1.0
_STALLED_AFTER = 5.0
# The estimate is recorded again when a parameter has moved by this share, which a plot can show.
_PARAMETER_STEP = 0.005


class RecorderStatus(NamedTuple):
    path: Path | None
    written: int
    dropped: int
    problem: str | None


class Recorder:
    """Only `close` ever waits. Make it before the core's first period."""

    def __init__(
        self, folder: Path, rig: RigFile, core: Core, learnt: Learnt | None = None
    ) -> None:
        self._folder, self._core = folder, core
        self._limits = rig.recording
        self._about = _about(rig)
        self._start = {
            "rig": rig_to_json(rig),
            "learnt": learnt_to_json(learnt),
            "mode": str(core.mode),
            "trip_cause": core.trip_cause,
        }
        self._queue: deque[Period | Insertion] = deque()
        self._closing = threading.Event()
        # The period's thread writes these.
        self._seq, self._t, self._dropped = -1, 0.0, 0
        self._belief_due = 0.0
        self._belief: Belief | None = None
        self._parameters: Sequence[Parameter] = ()
        # The writer's thread writes these.
        self._writer: Writer | None = None
        self._written = 0
        self._problem: str | None = None
        self._busy_since = math.inf
        self._sync_due = self._prune_due = 0.0
        self._other_runs_size = 0
        self._trimmed = False
        self._enabled = rig.recording.enabled
        self._thread = threading.Thread(target=self._write_until_closed, name="recorder")
        self._thread.daemon = True  # a stalled disk must not keep the process alive
        if self._enabled:
            self._thread.start()

    def record(self, sample: Sample, commands: Sequence[Command], record: Record) -> None:
        """Exactly what `Core.step` was given, and what it returned."""
        if not self._enabled:
            return
        self._seq, self._t = record.seq, record.t
        period = Period.of(sample, commands, record)
        if not self._offer(period, important=bool(commands or record.events)):
            self._dropped += 1
        for command in commands:
            if isinstance(command, Reload):
                self._limits = command.rig.recording
                if command.controller is not None:
                    self._belief = None
        if record.t >= self._belief_due or (record.events and _may_change_model(record)):
            self._note_belief()

    def note(self, kind: str, message: str) -> None:
        """An event from outside the core, dated at the last period."""
        if self._enabled:
            self._offer(
                Insertion("events", (max(self._seq, 0), self._t, kind, message)), important=True
            )

    def status(self) -> RecorderStatus:
        problem = self._problem
        if problem is None and (waited := time.monotonic() - self._busy_since) > _STALLED_AFTER:
            problem = f"the disk has not answered for {waited:.0f} s"
        elif self._enabled and not self._thread.is_alive() and not self._closing.is_set():
            problem = "the recorder has stopped; restart the daemon to record again"
        path = self._writer.path if self._writer else None
        return RecorderStatus(path, self._written, self._dropped, problem)

    def close(self, timeout: float = 2.0) -> None:
        self._closing.set()
        if self._enabled:
            self._thread.join(timeout)
        if unwritten := sum(isinstance(entry, Period) for entry in self._queue.copy()):
            log.warning("the last %d periods could not be recorded", unwritten)

    def _offer(self, entry: Period | Insertion, *, important: bool) -> bool:
        room = len(self._queue) < QUEUE_PERIODS + _QUEUE_RESERVE * important
        if room:
            self._queue.append(entry)
        return room

    def _note_belief(self) -> None:
        self._belief_due = self._t + _BELIEF_EVERY
        controller, last = self._core.controller, self._belief
        belief, when = controller.belief(), (self._seq, self._t)
        if belief.parameters and _have_moved(self._parameters, belief.parameters):
            self._parameters = belief.parameters
            self._offer(Insertion("estimates", when, [belief.parameters]), important=False)
        if last is not None and last.applied is belief.applied and last.state == belief.state:
            return
        values = (*when, controller.kind, belief.state, belief.reason, belief.revision)
        model = belief.applied.model if belief.applied else None
        row = Insertion("models", values, [model, belief.margins or {}, controller.learnt()])
        if self._offer(row, important=True):
            self._belief = belief

    def _write_until_closed(self) -> None:
        reported_drops, closing = 0, False
        while not closing:
            closing = self._closing.is_set()
            try:
                self._write_pending(finish=closing)
            except (sqlite3.Error, OSError) as error:
                self._failed(error)
            else:
                if self._problem is not None or self._dropped > reported_drops:
                    reported_drops, self._problem = self._dropped, None
                    log.warning("recording again; %d periods were lost so far", reported_drops)
            self._busy_since = math.inf
            self._closing.wait(_COMMIT_EVERY)
        if self._writer is not None:
            self._writer.abandon()

    def _write_pending(self, *, finish: bool) -> None:
        self._busy_since = time.monotonic()
        writer = self._writer = self._writer or self._new_writer()
        if self._problem is not None or not self._written:  # otherwise the last batch has made it
            self._make_room(writer)
        batches = math.ceil(len(self._queue) / _BATCH_ENTRIES)
        # Entries leave the queue only once they are committed, so a failed write loses nothing.
        for _ in range(batches):
            batch = list(itertools.islice(self._queue.copy(), _BATCH_ENTRIES))
            writer.append(batch, 0.0 if finish or batches > 1 else _PAUSE)
            for _ in batch:
                self._written += isinstance(self._queue.popleft(), Period)
            self._busy_since = time.monotonic()
            self._make_room(writer)
        if finish:
            writer.finish(self._seq)
        elif time.monotonic() >= self._sync_due:
            writer.sync()
            self._sync_due = time.monotonic() + _SYNC_EVERY

    def _new_writer(self) -> Writer:
        path = run_folder.new_recording(self._folder, self._about.name, self._about.started)
        try:
            writer = Writer(path, self._about, self._start)
        except sqlite3.Error:
            run_folder.delete(path)
            raise
        log.info("recording to %s", path)
        self._sync_due = time.monotonic() + _SYNC_EVERY
        return writer

    def _make_room(self, writer: Writer) -> None:
        cap = self._limits.max_megabytes * 1e6
        # Half, so that the run that ended in a crash outlives the restart after it.
        while writer.keep_within(cap / 2):
            if not self._trimmed:
                self._trimmed = True
                log.warning(
                    "this run has filled half of [recording] max_megabytes: its oldest periods "
                    "are deleted from now on, and its replay is no longer exact"
                )
        room = cap - min(run_folder.size_on_disk(writer.path), cap / 2)
        if self._other_runs_size > room or time.monotonic() >= self._prune_due:
            runs = run_folder.recordings_in(self._folder, self._about.name)
            others = [run for run in runs if run != writer.path]
            ended_after = time.time() - self._limits.keep_days * 86400
            self._other_runs_size = run_folder.prune(others, room, ended_after)
            self._prune_due = time.monotonic() + _PRUNE_EVERY

    def _failed(self, error: Exception) -> None:
        problem = f"cannot record in {self._folder}: {getattr(error, 'strerror', None) or error}"
        if self._problem is None:
            log.error("%s; control goes on, and so will the recording once that is mended", problem)
        self._problem = problem


def _have_moved(old: Sequence[Parameter], new: Sequence[Parameter]) -> bool:
    return len(old) != len(new) or any(
        a.name != b.name or abs(b.value - a.value) > _PARAMETER_STEP * abs(a.value)
        for a, b in zip(old, new, strict=True)
    )


def _may_change_model(record: Record) -> bool:
    return any(event.kind in ("controller", "reload") for event in record.events)


def _about(rig: RigFile) -> About:
    return About(
        rig.rig.name,
        rig.rig.period,
        time.time(),
        [sensor.name for sensor in rig.sensors],
        [sensor.unit for sensor in rig.sensors],
        [actuator.name for actuator in rig.actuators],
        [actuator.unit for actuator in rig.actuators],
        __version__,
    )
