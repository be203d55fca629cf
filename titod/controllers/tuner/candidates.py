"""The models that may drive the rig, their one score, and the switch between them.

This is supervisory control with hysteresis (Morse; Hespanha). Each candidate predicts every reading
before it has seen it, and may put an error down to a load. Its score is the fading logarithm of the
readings' likelihood.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from titod.controllers.tuner import thresholds as limits
from titod.controllers.tuner.excitation import OutsideMoves
from titod.controllers.tuner.readings import Readings
from titod.controllers.tuner.tuned_model import TunedModel
from titod.identification.recursive.estimator import ParameterEstimator
from titod.identification.recursive.least_squares import Forgetting
from titod.models.arrays import Array

COMMISSIONED, ESTIMATE, FIT = "the commissioned model", "the estimate", "a new fit"


@dataclass(eq=False, slots=True)
class ScoredModel:
    name: str
    tuned: TunedModel
    predictor: ParameterEstimator
    score: float = 0.0
    missed: float = 0.0  # the fading sum of its squared errors


class Candidates:
    """The law is solved for the one `in_charge`. Readings count in the commissioned model's span.

    `estimate` is the recursive one. `learnt` is the last model to have earned control, with its
    parameters fixed, and `fit` is a new fit that has yet to.
    """

    def __init__(
        self, commissioned: TunedModel, learnt: TunedModel | None, forgetting: Forgetting
    ) -> None:
        span, self._time = commissioned.span, commissioned.response_time
        self._span, self._forgetting = span, forgetting
        self.commissioned = ScoredModel(COMMISSIONED, commissioned, commissioned.predictor(span))
        self.learnt = ScoredModel(ESTIMATE, learnt, learnt.predictor(span)) if learnt else None
        self.fit: ScoredModel | None = None
        self.in_charge = self._replaced = self.learnt or self.commissioned
        self._hysteresis = limits.HYSTERESIS
        self.moves_learnt = 0  # telling moves in a row that ended with a learnt model in charge
        self.last_misfit = 1.0  # of the model in charge, in the last move, if that was a step
        self._is_near = True  # the present move, or the last
        self._kept = math.exp(-limits.SCORE_DECAY / self._time)
        self._moved = self._noise = 0.0  # fading sums like `missed`
        self._restart_estimate(self.in_charge)

    def advance(self, readings: Readings, move: Array, *, excited: bool) -> None:
        """Scores this period's readings, and predicts the next after the inputs' scaled `move`."""
        kept, y, variances = self._kept, readings.believed, readings.variances
        self._moved = kept * self._moved + readings.movement
        self._noise = kept * self._noise + readings.noise_power
        for candidate in self.all:
            predictor = candidate.predictor
            if readings.step is not None:
                predictor.expect_step(readings.step)
            likelihood, missed = predictor.advance(y, variances, move)
            candidate.score = kept * candidate.score + likelihood
            candidate.missed = kept * candidate.missed + missed
        # Page's test: an estimate that has had its time, and has gained no lead, begins afresh.
        self._age += 1
        trial = limits.TRIAL_IN_A_MOVE if excited else limits.TRIAL_AT_REST
        tried = self._age > trial * self._time and self.estimate is not self.in_charge
        if tried and self.estimate.score < self.in_charge.score + 1:
            self._restart_estimate(self.in_charge)

    def misfit(self, candidate: ScoredModel) -> float:
        """Its RMS error beyond the noise, as a share of how far the readings have moved."""
        missed = max(candidate.missed - self._noise, 0.0)
        return math.sqrt(missed / max(self._moved - self._noise, missed, 1e-300))

    @property
    def are_telling(self) -> bool:
        """Whether the readings have moved far enough, against the noise, to judge a model by."""
        return self._moved > limits.TELLING * self._noise

    @property
    def movement(self) -> float:
        """The power of the readings' recent movement, over that of white noise."""
        return self._moved / self._noise

    def better(self, excitation: OutsideMoves, *, detuned: bool) -> ScoredModel | None:
        """The rival that has earned control, if there is one.

        A longer delay looks like a slower rig, whose law would oscillate more. So while the law is
        `detuned`, a rival must be far better.
        """
        share = limits.MISFIT_SHARE if self.in_charge is self.commissioned else limits.REFINED_SHARE
        share = limits.FIT_MISFIT_SHARE if detuned else share
        least = self.in_charge.score + self._hysteresis
        self._is_near = excitation.size < limits.FAR_STEP
        if earlier := self._earlier():
            return earlier
        for rival in self.learnt, self.estimate if excitation.active else None:
            if rival and rival.score > least and self._wins(rival, excitation, share):
                return rival
        return None

    def _earlier(self) -> ScoredModel | None:
        """Going back to a model that was in charge before takes only a lead; more, if unsafe."""
        present, replaced, first = self.in_charge, self._replaced, self.commissioned
        lead = first.score - present.score
        if lead > limits.HYSTERESIS:
            is_proven = lead > limits.MOST_HYSTERESIS or self._predicts_better(first, 1.0)
            if is_proven or self._safety(first) == 1:
                return first
        if present is not self.estimate:
            return None
        is_beaten = replaced.score > present.score + limits.HYSTERESIS
        return replaced if is_beaten or self._is_unproven() else None

    def _is_unproven(self) -> bool:
        """An estimate that misses more than the model it replaced may only make the law gentler."""
        misses_more = self.are_telling and self.misfit(self.estimate) > self.misfit(self._replaced)
        return misses_more and not any(self._rises(self.estimate, self._replaced))

    def forget_local_findings(self) -> bool:
        """Before a far step. True if the model in charge has a lower gain, as a curve may cause."""
        self.last_misfit = 1.0
        if not any(self._rises(self.commissioned, self.in_charge)):
            return False
        self.learnt, self.commissioned.score = None, max(x.score for x in self.all)
        self._restart_estimate(self.commissioned)
        return True

    @property
    def can_fall_back(self) -> bool:
        """Whether another model drives, and the data have not refuted the commissioned one."""
        lead = self.in_charge.score - self.commissioned.score
        return self.in_charge is not self.commissioned and lead < self._hysteresis

    @property
    def caution(self) -> float:
        """A factor on the planner's price of movement, for how the last move was predicted."""
        return min(limits.TRUSTED_PRICE + (self.last_misfit / limits.DOUBT) ** 2, 1.0)

    @property
    def theta(self) -> Array:
        """For the law. In a far move, an estimate that does not predict gives only its mean rise.

        Higher gains make the law gentler only if they keep their proportions.
        """
        present, replaced = self.in_charge, self._replaced
        if present is not self.estimate or self._is_near or self.misfit(present) < limits.PREDICTS:
            return present.predictor.theta
        theta, gains = replaced.predictor.theta.copy(), present.tuned.family.gains
        theta[gains] *= max((present.predictor.theta / theta)[gains].mean(), 1.0)
        return np.asarray(theta.clip(*present.tuned.family.bounds), dtype=float)

    def _wins(self, rival: ScoredModel, excitation: OutsideMoves, share: float) -> bool:
        """A higher gain gives a gentler law, so it needs less proof than a lower one."""
        rises = self._rises(rival, self.in_charge)
        if excitation.active and excitation.is_step:
            return any(rises) or (self._is_near and self._predicts_better(rival, share))
        return all(rises) and self._predicts_better(rival, share)

    def _rises(self, rival: ScoredModel, other: ScoredModel) -> list[bool]:
        return [factor > limits.RISE for factor in self._strengths(rival, other)]

    def _strengths(self, rival: ScoredModel, other: ScoredModel) -> list[float]:
        """For each path: the rival's first response, over the other's."""
        if rival.tuned is not other.tuned:
            return [1.0]
        family, factors = rival.tuned.family, rival.predictor.theta / other.predictor.theta
        # That is gain times speed. But a shorter delay looks like speed alone.
        speed = min(math.exp(family.mean_speed @ np.log(factors)), math.sqrt(limits.RISE))
        return [gain * speed for gain in factors[family.gains].tolist()]

    def _safety(self, rival: ScoredModel) -> float:
        """Under 1 if its gain is so much lower that, were it false, the loop could be unstable."""
        return min(limits.GAIN_MARGIN * min(self._strengths(rival, self.in_charge)), 1.0)

    def _predicts_better(self, rival: ScoredModel, share: float) -> bool:
        most = min(self._safety(rival) * limits.PREDICTS, share * self.misfit(self.in_charge))
        return self.are_telling and self.misfit(rival) < most

    def proven_fit(self, excitation: OutsideMoves) -> ScoredModel | None:
        """At the end of a move: the new fit, if it has earned control over all of that move."""
        fit, least = self.fit, self.in_charge.score + self._hysteresis
        proven = fit and fit.score > least and self._predicts_better(fit, limits.FIT_MISFIT_SHARE)
        return fit if proven and excitation.is_step else None

    def put_in_charge(self, candidate: ScoredModel) -> None:
        if self.in_charge is not self.commissioned:
            # A rig that refutes what was learnt is not linear, and the models would take turns.
            raised = limits.HYSTERESIS_RISE * self._hysteresis
            self._hysteresis = min(raised, limits.MOST_HYSTERESIS)
        self._replaced, self.in_charge, self.last_misfit = self.in_charge, candidate, 1.0
        self.moves_learnt *= candidate is not self.commissioned
        if candidate is self.fit:
            self.learnt, self.fit = candidate, None
        if candidate.tuned is not self.estimate.tuned:
            self._restart_estimate(self.in_charge)

    def add_fit(self, tuned: TunedModel) -> None:
        """It begins level with the model in charge, and so must gain its lead on fresh data."""
        self.fit = replace(
            self.in_charge, name=FIT, tuned=tuned, predictor=tuned.predictor(self._span)
        )
        self._list()

    def end_move(self, *, is_step: bool) -> None:
        self._hysteresis = max(limits.HYSTERESIS_FALL * self._hysteresis, limits.HYSTERESIS)
        if self.are_telling:
            self.last_misfit = self.misfit(self.in_charge) if is_step else 1.0
            self.moves_learnt += self.in_charge is not self.commissioned

    def fix_estimate(self) -> None:
        """An estimate that has earned control is kept as it is."""
        if self.in_charge is self.estimate:
            fixed = self.estimate.predictor.fixed()
            fixed.scale(self.theta / fixed.theta)
            self.in_charge = self.learnt = replace(self.estimate, predictor=fixed)
            self._restart_estimate(self.in_charge)

    def _restart_estimate(self, start: ScoredModel) -> None:
        predictor = start.predictor.learning(self._forgetting)
        self.estimate, self._age = replace(start, name=ESTIMATE, predictor=predictor), 0
        self._list()

    def _list(self) -> None:
        self.all = list(filter(None, (self.commissioned, self.learnt, self.fit, self.estimate)))
