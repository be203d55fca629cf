"""Periods served at 1 kHz while self-tuning, against bare pymodbus on a bare timerfd."""

import signal
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.timing.bare import bare_process, modbus_loop
from benchmarks.timing.figures import line
from benchmarks.timing.light_peer import light_peer
from benchmarks.timing.rigs import ORDERS, Rig, operate, rounds
from tests.support.basics import free_port
from titod.config.load import load_rig
from titod.daemon.client import Client
from titod.records.recording import find_recording, open_recording

_PERIOD = 0.001
_WARM_UP_SECONDS, _TURN_SECONDS = 2.0, 1.0
_LEAST = 0.95
# In periods. A step is followed from just before its command, and a calm spell lies between two.
_STEP_EVERY, _BEFORE, _AFTER = 200, 5, 50


def measure(folder: Path, length: float) -> Iterator[str]:
    for order in ORDERS:
        with Rig(folder / f"rig{order}", _PERIOD, order=order, planned=True) as rig:
            plant, bare_port = load_rig(rig.path).plant.to_model(_PERIOD).state_space(), free_port()
            with light_peer(rig.port, plant), light_peer(bare_port, plant):
                ours, bare = _take_turns(rig.start(), bare_port, rounds(15, length))
                steps, calm = _lost_to_steps(rig, len(rounds(40, length)))
        text = f"{ours:.1%} against {bare:.1%}: {ours / bare:.3f} x"
        yield line(f"order {order}, served", text, f"≥ {_LEAST} x", ours / bare >= _LEAST)
        skipping = np.count_nonzero(steps), np.count_nonzero(calm)
        text = f"{skipping[0]} of {len(steps)}, against {skipping[1]} calm spells"
        yield line("  steps that skip a period", text, "no more", skipping[0] <= skipping[1])
        yield line("  most periods lost to one", f"{steps.max():g} against {calm.max():g}")


def _lost_to_steps(rig: Rig, count: int) -> np.ndarray:
    """From the recording, as asking for the status would itself cost periods."""
    with Client(rig.path) as daemon:
        for _ in range(count):
            time.sleep(_STEP_EVERY * _PERIOD)
            daemon.command({"setpoint": next(rig.setpoints)})
    time.sleep(2 * _STEP_EVERY * _PERIOD)
    rig.health()
    rig.process.end()
    with open_recording(find_recording(rig.path.parent / "state")) as recording:
        run = recording.run()
    served = np.round(run.t / _PERIOD)
    steps = served[1:][np.diff(run.w, axis=0).any(axis=1)][-count:]
    windows = np.array([steps, steps + _STEP_EVERY // 2])[..., None] + np.arange(-_BEFORE, _AFTER)
    return np.isin(windows, served, invert=True).sum(axis=2)


def _take_turns(rig: Rig, bare_port: int, turns: range) -> np.ndarray:
    """The share of its periods that each side served."""
    served, lost = np.zeros(2), np.zeros(2)
    with bare_process() as process:
        operate(_WARM_UP_SECONDS, rig)
        for _ in turns:
            rig.move()  # answered after a period, so the pause has been counted by now
            before = rig.health()
            operate(_TURN_SECONDS, rig)
            after = rig.health()
            rig.process.send_signal(signal.SIGSTOP)
            bare = process.submit(modbus_loop, bare_port, _PERIOD, _TURN_SECONDS).result()
            rig.process.send_signal(signal.SIGCONT)
            served += after["periods"] - before["periods"], len(bare.busy)
            lost += after["overruns"] - before["overruns"], bare.lost
    return served / (served + lost)
