"""Small steps of many sizes, which tell stiction from backlash. Large ones show both alike."""

import math

import numpy as np

from titod.controllers.base import Controller
from titod.controllers.history import History
from titod.identification.experiment.assessment import Identified
from titod.identification.experiment.time_scales import TimeScales
from titod.models.arrays import Array
from titod.models.nonlinear.parts import Parts

_STEPS = 48
_SIZES, _REACH = (0.15, 2.0), 2.5  # of a step, and how far from rest it turns back, in bands
_LEAST_BAND = 0.08  # of the experiment's swing, for an actuator in which none was found
_HOLD_SHARE, _HOLD_PERIODS = 0.35, (5, 16)  # of a time constant
_FURTHEST = 1.5  # of a sensor's swing in the experiment; a level that goes further ends the test
_RAMP_EVERY = 4  # so many steps are spread over their hold, to see whether a moving stem slides


class FrictionTest(Controller):
    """Open loop, and well within the swing that the actuators have already had."""

    kind, experimenting = "experiment", True

    def __init__(self, found: Identified, parts: Parts) -> None:
        record, random = found.record, np.random.default_rng(0)
        time_constant = TimeScales.of(found.fit, record).time_constants.max()
        hold = int(np.clip(_HOLD_SHARE * time_constant, *_HOLD_PERIODS))
        self._rest, signals = found.fit.u_mean, []  # at which a level is in balance
        self._middle = (record.cleaned_y.min(axis=0) + record.cleaned_y.max(axis=0)) / 2
        self._room = _FURTHEST * np.ptp(record.cleaned_y, axis=0) / 2
        for j, swing in enumerate(record.swings):
            band = max(parts.friction[j].band if j in parts.friction else 0, _LEAST_BAND * swing)
            reach, levels, way = min(_REACH * band, swing / 2), [0.0], 1.0
            logs = random.uniform(math.log(_SIZES[0]), math.log(_SIZES[1]), _STEPS)
            for step, size in enumerate(band * np.exp(logs)):
                level = np.clip(levels[-1] + way * size, -reach, reach) if step else reach
                shares = np.arange(1, hold + 1) / (1 if step % _RAMP_EVERY else hold)
                levels += (levels[-1] + (level - levels[-1]) * shares.clip(max=1)).tolist()
                way = -math.copysign(1, level) if abs(level) == reach else way
            signals.append(levels)
        self._signal = np.transpose(signals)
        self.rows: list[Array] = []  # [u, y]; y is NaN if it was missed

    @staticmethod
    def is_called_for(found: Identified, parts: Parts) -> bool:
        """A rig that needed feedback in the experiment cannot be left without it."""
        has_play = any(x.kind != "hysteresis" for x in parts.friction.values())
        return has_play and not found.record.closed_loop

    @property
    def progress(self) -> float:
        return min(len(self.rows) / len(self._signal), 1.0)

    def take_over(self, history: History, *, bumpless: bool = True) -> None:
        return

    def ask(self, w: Array, y: Array) -> Array:
        return self._rest + (self._signal[len(self.rows)] if self.progress < 1 else 0)

    def remember(self, w: Array, y: Array, u: Array, *, in_charge: bool) -> None:
        if self.progress < 1:
            self.rows.append(np.concatenate([u, y]))
            if (np.abs(y - self._middle) > self._room).any():
                self._signal = self._signal[: len(self.rows)]

    def miss(self) -> None:
        if self.rows and self.progress < 1:
            self.rows.append(self.rows[-1].copy())
            self.rows[-1][len(self._rest) :] = np.nan
