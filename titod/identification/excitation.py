"""The signal for an experiment on an unknown rig, and the guard that keeps it from the trip limits.

Each actuator switches between two levels. The swing starts tiny and grows until the sensors have
used a part of their room. The holds are log-uniform and lengthen as time passes, so every time
scale is met without being known beforehand.
"""

import math
from dataclasses import dataclass

import numpy as np

from titod.identification.filters import noise_level
from titod.models.arrays import Array

QUIET_PERIODS = 30
_LONGEST_WAIT = 5000
_FIRST_SWING = 0.002  # of the range
_GROWTH = 2 ** (1 / 18)  # in each period
# Shares of the room between a sensor's resting value and its trip limit.
_ENOUGH, AIMED_AT, _TOO_FAR = 0.2, 0.4, 0.55
_LOOK_AHEAD = 4  # periods


@dataclass(frozen=True, eq=False)
class Envelope:
    """Where the experiment may go. A limit that does not exist is infinite."""

    u_rest: Array
    u_min: Array
    u_max: Array
    y_low: Array
    y_high: Array
    max_swing: float  # to each side of the centre, as a share of the range

    @property
    def largest(self) -> Array:
        return self.max_swing * (self.u_max - self.u_min)

    def levels(self, swing: Array) -> tuple[Array, Array]:
        """Around the resting value, or to one side of it where a limit is near."""
        low = np.clip(self.u_rest - swing, self.u_min, self.u_max - 2 * swing)
        return low, low + 2 * swing

    def room_used(self, y: Array, y_rest: Array) -> Array:
        """For each sensor, the share of the way from rest to the trip limit."""
        room = np.where(y > y_rest, self.y_high - y_rest, y_rest - self.y_low)
        return np.abs(y - y_rest) / np.maximum(room, 1e-300)


class Excitation:
    """Call `next` with each reading."""

    def __init__(self, envelope: Envelope, seed: int = 0) -> None:
        self.envelope = envelope
        self.swing = np.minimum(_FIRST_SWING * (envelope.u_max - envelope.u_min), envelope.largest)
        self.longest_hold = math.inf
        self.y_rest: Array | None = None  # known once the rig has settled
        self.periods = 0  # of excitation
        self.retreats = 0
        self.cornered: int | None = None  # a sensor that leaves no room for an experiment
        self._random = np.random.default_rng(seed)
        self._quiet: list[Array] = []
        self._high = self._random.random(len(self.swing)) < 0.5
        self._holds = np.zeros(len(self.swing), dtype=int)
        self._u = envelope.u_rest
        self._growing = True
        self._resting_for = 0
        self._first_rest = self._smooth = self._slope = np.zeros(len(envelope.y_low))

    def next(self, y: Array) -> Array:
        if self.y_rest is None:
            self._wait_for_rest(y)
            return self.envelope.u_rest
        self.periods += 1
        change = 0.5 * (y - self._smooth)
        self._smooth, self._slope = self._smooth + change, 0.7 * self._slope + 0.3 * change
        heading = (self._smooth, self._smooth + _LOOK_AHEAD * self._slope)
        used = max(float(self.envelope.room_used(x, self.y_rest).max()) for x in heading)
        if self._retreating(used):
            self._holds[:] = 0
            return self.envelope.u_rest
        self._growing &= used < _ENOUGH
        if self._growing:
            self.swing = np.minimum(self.swing * _GROWTH, self.envelope.largest)
        self._switch()
        return self._u

    def replan(self, swing: Array, longest_hold: float) -> None:
        """Take what a first model advises. Every retreat so far counts against it."""
        self.swing = np.minimum(swing * 0.85**self.retreats, self.envelope.largest)
        self.longest_hold, self._growing = longest_hold, False

    def _wait_for_rest(self, y: Array) -> None:
        self._quiet.append(y)
        count = len(self._quiet)
        if count % QUIET_PERIODS:
            return
        quiet, quarter = np.array(self._quiet), count // 4
        noise = noise_level(quiet)
        before, now = quiet[-2 * quarter : -quarter].mean(axis=0), quiet[-quarter:].mean(axis=0)
        drift = np.maximum(np.abs(now - before) - 5 * noise / math.sqrt(quarter), 0.0)
        heading = self.envelope.room_used(now + 8 * np.sign(now - before) * drift, now)
        if heading.max() < 0.05 or count >= _LONGEST_WAIT:
            self.y_rest = self._first_rest = self._smooth = now
            room = np.minimum(self.envelope.y_high - now, now - self.envelope.y_low)
            if (room < 5 * noise).any():
                self.cornered = int((room < 5 * noise).argmax())

    def _retreating(self, used: float) -> bool:
        if not self._resting_for and used > _TOO_FAR:
            self.swing, self._growing = 0.6 * self.swing, False
            self.retreats += 1
        elif not self._resting_for or used < _ENOUGH:
            self._resting_for = 0
            return False
        self._resting_for += 1
        if self._resting_for > max(60, self.periods // 4):
            # It does not come back, so this is where the rig rests now.
            self.y_rest, self._resting_for = self._smooth, 0
            drifted = self.envelope.room_used(self._smooth, self._first_rest)
            if drifted.max() > 0.8:
                self.cornered = int(drifted.argmax())
        return True

    def _switch(self) -> None:
        self._holds -= 1
        due = self._holds <= 0
        if not due.any():
            return
        longest = max(min(self.periods / 8, self.longest_hold), 8.0)
        spans = self._random.uniform(math.log(max(longest / 50, 1.0)), math.log(longest), due.sum())
        self._holds[due] = np.exp(spans)
        self._high ^= due
        low, high = self.envelope.levels(self.swing)
        self._u = np.where(due, np.where(self._high, high, low), self._u)
