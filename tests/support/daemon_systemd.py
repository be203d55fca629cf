"""A real systemd in namespaces of its own, which sees installed files as if they were in /etc."""

import contextlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tests.support.basics import ROOT, tool, wait_for

NAMESPACES = ["--pid", "--mount", "--net", "--ipc", "--uts", "--cgroup"]
LAB = "/run/lab"  # where the test's folder appears inside
BOOT = f"""
mount -t tmpfs tmpfs /run
mount -t tmpfs tmpfs /dev/shm
mkdir -p /run/systemd/system {LAB}
mount --bind "$1" {LAB}
mount -t cgroup2 cgroup2 /sys/fs/cgroup
mount -t overlay overlay -o lowerdir={LAB}/etc:/etc /etc
mount --bind {LAB}/etc/titod /etc/titod
# Never as process 1, where it would take itself for the manager of the machine.
"$2" --user --log-target=console &
wait
"""
ENVIRONMENT = {
    "PATH": "/usr/sbin:/usr/bin:/sbin:/bin",
    "XDG_RUNTIME_DIR": "/run",
    "XDG_CONFIG_HOME": f"{LAB}/state",
    "XDG_STATE_HOME": f"{LAB}/state",
    "SYSTEMD_UNIT_PATH": "/run/lab/etc/systemd/system",
    "SYSTEMD_GENERATOR_PATH": "/nonexistent",
    "SYSTEMD_ENVIRONMENT_GENERATOR_PATH": "/nonexistent",
}


class Systemd:
    def __init__(self, pid, folder):
        self._pid, self._folder = pid, folder

    def run(self, *command):
        enter = [tool("nsenter"), "--target", str(self._pid), *NAMESPACES]
        options = {"env": ENVIRONMENT, "capture_output": True, "text": True, "timeout": 150}
        return subprocess.run([*enter, *command], **options)

    def ctl(self, *words):
        return self.run("systemctl", "--user", *words)

    def show(self, unit, key):
        return self.ctl("show", "--value", "-p", key, unit).stdout.strip()

    @property
    def log(self):
        return "".join(path.read_text() for path in sorted(self._folder.glob("*.log")))


def adapt_units(folder):
    """The sandbox stays, but for a view of this Python and of the test's folder."""
    units = folder / "etc/systemd/system"
    for target in ("default", "basic", "shutdown"):
        (units / f"{target}.target").write_text("[Unit]\nDescription=empty\n")
    (units / "service.d").mkdir()
    (units / "service.d/test.conf").write_text(
        "[Service]\nProtectHome=tmpfs\nWorkingDirectory=/\n"
        f"BindReadOnlyPaths={sys.base_prefix} {sys.prefix} {ROOT}\nReadWritePaths={LAB}/open\n"
        f"StandardOutput=append:{LAB}/units.log\nStandardError=inherit\n"
    )
    (folder / "open").mkdir()
    (folder / "open").chmod(0o777)
    folder.chmod(0o755)
    for name in ("passwd", "group"):
        shutil.copy(f"/etc/{name}", folder / "etc")
    subprocess.run([tool("systemd-sysusers"), f"--root={folder}"], check=True, capture_output=True)


@contextlib.contextmanager
def real_systemd(folder):
    manager = shutil.which("systemd", path="/usr/lib/systemd:/lib/systemd") or tool("systemd")
    unshare = [tool("unshare"), *NAMESPACES, "--fork", "--kill-child", "--mount-proc"]
    if os.getuid() or subprocess.run([*unshare, "true"], capture_output=True).returncode:
        pytest.skip("a systemd of its own needs root and the right to make namespaces")
    with _child_cgroup() as cgroup, (folder / "systemd.log").open("w") as log:
        join = ["sh", "-ec", 'echo $$ > "$0" && exec "$@"', cgroup / "cgroup.procs"]
        command = [*join, *unshare, "sh", "-ec", BOOT, "boot", folder, manager]
        process = subprocess.Popen(command, env=ENVIRONMENT, stdout=log, stderr=log)
        try:
            systemd = _booted(process, folder)
            # As a system manager has it, since the units run as a user of their own.
            systemd.run("chmod", "777", "/run/systemd/notify").check_returncode()
            yield systemd
        finally:
            process.kill()
            process.wait()


def _booted(process, folder):
    def answers():
        assert process.poll() is None, (folder / "systemd.log").read_text()
        family = psutil.Process(process.pid).children(recursive=True)
        with contextlib.suppress(psutil.NoSuchProcess):
            # Only once it has its own /run; before that, the machine's systemd would answer.
            for systemd in (Systemd(p.pid, folder) for p in family if p.name() == "systemd"):
                if systemd.ctl("is-active", "default.target").returncode == 0:
                    return systemd
        return None

    return wait_for(answers, "systemd")


@contextlib.contextmanager
def _child_cgroup():
    mounts = [part.mountpoint for part in psutil.disk_partitions(True) if part.fstype == "cgroup2"]
    own = Path("/proc/self/cgroup").read_text().partition("0::/")[2].strip()
    try:
        (cgroup := Path(mounts[0], own, f"titod-test-{os.getpid()}")).mkdir()
    except (IndexError, OSError):
        pytest.skip("a systemd of its own needs a writable cgroup2 hierarchy")
    try:
        yield cgroup
    finally:
        wait_for(lambda: "populated 0" in (cgroup / "cgroup.events").read_text())
        for group, _, _ in os.walk(cgroup, topdown=False):
            Path(group).rmdir()
