"""The models that may drive the rig, their score, and the switch between them.

This is supervisory control with hysteresis (Morse; Hespanha), over fixed models, a running estimate
and a restarted one (Narendra and Balakrishnan). Each candidate predicts every reading before it has
seen it, and may put an error down to a load. Its score is the fading logarithm of the readings'
likelihood.

The model in charge is always a fixed one. An estimate drives by handing over a copy of itself in
each period in which it passes the test, so one that goes astray leaves the law where it was.
"""

import math
from collections import deque
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from titod.controllers.tuner import thresholds as limits
from titod.controllers.tuner.adaptive_law import LawBasis
from titod.controllers.tuner.excitation import OutsideMoves
from titod.controllers.tuner.readings import Readings
from titod.controllers.tuner.tuned_model import TunedModel
from titod.identification.recursive.estimator import ParameterEstimator
from titod.identification.recursive.least_squares import Forgetting
from titod.models.arrays import Array

COMMISSIONED, ESTIMATE, FIT = "the commissioned model", "the estimate", "a new fit"
_SCORE = attrgetter("score")


@dataclass(eq=False, slots=True)
class ScoredModel:
    name: str
    tuned: TunedModel
    predictor: ParameterEstimator
    score: float = 0.0
    missed: float = 0.0  # the fading sum of its squared errors


def _safety(gain: float) -> float:
    """A factor on the misfit that is allowed. The lower a false gain, the more harm it does."""
    return min(limits.GAIN_MARGIN * gain, 1.0)


class Candidates:
    """Readings count in the commissioned model's span.

    `learnt` is the last model to have earned control, and `fit` is a new fit that has yet to.
    `restarted` begins at the model in charge with a large covariance, and so finds a jump. In a
    move, `running` refines a learnt model, and so keeps what earlier moves have shown.

    A rig that answers later looks much like a weaker one, whose law would make it oscillate. So in
    a move an estimate must also beat `_delayed`: the model in charge, with a delay and a lag added.
    In a move from the first readings, only that one allows for a rig that was already moving. It
    could explain any first answer so, and an estimate that did would miss a higher gain.
    """

    def __init__(
        self,
        commissioned: TunedModel,
        learnt: TunedModel | None,
        forgetting: Forgetting,
        moves: OutsideMoves,
    ) -> None:
        span, self._time = commissioned.span, commissioned.response_time
        self._span, self._forgetting, self._moves = span, forgetting, moves
        self.commissioned = ScoredModel(COMMISSIONED, commissioned, commissioned.predictor(span))
        self.learnt = ScoredModel(ESTIMATE, learnt, learnt.predictor(span)) if learnt else None
        self.fit: ScoredModel | None = None
        self.running: ScoredModel | None = None
        self._delayed: ScoredModel | None = None
        self.in_charge = self._began_move = self.learnt or self.commissioned
        self._kept = math.exp(-limits.SCORE_DECAY / self._time)
        self._moved = self._noise = 0.0  # fading sums like `missed`
        self._moved_before = 0.0  # the mean of the first over the last response time
        self._raises_gain = False  # for the law, and not in the model
        self.last_misfit = 1.0  # of the model in charge, in the last move, if that was a step
        self.unmodelled = 0.0  # what even the best candidate has missed of the recent steps
        self._is_new = False  # the model in charge has become so in this move
        self.is_confirmed = False  # it has predicted the last move as it was before that move
        self._restart()

    # --- The scores ---

    def advance(self, readings: Readings, move: Array) -> None:
        """Scores this period's readings, and predicts the next after the inputs' scaled `move`."""
        present, active = self.in_charge, self._moves.active
        if active and present is self.learnt and not self.running:
            predictor = present.predictor.learning(self._forgetting, reset=False)
            self.running = replace(present, predictor=predictor)
            self._list()
        if active and not self._delayed:
            self._begin_move(0 * move)
        self._moved = self._kept * self._moved + readings.movement
        self._moved_before += (self._moved - self._moved_before) / self._time
        self._noise = self._kept * self._noise + readings.noise_power
        for candidate in self.all:
            self._score(candidate, readings, move)
        if delayed := self._delayed:
            if delayed.score < present.score - limits.REFUTED and not self._is_new:
                delayed.score = -math.inf  # which saves its work for the rest of the move
            else:
                self._on_the_way.append(move)
                change = self._on_the_way.popleft() - self._arriving
                self._arriving += change / (1 + limits.ADDED_LAG * self._time)
                self._score(delayed, readings, self._arriving)
        # Page's test: an estimate that has had its time, and has gained no lead, begins afresh.
        self._age += 1
        trial = limits.TRIAL_IN_A_MOVE if active or self.are_telling else limits.TRIAL_AT_REST
        has_lead = self.restarted.score > present.score + limits.LEAST_LEAD
        if self._age > trial * self._time and not has_lead:
            self._restart()

    def _begin_move(self, no_move: Array) -> None:
        """A lead from before the move does not count."""
        self._level_the_estimate()
        present, best = self.in_charge, max(self.all, key=_SCORE).score
        self._delayed = replace(present, predictor=present.predictor.fixed(), score=best)
        self._on_the_way = deque([no_move] * round(limits.ADDED_DELAY * self._time))
        self._arriving = no_move.copy()
        for candidate in self.all:
            candidate.predictor.assumes_rest = True

    def _score(self, candidate: ScoredModel, readings: Readings, move: Array) -> None:
        predictor = candidate.predictor
        if readings.step is not None:
            predictor.expect_step(readings.step)
        likelihood, missed = predictor.advance(readings.believed, readings.variances, move)
        candidate.score = self._kept * candidate.score + likelihood
        candidate.missed = self._kept * candidate.missed + missed

    def _restart(self) -> None:
        predictor = self.in_charge.predictor.learning(self._forgetting)
        self.restarted, self._age = replace(self.in_charge, name=ESTIMATE, predictor=predictor), 0
        self._list()

    def _level_the_estimate(self) -> None:
        """At rest a loop's swings fit any model whose gain is low enough."""
        if self._gain_factors(self.restarted).min() < 1:
            self.restarted.missed = max(self.restarted.missed, self.in_charge.missed)

    def _list(self) -> None:
        listed = self.commissioned, self.learnt, self.fit, self.running, self.restarted
        self.all = list(filter(None, listed))

    def misfit(self, candidate: ScoredModel) -> float:
        """Its RMS error beyond the noise, as a share of how far the readings have moved."""
        missed = max(candidate.missed - self._noise, 0.0)
        return math.sqrt(missed / max(self._moved - self._noise, missed, 1e-300))

    @property
    def movement(self) -> float:
        """The power of the readings' recent movement, over that of white noise."""
        return self._moved / self._noise

    @property
    def are_telling(self) -> bool:
        """Whether the readings have moved far enough, against the noise, to judge a model by."""
        return self._moved > limits.TELLING * self._noise

    def _gain_factors(self, rival: ScoredModel) -> Array:
        """For each path: the rival's first response, over that of the model in charge."""
        present, family = self.in_charge, self.in_charge.tuned.family
        if rival.tuned is not present.tuned:
            return np.ones(len(family.paths))
        factors = rival.predictor.theta / present.predictor.theta
        speed = math.exp(family.mean_speed @ np.log(factors))
        # A higher speed may only be a shorter delay.
        speed = min(speed**limits.SLOWED_LAGS, speed, math.sqrt(limits.RISE))
        return np.asarray(factors[family.gains] * speed)

    # --- The switch ---

    def better(self, *, ended: bool = False) -> ScoredModel | None:
        """The best rival that has earned control. `ended` says that a move has just done so."""
        if self._is_new and self._has_lapsed():
            return self._as_the_move_began()
        winner, level = None, self.in_charge.score
        for rival in self.all:
            # A refinement needs no lead. At the end, having seen more, it need only not be refuted.
            lead = -limits.HYSTERESIS * ended if rival is self.running else limits.HYSTERESIS
            leads = rival.score > level + lead and not (winner and winner.score >= rival.score)
            if leads and self._predicts(rival, ended=ended):
                winner = rival
        return winner

    def _predicts(self, rival: ScoredModel, *, ended: bool) -> bool:
        lead, delayed = rival.score - self.in_charge.score, self._delayed
        ours, theirs = self.misfit(rival), self.misfit(self.in_charge)
        weakest = float(self._gain_factors(rival).min())
        safety, is_gentler = _safety(weakest), weakest > limits.RISE
        if rival is self.commissioned:
            needs_no_proof = lead > limits.DECISIVE_LEAD or (is_gentler and not delayed)
            return needs_no_proof or ours <= safety * theirs
        if not (delayed and self.are_telling):  # at rest the data show only the law's inverse
            return False
        # A fit is judged over a whole move. So is a far step, whose start may be unlike its end.
        if (rival is self.fit or self._moves.is_far_step) and not ended:
            return False
        if rival is not self.fit and rival.score <= delayed.score + limits.HYSTERESIS:
            return False
        if rival is self.running:
            is_better = ended or ours < theirs
        else:
            is_better = ours < limits.MISFIT_SHARE * theirs
        may_learn = self._moves.is_small_step or is_gentler
        return may_learn and is_better and ours < safety * limits.PREDICTS

    def _has_lapsed(self) -> bool:
        """A model that makes the law bolder must go on passing the test until its move ends."""
        present, boldness = self.in_charge, float(self._gain_factors(self._began_move).max())
        if boldness < limits.CAUTIOUS_RISE or not (self._delayed and self.are_telling):
            return False
        most = _safety(1 / boldness) * limits.PREDICTS
        return self.misfit(present) > most or present.score < self._delayed.score

    def _as_the_move_began(self) -> ScoredModel:
        """A learnt model's predictor has not run since then, so it takes the present state."""
        present, before = self.in_charge, self._began_move
        if before is self.commissioned:
            return before
        predictor = present.predictor.fixed()
        predictor.scale(before.predictor.theta / predictor.theta)
        return replace(present, predictor=predictor)

    def put_in_charge(self, winner: ScoredModel) -> None:
        self.in_charge = winner
        if winner is not self.commissioned:
            self.in_charge = self.learnt = replace(winner, predictor=winner.predictor.fixed())
        if winner is self.running:
            self._list()
        else:
            self.last_misfit, self.is_confirmed = 1.0, False
            self._is_new = winner is not self.commissioned
            self.fit = None if winner is self.fit else self.fit
            self.running = winner if winner is self.restarted else None
            self._restart()

    def add_fit(self, tuned: TunedModel) -> None:
        """It begins level with the model in charge, and so must gain its lead on fresh data."""
        predictor = tuned.predictor(self._span)
        self.fit = replace(self.in_charge, name=FIT, tuned=tuned, predictor=predictor)
        self._list()

    def doubt_local_findings(self) -> bool:
        """Before a far step. True if the model in charge has a lower gain, as a curve may cause."""
        self.last_misfit = 1.0
        if self._gain_factors(self.commissioned).max() < limits.RISE:
            return False
        self.commissioned.score = max(self.all, key=_SCORE).score
        return True

    @property
    def can_fall_back(self) -> bool:
        """Whether another model drives, and the data have not refuted the commissioned one."""
        lead = self.in_charge.score - self.commissioned.score
        return self.in_charge is not self.commissioned and lead < limits.HYSTERESIS

    def end_move(self) -> None:
        present, before = self.in_charge, self._began_move
        self._began_move, self._is_new, self.running, self._delayed = present, False, None, None
        self._list()
        if not self.are_telling:
            return
        misfit, is_step = self.misfit(present), self._moves.is_step
        self.last_misfit = misfit if is_step else 1.0
        least = min(limits.FIT_MISFIT, *map(self.misfit, self.all))
        self.unmodelled += is_step * (least - self.unmodelled) / limits.UNMODELLED_STEPS
        first = self.misfit(self.commissioned)
        most = limits.FIT_MISFIT if present is self.commissioned else limits.MISFIT_SHARE * first
        moved = np.abs(np.log(self._gain_factors(before))).max()
        has_stayed = before.name == present.name and moved < limits.AGREEMENT
        if self._moves.is_far_step:  # where a curve could pass for a change, if less closely
            most = min(most, limits.FIT_MISFIT)
        self.is_confirmed = is_step and has_stayed and misfit < most

    # --- For the law ---

    @property
    def caution(self) -> float:
        """A factor on the planner's price of movement, for how the last move was predicted."""
        return min(limits.TRUSTED_PRICE + (self.last_misfit / limits.DOUBT) ** 2, 1.0)

    def for_the_law(self, *, frozen: bool) -> LawBasis:
        """The state of a model that misses would turn the planner into a loop with no margin."""
        if not frozen and (cautious := self._with_higher_gain()):
            return cautious
        predictor = self.in_charge.predictor
        doubt = self.misfit(self.in_charge) / limits.STATE_DOUBT
        return LawBasis(predictor.theta, predictor, 1 / (1 + doubt**2))

    def _with_higher_gain(self) -> LawBasis | None:
        """A change towards caution must not wait.

        So where a rival leads with a higher gain, the law allows for that until the rival has
        earned control, or has lost its lead.
        """
        present, best = self.in_charge, max(self.all, key=_SCORE)
        family, delayed = present.tuned.family, self._delayed or present
        was_raised, self._raises_gain = self._raises_gain, False
        if (lead := best.score - present.score) < limits.LEAST_LEAD or best.score < delayed.score:
            return None
        is_small_step = self._moves.active and self._moves.is_small_step
        # A steady cycle is no runaway, and is left to the monitor.
        grows = self._moved > limits.GROWTH * self._moved_before
        runs_away = was_raised or (grows and lead > limits.HYSTERESIS)
        fails = runs_away and self.are_telling and self.misfit(present) > limits.FAILS
        if not (is_small_step or fails):
            return None
        # Other moves tell too little of each actuator, and wrong proportions are no caution.
        factors = self._gain_factors(best)
        factors = family.shared_by_actuator(factors) if is_small_step else factors.mean()
        if factors.max() < limits.CAUTIOUS_RISE:
            return None
        raised, self._raises_gain = present.predictor.theta.copy(), True
        raised[family.gains] *= np.maximum(factors, 1.0)
        return LawBasis(raised.clip(*family.bounds), best.predictor, 1.0)
