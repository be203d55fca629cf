"""The daemon's side of alarms: watches the status, and passes changes to the sender process."""

import asyncio
import itertools
import logging
import re
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import asdict
from typing import Any, get_args

from pydantic import TypeAdapter

from titod.config.alarms import Priority
from titod.config.rig import RigFile
from titod.config.wiring import longest_period
from titod.daemon.alarms.conditions import Deviations, Waits, faults, shortfalls
from titod.daemon.alarms.notices import Notice, SenderSettings
from titod.daemon.alarms.table import Alarm, AlarmTable, Change, Condition
from titod.daemon.engine import Engine
from titod.daemon.host.children import Child
from titod.daemon.socket.protocol import Message

_SENDER = "titod.daemon.alarms.sender"
_NICENESS = 2
_LOOK_SECONDS = 1.0
_EVENT_SECONDS = 0.2  # after an event the status is looked at sooner
_RESTART_SECONDS = 5.0
_HANG_SECONDS = 15.0
_PROGRAMME_END = re.compile(r".* is (finished|aborted)\b")

log = logging.getLogger(__name__)


class AlarmKeeper:
    """Make it before the run is marked as begun, so that it sees a crash of the last one."""

    def __init__(self, engine: Engine, status: Callable[[], Awaitable[Message]]) -> None:
        self._rig_status = status
        self._engine, self._crashed = engine, engine.state.crashed()
        self._table = AlarmTable(self._changed, engine.state.read_table("alarms", _decode) or ())
        self._deviations, self._waits = Deviations(), Waits()
        self._events_seen = 0
        self._failed_before = False
        self._sender: Child | None = None
        self._unsent: list[Notice] = []
        self._delivery: Message = {"waiting": 0, "problem": None}

    def status(self) -> Message:
        return {"alarms": self._table.rows(), "notify": self._delivery if self._notifies else None}

    def acknowledge(self, name: str | None, by: str) -> tuple[bool, str]:
        if done := self._table.acknowledge(name, by):
            return True, f"acknowledged: {', '.join(done)}"
        if name is None or name in self._table.alarms:
            return True, "there was nothing to acknowledge"
        return (
            False,
            f"there is no such alarm; now there are: {', '.join(self._table.alarms) or 'none'}",
        )

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._keep_sender())
            tasks.create_task(self._watch())

    async def say_goodbye(self) -> None:
        """After a clean end. A sender that loses the daemon without this reports its death."""
        if self._engine.feed.periods:
            await self._look()
        self._save([alarm for alarm in self._table.alarms.values() if alarm.cleared is None])
        if self._sender is not None:
            self._send(None)
            with suppress(ConnectionError, TimeoutError):
                await asyncio.wait_for(self._sender.writer.drain(), 1)

    @property
    def _notifies(self) -> bool:
        return bool(self._engine.rig.notify.urls or self._engine.rig.notify.urls_file)

    async def _watch(self) -> None:
        feed, due, periods = self._engine.feed, 0.0, 0
        while True:
            await asyncio.sleep(_EVENT_SECONDS)
            if feed.periods and (feed.events > self._events_seen or time.monotonic() >= due):
                due = time.monotonic() + _LOOK_SECONDS
                await self._look()
                # Also a sign of life, and so sent only while periods go on.
                if feed.periods > periods and self._sender_keeps_up():
                    periods = feed.periods
                    self._send(SenderSettings.of_rig(self._engine.rig, patience(self._engine.rig)))

    async def _look(self) -> None:
        try:
            self._judge(await self._rig_status())
        except Exception:  # a fault in the alarms must not end control
            if not self._failed_before:
                log.exception("the alarms have failed")
                failure = Condition("alarms", "high", "the alarms have failed; see the log")
                self._table.announce(failure, time.time())
            self._failed_before, self._events_seen = True, self._engine.feed.events

    def _judge(self, status: Message) -> None:
        feed, now, clock = self._engine.feed, time.monotonic(), time.time()
        events = list(
            itertools.islice(reversed(feed.recent_events), feed.events - self._events_seen)
        )
        self._events_seen = feed.events
        if self._crashed:
            self._crashed = False
            message = f"the daemon had died, and runs again; the mode is now {status['mode']}"
            self._table.announce(Condition("daemon", "high", message), clock)
        settings = self._engine.rig.alarms
        missing = shortfalls(self._engine.core.setpoints.run, status["w"], status["y"])
        slow = self._waits.conditions(status, missing, settings, now)
        slow += self._deviations.conditions(status, settings, now)
        # A trip that was reset since the last look is raised all the same, and cleared at once.
        trips = [event["message"] for event in events if event["kind"] == "trip"]
        if trips and status["trip_cause"] is None:
            self._table.update([*faults({**status, "trip_cause": trips[0]}), *slow], now, clock)
        self._table.update([*faults(status), *slow], now, clock)
        for event in reversed(events):
            if event["kind"] == "programme" and _PROGRAMME_END.match(event["message"]):
                message = f"the programme {event['message']}"
                self._table.announce(Condition("programme end", "low", message), clock)

    def _changed(self, change: Change, alarm: Alarm) -> None:
        engine = self._engine
        by = f" by {alarm.acknowledged_by}" * (change == "acknowledged")
        level = logging.WARNING if change == "raised" else logging.INFO
        engine.note("alarm", f"{change}{by}: {alarm.message}", level)
        self._save(list(self._table.alarms.values()))
        ranks = get_args(Priority)
        wanted = ranks.index(alarm.priority) <= ranks.index(engine.rig.notify.priority)
        if self._notifies and wanted and change != "acknowledged":
            self._unsent.append(Notice.of_alarm(engine.rig.rig.name, change, alarm))
            self._pass_on()

    def _save(self, alarms: list[Alarm]) -> None:
        table = {"alarms": [asdict(alarm) for alarm in alarms]} if alarms else None
        self._engine.state.save_table("alarms", table)

    def _sender_keeps_up(self) -> bool:
        return bool(self._sender and not self._sender.writer.transport.get_write_buffer_size())

    def _send(self, message: object) -> None:
        if self._sender is not None:
            self._sender.send(message)

    def _pass_on(self) -> None:
        while self._sender is not None and self._unsent:
            self._send(self._unsent.pop(0))

    async def _keep_sender(self) -> None:
        """The sender is never ended from here: it outlives the daemon until all is delivered."""
        while True:
            if not self._notifies:
                await asyncio.sleep(_LOOK_SECONDS)
                continue
            with suppress(OSError, EOFError):
                self._sender = await Child.start(_SENDER, _NICENESS)
                self._send(SenderSettings.of_rig(self._engine.rig, patience(self._engine.rig)))
                self._pass_on()
                while True:
                    self._hear(await self._sender.receive())
            ended, self._sender = self._sender, None
            if ended is not None:
                await ended.stop()
            self._hear({**self._delivery, "problem": "the sender's process is not running"})
            await asyncio.sleep(_RESTART_SECONDS)

    def _hear(self, delivery: Message) -> None:
        problem, before = delivery["problem"], self._delivery["problem"]
        if problem and not before:
            self._engine.note("daemon", f"alarms are not delivered: {problem}", logging.WARNING)
        elif before and not problem:
            self._engine.note("daemon", "alarms are delivered again")
        self._delivery = delivery


def patience(rig: RigFile) -> float:
    """The seconds without a period after which the daemon is taken to hang."""
    return _HANG_SECONDS + 2 * (rig.rig.period + longest_period(rig))


def _decode(table: dict[str, Any]) -> list[Alarm]:
    return TypeAdapter(list[Alarm]).validate_python(table["alarms"])
