"""The little that the guards take from a controller: how far the sensors move, and how soon."""

from dataclasses import dataclass

import numpy as np

from titod.controllers.base import Belief, Controller
from titod.controllers.channels import Channels
from titod.controllers.runtime.law import Law
from titod.controllers.user import UserController
from titod.loop.guards import thresholds
from titod.loop.settings import LoopSettings
from titod.models.arrays import Array
from titod.models.sampling import Model

# In radians a period. A plant that is slower than the lowest is as good as an integrator.
_ANGLES = np.concatenate([[1e-9], np.geomspace(1e-6, np.pi, 28)])


@dataclass(frozen=True, eq=False)
class Expectation:
    gain: Array  # (sensors, actuators), in the steady state
    reach: list[float]  # how far the actuators' whole ranges move each sensor
    lag: float  # lags and delays together, in periods
    settling: float  # in periods


def expectation(model: Model | None, channels: Channels) -> Expectation | None:
    """None for a plant with no steady state.

    It runs in the period, so it reads the frequency response and looks for no poles.
    """
    if model is None:
        return None
    try:
        with np.errstate(all="ignore"):
            response = model.response(_ANGLES / channels.period)
            gain = response[0].real
            reach = np.abs(gain) @ channels.u_span
            moved = np.abs(response - gain) @ channels.u_span
            departure = (moved / np.maximum(reach, 1e-300)).max(axis=1)
    except np.linalg.LinAlgError:
        return None
    near_gain = departure <= thresholds.GAIN_DEPARTURE
    if not near_gain[:2].all():
        return None
    lag = 0.0
    if not near_gain.all():
        ends = slice(near_gain.argmin() - 1, near_gain.argmin() + 1)
        angle = np.interp(thresholds.GAIN_DEPARTURE, np.nan_to_num(departure[ends]), _ANGLES[ends])
        lag = thresholds.GAIN_DEPARTURE / float(angle)
    settling = max(thresholds.LAGS_TO_SETTLE * lag, thresholds.FEWEST_SETTLING_PERIODS)
    return Expectation(gain, reach.tolist(), lag, settling)


def pairing(law: Law, channels: Channels) -> tuple[Array, float]:
    """What a law's tuning says about a rig that has no model.

    First, how it uses each actuator to raise each sensor, with the shape and the signs of a gain
    matrix but no scale. Second, its longest integral time in periods, as a stand-in for the lag.
    """
    angle = _ANGLES[1]
    slow = law.feedback().response(np.array([angle / channels.period]))[0].T / channels.u_span
    # There a PI law is kp − j ki / ω.
    proportional, integral = slow.real, -slow.imag
    integrates = np.abs(integral).max(axis=1) > np.abs(proportional).max(axis=1)
    times = np.abs(proportional[integrates]).max(axis=1) / np.abs(integral[integrates]).max(axis=1)
    use = np.where(integrates[:, None], integral, proportional)
    return use / channels.u_span, float(times.max(initial=0.0)) / angle


class ProvenModel:
    """The controller's model, as it was before a time in which no actuator was saturated.

    A self-tuner's newest model may have learnt the very fault that a guard is to find.
    """

    def __init__(self, controller: Controller, settings: LoopSettings, wait: int) -> None:
        """A new model counts after `wait` more calls of `refresh`, and the first one at once."""
        self._controller, self._channels, self._wait = controller, settings.channels, wait
        # A user's law has no design, and no model but the rig file's.
        self._stated = settings.stated_model if isinstance(controller, UserController) else None
        self._model: Model | None = None
        self._candidate: Model | None = None
        self._waited = 0
        self.expected: Expectation | None = None
        self.belief = Belief()  # the latest that it has asked for

    def refresh(self, *, saturated: bool) -> None:
        self._waited += 1
        if saturated or self._candidate is None:
            self.belief = self._controller.belief()
            applied = self.belief.applied
            self._candidate, self._waited = applied.model if applied else self._stated, 0
        if self._model is None or self._waited >= self._wait:
            if self._candidate is not self._model:
                self._model = self._candidate
                self.expected = expectation(self._model, self._channels)
            self._candidate = None
