"""Turns the passing of real time into steps of a plant."""

from titod.hil_sim.plants.base import Plant
from titod.models.arrays import Array

_STEPS_PER_PERIOD = 100
_LONGEST_STEP = 0.001
_PHASE_GAIN = 0.1


class Pacing:
    """Moves in whole multiples of a short step, so that a linear plant reuses its matrices."""

    def __init__(self, plant: Plant, period: float, now: float) -> None:
        self._plant = plant
        self._step = min(period / _STEPS_PER_PERIOD, _LONGEST_STEP)
        self._time = now

    def is_due(self, now: float) -> bool:
        return now - self._time >= self._step

    def advance(self, u: Array, until: float) -> None:
        steps = max((until - self._time) // self._step, 0)
        self._time += steps * self._step
        # In two parts, so that a busy computer's ragged intervals still have few lengths.
        odd_steps = steps % _STEPS_PER_PERIOD
        for part in (steps - odd_steps, odd_steps):
            if part:
                self._plant.advance(u, part * self._step)

    def note_write(self, now: float) -> None:
        """The host's period is at the point where it writes."""


class SampledPacing(Pacing):
    """For a plant in z, which knows only whole periods.

    Its steps are drawn to the middle between two writes. Near a write, jitter would give some
    periods two steps and others none.
    """

    def __init__(self, plant: Plant, period: float, now: float) -> None:
        super().__init__(plant, period, now)
        self._step = period
        self._gain = 1.0
        self._drawn_at: float | None = None

    def note_write(self, now: float) -> None:
        # Once a step, or fast writes would hold the plant still.
        if self._time != self._drawn_at:
            self._time += self._gain * (now - self._step / 2 - self._time)
            self._drawn_at, self._gain = self._time, _PHASE_GAIN
