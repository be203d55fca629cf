"""What the dashboard knows of the rig. Every browser reads it at its own pace."""

import math
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

from titod.daemon.socket.protocol import Message
from titod.support.tail import Tail

MAX_ROWS = 24_000
MAX_EVENTS = 500
STALE_SECONDS = 2.0
_ROWS_PER_SECOND = 50


class PeriodRow(NamedTuple):
    time: float  # the daemon's start in Unix time plus its t, so it ignores a clock that is set
    mode: str
    w: list[float]
    y: list[float | None]
    u: list[float]
    signals: Mapping[str, float] | None = None  # what a user's law has published


class Happening(NamedTuple):
    time: float
    kind: str
    message: str


def thinning(period: float) -> int:
    """One in so many periods is asked of the daemon, which has better things to do."""
    return math.ceil(1 / (_ROWS_PER_SECOND * period) - 1e-9)


class RigFeed:
    def __init__(self, clock: Callable[[], float] = time.monotonic, rows: int = MAX_ROWS) -> None:
        self._length = rows
        self.every: int | None = None  # periods to a row, where that is not `thinning`
        self.rows, self.events = Tail[PeriodRow](rows), Tail[Happening](MAX_EVENTS)
        self.status: Message | None = None
        self.responses: Message | None = None
        self.viewers = 0
        self._clock = clock
        self._problem: str | None = "connecting to the daemon"
        self._answered = self._advanced = clock()

    def take_status(self, status: Message) -> None:
        old = self.status
        if old is not None and not self._continues(old, status):
            self.rows, self.events = Tail[PeriodRow](self._length), Tail[Happening](MAX_EVENTS)
        self._answered = self._clock()
        if old is None or (old["started"], old["seq"]) != (status["started"], status["seq"]):
            self._advanced = self._answered
        self.status, self._problem = status, None

    def take_streamed(self, message: Message, started: float) -> None:
        """After a broken connection the daemon sends its history again; that is passed over."""
        if message["type"] == "period":
            at = started + message["t"]
            if not self.rows.items or at > self.rows.items[-1].time:
                w, y, u = (message[key] for key in "wyu")
                self.rows.append(PeriodRow(at, message["mode"], w, y, u, message.get("signals")))
        elif message["type"] == "event":
            event = Happening(started + message["t"], message["kind"], message["message"])
            if event not in self.events.items:
                self.events.append(event)

    def note(self, kind: str, message: str) -> None:
        """An event of which the daemon knows nothing."""
        at = self.rows.items[-1].time if self.rows.items else time.time()
        self.events.append(Happening(at, kind, message))

    def lose(self, problem: str) -> None:
        if self._problem is None:
            self.note("stale", problem)
        self._problem = problem

    @property
    def every_now(self) -> int:
        return self.every or (thinning(self.status["period"]) if self.status else 1)

    @property
    def age(self) -> float | None:
        """Seconds since the daemon was last seen to finish a period."""
        return None if self.status is None else self._clock() - self._advanced

    @property
    def stale(self) -> str | None:
        """Why the status cannot be trusted, or None."""
        if self._problem is not None or self.status is None:
            return self._problem
        now = self._clock()
        if now - self._answered > STALE_SECONDS:
            return "the daemon does not answer"
        if now - self._advanced > STALE_SECONDS + 2 * self.every_now * self.status["period"]:
            return "the daemon answers, but its periods have stopped"
        return None

    def _continues(self, old: Message, new: Message) -> bool:
        """What led up to a crash stays on the plots, if the new run fits behind it."""
        if old["started"] == new["started"]:
            return _shape(old) == _shape(new)
        in_order = not self.rows.items or self.rows.items[-1].time < new["started"]
        return in_order and _shape(old) == _shape(new)


def _shape(status: Message) -> tuple[int, int]:
    return len(status["sensors"]), len(status["actuators"])
