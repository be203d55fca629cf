"""Says when control is poor, from the setpoints and the readings alone, and detunes the law."""

import math

from titod.controllers.channels import Channels
from titod.controllers.noise import NoiseLevel
from titod.controllers.oscillation import Oscillation, OscillationDetector
from titod.controllers.tuner import thresholds as limits
from titod.models.arrays import Array


class Monitor:
    """`span` has each sensor's, and `patience` is in periods. `probing` is that signal's swing."""

    def __init__(self, channels: Channels, span: Array, patience: float, probing: float) -> None:
        self._probing, self._noise = probing, NoiseLevel([0.0] * len(span))
        self._last_y: list[float] = []
        self._names, self._span, self._patience = channels.sensors, span.tolist(), patience
        self._bands = 0 * span if channels.y_band is None else channels.y_band
        self._detectors = [OscillationDetector(math.inf, early=True) for _ in span]
        self._large = [math.inf] * len(span)
        self._now = self._poor_until = self._detuned_until = 0.0
        self._cycles, self._recovery = limits.DETUNED_CYCLES, 1.0
        self._first_size = self._first_cycle = self._excused_size = self._excused_until = 0.0
        self.finding: str | None = None
        self.detuning = 1.0
        self.reset()

    def reset(self) -> None:
        """For a new law."""
        for detector in self._detectors:
            detector.reset()
        # For each sensor: when its error last stood at a size from which it must shrink, and that.
        self._marks = [(self._now, 0.0)] * len(self._names)
        self._last_w = [math.nan] * len(self._names)

    def _follow_noise(self, y: list[float], quanta: list[float]) -> None:
        """From second differences, in which an oscillation hardly shows."""
        last, self._last_y = self._last_y or y, y
        if not self._noise.add([now - before for now, before in zip(y, last, strict=True)]):
            return
        for i, (spread, span) in enumerate(zip(self._noise.sigma, self._span, strict=True)):
            floor = max(
                limits.NOISE_SWING * spread / math.sqrt(3), limits.QUANTUM_SWING * quanta[i]
            )
            floor = min(floor, limits.MOST_NOISE_SWING * span)
            self._large[i] = max(limits.LARGE_ERROR * span, floor) + self._bands[i]
            swing = (limits.HARMLESS_SWING + 6 * self._probing) * span + 2 * self._bands[i]
            self._detectors[i].threshold = max(swing, floor)

    def update(self, w: list[float], y: list[float], quanta: list[float]) -> int | None:
        """One period. Returns a sensor whose error is large, and has failed to shrink in time.

        `quanta` has each sensor's smallest step.
        """
        self._now += 1
        self._follow_noise(y, quanta)
        stuck = None
        for i, detector in enumerate(self._detectors):
            error, (since, size) = w[i] - y[i], self._marks[i]
            swings = detector.update(error, w, y)
            if swings and swings.persistent and swings.in_sensor:
                self._detune(i, swings)
            if abs(error) < self._large[i] or abs(w[i] - self._last_w[i]) > self._large[i]:
                self._marks[i] = self._now, abs(error)
            elif self._now - since > self._patience:
                self._marks[i] = self._now, abs(error)
                stuck = i if abs(error) > limits.SHRINKING * size else stuck
        self._last_w = w
        if self._now > self._poor_until:
            self.finding = None
        if self._now > self._detuned_until and self.detuning > 1:
            self.detuning = max(self.detuning * self._recovery, 1.0)
        return stuck

    def report(self, finding: str) -> None:
        """It stands until the next look at the error."""
        self.finding, self._poor_until = self.finding or finding, self._now + self._patience + 1

    def hold_detuned(self, *, fully: bool) -> None:
        """Until `release`, for a law that has yet to be tried on the rig, or that oscillated."""
        self.detuning = limits.MOST_DETUNING if fully else limits.DETUNING
        self._detuned_until = math.inf

    def release(self, periods: float) -> None:
        """A model has shown that it predicts the rig, so full speed returns within this time."""
        self._detuned_until, self._recovery = self._now, limits.MOST_DETUNING ** (-1 / periods)

    def _has_not_helped(self, size: float, cycle: float) -> bool:
        """`size` is a share of the span. Larger and slower swings ask for more feedback."""
        if self.detuning >= limits.MOST_DETUNING:
            return size > self._first_size / limits.SWING_CHANGE
        is_slower = cycle > limits.SLOWER_CYCLE * self._first_cycle
        return is_slower and size > self._first_size * limits.SWING_CHANGE

    def _detune(self, sensor: int, swings: Oscillation) -> None:
        self.finding = self.finding or f"{self._names[sensor]} oscillates"
        self._poor_until = self._now + 6 * swings.cycle
        if self._now < self._excused_until and swings.size < self._excused_size:
            return
        if self._now > self._detuned_until or math.isinf(self._detuned_until):
            self._first_size, self._first_cycle = swings.size / self._span[sensor], swings.cycle
        elif self._has_not_helped(swings.size / self._span[sensor], swings.cycle):
            # So the cycle comes from outside the loop, from friction, or from a curve.
            self._excused_until = self._now + limits.MOST_DETUNED_CYCLES * swings.cycle
            self._excused_size = 2 * swings.size
            self.release(swings.cycle)
            return
        if self._now > self._detuned_until:
            returned = self._now < self._detuned_until + 4 * self._cycles * swings.cycle
            doubled = min(2 * self._cycles, limits.MOST_DETUNED_CYCLES)
            self._cycles = doubled if returned and self._detuned_until else limits.DETUNED_CYCLES
        self._cycles = max(self._cycles, limits.UNSTABLE_CYCLES * swings.grows)
        self.detuning = min(self.detuning * limits.DETUNING, limits.MOST_DETUNING)
        self._detuned_until = self._now + self._cycles * swings.cycle
        self._recovery = limits.DETUNING ** (-2 / (limits.DETUNED_CYCLES * swings.cycle))
        self.reset()
