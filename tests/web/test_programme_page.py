"""A programme on the TCLab emulator, through the real daemon, started and watched in Chromium."""

import re
import signal
import tomllib

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.basics import ROOT
from tests.support.dashboard import dashboard_of
from tests.support.files import cli
from titod.records.recording import open_recording

PROGRAMME = """\
version = 1
name = "<i>warm</i> up"
start_from = "readings"

[[steps]]
ramp = { T1 = 23.5 }
rate = "8/min"

[[steps]]
wait = { T1 = 0.5 }

[[steps]]
hold = 3
"""


def tclab():
    data = tomllib.loads((ROOT / "config" / "tclab.toml").read_text())
    del data["scenario"]
    data["rig"] |= {"period": 1, "state_dir": "state", "start_mode": "safe"}
    data["driver"]["timeout"] = 5
    data["guards"] = {"max_missed": 1000, "max_gap": 600}
    for sensor, actuator in zip(data["sensors"], data["actuators"], strict=True):
        sensor["setpoint"], actuator["start"] = 21.5, 0
    return data


@pytest.mark.slow
@pytest.mark.timeout(400)
def test_a_ramp_and_hold_on_the_tclab(tmp_path):
    (tmp_path / "programmes").mkdir()
    (tmp_path / "programmes" / "warm.toml").write_text(PROGRAMME)
    expect.set_options(timeout=180_000)
    with dashboard_of(tmp_path, tclab()) as (bench, page):
        state, step = page.locator("#programme-state"), page.locator("#programme-step")
        expect(page.locator("#programme-file")).to_have_value("warm.toml")
        expect(page.locator("#programme-start")).to_be_disabled()
        page.click("[data-mode=auto]")
        page.click("#programme-start")
        expect(step).to_contain_text("Step 1 of 3: ramp T1 to 23.5")
        expect(page.locator("#programme-name")).to_have_text("<i>warm</i> up")
        expect(page.locator("#programme-left")).to_have_text(re.compile(r"at least [\d.]+ s left"))
        expect(page.get_by_label("What is coming for T1")).to_be_visible()

        page.click("#programme-pause")
        expect(state).to_have_text("paused")
        page.click("#programme-pause")
        expect(state).to_have_text("running")
        page.select_option("#ramp-sensor", "T2")
        page.fill("#ramp-to", "22,5")
        page.fill("#ramp-pace", "4/min")
        page.click("#ramp-start")
        expect(page.locator("#ramping")).to_contain_text("T2 ramps to 22.5")

        expect(step).to_have_text("Step 3 of 3: hold for 3 s")
        expect(state).to_have_text("finished")
        bench.end(signal.SIGTERM)
        page.click("#to-history")
        expect(page.locator("#programmes h3")).to_contain_text("<i>warm</i> up: finished")
        expect(page.locator("#programmes tr").last).to_have_text(re.compile(r"3: hold.*0.\d+ °C"))

    with open_recording(bench.path) as recording:
        run = recording.run()
    ramping = (run.w[:, 0] > 22) & (run.w[:, 0] < 23.5)
    slopes = np.diff(run.w[ramping, 0]) / np.diff(run.t[ramping])
    assert np.median(slopes) == pytest.approx(8 / 60)
    assert np.abs(run.y[-3:, 0] - 23.5).max() < 1
    assert cli("replay", bench.path).code == 0
