"""What the demo has seen so far. Times are seconds since it first heard from the daemon."""

import time
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from titod.daemon.socket.protocol import Message
from titod.loop.messages import Stop
from titod.models.arrays import Array
from titod.support.tail import Tail

_MOST_PERIODS = 200_000
_MOST_NOTES = 1000


class ShownPeriod(NamedTuple):
    t: float
    w: Array
    y: Array  # NaN for a failed reading
    u: Array


@dataclass
class Journal:
    periods: deque[ShownPeriod] = field(default_factory=lambda: deque(maxlen=_MOST_PERIODS))
    notes: Tail[str] = field(default_factory=lambda: Tail(_MOST_NOTES))
    status: Message = field(default_factory=dict)
    changes: list[float] = field(default_factory=list)  # when the plant was changed
    trips: list[str] = field(default_factory=list)
    restarts: int = 0  # of the daemon, after someone ended it
    telemetry: int = 0  # messages that an MQTT client received
    steered: bool = False  # a person has taken part, so a trip may be meant
    in_touch: bool = True  # the daemon answers
    began: float | None = None

    @property
    def now(self) -> float:
        return 0.0 if self.began is None else time.monotonic() - self.began

    def begin(self, status: Message) -> None:
        self.began, self.status = time.monotonic(), status

    def note(self, text: str) -> None:
        self.notes.append(f"{self.now:5.1f} s  {text}")

    def hear_telemetry(self, topic: str, payload: bytes) -> None:
        self.telemetry += 1

    def take(self, message: Message) -> None:
        """One message of the daemon's stream."""
        if message["type"] == "period":
            t = self.now - (time.time() - message["time"])
            self.periods.append(
                ShownPeriod(t, *(np.array(message[key], dtype=float) for key in "wyu"))
            )
        elif message["type"] == "event" and message["kind"] != "command":
            self.note(f"{message['kind']}: {message['message']}")
            if message["kind"] in ("mode", "reload") or message["message"] == Stop().cause:
                self.steered = True
            if message["kind"] == "trip":
                self.trips.append(message["message"])

    def latest(self, seconds: float) -> list[ShownPeriod]:
        start, found = self.now - seconds, []
        for period in reversed(self.periods):
            if period.t < start:
                break
            found.append(period)
        return found[::-1]
