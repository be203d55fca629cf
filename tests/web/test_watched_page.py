"""A rig that somebody else controls, found by the lab's page: its audit and its parts."""

import re
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect

from tests.support.basics import wait_for
from tests.support.daemons import Bench, settled_drives
from tests.support.dashboard import chromium, opened, overflows, serving_process
from tests.support.files import cli
from titod.hil_sim.harness.process import ManagedProcess
from titod.support.tether import python_command

STUCK = "[[steps]]\nwait = { speed = 0.1 }\n"


@pytest.mark.slow
@pytest.mark.timeout(400)
def test_a_watched_rig(tmp_path):
    expect.set_options(timeout=60_000)
    (tmp_path / "stuck.toml").write_text(STUCK)
    data = settled_drives() | {"alarms": {"delay": 2}}
    data["rig"]["period"] = 0.05
    model = {key: data["plant"][key] for key in ("kind", "num", "den")}
    parts = {"actuators": {"motor2": {"stiction": {"band": 0.2, "jump": 0.1}}}}
    data["controller"] = {"kind": "2dof", "model": model, "parts": parts}
    with ExitStack() as stack:
        bench = stack.enter_context(Bench(tmp_path, data)).emulate()
        stack.enter_context(ManagedProcess("daemon", python_command("titod", "watch", bench.path)))
        options = ["--port", 0, "--below", tmp_path]
        lab = stack.enter_context(serving_process(tmp_path / "log", "lab", *options))
        page = stack.enter_context(opened(stack.enter_context(chromium()), lab.address))
        expect(page.locator(".card")).to_contain_text("speed is not held")
        page.locator(".card").get_by_role("link", name="drives").click()
        expect(page.locator("#lamp-safety")).to_contain_text("Watching")
        expect(page.locator(".strip.actuator").first).to_contain_text("titod would write")

        page.click("#audit")
        expect(page.locator("#findings")).to_contain_text(re.compile("speed, by motor"))
        assert "has 0 usable samples" not in page.inner_text("#findings")
        wait_for(lambda: page.locator("#findings img").evaluate("image => image.naturalWidth"))
        assert not overflows(page)

        expect(page.locator("#parts")).to_contain_text("motor2 sticks: band 0.20")
        expect(page.locator("#parts path")).to_have_attribute("d", re.compile("^M.*L"))
        assert "nonlinear   motor2 sticks" in cli("ctl", bench.path, "status").out

        bench.command(programme={"file": str(tmp_path / "stuck.toml")})
        expect(page.locator("#lamp-tracking")).to_contain_text("it waits for speed")
        page.click("#stop")
        expect(page.locator("#ack")).to_contain_text(re.compile("not confirmed.*only watches"))
