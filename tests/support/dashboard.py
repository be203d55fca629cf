"""The real demo and a real browser, for tests of the dashboard."""

import re
import shutil
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import tomlkit

from tests.support.basics import ROOT, tool, wait_for
from tests.support.daemons import Bench
from titod.hil_sim.harness.process import ManagedProcess
from titod.support.tether import python_command

HOSTILE_NAME = "<b>x</b>"
_QUIET_BROWSER = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


class Served(NamedTuple):
    process: ManagedProcess
    address: str
    log: Path

    @property
    def rig_path(self):
        """The demo's own copy of the rig file."""
        return Path(re.search(r"rig file: (.*)", self.log.read_text())[1])


def write_demo_rig(path):
    """The demo's rig with no script, a hostile name, and patience with a busy machine."""
    rig = tomlkit.parse((ROOT / "config/demo.toml").read_text())
    del rig["scenario"]
    rig["sensors"][1]["name"] = HOSTILE_NAME
    rig["actuators"][0]["safe"] = 0.25
    rig["guards"] = {"max_missed": 1000, "max_gap": 600}
    rig["driver"]["timeout"] = 5
    path.write_text(tomlkit.dumps(rig))
    return path


@contextmanager
def serving_process(log, *arguments):
    """`titod demo` or `titod web`, once it has printed its address."""

    def address():
        return re.search(r"dashboard: (\S+)\n", log.read_text())

    command = python_command("titod", *arguments)
    with log.open("w") as stream, ManagedProcess("server", command, stdout=stream) as process:
        wait_for(lambda: address() or process.exit_code is not None, "the address", timeout=120)
        assert address(), log.read_text()
        yield Served(process, address()[1], log)


def overflows(page, width=320):
    """At a small phone's width."""
    before = page.viewport_size
    page.set_viewport_size({"width": width, "height": 640})
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    too_wide = page.evaluate("document.documentElement.scrollWidth") > width
    page.set_viewport_size(before)
    return too_wide


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    # The same engine without the browser's own windows, for less than half of the work.
    program = shutil.which("chromium-headless-shell") or tool("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=_QUIET_BROWSER)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def opened(browser, address, **context_options):
    """A page that must end with no script error, no breach of its policy and no outside request."""
    problems = []
    # With less motion the plots are drawn a fifth as often, and drawing is most of a test's work.
    usual = {"viewport": {"width": 1366, "height": 900}, "reduced_motion": "reduce"}
    context = browser.new_context(**usual | context_options)
    page = context.new_page()
    page.set_default_timeout(90_000)
    page.on("pageerror", lambda error: problems.append(error.stack))
    page.on("console", lambda line: "Security Policy" in line.text and problems.append(line.text))
    origin = "/".join(address.split("/")[:3])
    page.on("request", lambda sent: origin in sent.url or problems.append(sent.url))
    try:
        page.goto(address)
        yield page
        assert problems == []
    finally:
        context.close()


def status(**changes):
    """A daemon's status, for the parts that only read one."""
    timing = {"median": 1e-4, "p99": 2e-3, "max": 3e-3}
    health = {"periods": 100, "overruns": 1, "lateness": timing, "busy": timing}
    health |= {"wire": "ok", "wire_problem": None, "wire_errors": 2, "broker": "off"}
    health |= {"dropped_telemetry": 3, "dropped_stream": 4, "dropped_records": 5}
    belief = {"state": "fixed", "reason": "", "progress": None, "revision": 0, "rollbacks": 0}
    belief |= {"held_back": False, "forgetting": [], "prediction_error": [], "margins": None}
    return {
        **{"version": "1", "controller": "pid", "started": 1000.0, "period": 0.05, "seq": 99},
        **{"mode": "auto", "trip_cause": None, "held": False, "experimenting": False},
        **{"open_loops": [], "w": [1.0], "y": [0.9], "u": [2.0]},
        "sensors": [{"name": "speed", "unit": "V", "trip_low": -10, "trip_high": 10}],
        "actuators": [{"name": "motor", "unit": "V", "min": -5, "max": 5}],
        **changes,
        "health": health | changes.get("health", {}),
        "belief": belief | changes.get("belief", {}),
    }


@contextmanager
def dashboard_of(folder, data):
    """The real emulator, daemon and `titod web` on these rig-file tables: (bench, page)."""
    with (
        chromium() as browser,
        Bench(folder, data) as bench,
        serving_process(folder / "web.log", "web", bench.path, "--port", 0) as web,
        opened(browser, web.address) as page,
    ):
        yield bench.emulate().start(), page
