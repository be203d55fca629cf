"""Follows a rig that somebody else controls: learns its model, and says what a law would do."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from titod.controllers.base import Belief, Controller, Job, LearningAction, Learnt
from titod.controllers.channels import Channels
from titod.controllers.delegating import DelegatingController
from titod.controllers.history import History
from titod.controllers.manual import Manual
from titod.errors import DesignError, TitodError
from titod.identification.watched import fit_watched
from titod.models.arrays import Array

# Gives a law that does not adapt. It is picklable, and raises DesignError.
LawMaker = Callable[[Learnt | None], Controller]

_BLOCK_ROWS = 100
_KEPT_BLOCKS = 100
_FIRST_FIT_BLOCKS = 3
_FIT_SPACING = 0.3  # of the blocks kept, so that all fits together cost a few times the last
_AGEING = 0.998  # of a block's worth, with each newer one


@dataclass(eq=False)
class _KeptRows:
    number: int
    rows: Array  # of [u, y]
    worth: float  # how far the actuators moved in it or shortly before, as a share of their range


class Shadow(DelegatingController):
    """A model that the file or an earlier run has given is kept, and a fit is only proposed."""

    def __init__(self, kind: str, channels: Channels, make: LawMaker, learnt: Learnt | None):
        self.kind, self._channels, self._make = kind, channels, make
        self._history: History | None = None
        self._news: list[str] = []
        self._frozen = False
        self._start(learnt)

    def _start(self, learnt: Learnt | None) -> None:
        try:
            self._use(self._make(learnt))
        except DesignError:
            self._use(Manual())
        design = self.inner.belief().applied
        self.keeps_learnt = learnt is None and (design is None or design.model is None)
        self._learnt: Learnt | None = None
        self._reason = "watching for moves that show the rig"
        self._blocks: list[_KeptRows] = []
        self._rows: list[Array] = []
        self._u: Array | None = None
        self._count, self._fit_due, self._is_fitting = 0, _FIRST_FIT_BLOCKS, False

    def _use(self, law: Controller) -> None:
        self.inner, self._take_over_due = law, True
        # What a user's own law has for `status` and `set`.
        self.defaults = getattr(law, "defaults", {})
        self.state_names = getattr(law, "state_names", ())

    @property
    def has_law(self) -> bool:
        return not isinstance(self.inner, Manual)

    def take_over(self, history: History, *, bumpless: bool = True) -> None:
        self._history, self._take_over_due, self.failure = history, True, None

    def ask(self, w: Array, y: Array) -> Array:
        if self._take_over_due and self._history is not None:
            self._take_over_due = not self.has_law  # without one, it only repeats the rig
            self.inner.take_over(self._history)
        return super().ask(w, y)

    def remember(self, w: Array, y: Array, u: Array, *, in_charge: bool) -> None:
        super().remember(w, y, u, in_charge=in_charge and not self._take_over_due)
        self._u = u
        self._add_row(u, y)

    def miss(self) -> None:
        super().miss()
        if self._u is not None:
            self._add_row(self._u, np.full(self._channels.outputs, np.nan))

    def _add_row(self, u: Array, y: Array) -> None:
        self._rows.append(np.concatenate((u, y)))
        if len(self._rows) < _BLOCK_ROWS:
            return
        rows, self._rows, channels = np.array(self._rows), [], self._channels
        worth = float((np.ptp(rows[:, : len(u)], axis=0) / (channels.u_max - channels.u_min)).sum())
        for block in self._blocks:
            block.worth *= _AGEING
        if self._blocks:  # a response outlasts its move
            worth = max(worth, 0.8 * self._blocks[-1].worth)
        self._blocks.append(_KeptRows(self._count, rows, worth))
        self._count += 1
        if len(self._blocks) > _KEPT_BLOCKS:
            self._blocks.remove(min(self._blocks[:-2], key=lambda block: block.worth))

    def take_job(self) -> Job | None:
        if self._count < self._fit_due or self._is_fitting or self._frozen:
            return None
        self._fit_due = self._count + max(int(_FIT_SPACING * len(self._blocks)), 1)
        self._is_fitting = True
        blocks = [(block.number, block.rows) for block in self._blocks]
        return partial(_learn, blocks, self._channels, self._make if self.keeps_learnt else None)

    def deliver(self, result: object) -> None:
        was_fitting, self._is_fitting = self._is_fitting, False
        if not was_fitting or self._frozen:
            return
        if not isinstance(result, tuple):
            if self._learnt is None:
                self._reason = str(result) if isinstance(result, TitodError) else repr(result)
            return
        if self._learnt is None:
            self._news.append("a model is learnt from the other controller's moves")
        self._learnt, law, self._reason = result
        if law is not None:
            self._use(law)

    def take_news(self) -> list[str]:
        news, self._news = self._news, []
        return news

    def learnt(self) -> Learnt | None:
        return self._learnt

    def belief(self) -> Belief:
        learnt = self._learnt
        return replace(
            super().belief(),
            state="frozen" if self._frozen else "learning" if learnt is None else "adapting",
            reason=self._reason,
            proposed=learnt.model if learnt else None,
        )

    def steer_learning(self, action: LearningAction) -> str | None:
        self._frozen = action == "freeze"
        if action == "reset":
            self._start(None)
        return None


def _learn(
    blocks: list[tuple[int, Array]], channels: Channels, make: LawMaker | None
) -> tuple[Learnt, Controller | None, str]:
    """The model, the law for it, and what to tell the user. Raises FitError."""
    stretches: dict[int, list[Array]] = {}  # by how many blocks were dropped before them
    for place, (number, rows) in enumerate(blocks):
        stretches.setdefault(number - place, []).append(rows)
    joined = [np.vstack(stretch) for stretch in stretches.values()]
    fit = fit_watched(joined, channels.period, channels.actuators, channels.sensors)
    learnt, reason = Learnt(fit.model, fit.noise), f"learnt from {sum(map(len, joined))} periods"
    if make is None:
        return learnt, None, f"{reason}; the earlier model stays in use"
    try:
        return learnt, make(learnt), reason
    except DesignError as error:
        return learnt, None, f"{reason}, but it gives no controller: {error}"
