"""Predicts the sensors that have limits but no setpoint."""

import numpy as np

from titod.controllers.channels import Channels
from titod.controllers.noise import NoiseLevel
from titod.models.arrays import Array
from titod.models.margins import output_scales
from titod.models.statespace import StateSpace

# The share of a reading's surprise that is believed at once, which averages out its noise.
_BIAS_GAIN = 0.1
_LEAST_CHANGE = 1e-3  # of a sensor's scale, that is worth a new plan


class MonitoredSensors:
    """Each model runs on the applied outputs, and what it misses is taken to last."""

    def __init__(self, channels: Channels) -> None:
        sensors, span = channels.monitored, channels.u_span
        self.scales = np.array([output_scales(sensor.model, span)[0] for sensor in sensors])
        self.model = StateSpace.static(np.zeros((len(sensors), len(span))), channels.period)
        for sensor, row in zip(sensors, np.diag(1 / self.scales), strict=True):
            self.model += sensor.model.between(row[:, None], np.diag(span))
        self._places = [sensor.reading for sensor in sensors]
        self._state = np.zeros(self.model.states)
        self.bias = np.zeros(len(sensors))
        self._read = False
        self._noise = NoiseLevel([0.0] * len(sensors))
        self.mark()

    def mark(self) -> None:
        self._marked = self.bias

    def has_changed(self) -> bool:
        """Whether what the models miss has changed since `mark`, by more than noise."""
        least = np.maximum(self._noise.sigma, _LEAST_CHANGE)
        return bool((np.abs(self.bias - self._marked) > least).any())

    def recall(self, past_u: Array) -> None:
        """From rest under the oldest of these scaled outputs."""
        a, b = self.model.a, self.model.b
        self._state = np.linalg.lstsq(np.eye(len(a)) - a, b @ past_u[0])[0]
        for u in past_u:
            self.advance(u)
        self._read = False

    def read(self, readings: Array) -> None:
        """Corrects the bias by the rig's monitored readings, in their units; NaN is left out."""
        surprise = readings[self._places] / self.scales - self._level()
        surprise[~np.isfinite(surprise)] = 0.0
        self.bias = self.bias + (_BIAS_GAIN if self._read else 1.0) * surprise
        self._noise.add(surprise)
        self._read = True

    def advance(self, u: Array) -> None:
        """One period on, with the scaled `u` (actuators,) applied."""
        self._state = self.model.a @ self._state + self.model.b @ u

    def outlook(self, u: Array) -> tuple[Array, Array]:
        """The sensors as modelled, and how far the models' state moves in a period under `u`."""
        if not self._places:
            return self.bias, self._state
        return self._level(), self.model.a @ self._state + self.model.b @ u - self._state

    def _level(self) -> Array:
        return self.model.c @ self._state + self.bias
