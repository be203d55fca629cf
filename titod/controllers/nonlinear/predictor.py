"""Turns the rig's readings into those of a rig that is linear."""

import numpy as np

from titod.errors import DesignError
from titod.models.arrays import Array
from titod.models.nonlinear.flow import Flow, Pipe
from titod.models.statespace import StateSpace

# A mode that does not settle is made to, within this many periods, or an offset would stay.
_LONGEST_MEMORY = 2000
# What the model did not predict is smoothed over this share of the delay that the flow has added.
# The loop then stands an error of that delay which grows with it.
_SMOOTHING = 0.35
_SPARE_DELAY = 10  # periods, which a fit may have taken for lags


class ReadingPredictor:
    """A filtered Smith predictor (Normey-Rico and Camacho, 2009) for all that is not inverted.

    It runs the linear model on what the law asked for, and the whole model on what the actuators
    delivered. The law reads the first, plus the rig's difference from the second.
    """

    def __init__(self, model: StateSpace, flow: Flow | None) -> None:
        self._flow, self._period = flow, model.period or 1.0
        radius = float(np.abs(model.poles()).max(initial=0.0))
        slowest = 1 - 1 / _LONGEST_MEMORY
        self._a = model.a * (1.0 if radius < 1 - 1e-9 else slowest / radius)
        self._b, self._c, self._d = model.b, model.c.copy(), np.zeros(model.d.shape)
        self._varying = dict(flow.sensors) if flow else {}
        # A varying delay may get shorter, so the model is read that far ahead.
        ahead = {i: x.delay / self._period for i, x in self._varying.items()}
        if max(ahead.values(), default=0) > 2 * model.states + _SPARE_DELAY:
            raise DesignError(
                "a delay that follows the flow is far longer than the model's; give it in "
                "seconds, at the `nominal` flow"
            )
        for index, periods in ahead.items():
            for left in periods - np.arange(periods):
                self._d[index] += min(left, 1) * self._c[index] @ self._b
                self._c[index] += min(left, 1) * (self._c[index] @ self._a - self._c[index])
        self._usual = self._lag_steps(1.0)

    def _lag_steps(self, share: float) -> Array:
        """The a and b of each sensor's varying lag."""
        if self._flow is None:
            return np.array([[0.0], [1.0]])
        return np.vstack(self._flow.lag_steps(np.array([share]), len(self._c), self._period))

    def rest_at(self, nominal: Array, delivered: Array, signals: Array) -> None:
        """`signals` are those that a flow may follow."""
        self._share = float(self._flow.share(signals[self._flow.signal])) if self._flow else 1.0
        kept, push = self._lag_steps(self._share)
        self._lagged = np.outer(delivered, push / (1 - kept))  # as each sensor's lag has them
        inputs = np.column_stack([nominal, self._lagged])
        self._x = np.linalg.solve(np.eye(len(self._a)) - self._a, self._b @ inputs).astype(float)
        self._read(inputs)
        self._missed: dict[int, float] = {}
        self._pipes = {
            i: (Pipe(x.delay, self._linear[i], 1.0), Pipe(x.delay, self._real[i], self._share))
            for i, x in self._varying.items()
        }

    def _read(self, inputs: Array) -> None:
        outputs = self._c @ self._x + self._d @ inputs
        self._linear = outputs[:, 0]
        self._real = outputs.diagonal(1) if self._flow else outputs[:, 1]

    def advance(self, nominal: Array, delivered: Array, signals: Array) -> None:
        """One period, with inputs that count from the working point."""
        felt, period = delivered, self._period
        if self._flow:
            steady = float(self._flow.share(signals[self._flow.signal]))
            self._share = steady + self._flow.kept(period) * (self._share - steady)
            (kept, push), before = self._lag_steps(self._share), self._lagged
            self._lagged = kept * before + push * delivered[:, None]
            felt = (self._lagged - self._usual[0] * before) / self._usual[1]
        inputs = np.column_stack([nominal, felt])
        self._x = self._a @ self._x + self._b @ inputs
        self._read(inputs)
        for i, (usual, varying) in self._pipes.items():
            usual.push(self._linear[i], 1.0, period)
            varying.push(self._real[i], self._share, period)

    def linear(self, y: Array) -> Array:
        """Once in each period, before `advance`."""
        result: Array = y + self._linear - self._real
        for i, (usual, varying) in self._pipes.items():
            (linear, delay), (real, late) = usual.outlet(), varying.outlet()
            lag = _SMOOTHING * max(late - delay, 0.0)
            missed, kept = y[i] - real, lag / (lag + self._period)
            self._missed[i] = missed + kept * (self._missed.get(i, missed) - missed)
            result[i] = linear + self._missed[i]
        return result
