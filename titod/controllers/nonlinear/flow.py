"""Makes a rig whose lags and gains follow a flow respond as it does at the nominal flow."""

import numpy as np

from titod.errors import DesignError
from titod.models.arrays import Array
from titod.models.nonlinear.flow import Flow
from titod.models.statespace import StateSpace

_TRIED_FLOWS = 129
# A low flow slows the rig, which the inverse would answer with a still lower flow. So it cuts the
# flow to no less than this share of its recent value, unless the law itself asks for that.
_DEEPEST_CUT = 0.6


class FlowInverse:
    """Feedback linearisation of each sensor's varying lag, on a model that only the inputs drive.

    Inputs count from those about which the gains vary. A *nominal* input is one that would do at
    the nominal flow what the real one does at the present flow.
    """

    def __init__(
        self, flow: Flow, model: StateSpace, pivot: Array, limits: tuple[Array, Array]
    ) -> None:
        if not model.is_stable():
            raise DesignError("lags and gains can follow a flow only in a model that settles")
        self._flow, self._pivot, self._period = flow, pivot, model.period or 1.0
        self._gain = model.gain()
        self._inverse_gain = np.linalg.pinv(self._gain * (limits[1] - limits[0]))
        self._inverse_gain *= (limits[1] - limits[0])[:, None]
        self._kept, self._push = self._steps(np.ones(1))
        self._lagged = np.zeros(model.outputs)  # each sensor's lag, at the nominal flow
        self._steady = pivot.copy()  # the inputs, through the longest of those lags
        self._signals: Array | None = None
        if flow.signal < model.inputs:
            low, high = (float(x[flow.signal]) for x in limits)
            self._signals = np.linspace(low, high, _TRIED_FLOWS)
            self._shares = flow.share(self._signals)
            self._tried = self._steps(self._shares)

    def _steps(self, shares: Array) -> tuple[Array, Array]:
        """The a and b of each sensor's lag, as (shares, sensors)."""
        shares, shape = self._flow.trusted(shares), (len(shares), len(self._gain))
        kept, push = np.zeros(shape), np.ones(shape)
        for index, transport in self._flow.sensors.items():
            kept[:, index], push[:, index] = transport.lag_step(shares, self._period)
        return kept, push

    def _steps_at(self, v: Array, y: Array) -> tuple[Array, Array]:
        return self._steps(self._flow.share(np.append(v, y)[[self._flow.signal]]))

    def nominal(self, v: Array, y: Array) -> Array:
        """The nominal inputs for the real ones `v`, at the readings `y`."""
        kept, push = self._steps_at(v, y)
        moved = self._gain @ (v - self._pivot)
        change = ((kept - self._kept) * self._lagged + push * moved) / self._push - moved
        return np.asarray(v + self._inverse_gain @ change[0])

    def real(self, nominal: Array, y: Array) -> Array:
        """The inverse of `nominal`."""
        kept, push = self._steps_at(nominal, y) if self._signals is None else self._tried
        moved = self._gain @ (nominal - self._pivot)
        change = ((self._kept - kept) * self._lagged + self._push * moved) / push - moved
        inputs: Array = nominal + change @ self._inverse_gain.T
        if self._signals is None:
            return np.asarray(inputs[0])
        # An actuator sets the flow, so the flow that is tried must be the one that results.
        j = self._flow.signal
        asked, recent = self._flow.share([nominal[j], self._steady[j]])
        allowed = self._shares >= min(asked, _DEEPEST_CUT * recent, self._shares.max())
        excess = np.where(allowed, self._signals - inputs[:, j], np.nan)
        crossings = np.flatnonzero((excess[:-1] <= 0) & (excess[1:] > 0))
        if not len(crossings):
            nearest = np.nanargmin(np.abs(excess * push.min(axis=1)))
            if 0 < nearest < len(excess) - 1:  # at the deepest cut, or at a peak of its effect
                inputs[nearest, j] = self._signals[nearest]
            return np.asarray(inputs[nearest])
        k = crossings[np.abs(self._signals[crossings] - self._steady[j]).argmin()]
        share = excess[k] / (excess[k] - excess[k + 1])
        return np.asarray(inputs[k] + share * (inputs[k + 1] - inputs[k]))

    def load(self, y: Array) -> Array:
        """What the flow adds to the inputs, as far as that is slow. A planner's limits need it."""
        return self.nominal(self._steady, y) - self._steady

    def rest_at(self, v: Array, y: Array) -> None:
        """Begins in the steady state of these real inputs and readings."""
        kept, push = self._steps_at(v, y)
        self._steady, self._lagged = v, (push / (1 - kept))[0] * (self._gain @ (v - self._pivot))

    def advance(self, v: Array, nominal: Array) -> None:
        """One period, with the real inputs `v` and their nominal ones."""
        moved = self._gain @ (nominal - self._pivot)
        self._lagged = self._kept[0] * self._lagged + self._push[0] * moved
        self._steady = v + max(self._kept.max(), 0.9) * (self._steady - v)
