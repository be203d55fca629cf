"""A rig file in a folder of its own, with the real daemon and the real emulator on it."""

import signal
import tomllib

import psutil

from tests.support.basics import ROOT, free_port, wait_for
from titod.cli.main import main
from titod.daemon.client import Client
from titod.hil_sim.harness.sandbox import Sandbox

SAFE = [0.25, -0.5]  # not zero, so that a rig which was never written to is not taken for safe
MANUAL = {"kind": "manual"}
PID = {"kind": "pid", "kp": 0.05, "ki": 0.4, "decoupler": [[0.47, 0.45], [0.47, -0.45]]}


def drives(wire="modbus-tcp", controller=None, period=None):
    """The demo's nonlinear coupled drives, with guards that bear with a busy machine."""
    data = tomllib.loads((ROOT / "config" / "demo.toml").read_text())
    for section in ("mqtt", "scenario", "web"):
        data.pop(section, None)
    data["rig"] |= {"name": "drives", "state_dir": "state", "start_mode": "auto"}
    data["rig"]["period"] = period or data["rig"]["period"]
    for actuator, safe in zip(data["actuators"], SAFE, strict=True):
        actuator["safe"] = safe
    port = free_port() if wire == "modbus-tcp" else "rig.tty"
    data["driver"] = {"kind": wire, "port": port, "timeout": 5}
    data["guards"] = {"max_missed": 1000, "max_gap": 600}
    data["controller"] = dict(controller or data["controller"])
    return data


def settled_drives():
    """The same wire and channels on two quick lags that no output can take near a trip limit.

    Tests that share an emulator use it, because a belt would still ring from the test before.
    """
    lags = {"num": [[[0.2], [0.2]], [[0.1], [-0.1]]], "den": [[[0.02, 1]] * 2] * 2}
    plant = {"kind": "transfer", "noise": 0.01, **lags}
    return drives(controller=MANUAL, period=0.02) | {"plant": plant}


class Bench(Sandbox):
    """A sandbox with the shorthand that tests need. `data` is the rig file."""

    def __init__(self, folder, data):
        super().__init__(folder)
        self.data = data
        self.process = self.emulator = None
        self._trace = []
        self.save()

    def __exit__(self, *exception):
        if self.process is not None:
            self.process.end(signal.SIGKILL)
        return super().__exit__(*exception)

    def save(self):
        self.write(self.data)

    def emulate(self):
        self.emulator = self.start_emulator()
        return self

    def launch(self, **options):
        self.process = self.launch_daemon(**options)
        return self

    def start(self, wire="ok", **options):
        return self.launch(**options).ready(wire)

    def ready(self, wire="ok"):
        self.until(lambda s: s["seq"] >= 0 and s["health"]["wire"] == wire, f"the wire {wire}")
        return self

    def end(self, number):
        return self.process.end(number)

    @property
    def log(self):
        return self.process.output

    def status(self):
        with Client(self.path) as daemon:
            return daemon.status()

    def until(self, condition, what="the status"):
        def check():
            assert self.process is None or self.process.exit_code is None, self.log
            return (status := self.status_if_running()) and condition(status) and status

        return wait_for(check, what)

    def request(self, **request):
        with Client(self.path) as daemon:
            return daemon.request(request)

    def command(self, **request):
        with Client(self.path) as daemon:
            return daemon.command(request)

    def reload(self, **sections):
        self.data |= sections
        self.save()
        return self.request(reload=True)

    def ctl(self, *words):
        """The exit code of the command line, run in this process."""
        try:
            return main(["ctl", str(self.path), *words])
        except SystemExit as end:
            return end.code

    def applied(self):
        return self.emulator.state()["u"]

    def trace(self, kind, since=0.0):
        self._trace += self.emulator.trace(self._trace[-1].index + 1 if self._trace else 0)
        return [entry for entry in self._trace if entry.kind == kind and entry.t >= since]

    def children(self, module=""):
        children = psutil.Process(self.process.pid).children()
        return [child for child in children if module in " ".join(child.cmdline())]


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
