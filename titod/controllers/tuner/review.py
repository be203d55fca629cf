"""The supervisor's slow check: may another model drive the rig?

A rival must predict the latest episodes, which it has not seen, clearly better than the applied
model does. Its law must then keep its margins on richer models of the same data.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from titod.controllers.method import Solution
from titod.controllers.tuner.logbook import Episode
from titod.controllers.tuner.plan import (
    Brief,
    Plan,
    evidence_of,
    make_plan,
    objection,
    supported_design,
)
from titod.errors import DesignError, FitError
from titod.identification import filters
from titod.identification.batch import Fit, fit_model
from titod.identification.regain import regained
from titod.identification.uncertainty import uncertainty
from titod.identification.validation import prediction_errors
from titod.models.arrays import Array, Mask
from titod.models.fraction import Fraction
from titod.models.sampling import as_sampled_fraction

# Misfits are the unexplained share of the outputs' movement, noise apart.
_GOOD_ENOUGH = 0.03
_USABLE = 0.35
_CLEARLY_BETTER = 0.7
_PINNED_DOWN = 0.12
_LEAD_IN = 10  # rows before an episode, which show where it started from
_AUDIBLE = 3.0  # times the noise, for an episode to count


@dataclass(frozen=True, eq=False)
class Case:
    """Rows of u and y count from `first`."""

    brief: Brief
    applied: Fraction
    previous: Fraction | None  # while the applied model is on probation
    y_scale: Array
    horizon: int
    first: int
    u: Array
    y: Array
    episodes: tuple[Episode, ...]
    thorough: bool  # fit afresh even if the misfit is no worse than `tolerated`
    tolerated: float


@dataclass(frozen=True, eq=False)
class Finding:
    reason: str
    misfit: float | None = None  # of the model that is to drive; None if nothing could be told
    plan: Plan | None = None
    since: int | None = None  # the row from which the data are of the present plant
    roll_back: bool = False
    searched: bool = False
    held_back: bool = False

    @property
    def vouches(self) -> bool:
        return self.misfit is not None and self.misfit < _USABLE / 2


@dataclass(frozen=True, eq=False)
class _Rival:
    name: str
    misfit: float
    model: Fraction
    start: int
    evidence: list[Fraction] = field(default_factory=list)
    solution: Solution | None = None


def review(case: Case) -> Finding:
    return _Review(case).finding()


class _Review:
    def __init__(self, case: Case) -> None:
        self.case = case
        self.valid = np.isfinite(case.y).all(axis=1)
        rows = np.arange(len(case.y))
        self.y = np.array([np.interp(rows, rows[self.valid], x[self.valid]) for x in case.y.T]).T
        self.drift = 2 / case.horizon
        self.errors = self._errors(case.applied)
        self.noise = filters.noise_level(self.errors[self.valid])
        self.movement = filters.high_pass(self.y - self.y[0], self.drift)
        self.episodes = [x for x, span in self._spans(case.episodes) if self._audible(span)]
        self.starts = [episode.first - case.first for episode in self.episodes]

    def finding(self) -> Finding:
        case = self.case
        if not self.starts:
            return Finding("the last moves were too small against the noise to learn from")
        misfits = [self._misfit(self.errors, span) for _, span in self._spans(self.episodes)]
        recent = self._misfit(self.errors, slice(self.starts[max(len(misfits) - 2, 0)], None))
        if recent < _GOOD_ENOUGH:
            return Finding("the applied model predicts fresh data well", recent)
        off = f"the applied model misses {recent:.0%} of the response"
        if case.previous is not None:
            fresh = slice(self.starts[-1], None)
            if (
                self._misfit(self._errors(case.previous), fresh)
                < _CLEARLY_BETTER * misfits[-1] - _GOOD_ENOUGH
            ):
                return Finding("the model before predicts fresh data better", roll_back=True)
        if len(misfits) < 2:
            return Finding(f"{off}; waiting for a further setpoint move to test a new one", recent)
        if recent < 1.5 * case.tolerated and not case.thorough:
            return Finding(f"{off}, and no better one has been found", recent)
        return self._contest(misfits, recent, off)

    def _contest(self, misfits: list[float], recent: float, off: str) -> Finding:
        # The plant changed in the first of the run of episodes that the model misses.
        onset = len(misfits) - 1
        while onset and max(misfits[max(onset - 2, 0) : onset]) > 0.4 * recent:
            onset -= 1
        onset += misfits[onset] <= 0.4 * recent and onset < len(misfits) - 1
        split = len(misfits) - max((len(misfits) - onset) // 4, 1)
        fresh = slice(self.starts[split], None)
        to_beat = self._misfit(self.errors, fresh)
        firsts = {onset, onset + 1, (onset + split) // 2, 0 if recent < 0.1 else onset}
        rivals = [
            rival
            for first in sorted(first for first in firsts if first < split)
            for rival in self._rivals(max(self.starts[first] - _LEAD_IN, 0), fresh)
        ]
        rivals += self._recursive_rival(self.episodes[split], fresh, rivals)
        bar = min(_CLEARLY_BETTER * to_beat, to_beat - 0.7 * _GOOD_ENOUGH, _USABLE)
        refusal = None
        for rival in sorted((x for x in rivals if x.misfit < bar), key=lambda x: x.misfit)[:3]:
            try:
                plan = self._plan(rival)
            except DesignError as error:
                refusal = f"{rival.name} predicts better but is held back: {error}"
                continue
            verdict = (
                f"applied {rival.name}: it misses {rival.misfit:.0%} of the response on fresh "
                f"data, against {to_beat:.0%}"
            )
            return Finding(verdict, rival.misfit, plan, self.case.first + rival.start)
        reason = refusal or "no other model predicts fresh data clearly better"
        return Finding(f"{off}; {reason}", recent, searched=True, held_back=bool(refusal))

    def _rivals(self, start: int, fresh: slice) -> Iterator[_Rival]:
        """Each is scored as trained before `fresh`, and offered as trained on all."""
        case, before, whole = self.case, slice(start, fresh.start), slice(start, None)
        stable = case.applied.state_space().is_stable()
        trained, final = (
            regained(case.applied, case.u, self.y, self._rows(rows), self.drift, case.y_scale)
            for rows in (before, whole)
        )
        for early, model in zip(trained, final, strict=True):
            if early is not None and model is not None:
                misfit = self._score(early, fresh)
                yield _Rival("the model with new gains", misfit, model, start, [early])
        with suppress(FitError):
            misfit = self._score(self._fit(before, stable).model, fresh)
            if misfit < _CLEARLY_BETTER * self._misfit(self.errors, fresh):
                fit = self._fit(whole, stable)
                known = uncertainty(fit, case.brief.channels.u_span, case.horizon)
                if max(known.response_error, known.gain_error / 2) < _PINNED_DOWN:
                    yield _Rival("a new fit", misfit, fit.model, start, evidence_of(fit))

    def _recursive_rival(self, at: Episode, fresh: slice, others: Sequence[_Rival]) -> list[_Rival]:
        """The estimate and its Diophantine solution, to be judged against the best other model."""
        if at.proposed is None or not others:
            return []
        try:
            model = as_sampled_fraction(at.proposed, self.case.brief.channels.period)
            misfit = self._score(model, fresh)
        except (DesignError, np.linalg.LinAlgError):
            return []
        best = min(others, key=lambda rival: rival.misfit)
        if best.misfit > _USABLE:
            return []
        evidence = [best.model, *best.evidence]
        return [_Rival("the recursive estimate", misfit, model, best.start, evidence, at.solution)]

    def _plan(self, rival: _Rival) -> Plan:
        brief, evidence = self.case.brief, [rival.model, *rival.evidence]
        noise = filters.noise_level(self._errors(rival.model)[self._rows(slice(rival.start, None))])
        if rival.solution is None:
            _, design = supported_design(brief, rival.model, noise, evidence)
        else:
            design = rival.solution.design()
            if reason := objection(brief, design, evidence):
                raise DesignError(reason)
        return make_plan(brief, design, rival.model, noise)

    def _fit(self, rows: slice, stable: bool) -> Fit:
        case, settings = self.case, self.case.brief.settings
        return fit_model(
            case.u[rows],
            case.y[rows],
            case.brief.channels.period,
            order=settings.order,
            delay=settings.delay,
            drifting=True,
            stable=stable,
        )

    def _rows(self, rows: slice) -> Mask:
        chosen = np.zeros_like(self.valid)
        chosen[rows] = self.valid[rows]
        return chosen

    def _spans(self, episodes: Sequence[Episode]) -> list[tuple[Episode, slice]]:
        starts = [episode.first - self.case.first for episode in episodes]
        return list(zip(episodes, map(slice, starts, [*starts[1:], None]), strict=True))

    def _errors(self, model: Fraction) -> Array:
        return prediction_errors(model, self.case.u, self.y, self.drift, self.case.y_scale)

    def _score(self, model: Fraction, rows: slice) -> float:
        return self._misfit(self._errors(model), rows)

    def _power(self, signals: Array, rows: slice) -> float:
        """Beyond the noise, and beyond what chance adds to the noise in so few rows."""
        chosen = signals[rows][self.valid[rows]]
        if len(chosen) < _LEAD_IN:
            return 0.0
        # Lone spikes are clipped, since no model should be blamed for them.
        bound = np.sort(np.abs(chosen), axis=0)[-3]
        floor = self.noise**2 * (1 + 3 / np.sqrt(len(chosen)))
        power = np.maximum((np.minimum(np.abs(chosen), bound) ** 2).mean(axis=0) - floor, 0.0)
        return float((power / self.case.y_scale**2).sum())

    def _audible(self, rows: slice) -> bool:
        floor = float(((self.noise / self.case.y_scale) ** 2).mean())
        return self._power(self.movement, rows) > max(_AUDIBLE * floor, 1e-12)

    def _misfit(self, errors: Array, rows: slice) -> float:
        ratio = self._power(errors, rows) / max(self._power(self.movement, rows), 1e-300)
        return float(np.sqrt(ratio)) if np.isfinite(ratio) else np.inf
