"""Learns how far a sensor may jump, once it has given a lone wild reading."""

import math

from titod.loop.guards.thresholds import SPIKE_RATIO, STEP_MEMORY, STEPS_TO_LEARN

_KEPT = 1 - 1 / STEP_MEMORY


class SpikeLimit:
    """For a sensor with no `max_rate`. One that has never spiked is never delayed."""

    def __init__(self) -> None:
        self.max_step = math.inf
        self._steps = 0
        self._last = 0.0
        self._usual = 0.0  # the largest recent step, before the last
        self._finest = math.inf  # so that the flicker of a coarse sensor is no spike

    @property
    def usual_step(self) -> float:
        """The largest lately; infinite until enough have been seen."""
        return max(self._usual, abs(self._last)) if self._steps > STEPS_TO_LEARN else math.inf

    def follow(self, step: float) -> None:
        """`step` is the change between two readings that were believed."""
        last, self._last = self._last, step
        size, last_size = abs(step), abs(last)
        self._steps += 1
        if 0 < size < self._finest:
            self._finest = size
        if size > self.max_step:
            self.max_step = math.inf  # the jump lasted, so the rig can move this fast
        if last_size > SPIKE_RATIO * self._usual and self._steps > STEPS_TO_LEARN:
            usual = max(self._usual, self._finest, abs(last + step))
            if last_size > SPIKE_RATIO * usual:
                self.max_step, self._last = math.sqrt(usual * last_size), 0.0
                return
        self._usual *= _KEPT
        if last_size > self._usual:
            self._usual = last_size
