"""Runs a law on the rig with a multisine added, and keeps the sensors from their trip limits."""

from dataclasses import replace
from functools import partial

import numpy as np

from titod.commissioning import thresholds as limit
from titod.controllers.base import Controller
from titod.controllers.channels import Channels
from titod.controllers.delegating import DelegatingController
from titod.controllers.stages import Procedure, Stage, computed
from titod.controllers.tuner.experiment import room_watch
from titod.errors import TitodError
from titod.identification.experiment.loop_response import LoopResponse, loop_response
from titod.identification.experiment.multisine import Multisine
from titod.identification.experiment.room_watch import MedianFilter, RoomWatch
from titod.identification.experiment.thresholds import (
    AIMED_ROOM,
    MAX_PERIODS,
    MODEL_FORESIGHT,
    OUT_OF_CONTROL,
    TOO_FAR,
)
from titod.identification.filters import noise_level
from titod.models.arrays import Array


class VerificationError(TitodError):
    """The law under test must not be written."""


class OutOfControlError(VerificationError):
    """It does not even hold the rig."""


class Injection(DelegatingController):
    """Adds a signal to a law's outputs. The law is not told, so it answers as to a load."""

    def __init__(self, law: Controller, channels: Channels) -> None:
        self.inner, self.kind = law, law.kind
        self.rows: list[Array] = []  # [added, u, y] for each period; y is NaN if it was missed
        self.limited: list[bool] = []  # whether u was not what was asked for
        self._channels = channels
        self._added = self._asked = self._load = np.zeros(channels.inputs)
        self.play(np.zeros((0, channels.inputs)))

    def play(self, signal: Array) -> None:
        """(periods, actuators), from the next period on."""
        self._signal, self._first = signal, len(self.rows)

    def feed_forward(self, load: Array) -> None:
        self._load = load  # it reaches the rig as the actuators do
        super().feed_forward(load)

    def ask(self, w: Array, y: Array) -> Array:
        period = len(self.rows) - self._first
        self._added = self._signal[period] if period < len(self._signal) else 0 * self._added
        self._asked = super().ask(w, y) + self._added
        return self._asked

    def remember(self, w: Array, y: Array, u: Array, *, in_charge: bool) -> None:
        super().remember(w, y, u - self._added, in_charge=in_charge)
        self.rows.append(np.concatenate([self._added, u + self._load, y]))
        self.limited.append(not np.allclose(u, self._asked, 0, 1e-6 * self._channels.u_span))

    def miss(self) -> None:
        super().miss()
        if self.rows:
            held = self.rows[-1].copy()
            held[2 * self._channels.inputs :] = np.nan
            self.rows.append(held)
            self.limited.append(False)


class LoopTest(DelegatingController):
    """The signal goes in behind any compensation of nonlinear parts, where the loop is linear."""

    experimenting = True

    def __init__(self, law: Controller, channels: Channels) -> None:
        self.kind, self.channels, self.feedback = law.kind, channels, law
        if isinstance(law, DelegatingController):
            self.injection = law.inner = Injection(law.inner, channels)
            self.inner = law
        else:
            self.inner = self.injection = Injection(law, channels)
        self.setpoints: Array | None = None  # in place of the loop's
        self.u_range: tuple[Array, Array] | None = None  # in place of the actuators' limits
        self.held_back = 0  # the periods in which that has bound
        # For each actuator: the end of that range that it met last, and how often that has changed.
        self._sides, self._reversals = np.zeros((2, channels.inputs))
        self.errors: list[Array] = []  # w − y in each period that had readings
        self._outputs: list[Array] = []  # u in those periods
        self.used = self.most_used = 0.0  # of any sensor's room: now, and in the latest signal
        self._monitored = self._readings = np.zeros(0)
        self._largest_errors: Array | float = np.inf
        self._median = MedianFilter()
        self._watch: RoomWatch | None = None

    def watch_room(self, home: Array | None = None, largest_errors: Array | float = np.inf) -> None:
        """From now on. Going from the present readings to `home` uses none of the room."""
        self._watch, self._largest_errors = (
            room_watch(self.channels, self._readings),
            largest_errors,
        )
        if home is not None:
            self._watch.rest_between(self._readings[: len(home)], home)

    def monitor(self, readings: Array) -> None:
        self._monitored = readings
        super().monitor(readings)

    def ask(self, w: Array, y: Array) -> Array:
        u = super().ask(w if self.setpoints is None else self.setpoints, y)
        kept = u if self.u_range is None else np.clip(u, *self.u_range)
        sides = np.sign(u - kept)
        self.held_back += bool(sides.any())
        self._reversals += sides * self._sides < 0
        self._sides = np.where(sides, sides, self._sides)
        return kept

    def remember(self, w: Array, y: Array, u: Array, *, in_charge: bool) -> None:
        w = w if self.setpoints is None else self.setpoints
        super().remember(w, y, u, in_charge=in_charge)
        self.errors.append(w - y)
        self._outputs.append(u)
        self._readings = self._median.follow(np.append(y, self._monitored))
        if self._watch is not None:
            self.used = float(self._watch.follow(self._readings, MODEL_FORESIGHT).max())
            if (np.abs(w - self._readings[: len(w)]) > self._largest_errors).any():
                self.used = 1.0
            self.most_used = max(self.most_used, self.used)

    def run(self, periods: int, most_room: float = OUT_OF_CONTROL) -> Procedure[bool]:
        """False if it was cut short because a sensor used more than `most_room`."""
        end = len(self.injection.rows) + periods

        def is_over() -> bool:
            return len(self.injection.rows) >= end or self.used > most_room or self._swings()

        yield Stage(self, is_over)
        if self._swings():
            raise OutOfControlError("the controller swung an actuator from bound to bound")
        if self.used > OUT_OF_CONTROL:
            raise OutOfControlError("a sensor ran away from its setpoint")
        return self.used <= most_room

    def _swings(self) -> bool:
        return bool(self._reversals.max() > limit.MOST_REVERSALS)

    def settle(self, window: int) -> Procedure[tuple[Array, Array]]:
        """Until the actuators and the errors stop moving on average. Gives the means of both."""
        while len(self.errors) < MAX_PERIODS:
            yield from self.run(2 * window)
            rows = np.hstack([self._outputs[-2 * window :], self.errors[-2 * window :]])
            early, late = np.array_split(rows, 2)
            journey = np.abs(self.errors).max(axis=0)
            still = np.append(limit.STEADY_OUTPUT * self.channels.u_span, limit.STEADY * journey)
            # A loop that hunts never stops, but it goes nowhere.
            still += np.maximum(noise_level(rows), late.std(axis=0))
            if (np.abs((mean := late.mean(axis=0)) - early.mean(axis=0)) <= still).all():
                return mean[: self.channels.inputs], mean[self.channels.inputs :]
            window += window // 2
        raise TitodError(f"the loop did not settle in {MAX_PERIODS} periods; check its tuning")

    def measure(self, signal: Multisine, cycles: int) -> Procedure[tuple[LoopResponse, Multisine]]:
        """Also gives the signal that was played, which is smaller if the sensors needed that."""
        for _ in range(limit.MOST_SHRINKS + 1):
            runs, self.most_used = [], 0.0
            for run in range(len(signal.sizes)):
                first, played = len(self.injection.rows), signal.played(run, cycles)
                self.injection.play(played)
                if not (yield from self.run(len(played), TOO_FAR)):
                    break
                runs.append(np.array(self.injection.rows[first : first + len(played)]))
            else:
                job = partial(loop_response, signal, runs, self.channels.u_span)
                return (yield from computed(job)), signal
            self.injection.play(played[:0])
            yield from self.run(signal.cycle)
            if self.used > TOO_FAR:
                break
            signal = replace(signal, sizes=signal.sizes * AIMED_ROOM / self.most_used / 2)
        raise OutOfControlError("the sensors did not come back when the test signal paused")
