import asyncio
import time
from pathlib import Path

import pytest

from titod.daemon.host import timer as timer_module
from titod.daemon.host.timer import PeriodTimer


def run_with(period, test):
    async def run():
        timer = PeriodTimer(period)
        timer.start()
        try:
            assert await timer.wait() >= 1
            await test(timer)
        finally:
            timer.close()

    asyncio.run(run())


def test_an_overrun_is_counted_once_and_the_deadlines_keep_their_phase():
    async def test(timer):
        first = timer.deadline
        time.sleep(0.055)  # noqa: ASYNC251 - the overrun
        counts = [await timer.wait() for _ in range(5)]
        assert counts[0] >= 5 and min(counts) >= 1
        assert timer.deadline - first == pytest.approx(0.01 * sum(counts))
        assert timer.deadline <= time.monotonic()  # so none of them was a burst of old periods

    run_with(0.01, test)


def test_no_period_begins_before_its_deadline_although_the_loop_is_called_early():
    async def test(timer):
        for _ in range(50):
            assert await timer.wait() >= 1
            assert time.monotonic() >= timer.deadline

    run_with(0.004, test)


@pytest.mark.parametrize(
    ("catch_up", "woken", "gives_way"),
    [(10**12, False, False), (10**12, True, True), (0, False, True)],
)
def test_a_late_period_goes_before_other_work_for_a_while(catch_up, woken, gives_way, monkeypatch):
    async def test(timer):
        monkeypatch.setattr(timer_module, "_CATCH_UP_NANOSECONDS", catch_up)
        done = []
        asyncio.get_running_loop().call_soon(done.append, True)
        time.sleep(0.002)  # noqa: ASYNC251 - the overrun
        if woken:
            timer.wake()
        assert await timer.wait() >= 1
        assert bool(done) == gives_way

    run_with(0.001, test)


def test_a_long_wait_can_be_cut_short():
    async def test(timer):
        asyncio.get_running_loop().call_soon(timer.wake)
        assert await timer.wait() == 0

    run_with(3600, test)


def test_the_kernel_times_it_on_the_clock_that_cannot_be_set():
    def clock_of_the_timer():
        for link in Path("/proc/self/fd").iterdir():
            if link.is_symlink() and "timerfd" in str(link.readlink()):
                words = Path("/proc/self/fdinfo", link.name).read_text().split()
                return int(words[words.index("clockid:") + 1])
        return None

    async def test(timer):
        assert clock_of_the_timer() == time.CLOCK_MONOTONIC

    run_with(3600, test)
