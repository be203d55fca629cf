"""The little that the guards take from a model: how far the sensors move, and how soon."""

from dataclasses import dataclass

import numpy as np

from titod.controllers.channels import Channels
from titod.models.sampling import Model

# In radians a period. A plant that is slower than the lowest is as good as an integrator.
_ANGLES = np.concatenate([[1e-9], np.geomspace(1e-6, np.pi, 28)])
# A lag or a delay of T moves the response by about ωT of the steady-state gain.
_DEPARTURE = 0.3
_LAGS_TO_SETTLE = 8
_FEWEST_PERIODS = 20


@dataclass(frozen=True)
class Expectation:
    gain: list[list[float]]  # in the steady state, from each actuator to each sensor
    reach: list[float]  # how far the actuators' whole ranges move each sensor
    settling: float  # in periods


def expectation(model: Model, channels: Channels) -> Expectation | None:
    """None for a plant with no steady state.

    It runs in the period, so it reads the frequency response and looks for no poles.
    """
    try:
        with np.errstate(all="ignore"):
            response = model.response(_ANGLES / channels.period)
    except np.linalg.LinAlgError:
        return None
    gain = response[0].real
    reach = np.abs(gain) @ channels.u_span
    near_gain = (np.abs(response - gain) @ channels.u_span <= _DEPARTURE * reach).all(axis=1)
    if not near_gain[:2].all():
        return None
    last_near = len(_ANGLES) - 1 if near_gain.all() else int(near_gain.argmin()) - 1
    settling = _LAGS_TO_SETTLE * _DEPARTURE / float(_ANGLES[last_near])
    return Expectation(gain.tolist(), reach.tolist(), max(settling, _FEWEST_PERIODS))
