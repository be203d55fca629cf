"""The times at which a plan may move and is checked."""

import numpy as np

from titod.controllers.planner import settings as limits
from titod.controllers.two_dof.gains import LoopGains
from titod.models.arrays import Array
from titod.models.statespace import StateSpace

# A mode that decays or grows by less than this in a period is an integrator.
_INTEGRATOR_RATE = 1e-6
# Of an output's largest early impulse-response term. Smaller leading terms are its delay.
_NEGLIGIBLE_TERM = 1e-7
# Of an output's response at its frequency. A weaker resonance is only a detail of the fit.
_WEAK_RESONANCE = 0.1


class Horizon:
    """Periods from now. Both grids begin fine and widen, so a slow rig costs no more to plan."""

    def __init__(
        self, gains: LoopGains, model: tuple[Array, Array, Array], slew: float, period: float
    ) -> None:
        """`model` is the a, b and c of all sensors, and `gains` close the loop.

        `slew` is the periods that the slowest actuator takes to cross its range.
        """
        self.lag = lag = loop_lag(gains)
        a, b, c = model
        poles = np.linalg.eigvals(a)
        rates = np.log(np.maximum(np.abs(poles), 1e-3))
        ringing = poles[(poles.imag > 0) & (np.angle(poles) > -rates) & (rates > -0.5)]
        self.rings = any(_shows(StateSpace(a, b, c, 0 * c @ b), pole) for pole in ringing.tolist())
        self.settles = bool(rates.max() < -_INTEGRATOR_RATE)
        self.unstable = bool(rates.max() > _INTEGRATOR_RATE)
        decay = -rates[rates < -_INTEGRATOR_RATE].max(initial=-1.0)
        least, most = (lag * factor for factor in limits.LOOP_LAGS)
        length = max(min(limits.TIME_CONSTANTS / decay, most), 0 if self.settles else least)
        length = min(max(length, limits.SHORTEST_HORIZON) + 2 * slew, limits.LONGEST_HORIZON)
        if self.unstable:
            length = min(length, max(limits.UNSTABLE_GROWTH / rates.max(), limits.CHECKS))
        rows = [c]
        for _ in a:
            rows.append(rows[-1] @ a)
        terms = np.abs(np.array(rows) @ b)
        begun = terms > _NEGLIGIBLE_TERM * terms.max(axis=(0, 2), keepdims=True)
        delays = begun.any(axis=2).argmax(axis=0)
        # A path with a longer delay than its output's shortest must show within the horizon too.
        spread = int(begun.argmax(axis=0).max() - delays.min())
        length += 2 * spread

        # Each block's move is spread evenly from its knot to the next.
        self.knots = np.append(0.0, _widening(length / 2, limits.MOVE_BLOCKS))
        times = _widening(length, limits.CHECKS)
        self.checks = delays[:, None] + times  # for each sensor, from the end of its delay
        self.length = int(self.checks.max())
        # A slow zero has the actuators creep on after the sensors have arrived. A plan that ended
        # at their steady values would leave the setpoints, so it ends anywhere, and is renewed.
        self.creeps = _has_a_slow_zero(gains, self.length)
        self.end_price = 0 if self.creeps else self.length
        self.durations = np.gradient(times)  # the periods that each check stands for
        self.fading = np.exp(-self.checks / lag)
        # The checks by which a move is priced. A resonance takes long to show its whole swing, but
        # a mode that grows has no end.
        soon = times <= times[0] + spread + limits.EFFECT_LAGS * lag
        self.soon = (soon | (self.rings and not self.unstable)).astype(float)
        # A plan that may be outdated is made again after `review`, or after `prompt_review` where
        # the feedback depends on the planner.
        shortest = max(int(limits.SOLVE_SECONDS / period), 1)
        self.prompt_review = max(int(min(self.knots[4], lag / 4)), shortest)
        self.review = max(int(min(self.knots[4], lag / 2)), limits.SHORTEST_REVIEW, shortest)


def loop_lag(gains: LoopGains) -> float:
    """The mean time in periods that the observer takes to find a load, in the slowest direction."""
    a, _, c = gains.with_loads()
    n = len(gains.a)
    errors = np.linalg.inv(np.eye(len(a)) - a + a @ gains.observer @ c)
    return max(float(np.abs(np.linalg.eigvals(errors[n:, n:])).max()), 1.0)


def _has_a_slow_zero(gains: LoopGains, length: int) -> bool:
    """One that outlasts the moves of a plan, while no other would make the actuators run away."""
    model = StateSpace(gains.a, gains.b, gains.c, 0 * gains.c @ gains.b)
    if model.inputs != model.outputs:
        return False
    zeros = model.zeros()
    slow = zeros[np.abs(zeros - 1) < limits.CREEP_RATE / length]
    return bool(slow.size and np.abs(slow).max() < 1)


def _shows(model: StateSpace, pole: complex) -> bool:
    """Whether no zero all but cancels this pole. Very near a pole, its own mode is all there is."""
    gap = pole / abs(pole) * max(abs(1 - abs(pole)), 1e-6)
    near, whole = np.abs(model.at(pole + gap * np.array([0.01, 1]))).max(axis=2)
    return bool((0.01 * near > _WEAK_RESONANCE * whole).any())


def _widening(end: float, count: int) -> Array:
    """`count` times up to about `end`, whose gaps begin at 1 and grow by a constant factor."""
    factors = np.geomspace(1, 3, 400)[:, None]
    times = np.cumsum(factors ** np.arange(count), axis=1)
    return np.asarray(np.round(times[np.abs(times[:, -1] - end).argmin()]), dtype=float)
