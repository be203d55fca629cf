"""For each mechanism: what switches it off, and a trial whose figure then rises."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import NamedTuple
from unittest.mock import patch

from benchmarks.mechanisms.trials import (
    awkward,
    bumped,
    changed,
    early_step,
    gain_error,
    gaps,
    iae,
    lags,
    peak,
    rotor,
    servo,
    single,
    spikes,
    steps,
    travel,
    turns,
)
from titod.controllers.tuner.candidates import Candidates

TUNER, PLANNER = "titod.controllers.tuner.", "titod.controllers.planner."
LIMITS, PLAN, ESTIMATOR = (
    TUNER + "thresholds.",
    PLANNER + "settings.",
    "titod.identification.recursive.estimator.",
)


class Mechanism(NamedTuple):
    off: dict[str, object]
    trial: Callable[[], float]

    def figures(self) -> tuple[float, float]:
        """With the mechanism, and without it."""
        # Learnt nonlinear parts would make up for some of what is switched off.
        with patch("titod.controllers.nonlinear.refiner.PartRefiner._may_learn", _nothing):
            with ExitStack() as switched_off:
                for target, value in self.off.items():
                    switched_off.enter_context(patch(target, value))
                without = self.trial()
            return self.trial(), without


def _nothing(*args, **keys) -> None:
    return None


def _never_back(candidates: Candidates, better=Candidates.better, **keys):
    winner = better(candidates, **keys)
    return None if winner is candidates.commissioned else winner


_RINGING = single([0.2], [1, 0.1, 0.2])
_LONGER_DELAY = {"delay": [[5, 5], [5, 5]]}
_LOAD = [{"at": 30, "load": [0.3, 0]}]
_BACK_AND_FORTH = [
    {"at": 0, "plant": {"gain": 2.5}},
    *steps([(1, 0), (0, 0)], hold=70),
    {"at": 170, "plant": {"gain": 1}},
    {"at": 180, "ramp": [0.02, 0]},
]
_CURVED = [
    {"at": 0, "plant": {"gain": 0.5}},
    *steps([[-1], [-2]], hold=70),
    {"at": 170, "plant": {"gain": 1.3}, "setpoint": [4]},
]
_RISING_GAIN = [
    {"at": 0, "sine": {"amplitude": [1, 0.5], "frequency": 0.12}},
    *({"at": 20 * k, "plant": {"gain": 1.6 + k / 12}} for k in range(50)),
]
_CYCLING_LOAD = [{"at": k, "load": [0.8 * math.sin(k / 4), 0]} for k in range(700)]

_UNEVEN = lags() | {"den": [[[4, 1], [9, 1]], [[6, 1], [3, 1]]], "delay": [[1, 2.5], [2, 0.5]]}
_tripled_while_off = partial(iae, steps([(1, 0)], first=0), 100, _UNEVEN, {"gain": 3})

MECHANISMS = {
    "Control uses the estimate": Mechanism(
        {TUNER + "candidates.Candidates.better": _nothing},
        partial(iae, steps(), 270, plant={"gain": 0.4}),
    ),
    "Test for loads": Mechanism({ESTIMATOR + "LOAD_CHANCE": -1e9}, partial(changed, 2050, "none")),
    "Variance grows with the response": Mechanism(
        {ESTIMATOR + "GAIN_ERROR": 0, ESTIMATOR + "SPEED_ERROR": 0}
        | {LIMITS + "CURVATURE": 0, LIMITS + "TIMING_ERROR": 0},
        partial(changed, 2036, "later"),
    ),
    "Directional forgetting": Mechanism(
        {ESTIMATOR + "ParameterEstimator._forget": lambda self: -1.0},
        partial(iae, _RISING_GAIN, 1000, skip=500),
    ),
    "Covariance reset": Mechanism(
        {ESTIMATOR + "CHANGE": 0.035, ESTIMATOR + "COMMON_CHANGE": 0},
        partial(iae, steps(), 270, plant={"gain": 2.5}),
    ),
    "The start counts as a move": Mechanism(
        {TUNER + "supervisor.Supervisor._start_from": _nothing}, _tripled_while_off
    ),
    "The rig is then taken to be at rest": Mechanism(
        {ESTIMATOR + "ParameterEstimator.assumes_rest": property(_nothing, _nothing)},
        _tripled_while_off,
    ),
    "The first errors are not taken for noise": Mechanism(
        {ESTIMATOR + "ParameterEstimator._knows_the_state": lambda self: True},
        partial(early_step, 2709),
    ),
    "Outlier rejection": Mechanism(
        {LIMITS + "WILD_SIGMAS": math.inf},
        partial(iae, steps(rounds=2), 510, plant={"gain": 2}, fault=spikes),
    ),
    "What no model predicts is expected": Mechanism(
        {LIMITS + "UNMODELLED_STEPS": math.inf}, partial(changed, 2003, "later")
    ),
    "Memory of earlier moves": Mechanism({ESTIMATOR + "DRIFT": 1}, partial(gain_error, 2005)),
    "Prediction test before a switch": Mechanism(
        {LIMITS + "PREDICTS": math.inf, LIMITS + "MISFIT_SHARE": math.inf}, partial(awkward, 22)
    ),
    "Prediction test before a return": Mechanism(
        {LIMITS + "DECISIVE_LEAD": 0}, partial(turns, range(10, 13))
    ),
    "A much lower gain needs a better prediction": Mechanism(
        {LIMITS + "GAIN_MARGIN": 1e9}, partial(changed, 2419, "later")
    ),
    "An estimate must beat a delayed model": Mechanism(
        {LIMITS + "REFUTED": -math.inf}, partial(changed, 2638, "later")
    ),
    "A lower speed counts twice": Mechanism(
        {LIMITS + "SLOWED_LAGS": 1}, partial(changed, 2459, "later")
    ),
    "A lower gain earns no lead before a move": Mechanism(
        {TUNER + "candidates.Candidates._level_the_estimate": _nothing},
        partial(changed, 2015, "later"),
    ),
    "A bolder model must go on predicting": Mechanism(
        {TUNER + "candidates.Candidates._has_lapsed": _nothing}, partial(changed, 2015, "later")
    ),
    "The law allows at once for a higher gain": Mechanism(
        {LIMITS + "CAUTIOUS_RISE": math.inf}, partial(changed, 2006, "gains-3")
    ),
    "It does so at rest too, if the model fails": Mechanism(
        {LIMITS + "FAILS": math.inf},
        partial(peak, [{"at": 30, "load": [0.05, 0]}], 120, plant={"gain": 5}),
    ),
    "A steady cycle is no such failure": Mechanism({LIMITS + "GROWTH": 0}, rotor),
    "Lower move penalty after a good prediction": Mechanism(
        {LIMITS + "TRUSTED_PRICE": 1}, partial(iae, steps(), 270, lags(lag=12), skip=90)
    ),
    "Ramps may only raise the estimated gain": Mechanism(
        {TUNER + "excitation.OutsideMoves.is_step": True}, partial(awkward, 22)
    ),
    "The commissioned model stays a candidate": Mechanism(
        {TUNER + "candidates.Candidates.better": _never_back},
        partial(iae, _BACK_AND_FORTH, 330, skip=170),
    ),
    "A lower gain is dropped at a large step": Mechanism(
        {LIMITS + "FAR_STEP": math.inf},
        partial(iae, _CURVED, 230, single([1], [4, 1], 4), trip=11, skip=168),
    ),
    "A large step is judged as a whole": Mechanism(
        {TUNER + "excitation.OutsideMoves.is_far_step": False}, servo
    ),
    "A model that misses passes on less of its state": Mechanism(
        {LIMITS + "STATE_DOUBT": math.inf}, partial(changed, 2419, "later")
    ),
    "Rate limit on a falling gain": Mechanism(
        {LIMITS + "FASTEST_FALL": 1e3},
        partial(changed, 2531, "later"),
    ),
    "A new plan for a new model": Mechanism(
        {LIMITS + "REPLAN_FULLY": math.inf}, partial(iae, steps(), 90, plant={"gain": 3})
    ),
    "Margin check": Mechanism(
        {TUNER + "supervisor.Supervisor._margin_check": _nothing},
        partial(iae, steps(rounds=2), 510, plant=lags(lag=12), poles=[0.7, 0.3], skip=270),
    ),
    "New fit": Mechanism(
        {TUNER + "refit.MissedMoves.take_job": _nothing},
        partial(iae, steps(rounds=3, hold=80), 990, plant={"delay": [[3, 3], [3, 3]]}, skip=670),
    ),
    "Detuning": Mechanism({LIMITS + "DETUNING": 1}, partial(iae, _LOAD, 300, plant=_LONGER_DELAY)),
    "Detuning ends if it does not help": Mechanism(
        {LIMITS + "MOST_DETUNED_CYCLES": 0}, partial(iae, _CYCLING_LOAD, 700, skip=450)
    ),
    "It ends sooner if it does harm": Mechanism({LIMITS + "SLOWER_CYCLE": math.inf}, rotor),
    "An untried model starts gently": Mechanism(
        {TUNER + "monitor.Monitor.hold_detuned": _nothing},
        partial(iae, _LOAD, 150, plant=_LONGER_DELAY, verified=False),
    ),
    "Rest band": Mechanism(
        {PLANNER + "rest._SIGMAS": (0.0, 0.0, 0.0)},
        partial(travel, _LOAD, 400),
    ),
    "Plans stay near the learnt range": Mechanism(
        {PLAN + "OVERDRIVE_SWINGS": math.inf},
        partial(peak, steps([[1]]), 90, single([1], [30, 1]), {"gain": 2}, learnt_swing=0.03),
    ),
    "A predicted step widens that range": Mechanism(
        {LIMITS + "LINEAR_MISFIT": 0},
        partial(iae, steps([[2], [0]]), 150, single([1], [20, 1]), skip=88, learnt_swing=0.02),
    ),
    "Rate limit on large steps of a resonance": Mechanism(
        {PLAN + "NEAR_SWINGS": 1e8, PLAN + "FAR_SWINGS": 1e9},
        partial(peak, steps([[2]]), 150, _RINGING, {"gain": 2}, learnt_swing=0.02, trip=8),
    ),
    "And on a step during an upset": Mechanism(
        {PLAN + "LARGE_UPSET": math.inf}, partial(changed, 2105, "gains-3")
    ),
    "A resonance costs more to move": Mechanism(
        {PLAN + "RINGING_PRICE": 0.5}, partial(travel, steps([[1], [0]]), 150, _RINGING)
    ),
    "Limit on inverse response": Mechanism(
        {PLAN + "DETOUR_PRICE": 0}, partial(peak, steps([[1]]), 120, single([-12, 1], [16, 8, 1]))
    ),
    "A jump of the readings is planned for": Mechanism(
        {PLAN + "JUMP_SIGMAS": math.inf},
        partial(iae, [], 160, single([2], [30, 1]), fault=bumped, skip=78),
    ),
    "Plans follow a slow zero": Mechanism(
        {PLAN + "CREEP_RATE": 0},
        partial(iae, steps([[1]]), 400, single([400, 1], [2000, 400, 0]), skip=28),
    ),
    "Kalman gain after a missed reading": Mechanism(
        {PLANNER + "observer._UNSTEADY_PERIODS": 0},
        partial(iae, [{"at": 30, "load": [0.3]}], 200, _RINGING, fault=gaps, adapt=False),
    ),
}
