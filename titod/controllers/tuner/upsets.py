"""Tells the operator of a load, and of how the rig has changed since commissioning."""

import math
from typing import Literal

import numpy as np

from titod.controllers.base import Change, Upset
from titod.controllers.channels import Channels
from titod.controllers.tuner import thresholds as limits
from titod.identification.recursive.estimator import DECISIVE
from titod.models.statespace import StateSpace
from titod.models.summary import response_length

_WEAK_PATH = 0.05  # of a sensor's strongest; a weaker one is not worth a word


def changes_between(old: StateSpace, new: StateSpace, channels: Channels) -> tuple[Change, ...]:
    """The paths whose gain or time constant differs notably. Slow, so not for the period.

    The time constant is the time to 63 % of the step response. A rig that does not settle has
    none, and its gain is that of its first hundred periods.
    """
    settles = old.is_stable() and new.is_stable()
    length = max(map(response_length, (old, new))) if settles else 100
    steps = np.array([model.step_response(length) for model in (old, new)])
    gains = np.array([old.gain(), new.gain()]) if settles else steps[:, -1]
    times = (np.abs(steps) >= 0.63 * np.abs(gains[:, None])).argmax(axis=1) * settles
    sizes = np.abs(gains).max(axis=0) * channels.u_span
    notable = np.abs(gains[1] - gains[0]) > limits.NOTABLE_CHANGE * np.abs(gains[0])
    notable |= np.abs(times[1] - times[0]) > np.maximum(limits.NOTABLE_CHANGE * times[0], 1)
    return tuple(
        Change(
            channels.sensors[i],
            channels.actuators[j],
            tuple(gains[:, i, j].tolist()),
            tuple((times[:, i, j] * channels.period).tolist()) if settles else None,
        )
        for i, j in np.argwhere(notable & (sizes > _WEAK_PATH * sizes.max(axis=1, keepdims=True)))
    )


class UpsetReport:
    """Times are in periods. `wait` is how long a load must stand as the only account."""

    def __init__(self, wait: float) -> None:
        self.counts = {"load": 0, "change": 0}
        self._wait, self._still_from = wait, wait
        self._loads = self._first_load = self._last_at = 0
        self._usual, self._rate = limits.NOTABLE_MOVEMENT, math.exp(1 / (5 * wait))
        self._load_at: int | None = None
        self._last: Upset | None = None
        self._told: tuple[Change, ...] = ()

    def follow_loads(self, loads: int, now: int, movement: float, *, calm: bool) -> list[str]:
        """`loads` counts those that the model in charge has needed. A wrong model needs many.

        Coloured noise needs them too, so the readings' `movement` must stand out from the usual. So
        do creep and the end of a slow move, and so the rig must have been still before.
        """
        before, self._loads = self._loads, loads
        moved = movement > limits.NOTABLE_MOVEMENT * self._usual
        if calm:
            self._usual *= self._rate if movement > self._usual else self._rate**-2
        is_ready, at = now > self._still_from, self._load_at
        if not calm or loads > before or (moved and not is_ready):
            self._still_from = now + limits.STILL_WAITS * self._wait
        if not calm:
            self._load_at = None
        elif at is None and loads > before and moved and is_ready:
            self._load_at, self._first_load = now, loads
        elif at is not None and now > at + self._wait:
            self._load_at = None
            if loads - self._first_load < limits.PLAUSIBLE_LOADS:
                return self._report("load", at, "an upset is taken for a load; the model stays")
        return []

    def follow_changes(self, changes: tuple[Change, ...], now: int) -> list[str]:
        """For those that a move has borne out. They are told again once they differ clearly."""
        if bool(changes) == bool(self._told) and _are_alike(changes, self._told):
            return []
        self._told = changes
        if not changes:
            return ["the rig answers as it did at commissioning again"]
        listed = "; ".join(change.message for change in changes)
        return self._report("change", now, f"an upset is taken for a change of the rig: {listed}")

    def latest(self, now: int, period: float) -> Upset | None:
        last = self._last
        return last and Upset(last.kind, (now - self._last_at) * period, last.probability)

    def _report(self, kind: Literal["load", "change"], at: int, news: str) -> list[str]:
        self.counts = self.counts | {kind: self.counts[kind] + 1}
        self._last, self._last_at = Upset(kind, 0.0, DECISIVE), at
        return [news]


def _are_alike(ours: tuple[Change, ...], theirs: tuple[Change, ...]) -> bool:
    """A path that only one of them has is set against what it was at commissioning."""
    figures: dict[tuple[str, str], list[tuple[float, float]]] = {}
    for change in ours + theirs:
        old, new = zip(change.gain, change.time_constant or (0, 0), strict=True)
        figures.setdefault((change.sensor, change.actuator), [old]).append(new)
    pairs = (pair for x in figures.values() for pair in zip(*x[-2:], strict=True))
    return all(math.isclose(*pair, rel_tol=limits.FURTHER_CHANGE) for pair in pairs)
