"""The readings as the candidates get them: scaled, without spikes, and with their variance."""

import math
import operator

import numpy as np

from titod.controllers.noise import NoiseLevel
from titod.controllers.tuner import thresholds as limits
from titod.identification.recursive.estimator import ParameterEstimator
from titod.models.arrays import Array

_ERROR_RATE = 0.3  # of the running prediction error, in one of the noise level's blocks


class Readings:
    """Each sensor counts in its `span`. `noise` is its standard deviation, if that is known."""

    def __init__(self, noise: Array | None, span: Array, response_time: float) -> None:
        least = np.maximum(0 if noise is None else noise / span, limits.LEAST_NOISE + 0 * span)
        self._span, self._level = span, NoiseLevel(least.tolist())
        self._last: list[float] = []
        self._moved = [0.0] * len(span)
        self._steps, self._squares = [math.inf] * len(span), 0 * span
        self._kept, self._was_wild = math.exp(-limits.MOVEMENT_DECAY / response_time), 0
        self._set_noise([limits.FIRST_NOISE] * len(span) if noise is None else least.tolist())
        # Of the latest period:
        self.believed: list[float] | None = None  # the readings, unless they were missed or wild
        self.step: Array | None = None  # how far they have jumped, if that was no spike
        self.variances = self._noise.copy()
        self.movement = 0.0  # the squared distance that they have lately moved

    def take(self, y: Array | None, predictor: ParameterEstimator, curvature: float) -> None:
        """One period. A model may be wrong by the share `curvature` of the movement."""
        self.believed = self.step = None
        if y is None:
            return
        readings, expected = (y / self._span).tolist(), predictor.increments.tolist()
        steps = list(map(operator.sub, readings, self._last or readings))
        if self._is_spike(steps, expected):
            return
        self.believed = self._last = readings
        self.movement = 0.0
        for i, step in enumerate(steps):
            moved = self._moved[i] = self._kept * self._moved[i] + step
            self.movement += moved * moved
        wrong = predictor.stride * curvature**2 * self.movement
        for i, noise in enumerate(self._noise):
            self.variances[i] = noise + wrong + (limits.TIMING_ERROR * expected[i]) ** 2
        if self._level.add(predictor.errors):
            self._squares += _ERROR_RATE * (self._level.mean_squares - self._squares)
            self._set_noise(self._level.sigma)

    def prediction_error(self) -> Array:
        """The running RMS of the model in charge, for each sensor in its unit."""
        return np.asarray(np.sqrt(self._squares) * self._span, dtype=float)

    def _is_spike(self, steps: list[float], expected: list[float]) -> bool:
        """A first wild reading is passed over. A second is a step of the readings."""
        wild = False
        for i, step in enumerate(map(abs, steps)):
            if 0 < step < self._steps[i]:
                self._steps[i] = step
            if (beyond := step - limits.WILD_SIGMAS * math.sqrt(self._noise[i])) > 0:
                wild |= beyond > limits.WILD_RESPONSES * max(map(abs, expected))
        self._was_wild = self._was_wild + 1 if wild else 0
        if self._was_wild == 2:
            self.step = np.abs(steps)
        return self._was_wild == 1

    def _set_noise(self, sigmas: list[float]) -> None:
        # A coarse sensor seems noiseless at rest, but is still wrong by part of a step.
        steps = [step if step < math.inf else 0.0 for step in self._steps]
        sigmas = [max(x, step / math.sqrt(12)) for x, step in zip(sigmas, steps, strict=True)]
        self._noise = [sigma * sigma for sigma in sigmas]
        self.noise_power = sum(self._noise)
        # In the sensors' units: their standard deviations, and their smallest steps.
        self.noise: Array = sigmas * self._span
        self.quanta: list[float] = (steps * self._span).tolist()
