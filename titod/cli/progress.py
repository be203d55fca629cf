"""How far long work has got, on the standard error stream."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Self

from titod.support.durations import duration_text

_QUIET_SECONDS = 2.0  # work that ends sooner says nothing
_TERMINAL_SECONDS, _FILE_SECONDS = 0.5, 10.0  # between two reports


class ProgressLine:
    """A terminal gets one line that is rewritten and then cleared; a file gets a line at times."""

    def __init__(self, doing: str) -> None:
        self._doing, self._began = doing, monotonic()
        self._due, self._rewritten = self._began + _QUIET_SECONDS, False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._rewritten:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)

    def show(self, share: float | None = None) -> None:
        """`share` is how much is done, if that can be known."""
        if (now := monotonic()) < self._due or share == 0:
            return
        text, spent = f"titod: {self._doing}: ", now - self._began
        if share is None:
            text += f"{duration_text(round(spent))} so far"
        else:
            left = duration_text(max(round(spent * (1 - share) / share), 1))
            text += f"{share:.0%} done, about {left} left"
        self._rewritten = sys.stderr.isatty()
        self._due = now + (_TERMINAL_SECONDS if self._rewritten else _FILE_SECONDS)
        sys.stderr.write(f"\r{text}\x1b[K" if self._rewritten else f"{text}\n")
        sys.stderr.flush()


@contextmanager
def repeating(job: Callable[[], None], *, patient: bool = False) -> Iterator[None]:
    """From a thread, so that a stalled terminal or disk cannot hold up the rig.

    The job runs once more at the end, which is waited for only briefly unless `patient`.
    """
    over = threading.Event()

    def repeat() -> None:
        while not over.is_set():
            job()
            over.wait(_TERMINAL_SECONDS)
        job()

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join(None if patient else _TERMINAL_SECONDS)
