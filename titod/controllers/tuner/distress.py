"""Signs, visible within a few periods, that the law in charge is making things worse."""

import math

import numpy as np

from titod.controllers.channels import Channels
from titod.controllers.tuner.ringing import RingingDetector
from titod.identification.filters import noise_level
from titod.models.arrays import Array

_NOISE_SWING = 12.0  # standard deviations, from peak to peak
_QUANTUM_SWING = 4.5  # a loop hunts by a few steps of a coarse sensor
_LISTENING_PERIODS = 40
_NEAR_TRIP = 0.3  # of the way from the setpoint to a trip limit


class DistressWatch:
    def __init__(self, channels: Channels) -> None:
        self._channels = channels
        self._detectors = [RingingDetector(math.inf) for _ in channels.sensors]
        self._harmless = np.zeros(channels.outputs)
        self.noise: Array | None = None
        self._heard: list[Array] = []
        self._quanta = [math.inf] * channels.outputs
        self._last = [math.nan] * channels.outputs
        self._least_way = np.full(channels.outputs, np.inf)

    def expect(self, harmless: Array, noise: Array | None) -> None:
        """Begin afresh. `harmless` is the swing of each output that does not count."""
        self._harmless = harmless
        self.noise = self.noise if noise is None else noise
        self._set_thresholds()
        self.forget()

    def forget(self) -> None:
        """The setpoint has moved, so the errors so far say nothing about the ones to come."""
        self._least_way = np.full(len(self._detectors), np.inf)
        for detector in self._detectors:
            detector.forget()

    def oscillating(self, w: Array, y: Array) -> str | None:
        if self.noise is None:
            self._listen(y)
        found = None
        for index, (aim, value) in enumerate(zip(w.tolist(), y.tolist(), strict=True)):
            step, self._last[index] = abs(value - self._last[index]), value
            if 0 < step < self._quanta[index]:
                self._quanta[index] = step
                self._set_thresholds()
            if self._detectors[index].rings(aim - value):
                found = f"{self._channels.sensors[index]} oscillates"
        return found

    def running_away(self, w: Array, y: Array) -> str | None:
        channels = self._channels
        room = np.where(y > w, channels.y_high - w, w - channels.y_low)
        way = np.abs(y - w) / np.maximum(room, 1e-300)
        self._least_way = np.minimum(self._least_way, way)
        away = (way > _NEAR_TRIP) & (self._least_way < _NEAR_TRIP / 2.5)
        return f"{channels.sensors[away.argmax()]} heads for its trip limit" if away.any() else None

    def _listen(self, y: Array) -> None:
        self._heard.append(y)
        if len(self._heard) == _LISTENING_PERIODS:
            self.noise = noise_level(np.array(self._heard))
            self._set_thresholds()

    def _set_thresholds(self) -> None:
        if self.noise is None:
            return
        floors = np.maximum(self._harmless, _NOISE_SWING * self.noise).tolist()
        for detector, floor, quantum in zip(self._detectors, floors, self._quanta, strict=True):
            detector.threshold = max(floor, _QUANTUM_SWING * quantum)
