"""The real daemon, emulator and broker. `titod hil --all` plays every scenario."""

import subprocess
from xml.etree import ElementTree

import psutil
import pytest

from tests.support.basics import ROOT, TITOD, titod, wait_for
from titod.hil_sim.hil.runner import run_scenario

HEAD = f"version = 1\nrig = '{ROOT}/scenarios/rigs/bench.toml'\n"
# Each of these is wrong about a healthy step from [2, 1] to [4, 1].
WRONG = """
settled = 0.0001
max_error = 1
overshoot = 0
settling_time = 0.02
iae = 0.01
max_move = [9, 0.1]
reading_error = 0.00001
outputs = "safe"
safe_within = 1000
safe_within_reads = 1000
back_within = 0
min_writes = 100000
max_writes = 1
max_burst = 1
max_pause = 0.001
heartbeat = "beating"
mode = "manual"
cause = "anything"
log = "<never & said>"
status.health.periods.max = 1
refused = "anything"
exit_code = 0
max_cpu = 0
"""


def test_a_shipped_scenario_passes():
    outcome = run_scenario(ROOT / "scenarios/mqtt-retained.toml")
    assert outcome.passed, outcome


@pytest.mark.slow
def test_every_expectation_can_be_missed_and_a_miss_exits_with_1(tmp_path):
    wrong, report = tmp_path / "wrong.toml", tmp_path / "report.xml"
    wrong.write_text(
        f"{HEAD}[[steps]]\nexpect.settled = 0.06\n"
        f"[[steps]]\nsetpoint = [4, 1]\nperiods = 75\ntimeout = 0.1\n[steps.expect]{WRONG}"
        "[[steps]]\nname = 'not reached'\nexpect.mode = 'auto'\n"
    )
    run = titod(
        "hil", wrong, "signal-trip-limit", "-j", 2, "--junit", report, "--keep", tmp_path / "k"
    )
    assert (run.returncode, run.stderr) == (1, "")
    assert run.stdout.count(" MISS ") == WRONG.count("=")
    assert "not reached" not in run.stdout
    assert "1 of 2 scenarios passed" in run.stdout
    suite = ElementTree.parse(report).getroot().find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("2", "1")
    assert "<never & said>" in suite.find("testcase[@name='wrong']/failure").text
    assert "past its trip limit" in (tmp_path / "k/02-signal-trip-limit/daemon.log").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["terminate", "kill"])
def test_no_process_outlives_the_runner(tmp_path, ending):
    endless = tmp_path / "endless.toml"
    endless.write_text(
        f"{HEAD}[[steps]]\ndaemon = 'freeze'\nperiods = 100000\nexpect.max_pause = 1"
    )
    with subprocess.Popen([*TITOD, "hil", endless, "--keep", tmp_path / "k"]) as runner:
        try:
            family = psutil.Process(runner.pid).children
            wait_for(lambda: any(child.status() == "stopped" for child in family()), timeout=120)
            children = family(recursive=True)
        finally:
            getattr(runner, ending)()
    assert len(children) >= 2
    wait_for(lambda: not any(map(is_alive, children)), "the children to end")


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_users_law_is_found_and_a_surrounding_service_is_left_alone(tmp_path, monkeypatch):
    """The rig file's paths start at its own folder, and those of a change at the scenario's."""
    (service := tmp_path / "service").mkdir()
    monkeypatch.setenv("STATE_DIRECTORY", str(service))
    (rigs := tmp_path / "rigs").mkdir()
    law = "class Law:\n  def step(self, w, y):\n    self.signals = dict(n=%d)\n    return [0]"
    (rigs / "law.py").write_text(law % 1)
    (tmp_path / "law.py").write_text(law % 2)
    block = (ROOT / "scenarios/rigs/block.toml").read_text()
    own = block.replace('"pid"\nkp = 1\nti = 0.6', '"python"\nsource = "law.py:Law"')
    (rigs / "rig.toml").write_text(own)
    (scenario := tmp_path / "scenario.toml").write_text(
        "version = 1\nrig = 'rigs/rig.toml'\n[[steps]]\nexpect.status.signals.n = 1\n"
        "[[steps]]\nchange.controller.source = 'law.py:Law'\nreload = 1\n"
        "expect.status.signals.n = 2\n[[steps]]\ndaemon = 'kill'\n"
    )
    outcome = run_scenario(scenario)
    assert outcome.passed, outcome
    assert not list(service.iterdir())
