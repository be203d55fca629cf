"""Lags and delays that follow a flow, as changes to the inputs and responses of a linear model."""

import numpy as np

from titod.kernels import kernel
from titod.models.arrays import Array
from titod.models.nonlinear.flow import Transport

_vary_lags, _vary_delay = map(kernel, ("vary_lags", "vary_delay"))


class VaryingLags:
    """One sensor's lags and gains. They begin steady, at the inputs `v` and this `share`."""

    def __init__(self, transport: Transport, period: float, v: Array, share: float) -> None:
        self._numbers = transport.lag / period, transport.second_lag / period, transport.gain_power
        self._states = np.tile(v * share**transport.gain_power, (3, 1))

    def inputs(self, v: Array, shares: Array) -> Array:
        """Rows that do at the nominal flow what the rows `v` do at these `shares` of it."""
        if any(self._numbers):
            _vary_lags((v := v.copy(), self._states, shares, *self._numbers))
        return v


def lagged(v: Array, shares: Array, transport: Transport, period: float) -> Array:
    """`VaryingLags.inputs`, from a steady first row."""
    return VaryingLags(transport, period, v[0], shares[0]).inputs(v, shares)


def delayed(responses: Array, shares: Array, transport: Transport, period: float) -> Array:
    """`responses` are rows with the nominal delay, and are overwritten."""
    if transport.delay:
        _vary_delay((responses, shares, transport.delay / period))
    return responses
