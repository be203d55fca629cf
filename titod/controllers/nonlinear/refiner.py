"""Learns parts from a rig's large moves. New ones drive once they have predicted a later move."""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from titod.controllers.base import Belief, Controller, LearningAction, Learnt
from titod.controllers.channels import Channels
from titod.controllers.stages import Procedure, Stage, StagedController, computed
from titod.errors import DesignError, FitError
from titod.identification.batch.responses import pulse_response
from titod.identification.nonlinear import thresholds as limit
from titod.identification.nonlinear.refinement import misfit, refined, response
from titod.identification.nonlinear.search import Observed
from titod.models.arrays import Array, Mask
from titod.models.margins import output_scales
from titod.models.nonlinear.description import described
from titod.models.nonlinear.parts import Parts
from titod.models.sampling import Model, sampled
from titod.models.statespace import StateSpace


class MoveRecord:
    """The rows around large moves of the setpoints, in pieces of equal length."""

    def __init__(self, model: StateSpace, channels: Channels) -> None:
        pulses = np.abs(pulse_response(model, 4 * limit.PIECE_ROWS[1])).sum(axis=2)
        lags = np.arange(len(pulses)) @ pulses / np.maximum(pulses.sum(axis=0), 1e-300)
        self.length = int(np.clip(lags.max(), *limit.PIECE_ROWS))
        room = np.minimum(output_scales(model, channels.u_span), channels.y_high - channels.y_low)
        self._large = limit.LARGE_MOVE * room
        # Each is a piece's number, and its rows of [u, y].
        self.pieces: deque[tuple[int, Array]] = deque(maxlen=limit.KEPT_ROWS // self.length)
        self.unseen = 0  # pieces since the last review
        self._rows: list[tuple[Array, Array]] = []
        self._before: list[tuple[int, Array]] = []
        self._anchor: Array | None = None  # the setpoints after the last large move
        self._number = self._wanted = 0

    @property
    def is_due(self) -> bool:
        return self.unseen >= limit.MOST_UNSEEN or (self.unseen > 0 and not self._wanted)

    def add(self, w: Array, y: Array, u: Array) -> bool:
        """Whether this row ends a piece."""
        self._rows.append((u, y))
        if len(self._rows) < self.length:
            return False
        u, y = map(np.array, zip(*self._rows, strict=True))
        piece, self._rows = (self._number, np.hstack([u, y])), []
        self._number += 1
        anchor = self._anchor = y[0] if self._anchor is None else self._anchor
        if (np.abs(w - anchor) > self._large).any():
            self._anchor, self._wanted = w, limit.PIECES_AFTER + 1
        elif self._wanted and (np.ptp(y, axis=0) > self._large).any():
            self._wanted = max(self._wanted, 2)
        if self._wanted:
            self.pieces += [*self._before, piece]
            self._before, self._wanted, self.unseen = [], self._wanted - 1, self.unseen + 1
        else:
            self._before = [piece]
        return True

    def miss(self) -> None:
        if 0 < len(self._rows) < self.length - 1:
            self._rows.append(self._rows[-1])

    def interrupt(self) -> None:
        self._rows, self._before, self._anchor = [], [], None
        self._number, self._wanted = self._number + 1, 0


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
            # Only large moves have judged the learnt parts, so the monitor has the last word.
            self._returning |= self.inner.belief().poor_control is not None and self._may_learn()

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
