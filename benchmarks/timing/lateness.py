"""Waking at 100 Hz with MQTT, the recorder and five Chromium pages, against a bare timerfd."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from benchmarks.timing.bare import timer_loop
from benchmarks.timing.rigs import Rig, mosquitto, rounds
from benchmarks.timing.side_by_side import side_by_side, summary
from tests.support.dashboard import chromium, opened, serving_process

_BROWSERS = 5


def measure(folder: Path, length: float) -> Iterator[str]:
    with contextlib.ExitStack() as stack:
        broker = stack.enter_context(mosquitto(folder))
        rig = stack.enter_context(Rig(folder / "rig", 0.01, broker=broker))
        rig.emulate().start().connected()
        web = stack.enter_context(serving_process(folder / "web.log", "web", rig.path, "--port", 0))
        browser = stack.enter_context(chromium())
        for _ in range(_BROWSERS):
            stack.enter_context(opened(browser, web.address)).wait_for_selector("canvas")
        found = side_by_side(rig, timer_loop, "lateness", rounds(5, length))
    yield from summary("lateness", found, {"median": 1.25, "p99": 1.25})
