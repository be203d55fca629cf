"""A rig file in a folder of its own, with the real daemon and the real emulator on it."""

import contextlib
import subprocess
import tomllib

import psutil
import tomlkit

from tests.support.basics import ROOT, TITOD, free_port, wait_for
from titod.cli.main import main
from titod.daemon.client import Client, NoDaemon
from titod.hil_sim.emulator.process import running_emulator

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


class Bench:
    def __init__(self, folder, data):
        self.folder, self.data = folder, data
        self.path, self.state = folder / "rig.toml", folder / "state"
        self.process = self.emulator = None
        self._trace = []
        self._stack = contextlib.ExitStack()
        self.save()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        if self.process is not None:
            self.process.kill()
            self.process.wait()
        self._stack.close()

    def save(self):
        self.path.write_text(tomlkit.dumps(self.data))

    def emulate(self):
        control = self.folder / "emulator.sock"
        self.emulator = self._stack.enter_context(running_emulator(self.path, control))
        return self

    def launch(self, **options):
        with (self.folder / "daemon.log").open("w") as log:
            self.process = subprocess.Popen([*TITOD, "run", self.path], **{"stderr": log} | options)
        return self

    def start(self, wire="ok", **options):
        return self.launch(**options).ready(wire)

    def ready(self, wire="ok"):
        self.until(lambda s: s["seq"] >= 0 and s["health"]["wire"] == wire, f"the wire {wire}")
        return self

    def end(self, signal):
        self.process.send_signal(signal)
        return self.process.wait(60)

    @property
    def log(self):
        return (self.folder / "daemon.log").read_text()

    def status(self):
        with Client(self.path) as daemon:
            return daemon.status()

    def until(self, condition, what="the status"):
        def check():
            assert self.process is None or self.process.poll() is None, self.log
            with contextlib.suppress(NoDaemon):
                return condition(status := self.status()) and status
            return None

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
