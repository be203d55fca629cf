"""The observer, and the estimate's deviation from the plan, on which the feedback acts."""

import numpy as np

from titod.controllers.two_dof.gains import LoopGains, LoopWeights
from titod.kernels import kernel
from titod.models.arrays import Array, Mask
from titod.models.riccati import prediction_covariance

# After a missed reading the Kalman filter's gain varies, and is steady again within this long.
_UNSTEADY_PERIODS = 30

_correct_estimate, _close_gap = kernel("correct_estimate"), kernel("close_gap")


class LoadObserver:
    """Carries the `estimate` [x̂; d̂], and its `deviation` from the plan's reference state and load.

    Both follow the same model, so the reference path is their difference and needs no state of
    its own. That is why a change of the model does not move a rig at rest.
    """

    def __init__(self, gains: LoopGains, weights: LoopWeights, held: Mask) -> None:
        """`held` marks the sensors with a setpoint. What the others show is left to the planner."""
        self.gains, self._states, self.held = gains, len(gains.a), held.astype(float)
        self.estimate, self.deviation = np.zeros((2, len(gains.observer)))
        # The part of the deviation that limits have caused, and that no feedback can be blamed for.
        self.deficit = np.zeros(self._states)
        self.to_smoothed = np.zeros(len(gains.observer))  # from the estimate; see rest.py
        # Of the latest readings: from their prediction, and from the reference path.
        self.innovation, self.errors = np.zeros((2, len(held)))
        a, _, c = gains.with_loads()
        self._weights, self._unsteady_for = weights, 0
        self._covariance = prediction_covariance(a, c, weights.process_noise, weights.sensor_noise)

    def recall(self, past_y: Array, past_u: Array) -> None:
        """Rebuilds the estimate from a power of two of rows, the oldest standing for all before."""
        a, b, c = self.gains.with_loads()
        from_y = a @ self.gains.observer
        a = a - from_y @ c
        pushes = past_y @ from_y.T + past_u @ b.T
        pushes[0] = np.linalg.solve(np.eye(len(a)) - a, pushes[0])
        while len(pushes) > 1:
            pushes, a = pushes[::2] @ a.T + pushes[1::2], a @ a
        self.estimate[:] = pushes[0]
        self.start_from_estimate()

    def start_from_estimate(self) -> None:
        self.deviation[:] = self.deficit[:] = self.to_smoothed[:] = 0.0

    def correct(self, y: Array, scale: Array) -> None:
        """Takes in the readings (sensors,), in their units."""
        gain = self._varying_gain() if self._unsteady_for else self.gains.observer
        _correct_estimate((self, gain, y, scale))

    def miss(self) -> None:
        """In place of `correct`. The steady gain would overreact to the next reading."""
        a = self.gains.with_loads()[0]
        self._covariance = a @ self._covariance @ a.T + self._weights.process_noise
        self._unsteady_for = _UNSTEADY_PERIODS

    def _varying_gain(self) -> Array:
        (a, _, c), noise = self.gains.with_loads(), self._weights.sensor_noise
        seen = c @ self._covariance
        gain = np.linalg.solve(seen @ c.T + noise, seen).T
        spread = a @ (self._covariance - gain @ seen) @ a.T
        self._covariance = (spread + spread.T) / 2 + self._weights.process_noise
        self._unsteady_for -= 1
        return np.asarray(gain, dtype=float)

    def hand_over(self, share: float) -> None:
        """Leaves this share of the feedback's error to the next plan."""
        self.deficit += share * (self.deviation[: self._states] - self.deficit)

    def take_load_feedback(self) -> Array:
        """Makes the present load the plan's. Returns what the plan's u must lose for that."""
        feedback = self.gains.load_gain @ self.deviation[self._states :]
        self.deviation[self._states :] = 0.0
        return feedback

    def take_deficit(self) -> None:
        """Moves the reference state to where the limits have let the rig get."""
        self.deviation[: self._states] -= self.deficit
        self.deficit.fill(0.0)

    def smooth(self, share: float) -> None:
        _close_gap((self.to_smoothed, share))

    def adopt_smoothed(self) -> None:
        """A plan begins from what is known best."""
        self.estimate += self.to_smoothed
        self.deviation += self.to_smoothed
        self.to_smoothed.fill(0.0)

    def reference(self) -> tuple[Array, Array]:
        """The plan's state and load."""
        difference = self.estimate - self.deviation
        return difference[: self._states], difference[self._states :]
