"""The real demo, with its emulator, broker, daemon and dashboard."""

import asyncio
import json
import os
import re
import signal
import socket
import urllib.request
from contextlib import contextmanager
from pathlib import Path

import aiohttp
import psutil
import pytest

from tests.support.basics import wait_for
from tests.support.daemons import has_ended
from tests.support.plants import write_rig
from titod.daemon.client import Client
from titod.hil_sim.harness.process import ManagedProcess
from titod.support.tether import python_command

LAG = '[plant]\nkind = "transfer"\nnum = [[[1]]]\nden = [[[0.1, 1]]]\n[guards]\nmax_gap = 600\n'


@contextmanager
def demo(folder, *options):
    """Yields the process, and a function that waits for a pattern in what it has printed."""
    (folder / "tmp").mkdir()
    command = python_command("titod", "demo", "--no-browser", *options)

    def printed(pattern):
        process.wait_until(lambda: re.search(pattern, process.output))
        return re.search(pattern, process.output)

    with ManagedProcess("demo", command, cwd=folder, env={"TMPDIR": folder / "tmp"}) as process:
        yield process, printed


def wait_until_gone(processes):
    assert len(processes) >= 2
    wait_for(lambda: all(map(has_ended, processes)), "the demo's children to end")


def test_it_runs_on_a_busy_port_changes_the_plant_and_sums_up(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = busy.getsockname()[1]
        with demo(tmp_path, "--duration", 6, "--port", port) as (process, printed):
            address = printed(r"dashboard: (\S+)\n")[1]
            children = psutil.Process(process.pid).children(recursive=True)
            assert f":{port}/" not in address
            with urllib.request.urlopen(address, timeout=60) as page:
                assert b"<html" in page.read()
            printed(r"the plant is changed.*belt")
            assert process.wait(60) == 0
            assert int(printed(r"received (\d+) telemetry")[1]) > 0
            printed(r"IAE speed +IAE tension")
    wait_until_gone(children)
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["tmp"]


@pytest.mark.slow
def test_it_hands_over_the_setpoints_and_ctrl_c_ends_it_cleanly(tmp_path):
    rig = write_rig(tmp_path, "{at = 0, setpoint = [1]}", 0.5, period=0.1, plant=LAG)
    with demo(tmp_path, "--rig", rig, "--duration", 0, "--port", 0) as (process, printed):
        with Client(Path(printed(r"rig file: (.+)\n")[1])) as daemon:
            wait_for(lambda: daemon.status()["w"] == [1], "the scenario's setpoint")

            def taken_over():
                daemon.command({"setpoint": [2]})
                return "setpoints are yours" in process.output

            wait_for(taken_over, "the demo to give way")
        children = psutil.Process(process.pid).children(recursive=True)
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) == 0
        printed("Summary")
    wait_until_gone(children)
    assert not list((tmp_path / "tmp").iterdir())


@pytest.mark.slow
def test_even_a_kill_leaves_no_process(tmp_path):
    rig = write_rig(tmp_path, period=0.1, plant=LAG)
    with demo(tmp_path, "--rig", rig, "--port", 0) as (process, _):

        def started():
            children = psutil.Process(process.pid).children()
            commands = [child.cmdline()[1:3] for child in children]
            return commands == [["-P", "-m"]] * 3 and children

        children = wait_for(started, "the broker, the emulator and the daemon", 120)
        process.end(signal.SIGKILL)
        wait_until_gone(children)


@pytest.mark.slow
def test_several_rigs_share_a_page_that_says_what_the_script_will_do(tmp_path):
    async def news(address):
        async with aiohttp.ClientSession() as client, client.ws_connect(address) as stream:
            while "changes the plant" not in (text := await stream.receive_str(timeout=60)):
                pass
            return text

    with demo(tmp_path, "--rigs", 2, "--duration", 600, "--port", 0) as (process, printed):
        address = printed(r"dashboard: (\S+)\n")[1]
        with urllib.request.urlopen(f"{address}api/rigs", timeout=60) as answer:
            assert [rig["key"] for rig in json.load(answer)["rigs"]] == ["demo-1", "demo-2"]
        assert "steps the setpoints" in asyncio.run(news(f"{address}rigs/demo-2/api/stream"))
        assert process.end(signal.SIGINT) == 0
