"""Adds the parts of `[plant.parts]` to any process."""

import numpy as np

from titod.models.arrays import Array
from titod.models.nonlinear.flow import Pipe, Transport
from titod.models.nonlinear.friction import Stem
from titod.models.nonlinear.parts import Parts


class AddedParts:
    """The lags and the delay that follow a flow come on top of the process's own.

    Gains vary about the first outputs.
    """

    def __init__(self, parts: Parts, outputs: Array) -> None:
        self._parts, self._first = parts, outputs.copy()
        self._stems: dict[int, Stem] | None = None
        self._flow, self._lagged = 1.0, np.zeros((len(outputs), 2))
        varying = parts.flow.sensors if parts.flow else {}
        self._pipes = {i: Pipe(transport.delay, 0.0, 1.0) for i, transport in varying.items()}

    def delivered(self, u: Array) -> Array:
        if self._stems is None:
            self._stems = {j: Stem(x, float(u[j])) for j, x in self._parts.friction.items()}
        positions = np.array(u, dtype=float)
        for j, stem in self._stems.items():
            positions[j] = stem.follow(float(u[j]))
        return self._parts.steady(positions)

    def advance(self, delivered: Array, outputs: Array, duration: float) -> None:
        """`outputs` are the process's, after `duration`."""
        if (flow := self._parts.flow) is None:
            return
        steady = float(flow.share(np.append(delivered, self.readings(outputs))[flow.signal]))
        self._flow = steady + flow.kept(duration) * (self._flow - steady)
        for i, transport in flow.sensors.items():
            trusted, lagged = flow.trusted(self._flow), self._lagged[i]
            kept, gain = transport.lag_step(trusted, duration)
            lagged[0] = kept * lagged[0] + gain * (outputs[i] - self._first[i])
            kept, gain = Transport(lag=transport.second_lag).lag_step(trusted, duration)
            lagged[1] = kept * lagged[1] + gain * lagged[0]
            self._pipes[i].push(lagged[1], self._flow, duration)

    def readings(self, outputs: Array) -> Array:
        y = np.array(outputs, dtype=float)
        for i, pipe in self._pipes.items():
            y[i] = self._first[i] + pipe.outlet()[0]
        for i, curve in self._parts.sensor_curves.items():
            y[i] = curve(y[i])
        return y
