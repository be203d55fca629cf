"""A controller that goes through stages, such as an experiment, a design and then control.

What comes after what is written as a generator, the procedure. It yields a `Stage` to put a
controller in charge for a while, or a `Job` to have slow work done off the period.
"""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple, TypeAlias, TypeVar

from titod.controllers.base import Controller, Job, SetpointPreview
from titod.controllers.delegating import DelegatingController
from titod.controllers.history import History
from titod.errors import TitodError
from titod.models.arrays import Array

T = TypeVar("T")


class Stage(NamedTuple):
    controller: Controller  # stays in charge afterwards, until the next stage
    until: Callable[[], object]  # asked at the end of each period


Procedure: TypeAlias = Generator[Stage | Job, Any, T]


def computed(job: Callable[[], T]) -> Procedure[T]:
    """For `yield from`. Gives the job's result, or raises what the job raised."""
    result: T = yield job
    return result


class StagedController(DelegatingController):
    """A TitodError from the procedure becomes the `failure`."""

    def __init__(self, first: Controller) -> None:
        self._history: History | None = None
        self._preview: SetpointPreview | None = None
        self._news: list[str] = []
        self.follow(None)
        self.enter(first)

    def follow(self, procedure: Procedure[None] | None) -> None:
        """Drops any earlier procedure. The new one begins at the end of this period."""
        self._procedure = procedure
        self._until: Callable[[], object] | None = None if procedure is None else lambda: True
        self._job: Job | None = None
        self._job_owner: Controller | None = None

    def enter(self, controller: Controller) -> None:
        """It takes over, without a bump, when the next output is asked for."""
        self.inner, self._take_over_due = controller, True
        self.experimenting = controller.experimenting
        controller.preview(self._preview)

    def tell(self, news: str) -> None:
        self._news.append(news)

    def take_over(self, history: History, *, bumpless: bool = True) -> None:
        self._history, self._take_over_due = history, False
        super().take_over(history, bumpless=bumpless)

    def ask(self, w: Array, y: Array) -> Array:
        if self._take_over_due and self._history is not None:
            self._take_over_due = False
            self.inner.take_over(self._history)
        u = self.inner.ask(w, y)
        self.failure = self.failure or self.inner.failure
        return u

    def preview(self, future: SetpointPreview | None) -> None:
        self._preview = future
        super().preview(future)

    def take_news(self) -> list[str]:
        news, self._news = self._news + self.inner.take_news(), []
        return news

    def take_job(self) -> Job | None:
        if self._until is not None and self._until():
            self._advance(None)
        if self._job is not None:
            job, self._job, self._job_owner = self._job, None, self
            return job
        # The loop only returns the result of the latest job, so the stage's own must wait.
        if self._job_owner is self or (own := self.inner.take_job()) is None:
            return None
        self._job_owner = self.inner
        return own

    def deliver(self, result: object) -> None:
        owner, self._job_owner = self._job_owner, None
        if owner is self:
            self._advance(result)
        elif owner is self.inner:
            super().deliver(result)

    def _advance(self, result: object) -> None:
        procedure, self._until = self._procedure, None
        if procedure is None:
            return
        try:
            if isinstance(result, Exception):
                step = procedure.throw(result)
            else:
                step = procedure.send(result)
        except StopIteration:
            self._procedure = None
        except TitodError as error:
            self._procedure, self.failure = None, str(error)
        else:
            if not isinstance(step, Stage):
                self._job = step
                return
            self._until = step.until
            if step.controller is not self.inner:
                self.enter(step.controller)
