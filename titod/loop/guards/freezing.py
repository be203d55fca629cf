"""Finds a reading that has frozen, on a sensor whose noise should keep it changing.

A healthy reading repeats too: on a coarse sensor, a shaft at a standstill or an exact simulation.
So the sensor must have shown noise of more than its own resolution, right up to the freeze. The
weaker that evidence, the more else is needed: a jump before the freeze, or a hard drive during it.
With no noise at all, it takes minutes of full drive after a change that no rig makes.
"""

import math
from collections import deque
from typing import NamedTuple

from titod.loop.guards import thresholds as limit
from titod.loop.guards.actuators import ActuatorMoves
from titod.loop.settings import LoopSettings

_RUN_KEPT = 1 - 1 / limit.RUN_MEMORY


class Jump(NamedTuple):
    """What a change of the reading is, against the sensor's range and its usual steps."""

    is_far: bool
    is_unexplained: bool  # far, with no unusual step of an actuator before it
    is_over_the_range: bool


NO_JUMP = Jump(False, False, False)


class NoiseEvidence:
    """Counts kinks: changes of slope that rounding cannot make, in alternating directions."""

    def __init__(self, *, on_slopes: bool) -> None:
        """Without `on_slopes`, only those count at which the reading turns round."""
        self.turning_share = 0.0  # of the recent changes
        self.longest_run = 0.0  # of equal readings, lately
        self._on_slopes = on_slopes
        self._kinks = self._since_kink = 0  # since the noise began; readings since the last
        self._gap = 0.0  # between recent kinks, on average
        self._step = self._bend = self._largest = 0.0
        self._finest = self.least_kink = math.inf

    @property
    def kink_rate(self) -> float:
        """For each reading; 0 if the sensor has not shown noise up to its latest change."""
        noisy = self._kinks > limit.FEWEST_KINKS and self.longest_run < limit.LONGEST_NOISY_RUN
        return 1 / self._gap if noisy else 0.0

    def add(self, step: float, repeats: int, *, from_zero: bool, explained: bool) -> None:
        """A change, after so many equal readings. The actuators may have `explained` it."""
        size, bend = abs(step), step - self._step
        if not self._finest <= size <= self._largest:
            self._finest, self._largest = min(self._finest, size), max(self._largest, size)
            self.least_kink = max(limit.KINK_STEPS * self._finest, limit.ROUNDING * self._largest)
        self.longest_run *= _RUN_KEPT
        if repeats > self.longest_run and not from_zero:
            self.longest_run = repeats
        sharp = abs(bend) > self.least_kink
        turns = sharp and step * self._step < 0
        kinks = turns or (sharp and self._on_slopes and bend * self._bend < 0)
        rounding = limit.ROUNDING * self._largest
        has_converged = size < rounding and abs(self._step) < rounding
        self._step, self._bend = step, bend
        self._since_kink += repeats + 1
        gap = self._gap if self._gap > 2 else 2
        if has_converged or self._since_kink > limit.MISSING_KINKS * gap:
            self._kinks = 0
        if explained:
            self._kinks = self._since_kink = 0
            return
        self.turning_share += (turns - self.turning_share) / limit.TURN_MEMORY
        if kinks:
            self._kinks += 1
            counted = self._kinks if self._kinks < limit.KINK_MEMORY else limit.KINK_MEMORY
            self._gap += (self._since_kink - self._gap) / counted
            self._since_kink = 0


class EvenPace:
    """Under a constant drive, a reading that moves at an even pace slows down before it stops."""

    def __init__(self) -> None:
        self._marks = deque[tuple[int, float]](maxlen=2 * limit.PACE_STRETCHES + 1)

    def add(self, now: int, value: float, stretch: float) -> None:
        if not self._marks or abs(value - self._marks[-1][1]) > stretch:
            self._marks.append((now, value))

    def has_stopped(self, now: int, repeats: int, still_for: int) -> bool:
        """The actuators have been `still_for` so many readings."""
        if len(self._marks) != self._marks.maxlen or now - self._marks[0][0] > still_for:
            return False
        (began, first), (halfway, middle), (ended, last) = list(self._marks)[
            :: limit.PACE_STRETCHES
        ]
        before, lately = (middle - first) / (halfway - began), (last - middle) / (ended - halfway)
        one_way = [value for _, value in self._marks]
        is_even = one_way == sorted(one_way, reverse=last < first) and (
            abs(lately) > limit.EVEN_PACE * abs(before)
        )
        took = ended - halfway
        return (
            is_even
            and now - repeats - ended <= took / 2
            and repeats > limit.RUNS_AFTER_A_JUMP * took
        )


class FreezeCheck:
    def __init__(self, settings: LoopSettings, index: int, moves: ActuatorMoves) -> None:
        self._is_controlled = index in settings.controlled
        self._moves, self._period = moves, settings.channels.period
        # A shaft jitters as it moves and not when it stands, while another actuator may drive hard.
        self._noise = NoiseEvidence(on_slopes=settings.channels.inputs == 1)
        self._pace, self._now = EvenPace(), 0
        self._value = math.nan
        self._jump = NO_JUMP
        self.restart()

    def restart(self) -> None:
        self._repeats = self._hard_driven = self._unanswered = 0
        self._u_before: list[float] | None = None
        self._is_frozen = False

    def is_frozen(self, value: float, jump: Jump, driven: list[float] | None) -> bool:
        """It holds until the value changes."""
        self._now += 1
        if value == self._value:
            self._repeats += 1
            self._is_frozen = self._is_frozen or self._has_frozen(driven)
            return self._is_frozen
        if not (self._is_frozen or math.isnan(self._value)):
            step, swinging = value - self._value, self._moves.is_swinging
            self._noise.add(step, self._repeats, from_zero=self._value == 0, explained=swinging)
            # One change behind, since the last one may be the jump to a false value.
            self._pace.add(self._now - self._repeats - 1, self._value, self._noise.least_kink)
        self._value, self._jump = value, jump
        if self._repeats:
            self.restart()
        self._u_before = driven
        return False

    def _has_frozen(self, driven: list[float] | None) -> bool:
        moves = self._moves
        if driven is None or moves.is_safe(driven):
            return False
        self._u_before = self._u_before or driven
        moved = moves.largest_move(self._u_before, driven) > limit.HARD_MOVE
        at_limit = moves.is_at_full_drive(driven)
        self._hard_driven += moved or at_limit
        self._unanswered += moved and at_limit
        return self._has_lost_its_noise() or (self._is_controlled and self._has_stopped_dead())

    def _has_lost_its_noise(self) -> bool:
        noise, repeats = self._noise, self._repeats
        if not (rate := noise.kink_rate):
            return False
        # A kink takes two changes, so readings change at about the root of its rate.
        usual_run = max(rate**-0.5, noise.longest_run / 3)
        if self._jump.is_unexplained:
            return repeats > limit.RUNS_AFTER_A_JUMP * usual_run
        # Many a noisy sensor reads exactly 0 at a standstill.
        if self._value == 0 or repeats <= limit.RUNS_TO_FREEZE * usual_run:
            return False
        if noise.turning_share > limit.PLAIN_NOISE and noise.longest_run <= limit.SHORT_RUN:
            return repeats * self._period > limit.FROZEN_SECONDS
        return self._is_long(self._hard_driven)

    def _has_stopped_dead(self) -> bool:
        """After a jump over its whole range, or in the middle of a steady rise or fall."""
        # If an actuator may have caused the jump, then its next large move must show too.
        in_vain = self._hard_driven if self._jump.is_unexplained else self._unanswered
        if self._jump.is_over_the_range and self._is_long(in_vain):
            return True
        return (
            self._is_long(self._hard_driven)
            and (self._value != 0 or self._jump.is_far)
            and self._pace.has_stopped(self._now, self._repeats, self._moves.still_for)
        )

    def _is_long(self, periods: int) -> bool:
        return periods * self._period > limit.LOOP_BREAK_SECONDS
