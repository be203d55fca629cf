"""Rig files, logs and recordings for tests."""

import contextlib
import io
from types import SimpleNamespace

import numpy as np

from titod.cli.main import main
from titod.config.load import parse_rig
from titod.config.runtime import build_controller, build_core, loop_settings
from titod.hil_sim.plants.build import build_plant
from titod.loop.jobs import outcome
from titod.loop.messages import JobDone, Sample
from titod.records.commands import Reload
from titod.records.recorder import Recorder

CHANNELS = """\
version = 1

[rig]
name = "bench"
period = 0.1
start_mode = "auto"
state_dir = "state"

[[actuators]]
name = "left"
unit = "V"
min = -10
max = 10
safe = 0

[[actuators]]
name = "right"
min = -10
max = 10
safe = 0

[[sensors]]
name = "speed"
unit = "m/s"
setpoint = 1
trip_high = 50

[[sensors]]
name = "tension"
"""
MODEL = """\
kind = "transfer"
num = [[[2], [0.5]], [[-0.4], [1]]]
den = [[[1, 1], [1, 1]], [[0.5, 1], [0.5, 1]]]
"""
GAIN = [[2, 0.5], [-0.4, 1]]
PLANT = f"\n[plant]\n{MODEL}noise = 0.01\n"
PID = '\n[controller]\nkind = "pid"\nkp = 0.3\nki = 0.4\n'
TWO_DOF = f'\n[controller]\nkind = "2dof"\npoles = [0.8, 0.7]\n[controller.model]\n{MODEL}'


def cli(*arguments):
    """The command line, in this process."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as end:  # argparse's way to refuse
            code = end.code
    return SimpleNamespace(code=code, out=out.getvalue(), err=err.getvalue())


class RecordedLoop:
    """Feeds a recorder as the daemon does, from a simulated plant and as fast as it can."""

    def __init__(self, folder, sections=PID, learnt=None, job_delay=3, channels=CHANNELS, **start):
        self.path = folder / "rig.toml"
        self.path.write_text(channels + PLANT + sections)
        self.rig = parse_rig(self.path.read_text(), self.path)
        self.core, self.plant = build_core(self.rig, learnt, **start), build_plant(self.rig)
        self.folder = folder / "state" / "recordings"
        self.recorder = Recorder(self.folder, self.rig, self.core, learnt)
        self.records, self._job_delay, self._jobs = [], job_delay, {}

    def step(self, *commands, sample=None):
        commands = [*commands, *self._jobs.pop(len(self.records), ())]
        sample = sample or Sample(self.plant.measure())
        record = self.core.step(sample, commands)
        self.plant.advance(record.u, self.rig.rig.period)
        self.recorder.record(sample, commands, record)
        self.records.append(record)
        if record.job is not None:
            done = JobDone(record.job.number, outcome(record.job.job))
            self._jobs.setdefault(len(self.records) + self._job_delay, []).append(done)
        return record

    def run(self, periods):
        for _ in range(periods):
            self.step()
        return self

    def reload(self, sections):
        rig, learnt = parse_rig(CHANNELS + sections, self.path), self.core.controller.learnt()
        controller = build_controller(rig, learnt)
        self.step(Reload(loop_settings(rig), controller, rig=rig, learnt=learnt))

    def close(self):
        self.recorder.close(timeout=60)
        return self.recorder.status().path


def lag_log(rows=600, noise=0.01, seed=0, period=0.5):
    """Columns t, u1, u2, y1, y2 of two first-order lags with the steady-state gain GAIN."""
    random = np.random.default_rng(seed)
    u = np.repeat(random.choice([-1.0, 0.5, 1.5], (rows // 10 + 1, 2)), 10, axis=0)[:rows]
    poles, y = np.array([0.85, 0.7]), np.zeros((rows, 2))
    for k in range(rows - 1):
        y[k + 1] = poles * y[k] + (1 - poles) * (GAIN @ u[k])
    y += [20, -3] + noise * random.standard_normal(y.shape)
    return np.column_stack([period * np.arange(rows), u, y]).round(4)


def log_text(table, separator=",", header=("Time", "Q1", "Q2", "T1", "T2"), cell=str):
    rows = [[cell(value) for value in row] for row in np.asarray(table).tolist()]
    return "".join(separator.join(row) + "\n" for row in [*([header] if header else []), *rows])
