"""Turns the rig's readings into those of a rig that is linear."""

import numpy as np

from titod.errors import DesignError
from titod.identification.nonlinear.transport import VaryingLags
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

    def rest_at(self, nominal: Array, delivered: Array, signals: Array) -> None:
        """`signals` are those that a flow may follow."""
        flow = self._flow
        self._share = float(flow.share(signals[flow.signal])) if flow else 1.0
        trusted = float(flow.trusted(self._share)) if flow else 1.0
        self._lags = [
            VaryingLags(x, self._period, delivered, trusted) for x in self._varying.values()
        ]
        inputs = self._inputs(nominal, delivered)
        self._x = np.linalg.solve(np.eye(len(self._a)) - self._a, self._b @ inputs).astype(float)
        self._outputs = outputs = self._c @ self._x + self._d @ inputs
        self._missed: dict[int, float] = {}
        self._pipes = {
            i: (Pipe(x.delay, outputs[i, 0], 1.0), Pipe(x.delay, outputs[i, column], self._share))
            for column, (i, x) in enumerate(self._varying.items(), 2)
        }

    def _inputs(self, nominal: Array, delivered: Array) -> Array:
        """As columns. After these two come those of each sensor that varies with the flow."""
        share = self._flow.trusted([self._share]) if self._flow else np.ones(1)
        felt = (x.inputs(delivered[None], share)[0] for x in self._lags)
        return np.array([nominal, delivered, *felt]).T

    def advance(self, nominal: Array, delivered: Array, signals: Array) -> None:
        """One period, with inputs that count from the working point."""
        if self._flow:
            steady = float(self._flow.share(signals[self._flow.signal]))
            self._share = steady + self._flow.kept(self._period) * (self._share - steady)
        inputs = self._inputs(nominal, delivered)
        self._x = self._a @ self._x + self._b @ inputs
        self._outputs = self._c @ self._x + self._d @ inputs
        for column, (i, (usual, varying)) in enumerate(self._pipes.items(), 2):
            usual.push(self._outputs[i, 0], 1.0, self._period)
            varying.push(self._outputs[i, column], self._share, self._period)

    def linear(self, y: Array) -> Array:
        """Once in each period, before `advance`."""
        result: Array = y + self._outputs[:, 0] - self._outputs[:, 1]
        for i, (usual, varying) in self._pipes.items():
            (linear, delay), (real, late) = usual.outlet(), varying.outlet()
            late += self._varying[i].second_lag * (1 / self._share - 1)
            lag = _SMOOTHING * max(late - delay, 0.0)
            missed, kept = y[i] - real, lag / (lag + self._period)
            self._missed[i] = missed + kept * (self._missed.get(i, missed) - missed)
            result[i] = linear + self._missed[i]
        return result
