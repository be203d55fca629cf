"""The test signal for an unknown rig, and the guard that keeps it from the trip limits.

Each actuator switches from side to side. In the pre-test the swing starts tiny and grows until the
sensors have used a part of their room, and the holds lengthen as time passes, so that nothing need
be known beforehand. After it, each fit sends an `InputDesign`.
"""

from copy import copy

import numpy as np

from titod.identification.experiment import thresholds as limit
from titod.identification.experiment.envelope import Envelope
from titod.identification.experiment.holding import Holding
from titod.identification.experiment.input_design import InputDesign
from titod.identification.experiment.rest import Rest
from titod.identification.experiment.room_watch import RoomWatch
from titod.identification.experiment.switching import Switching
from titod.models.arrays import Array


class Excitation:
    """Call `next` with each reading, and `applied` with the outputs that followed."""

    def __init__(self, envelope: Envelope, rest: Rest, watch: RoomWatch, seed: int = 0) -> None:
        self.envelope, self.rest, self._watch = envelope, rest, watch
        tight = envelope.limits.room(rest.y) < limit.LEAST_ROOM * rest.noise
        self.cornered = int(tight.argmax()) if tight.any() else None  # a sensor with no room
        self.finished = False  # set to end the test signal, and only hold the rig
        self._design: InputDesign | None = None
        self._holding: Holding | None = None
        self._directions = np.diag(envelope.largest)
        self._signals = Switching(len(envelope.largest), seed)
        self._size = min(limit.FIRST_SWING / envelope.max_swing, 1.0)
        self._sizes: list[float] | None = [self._size]  # in each period, while the swing grows
        self._periods = self._paused_for = 0
        self._most_used = 0 * watch.now  # of each sensor's room, by the present signal
        # Of the holding feedback, over the swing. A ramp shows that the rig needs more.
        self._authority = np.inf if rest.ramp.any() else 1.0
        self._ramp = rest.ramp
        self._rest_at(rest.y)
        # A ramp sets a deadline: the swing must be heard within a small part of the time left.
        time_left = 1 / max(envelope.limits.room_used(rest.y + rest.ramp, rest.y).max(), 1e-9)
        self._growth = 2 ** (1 / np.clip(time_left / 30, *limit.DOUBLING_PERIODS))

    @property
    def needs_model(self) -> bool:
        """A sensor is leaving, and only feedback can bring it back."""
        leaves = self._drifted > limit.ENOUGH_ROOM or self._paused_for > limit.TURNING_PERIODS
        return leaves and self._holding is None

    def next(self, readings: Array) -> Array:
        """`readings` are those that the watch takes, free of wild ones."""
        self._periods += 1
        envelope, design = self.envelope, self._design
        if self._ramp.any() and self._drifted < limit.TOO_FAR:
            self._rest_at(self._y_rest + self._ramp)
        foresight = limit.MODEL_FORESIGHT if design else limit.BLIND_FORESIGHT
        used = self._watch.follow(readings, foresight)
        self._most_used = np.maximum(self._most_used, used)
        blind_hold = max(limit.BLIND_HOLD * self._periods, limit.SHORTEST_LONG_HOLD)
        hold, u = design.longest_hold if design else blind_hold, envelope.u_rest
        if self._paused_for or used.max() > limit.TOO_FAR:
            self._pause(max(limit.SHORTEST_PAUSE, hold))
        elif not self.finished:
            self._grow()
            levels = self._signals.next(self._size, hold)
            swing = np.abs(self._directions) @ np.abs(levels)
            u = envelope.centre(swing) + self._directions @ levels
        if self._holding is None:
            return u
        # The test signal is what moved a rig that was at rest, so a wrong model gets no more.
        # A load needs more, and shows that by taking a sensor further while the signal pauses.
        wanted = self._holding.correction(readings[: len(self._y_rest)])
        excess = (np.abs(wanted) / np.abs(self._directions).sum(axis=1)).max() / self._authority
        leaves = self._paused_for > limit.TURNING_PERIODS and used.max() >= self._most_used.max()
        if excess > 1 and leaves:
            self._authority *= 2 ** (1 / limit.AUTHORITY_DOUBLING)
        return u + wanted / max(float(excess), 1.0)

    def applied(self, u: Array) -> None:
        """The outputs (actuators,) that the rig got in this period, in engineering units."""
        if self._holding:
            self._holding.advance(u - self.envelope.u_rest)

    def follow(self, design: InputDesign) -> None:
        """Sensors that its model says nothing about are taken to grow with the swing."""
        unforeseen = np.delete(self._most_used, np.flatnonzero(design.heard)).max(initial=1e-9)
        growth = np.clip(limit.AIMED_ROOM / unforeseen, 1.0, design.growth)
        before, after = (np.abs(x).sum(axis=1) for x in (self._directions, design.directions))
        self._size = min(growth * self._size * (before / after).min(), 1.0)
        self._design, self._directions, self._sizes = design, design.directions, None
        self._most_used = 0 * self._most_used
        self._signals.restart()
        self._rest_at(design.y_rest)
        if design.holding or design.heard.all():  # a poor fit must not let go of the rig
            self._holding = copy(design.holding)  # a replay must see the design as it came
        if self._holding:
            self._ramp = np.where(self._holding.held, 0.0, self._ramp)

    def _grow(self) -> None:
        """The swing waits for the response to catch up with it."""
        if self._sizes is None or (used := self._most_used.max()) > limit.ENOUGH_ROOM:
            return
        answered = self._sizes[int(len(self._sizes) * (1 - limit.RESPONSE_LAG))]
        if used * self._size / answered < limit.AIMED_ROOM:
            self._size = min(self._size * self._growth, 1.0)
        self._sizes.append(self._size)

    def _pause(self, periods: float) -> None:
        """Afterwards the swing is smaller, and the rig rests wherever it then is."""
        self._paused_for += 1
        if self._paused_for > periods:
            shrink = np.clip(limit.AIMED_ROOM / max(self._most_used.max(), 1e-9), *limit.SHRINK)
            self._size, self._most_used = self._size * shrink, self._most_used * shrink
            self._paused_for, self._sizes = 0, None
            self._signals.restart()
            self._watch.rest_between(self._watch.now)
            self._rest_at(self._watch.now[: len(self._y_rest)])

    def _rest_at(self, y: Array) -> None:
        home = self.rest.y, self.rest.destination
        self._watch.rest_between(y, *home)
        drifted = self.envelope.limits.room_used(y, *home)
        self._y_rest, self._drifted = y, float(drifted.max())
        if self._drifted > limit.NO_ROOM:
            self.cornered = int(drifted.argmax())
