"""Periods on absolute deadlines of the monotonic clock, which a step of the wall clock cannot move.

`asyncio.sleep` rounds up to whole milliseconds; a timerfd does not. Python has its own binding of
timerfd only from 3.13.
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
# Work beside the period comes in pieces shorter than this.
_PIECE_SECONDS = 0.0005
# A period that has lasted this long is waiting for its wire, and other work may go on.
_WIRE_WAIT_SECONDS = 0.005


class PeriodTimer:
    """Deadlines that have passed are counted, and never made up for."""

    def __init__(self, period: float) -> None:
        self._period_ns = round(period * _NANOSECONDS)
        self._descriptor: int | None = None
        self._deadline_ns = 0  # the latest that has passed
        self._passed = 0
        self._woken = False
        self._in_period = False
        self._sleeper: asyncio.Future[None] | None = None
        self._bystander: asyncio.Future[None] | None = None
        self._bystanders = asyncio.Lock()

    @property
    def deadline(self) -> float:
        """When the present period was due, on `time.monotonic`."""
        return self._deadline_ns / _NANOSECONDS

    def start(self) -> None:
        """The first deadline is now."""
        first = time.monotonic_ns()
        descriptor = _checked(
            _libc.timerfd_create(time.CLOCK_MONOTONIC, os.O_NONBLOCK | os.O_CLOEXEC)
        )
        times = (*divmod(self._period_ns, _NANOSECONDS), *divmod(first, _NANOSECONDS))
        _checked(_libc.timerfd_settime(descriptor, _ABSOLUTE, (ctypes.c_long * 4)(*times), None))
        self._descriptor, self._deadline_ns = descriptor, first - self._period_ns
        asyncio.get_running_loop().add_reader(descriptor, self._expired, descriptor)

    def close(self) -> None:
        if self._descriptor is not None:
            asyncio.get_running_loop().remove_reader(self._descriptor)
            os.close(self._descriptor)
        self._descriptor, self._in_period = None, False

    async def wait(self) -> int:
        """The deadlines that have passed since the last call; 0 only after `wake`."""
        self._in_period = False
        _finish(self._bystander)
        if self._passed or self._woken:
            await asyncio.sleep(0)  # a loop that is always late must still hear a stop
        else:
            self._sleeper = asyncio.get_running_loop().create_future()
            await self._sleeper
        passed, self._passed, self._woken = self._passed, 0, False
        self._deadline_ns += passed * self._period_ns
        self._in_period = passed > 0
        return passed

    def wake(self) -> None:
        self._woken = True
        _finish(self._sleeper)

    async def spare_time(self) -> None:
        """Returns, to one task at a time, when a short piece of work will not delay a period."""
        async with self._bystanders:
            await asyncio.sleep(0)
            left = (self._deadline_ns + self._period_ns - time.monotonic_ns()) / _NANOSECONDS
            if self._descriptor is None or (left > _PIECE_SECONDS and not self._in_period):
                return
            loop = asyncio.get_running_loop()
            self._bystander = loop.create_future()
            limit = loop.call_later(_WIRE_WAIT_SECONDS, _finish, self._bystander)
            await self._bystander
            limit.cancel()

    def _expired(self, descriptor: int) -> None:
        with suppress(BlockingIOError):
            self._passed += int.from_bytes(os.read(descriptor, 8), sys.byteorder)
            _finish(self._sleeper)


def _finish(waiter: asyncio.Future[None] | None) -> None:
    if waiter is not None and not waiter.done():
        waiter.set_result(None)


def _checked(result: int) -> int:
    if result < 0:
        number = ctypes.get_errno()
        raise OSError(number, os.strerror(number))
    return result
