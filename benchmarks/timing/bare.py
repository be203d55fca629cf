"""The baselines: a blocking read of a timerfd, with or without a pymodbus read and write.

Nothing of titod is used here.
"""

import ctypes
import multiprocessing
import os
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from pymodbus.client import ModbusTcpClient

_ABSOLUTE = 1


class Periods(NamedTuple):
    lateness: list[float]
    busy: list[float]
    lost: int


def bare_process() -> ProcessPoolExecutor:
    """A fresh interpreter, which has started and shares no lock with the benchmark's own work."""
    process = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    process.submit(timer_loop, 0.001, 0.001).result()
    return process


def timer_loop(
    period: float, seconds: float, phase: float = 0.0, work: Callable[[], None] = lambda: None
) -> Periods:
    """Its deadlines are whole periods away from `phase`, on `time.monotonic`."""
    first = time.monotonic() + period
    first += (phase - first) % period
    descriptor = _timerfd(first, period)
    lateness, busy, passed = [], [], 0
    while passed < seconds / period:
        expired = os.read(descriptor, 8)
        woke = time.monotonic()
        work()
        busy.append(time.monotonic() - woke)
        passed += int.from_bytes(expired, sys.byteorder)
        lateness.append(woke - (first + (passed - 1) * period))
    os.close(descriptor)
    return Periods(lateness, busy, passed - len(busy))


def raise_priority(pid: int) -> None:
    """As `[realtime] priority` does."""
    os.sched_setscheduler(pid, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(50))


def urgent_timer_loop(period: float, seconds: float, phase: float) -> Periods:
    raise_priority(0)
    return timer_loop(period, seconds, phase)


def modbus_loop(port: int, period: float, seconds: float, phase: float = 0.0) -> Periods:
    """Two float32 sensors and two float32 actuators, as the daemon has."""
    with ModbusTcpClient("127.0.0.1", port=port) as client:

        def read_and_write() -> None:
            read = client.read_input_registers(0, count=4)
            written = client.write_registers(0, [0x3FC0, 0, 0x4020, 0])
            if read.isError() or written.isError():
                raise RuntimeError(f"the emulator refused: {read}, {written}")

        return timer_loop(period, seconds, phase, read_and_write)


def _timerfd(first: float, period: float) -> int:
    libc = ctypes.CDLL(None, use_errno=True)
    times = [part for value in (period, first) for part in divmod(round(value * 1e9), 10**9)]
    descriptor = libc.timerfd_create(time.CLOCK_MONOTONIC, 0)
    if libc.timerfd_settime(descriptor, _ABSOLUTE, (ctypes.c_long * 4)(*times), None):
        raise OSError(ctypes.get_errno(), "cannot set a timerfd")
    return descriptor
