"""Reference models: the closed loop that the user asks for, or one that the plant can afford."""

from typing import TypeAlias

import numpy as np

from titod.controllers.youla.scheme import credited
from titod.controllers.youla.split import Split, exact_gain, without_lags
from titod.errors import DesignError
from titod.models.arrays import Array
from titod.models.margins import frequency_grid, peak_gain
from titod.models.sampling import Model, sampled
from titod.models.statespace import StateSpace
from titod.models.transfer import Transfer

# A time constant in seconds for each sensor, or a whole model from setpoints to sensors.
Reference: TypeAlias = tuple[float, ...] | Model

# Effort is the peak gain of Q over its steady-state gain: what noise and model error meet.
_CHOSEN_EFFORT = 4.0
_TOLERABLE_EFFORT = 20.0
_CHOSEN_PEAK_SENSITIVITY = 1.5
_HIGHEST_CHOSEN_ORDER = 3
_TIMES_IN_PERIODS = 2.0 * 1.25 ** np.arange(60)
_GAIN_TOLERANCE = 1e-3


def lag_model(times: tuple[float, ...], orders: tuple[int, ...]) -> Transfer:
    """diag 1/(τ s + 1)^n"""
    size = len(times)
    lags = [
        (time**n * np.poly([-1 / time] * n)).tolist() for time, n in zip(times, orders, strict=True)
    ]
    num = [[[float(i == j)] for j in range(size)] for i in range(size)]
    den = [[lags[i] if i == j else [1.0] for j in range(size)] for i in range(size)]
    return Transfer(num, den, np.zeros((size, size)))


def with_unit_gain(system: StateSpace, name: str) -> StateSpace:
    """Rounded coefficients would otherwise leave an offset."""
    if not system.is_stable():
        raise DesignError(f"the {name} reference model is unstable; give a stable one")
    gain, identity = exact_gain(system), np.eye(system.outputs)
    if np.abs(gain - identity).max() > _GAIN_TOLERANCE:
        raise DesignError(
            f"the {name} reference model has the steady-state gain {gain.round(4).tolist()}, "
            "which would leave an offset; make it the identity matrix"
        )
    return system.between(identity, np.asarray(np.linalg.inv(gain), dtype=float))


def relative_degrees(model: Model) -> tuple[int, ...] | None:
    """Of each output, and at least 1; None for a sampled model, which does not show them."""
    if model.period is not None:
        return None
    system = model.state_space()
    rate = max(float(np.abs(system.poles()).max(initial=0.0)), 1e-9)
    counts = without_lags(system, np.full(model.outputs, 1 / rate))[1]
    return tuple(max(count, 1) for count in counts)


class Tuner:
    """Judges lags as reference models for the split of a sampled plant."""

    def __init__(self, parts: Split, period: float) -> None:
        self._parts, self._period = parts, period
        inverse = parts.inverse()
        self._frequencies = frequency_grid(np.append(inverse.poles(), 1 - 1e-4), period)
        self._inverse = inverse.response(self._frequencies) / np.linalg.norm(inverse.gain(), 2)
        self._remainder = parts.remainder().response(self._frequencies)

    def orders_for(self, times: tuple[float, ...]) -> tuple[int, ...]:
        """The lowest order that does not amplify noise far more than the next one."""
        choices = self.order_choices()
        efforts = [self._judge(times, orders)[0] for orders in choices]
        enough = max(_TOLERABLE_EFFORT, 3 * min(efforts))
        return next(n for n, effort in zip(choices, efforts, strict=True) if effort <= enough)

    def order_choices(self) -> list[tuple[int, ...]]:
        return [(n,) * len(self._parts.lags) for n in range(1, _HIGHEST_CHOSEN_ORDER + 1)]

    def quickest_times(self, orders: tuple[int, ...]) -> tuple[float, ...]:
        """By bisection: a slower reference model needs less effort and is more robust."""
        low, high = -1, len(_TIMES_IN_PERIODS) - 1
        while high - low > 1:
            middle = (low + high) // 2
            effort, sensitivity = self._judge(self._times(middle), orders)
            if effort <= _CHOSEN_EFFORT and sensitivity <= _CHOSEN_PEAK_SENSITIVITY:
                high = middle
            else:
                low = middle
        return self._times(high)

    def _times(self, index: int) -> tuple[float, ...]:
        return (float(_TIMES_IN_PERIODS[index]) * self._period,) * len(self._parts.lags)

    def _judge(self, times: tuple[float, ...], orders: tuple[int, ...]) -> tuple[float, float]:
        """Effort and peak sensitivity."""
        ones: Array = np.ones(len(times))
        reference = credited(self._parts, sampled(lag_model(times, orders), self._period), ones)
        response = reference.response(self._frequencies)
        sensitivity = np.diag(ones) - self._remainder @ response
        return peak_gain(self._inverse @ response), peak_gain(sensitivity)
