"""Starts, ends and crashes, judged by what the emulator was sent."""

import contextlib
import os
import signal
import socket

import numpy as np
import psutil
import pytest

from tests.support.basics import free_port, wait_for
from tests.support.daemons import SAFE, Bench, drives, has_ended, settled_drives
from titod.config.load import load_rig
from titod.daemon.session import run_periods
from titod.errors import WireError


@pytest.fixture
def own(emulated, tmp_path):
    """A new rig file and state folder on the module's emulator."""
    data = settled_drives() | {"driver": emulated.data["driver"]}
    with Bench(tmp_path, data) as bench:
        bench.emulator = emulated.emulator
        bench.emulator.clear()
        yield bench


def test_it_waits_for_an_absent_rig_and_tells_systemd(own):
    own.emulator.inject("unplug")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(name := f"\0titod-test-{os.getpid()}")
        systemd.settimeout(60)
        settings = {"NOTIFY_SOCKET": "@" + name[1:], "WATCHDOG_USEC": "1000"}
        own.start("waiting", env=os.environ | settings)
        said = [systemd.recv(4096).decode() for _ in range(3)]
    # 2.5 times a period in which a read and a write both time out
    assert "READY=1\nWATCHDOG_USEC=25050000" in said and "WATCHDOG=1" in said
    assert said[2].startswith("STATUS=waiting for the rig")
    assert own.status()["y"] == [None, None]
    own.emulator.clear()
    own.ready().until(lambda status: status["u"] != SAFE)
    assert own.status()["mode"] == "auto"

    own.emulator.inject("unplug")
    own.until(lambda status: status["health"]["wire"] == "fault")
    assert own.end(signal.SIGTERM) == 1
    assert "waiting for the rig" in own.log and "may still be driven" in own.log
    assert (own.state / "drives.running").exists()

    # Nor may the next run, which never reaches the rig, say that all is well.
    assert own.start("waiting").end(signal.SIGTERM) == 1
    assert "may still be driven" in own.log and (own.state / "drives.running").exists()


def test_after_a_crash_nothing_moves_until_the_operator_says_so(own):
    own.data["mqtt"] = {"port": free_port()}
    own.save()
    own.start().until(lambda status: status["health"]["broker_problem"])
    assert own.applied() != SAFE
    (child,) = own.children()
    own.end(signal.SIGKILL)
    wait_for(lambda: has_ended(child), "the child to die with the daemon")

    since = own.emulator.clear()
    assert "did not end cleanly" in own.start().status()["trip_cause"]
    assert {tuple(entry.u) for entry in own.trace("write", since)} == {tuple(SAFE)}
    own.command(reset=True)
    own.command(mode="manual")
    own.command(output=[1, 1])
    assert own.end(signal.SIGUSR2) == 0  # not meant for titod, and fatal by default
    assert own.applied() == SAFE
    assert [path.name for path in own.state.iterdir()] == ["recordings"]


def test_a_slow_rig_stops_at_once_and_stays_stopped_after_a_restart(own):
    own.data["rig"]["period"] = 3600
    own.data["realtime"] = {"cpus": [min(os.sched_getaffinity(0)), 8000]}
    own.save()
    own.start()
    assert own.applied() != SAFE
    assert "stopped" in own.command(stop=True)
    assert (own.applied(), own.status()["mode"], own.status()["u"]) == (SAFE, "tripped", SAFE)
    assert len(psutil.Process(own.process.pid).cpu_affinity()) == 1
    assert own.end(signal.SIGTERM) == 0
    assert "are not all available" in own.log

    # A log that nobody reads is full from its first line on.
    reader, writer = os.pipe2(os.O_NONBLOCK)
    with contextlib.suppress(BlockingIOError):
        while os.write(writer, bytes(4096)):
            pass
    os.set_blocking(writer, True)
    assert own.start(stderr=writer).status()["trip_cause"] == "stopped by the operator"
    assert own.applied() == SAFE
    for descriptor in (reader, writer):
        os.close(descriptor)


@pytest.mark.parametrize(
    ("ending", "outcome"),
    [
        (lambda: None, contextlib.nullcontext()),
        (lambda: 1 / 0, pytest.raises(ZeroDivisionError)),
        (
            lambda: signal.raise_signal(signal.SIGTERM) or np.ones(2),
            pytest.raises(KeyboardInterrupt),
        ),
        (
            lambda: signal.raise_signal(signal.SIGXCPU) or np.ones(2),
            pytest.raises(KeyboardInterrupt),
        ),
    ],
    ids=["done", "exception", "signal", "out of processor time"],
)
def test_a_session_without_the_daemon_always_ends_in_the_safe_values(own, ending, outcome):
    with outcome:
        run_periods(
            load_rig(own.path), lambda sample: ending() if own.applied() == [1, 1] else np.ones(2)
        )
    assert [entry.u for entry in own.trace("write")[-2:]] == [[1, 1], SAFE]


def test_a_session_does_not_wait_for_an_absent_rig(tmp_path):
    with pytest.raises(WireError, match="cannot connect"):
        run_periods(load_rig(Bench(tmp_path, drives()).path), lambda sample: np.ones(2))
