"""Learns parts from a rig's large moves. New ones drive once they have predicted a later move."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from titod.controllers.base import Belief, Controller, LearningAction, Learnt
from titod.controllers.channels import Channels
from titod.controllers.nonlinear.moves import MoveRecord
from titod.controllers.stages import Procedure, Stage, StagedController, computed
from titod.errors import DesignError, FitError
from titod.identification.nonlinear import thresholds as limit
from titod.identification.nonlinear.refinement import misfit, refined, response
from titod.identification.nonlinear.search import Observed
from titod.models.arrays import Array, Mask
from titod.models.nonlinear.description import described
from titod.models.nonlinear.parts import Parts
from titod.models.sampling import Model, sampled
from titod.models.statespace import StateSpace


@dataclass(frozen=True, eq=False)
class Refinement:
    """What stays the same while parts are refined."""

    channels: Channels
    model: StateSpace  # the commissioned one, sampled
    declared: Parts
    commissioned: Parts
    build: Callable[[Parts, Learnt | None], Controller]  # slow; for the parts not declared
    refines: bool


class Review(NamedTuple):
    parts: Parts  # to drive with
    law: Controller | None  # for them, if they are new
    challenger: Parts | None  # to be judged on the next move
    missed: bool  # none of the parts predicted the move


class PartRefiner(StagedController):
    """The rows of each large move first judge the parts, and only then are fitted."""

    def __init__(self, setup: Refinement, learnt: Learnt | None) -> None:
        """Raises DesignError."""
        self._setup, self._parts = setup, setup.commissioned
        self._names = setup.channels.actuators, setup.channels.sensors
        # What was learnt behind other parts is in other units.
        self._of_file = (setup.commissioned | setup.declared).table(*self._names)
        if learnt and learnt.parts.get("of_file", {}) != self._of_file:
            learnt = None
        if learnt and "refined" in learnt.parts:
            try:
                table = learnt.parts["refined"]
                self._parts = Parts.from_table(table, *self._names)
            except (ValueError, TypeError, KeyError, AttributeError):
                raise DesignError("the saved parts do not suit this rig") from None
        super().__init__(setup.build(self._parts, learnt))
        self.kind, self._moves = self.inner.kind, MoveRecord(setup.model, setup.channels)
        self._saved: tuple[Learnt, Learnt] | None = None  # the inner law's, and with the parts
        self._revisions = 0  # of the laws before this one
        self._loop_is_open = False
        self._returning = False  # to the parts of the rig file
        self._to_beat: Array | None = None  # the old parts' tracking, in the new ones' first move
        self._following = False  # a generator cannot be pickled, so it begins in the first period

    def _refine(self) -> Procedure[None]:
        setup, challenger, misses, wait = self._setup, None, 0, limit.MOVES_TO_SEARCH
        was_raised = False
        while True:
            if self._returning and self._parts is not setup.commissioned:
                with suppress(Exception):  # a failed job only leaves the parts as they are
                    law = yield from computed(partial(setup.build, setup.commissioned, None))
                    if self._may_learn():
                        self._use(setup.commissioned, law)
                challenger, misses, wait = None, 0, min(2 * wait, limit.MOST_MOVES_TO_SEARCH)
            self._returning = False
            yield Stage(self.inner, self._has_work)
            rows, self._moves.unseen = self._moves.unseen * self._moves.length, 0
            self._to_beat = None
            if self._returning or not self._may_learn():
                continue
            # New parts begin with the commissioned gain, which a rig that has changed cannot stand.
            belief = self.inner.belief()
            gains = [x.value for x in belief.parameters if x.kind == "gain"]
            is_raised = max(gains, default=1.0) > limit.RAISED_GAIN
            has_changed, was_raised = was_raised and is_raised, is_raised
            if has_changed:
                challenger = None
                continue
            pieces, searches = list(self._moves.pieces), misses + 1 >= wait
            rivals = self._parts, challenger, belief.proposed
            job = partial(_review, setup, pieces, rows, *rivals, searches=searches)
            with suppress(Exception):
                parts, new_law, challenger, missed = yield from computed(job)
                misses += missed
                if missed and searches:
                    misses, wait = 0, min(2 * wait, limit.MOST_MOVES_TO_SEARCH)
                if new_law and self._may_learn():
                    if parts is not setup.commissioned:
                        wait = max(wait // 2, limit.MOVES_TO_SEARCH)
                    self._use(parts, new_law)

    def _has_work(self) -> bool:
        return (self._moves.is_due or self._returning) and self._job_owner is None

    def _may_learn(self) -> bool:
        return self.inner.belief().state != "frozen" and not self._loop_is_open

    def _use(self, parts: Parts, law: Controller) -> None:
        self._revisions, self._parts = self.belief().revision + 1, parts
        law.take_news()  # that it uses the given model is no news
        self.enter(law)
        if parts is self._setup.commissioned:
            self.tell("the nonlinear parts are those of the rig file again")
        else:
            self._to_beat = self._moves.worst_tracking()
            units = self._setup.channels.units
            texts = "; ".join(x.text for x in described(parts, *self._names, units))
            self.tell(f"learnt from large moves: {texts or 'the rig is linear'}")

    def remember(self, w: Array, y: Array, u: Array, *, in_charge: bool) -> None:
        super().remember(w, y, u, in_charge=in_charge)
        if not self._setup.refines:
            return
        if not self._following:
            self._following = True
            self.follow(self._refine())
        if not in_charge or self._loop_is_open:
            self._moves.interrupt()
        elif self._moves.add(w, y, u) and self._parts is not self._setup.commissioned:
            self._returning |= self._controls_poorly() and self._may_learn()

    def _controls_poorly(self) -> bool:
        """Parts can predict large moves well and still be false, or be hard to invert."""
        is_worse = self._to_beat is not None and self._moves.tracks_worse(self._to_beat)
        return is_worse or self.inner.belief().poor_control is not None

    def miss(self) -> None:
        super().miss()
        self._moves.miss()

    def open_loops(self, failed: Mask) -> bool:
        self._loop_is_open = bool(failed.any())
        return super().open_loops(failed)

    def steer_learning(self, action: LearningAction) -> str | None:
        refusal = super().steer_learning(action)
        if action == "reset" and refusal is None:
            self._moves.pieces.clear()
            self._moves.unseen, self._returning, self._following = 0, True, False
            self.follow(None)
        return refusal

    def belief(self) -> Belief:
        belief = super().belief()
        return replace(belief, revision=belief.revision + self._revisions)

    def learnt(self) -> Learnt | None:
        """The same object for as long as nothing changes, so that it is not saved again."""
        learnt, is_refined = super().learnt(), self._parts is not self._setup.commissioned
        if learnt is None or not (is_refined or self._of_file):
            return learnt
        if self._saved is None or self._saved[0] is not learnt:
            parts = {"of_file": self._of_file}
            parts |= {"refined": self._parts.table(*self._names)} if is_refined else {}
            self._saved = learnt, replace(learnt, parts=parts)
        return self._saved[1]


@np.errstate(all="ignore")
def _review(
    setup: Refinement,
    pieces: list[tuple[int, Array]],
    rows: int,
    present: Parts,
    challenger: Parts | None,
    adapted: Model | None,
    *,
    searches: bool,
) -> Review:
    """The last `rows` are unseen. `adapted` is the linear model that drives behind `present`."""
    data, model = _observed(setup, pieces, present), setup.model
    drift = limit.JUDGED_DRIFT / len(pieces[0][1])
    rivals = dict.fromkeys(x for x in (present, setup.commissioned, challenger) if x is not None)

    def worst_misfit(parts: Parts, linear: StateSpace) -> float:
        shares = misfit(parts | setup.declared, linear, data, rows, drift)
        return float(np.nan_to_num(shares, nan=1).max())

    missed = {x: worst_misfit(x, model) for x in rivals}
    if adapted is not None:  # or a curve would stand in for a change of gain
        linear = sampled(adapted, setup.channels.period)
        missed[present] = min(missed[present], worst_misfit(present, linear))
    if challenger is not None and missed[challenger] > missed[present]:
        challenger = None  # with a try at every move, it would win one by chance
    best, law = min(missed, key=missed.__getitem__), None
    needed = min(limit.CLEARLY_LESS * missed[present], limit.LARGEST_MISFIT)
    has_earned = best is setup.commissioned or missed[best] < needed
    if best is not present and has_earned and missed[present] > limit.HARMLESS_MISFIT:
        with suppress(DesignError):
            present, law, challenger = best, setup.build(best, None), None
    is_missed = missed[present] > limit.HARMLESS_MISFIT
    if searches and is_missed:
        with suppress(FitError):
            found = refined(model, data, present, setup.declared)
            challenger = found if found or present else None
    return Review(present, law, challenger, is_missed)


def _observed(setup: Refinement, pieces: list[tuple[int, Array]], parts: Parts) -> Observed:
    channels, (numbers, rows) = setup.channels, zip(*pieces, strict=True)
    u, y = np.hsplit(np.vstack(rows), [channels.inputs])
    starts = (len(rows[0]) * (np.flatnonzero(np.diff(numbers) != 1) + 1)).tolist()
    # The working point's readings are not in the file, but the rig has passed near them.
    z = response(parts | setup.declared, setup.model, u, y, channels.u_start)
    nearest = np.abs(z).argmin(axis=0)[None]
    rest_y = np.take_along_axis(y - z, nearest, axis=0)[0]
    return Observed(u, y, starts, channels.u_start, rest_y, (channels.u_min, channels.u_max))
