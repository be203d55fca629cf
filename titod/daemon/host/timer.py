"""Periods on absolute deadlines of the monotonic clock, which a step of the wall clock cannot move.

`asyncio.sleep` rounds up to whole milliseconds; a timerfd does not. The way through the event loop
is slow too, with the caches cold after a sleep. So one timerfd calls the loop a little early, and
the period begins with a blocking read of a second one. Python binds timerfd only from 3.13.
"""

import asyncio
import ctypes
import os
import sys
import time
from contextlib import suppress

_libc = ctypes.CDLL(None, use_errno=True)
_ABSOLUTE = 1
_NANOSECONDS = 1_000_000_000
# How early the event loop hands over to the period, unless that is over a tenth of it.
_LEAD_NANOSECONDS = 400_000
_SHORTEST_SLEEP_NANOSECONDS = 700_000
# Work beside the period comes in pieces shorter than this.
_PIECE_SECONDS = 0.0005
# A period that has lasted this long is waiting for its wire, and other work may go on.
_WIRE_WAIT_SECONDS = 0.005
# With less than this share of a period to spare, other work waits, but only for so long.
_LEAST_SPARE_SHARE, _CATCH_UP_NANOSECONDS = 0.2, 5_000_000


class PeriodTimer:
    """Deadlines that have passed are counted, and never made up for."""

    def __init__(self, period: float) -> None:
        self._period_ns = round(period * _NANOSECONDS)
        self._lead_ns = min(_LEAD_NANOSECONDS, self._period_ns // 10)
        self._running = False
        self._deadline_ns = 0  # the latest that has passed
        self._gave_way_ns = 0  # when other work last had its turn
        self._woken = False
        self._in_period = False
        self._sleeper: asyncio.Future[None] | None = None
        self._background: asyncio.Future[None] | None = None
        self._background_lock = asyncio.Lock()

    @property
    def deadline(self) -> float:
        """When the present period was due, on `time.monotonic`."""
        return self._deadline_ns / _NANOSECONDS

    def start(self) -> None:
        """The first deadline is now."""
        first = time.monotonic_ns()
        self._exact = _timerfd(first, self._period_ns, 0)
        self._early = _timerfd(first - self._lead_ns, self._period_ns, os.O_NONBLOCK)
        self._running, self._deadline_ns = True, first - self._period_ns
        asyncio.get_running_loop().add_reader(self._early, self._nearly_due)

    def close(self) -> None:
        if self._running:
            asyncio.get_running_loop().remove_reader(self._early)
            os.close(self._early)
            os.close(self._exact)
        self._running = self._in_period = False

    async def wait(self) -> int:
        """The deadlines that have passed since the last call; 0 only after `wake`."""
        has_time = self._spare_ns() > _LEAST_SPARE_SHARE * self._period_ns
        has_waited = time.monotonic_ns() - self._gave_way_ns > _CATCH_UP_NANOSECONDS
        if self._woken or has_time or has_waited:
            if not await self._give_way():
                return 0
            self._gave_way_ns = time.monotonic_ns()
        self._woken, self._in_period = False, True
        passed = int.from_bytes(os.read(self._exact, 8), sys.byteorder)
        self._deadline_ns += passed * self._period_ns
        return passed

    async def _give_way(self) -> bool:
        """Lets other work run until the period is nearly due. False if `wake` cut that short."""
        self._in_period = False
        _finish(self._background)
        # With little time left, one turn of the event loop hears a stop, and costs less than a
        # sleep in it. A background task gets that time instead.
        too_short = 0 if self._background_lock.locked() else _SHORTEST_SLEEP_NANOSECONDS
        if self._woken or self._spare_ns() <= too_short:
            await asyncio.sleep(0)
        while self._spare_ns() > too_short:
            if self._woken:
                self._woken = False
                return False
            self._sleeper = asyncio.get_running_loop().create_future()
            await self._sleeper
        return True

    def wake(self) -> None:
        self._woken = True
        _finish(self._sleeper)

    async def spare_time(self) -> None:
        """Returns, to one task at a time, when a short piece of work will not delay a period."""
        async with self._background_lock:
            await asyncio.sleep(0)
            left = self._spare_ns() / _NANOSECONDS
            if not self._running or (left > _PIECE_SECONDS and not self._in_period):
                return
            loop = asyncio.get_running_loop()
            self._background = loop.create_future()
            limit = loop.call_later(_WIRE_WAIT_SECONDS, _finish, self._background)
            await self._background
            limit.cancel()

    def _spare_ns(self) -> int:
        return self._deadline_ns + self._period_ns - self._lead_ns - time.monotonic_ns()

    def _nearly_due(self) -> None:
        with suppress(BlockingIOError):
            os.read(self._early, 8)
            _finish(self._sleeper)


def _timerfd(first_ns: int, period_ns: int, flags: int) -> int:
    descriptor = _checked(_libc.timerfd_create(time.CLOCK_MONOTONIC, flags | os.O_CLOEXEC))
    times = (*divmod(period_ns, _NANOSECONDS), *divmod(first_ns, _NANOSECONDS))
    _checked(_libc.timerfd_settime(descriptor, _ABSOLUTE, (ctypes.c_long * 4)(*times), None))
    return descriptor


def _finish(waiter: asyncio.Future[None] | None) -> None:
    if waiter is not None and not waiter.done():
        waiter.set_result(None)


def _checked(result: int) -> int:
    if result < 0:
        number = ctypes.get_errno()
        raise OSError(number, os.strerror(number))
    return result
