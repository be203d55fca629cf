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
Orders: TypeAlias = tuple[int, ...]

# Effort is the peak gain of Q over its steady-state gain: what noise and model error meet.
_CHOSEN_EFFORT = 4.0
_TOLERABLE_EFFORT = 20.0
_CHOSEN_PEAK_SENSITIVITY = 1.5
_HIGHEST_CHOSEN_ORDER = 3
_TIMES_IN_PERIODS = 2.0 * 1.25 ** np.arange(60)
_NEARLY = 1.3  # as quick, for which the lower order is preferred
_GAIN_TOLERANCE = 1e-3


def lag_model(times: tuple[float, ...], orders: Orders) -> Transfer:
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


def order_choices(model: Model) -> list[Orders]:
    """From each output's relative degree upwards; a sampled model does not show its own."""
    least: Orders = (1,) * model.outputs
    if model.period is None:
        system = model.state_space()
        rate = max(float(np.abs(system.poles()).max(initial=0.0)), 1e-9)
        least = without_lags(system, np.full(model.outputs, 1 / rate))[1]
    floors = range(1, max(_HIGHEST_CHOSEN_ORDER, *least) + 1)
    return sorted({tuple(max(own, floor) for own in least) for floor in floors})


class LagChooser:
    """Judges lags as reference models for the split of a sampled plant."""

    def __init__(self, parts: Split, period: float, choices: list[Orders]) -> None:
        self._parts, self._period, self._choices = parts, period, choices
        inverse = parts.inverse()
        self._frequencies = frequency_grid(np.append(inverse.poles(), 1 - 1e-4), period)
        self._inverse = inverse.response(self._frequencies) / np.linalg.norm(inverse.gain(), 2)
        self._remainder = parts.remainder().response(self._frequencies)

    def orders_for(self, times: tuple[float, ...]) -> Orders:
        """The lowest order that does not amplify noise far more than the next one."""
        choices = self._choices
        efforts = [self._judge(times, orders)[0] for orders in choices]
        enough = max(_TOLERABLE_EFFORT, 3 * min(efforts))
        return next(n for n, effort in zip(choices, efforts, strict=True) if effort <= enough)

    def quickest(self) -> tuple[tuple[float, ...], Orders]:
        """The time constants and orders with the least mean lag that are still robust."""
        found = [(self._quickest_times(orders), orders) for orders in self._choices]
        lags = [np.dot(times, orders) for times, orders in found]
        return next(x for x, lag in zip(found, lags, strict=True) if lag <= _NEARLY * min(lags))

    def _quickest_times(self, orders: Orders) -> tuple[float, ...]:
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

    def _judge(self, times: tuple[float, ...], orders: Orders) -> tuple[float, float]:
        """Effort and peak sensitivity."""
        ones: Array = np.ones(len(times))
        reference = credited(self._parts, sampled(lag_model(times, orders), self._period), ones)
        response = reference.response(self._frequencies)
        sensitivity = np.diag(ones) - self._remainder @ response
        return peak_gain(self._inverse @ response), peak_gain(sensitivity)
