"""Helpers for tests of any part."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from titod.hil_sim.harness.ports import reserved_port

ROOT = Path(__file__).resolve().parents[2]
TITOD = [sys.executable, "-m", "titod"]


def missing(what):
    """Skip for want of a tool, or fail where every tool should be there."""
    if os.environ.get("TITOD_REQUIRE_TOOLS"):
        pytest.fail(f"missing tool: {what}")
    pytest.skip(f"missing tool: {what}")


def tool(name):
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") or missing(name)


def shared(relative):
    """A file of the reference material beside the checkout."""
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"../shared/{relative} is not there")
    return path


def free_port():
    with reserved_port() as port:
        return port


def wait_for(condition, what="the condition", timeout=60):
    """The first true value of `condition()`."""
    began = time.monotonic()
    while not (value := condition()):
        waited = time.monotonic() - began
        assert waited < timeout, f"gave up waiting for {what}"
        time.sleep(min(0.01 + waited / 10, 0.1))  # each look may cost a daemon a whole status
    return value


def titod(*arguments, **options):
    """Run the command line in a process of its own."""
    command = [*TITOD, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=150, **options)
