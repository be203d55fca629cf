"""Chromium against the real demo. The tests share both, and each starts with the rig in auto."""

import os
import re
import signal
from contextlib import suppress

import numpy as np
import pytest
import tomlkit
from playwright.sync_api import expect

from tests.support.basics import wait_for
from tests.support.dashboard import (
    HOSTILE_NAME,
    chromium,
    opened,
    overflows,
    serving_process,
    write_demo_rig,
)
from titod.daemon.client import Client, NoDaemon
from titod.hil_sim.emulator.client import EmulatorClient
from titod.records.run_csv import read_run

expect.set_options(timeout=60_000)
SAFE_VALUES = [0.25, 0]
LAW = """\
class Law:
    volts = 3.0

    def step(self, w, y):
        self.signals = {"doubled": 2 * self.volts}
        return [self.volts] * 2
"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def demo(browser, tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    options = ["--no-browser", "--port", 0, "--duration", 0]
    rig = write_demo_rig(folder / "rig.toml")
    with serving_process(folder / "log", "demo", "--rig", rig, *options) as demo:
        wait_for(lambda: "telemetry:" in demo.log.read_text())
        yield demo


@pytest.fixture(scope="module")
def shared_page(browser, demo):
    with opened(browser, demo.address) as page:
        yield page


@pytest.fixture
def page(shared_page, demo):
    def in_auto():
        with suppress(NoDaemon), Client(demo.rig_path) as daemon:
            daemon.request({"reset": True})
            return daemon.request({"mode": "auto"})["ok"]

    wait_for(in_auto)
    expect(shared_page.locator("[data-mode=auto]")).to_have_attribute("aria-pressed", "true")
    return shared_page


@pytest.fixture
def emulator(demo):
    with EmulatorClient(demo.rig_path.with_name("emulator.sock"), timeout=60) as emulator:
        yield emulator


def ask(demo):
    with Client(demo.rig_path) as daemon:
        return daemon.status()


def picture(page):
    return page.locator("canvas").first.evaluate("canvas => canvas.toDataURL()")


def enter(page, label, text):
    page.get_by_label(label, exact=True).fill(text)
    page.keyboard.press("Enter")


def expect_answer(page, pattern):
    expect(page.locator("#ack")).to_contain_text(re.compile(pattern, re.DOTALL))


def test_the_plots_move_and_pause_holds_them(page, demo):
    first = picture(page)
    wait_for(lambda: picture(page) != first, "the plot to move")
    page.click("#pause")
    held, later = picture(page), ask(demo)["seq"] + 10
    wait_for(lambda: ask(demo)["seq"] > later)
    assert picture(page) == held
    page.click("#pause")
    wait_for(lambda: picture(page) != held, "the plot to move again")


def test_a_name_that_looks_like_markup_stays_text(page):
    enter(page, f"Setpoint {HOSTILE_NAME}", "0")
    for place in ("#strips", "#responses", "#estimator", "#events", "#ack"):
        expect(page.locator(place)).to_contain_text(HOSTILE_NAME)
    assert page.locator("b", has_text=re.compile("^x$")).count() == 0


def test_a_setpoint_reaches_the_emulator(page, emulator):
    enter(page, "Setpoint speed", "6,5")
    expect_answer(page, r"Done.*speed = 6\.5")
    wait_for(lambda: abs(emulator.state()["y"][0] - 6.5) < 0.05, "the emulated belt")
    expect(page.locator("#lamp-tracking")).to_contain_text("On setpoint")


@pytest.mark.parametrize(
    ("text", "answer"),
    [("99", "Refused.*outside"), ("", "Not sent"), ("1,500", "Not sent"), ("2 V", "Not sent")],
)
def test_a_bad_setpoint_changes_nothing(page, demo, text, answer):
    before = ask(demo)["w"]
    enter(page, "Setpoint speed", text)
    expect_answer(page, answer)
    assert ask(demo)["w"] == before
    page.keyboard.press("Escape")
    page.get_by_label("Dismiss").click()
    expect(page.get_by_label("Setpoint speed")).to_have_value(f"{before[0]:g}")


def test_outputs_are_set_in_manual_mode_only(page, emulator):
    expect(page.get_by_label("Manual motor2")).to_be_disabled()
    page.click("[data-mode=manual]")
    enter(page, "Manual motor2", "3.5")
    wait_for(lambda: emulator.state()["u"][1] == 3.5, "the output")


@pytest.mark.parametrize("by", ["button", "keyboard"])
def test_stop_gives_the_safe_values_until_reset(page, emulator, by):
    wait_for(lambda: emulator.state()["u"] != SAFE_VALUES)
    if by == "button":
        page.click("#stop")
    else:
        page.keyboard.press("Alt+s")
    expect(page.locator("#lamp-safety")).to_contain_text("Tripped")
    wait_for(lambda: emulator.state()["u"] == SAFE_VALUES, "the safe values")
    expect(page.locator("[data-mode=auto]")).to_be_disabled()
    page.click("#reset")
    expect(page.locator("#lamp-safety")).to_contain_text("At the safe values")


def test_the_belief_is_drawn_and_learning_can_be_frozen(page, demo):
    expect(page.locator("#responses path.applied")).to_have_count(4)
    expect(page.locator("#responses path.proposed")).to_have_count(4)
    expect(page.locator("#lamp-learning")).to_contain_text("is in charge")
    expect(page.locator("#poles path.applied").first).to_be_attached()
    for state, word in (("frozen", "Frozen"), ("adapting", "Freeze")):
        page.click("#freeze")
        expect(page.locator("#freeze")).to_have_text(word)
        assert ask(demo)["belief"]["state"] == state


@pytest.mark.slow
def test_a_reload_shows_its_verdict(page, demo):
    good = demo.rig_path.read_text()
    demo.rig_path.write_text(good.replace("trip_high", "trip_hihg"))
    try:
        page.click("#reload")
        expect_answer(page, "Refused.*trip_high")
    finally:
        demo.rig_path.write_text(good)


@pytest.mark.slow
def test_the_demo_has_its_buttons(page, demo):
    page.click("#demo-cable [value=pulled]")
    expect(page.locator("#lamp-safety")).to_contain_text("No contact")
    page.click("#demo-cable [value=plugged]")
    expect(page.locator("#events")).to_contain_text("recovered")
    page.click("#demo-controller [value=hold]")
    expect(page.locator("#facts")).to_contain_text("hold")
    expect(page.locator("#lamp-tracking")).to_contain_text("Outputs held")
    for row, option in (("load", "light"), ("belt", "slack"), ("controller", "PI")):
        page.click(f"#demo-{row} [value={option}]")
        expect(page.locator(f"#demo-{row} [aria-pressed=true]")).to_have_text(option)
    assert ask(demo)["controller"] == "pid"
    for row, option in (("load", "none"), ("belt", "normal"), ("controller", "self-tuner")):
        page.click(f"#demo-{row} [value={option}]")
    expect(page.locator("#tuner-title")).to_have_text("Self-tuner")


@pytest.mark.slow
def test_with_the_cable_pulled_neither_stop_nor_reset_is_called_done(page):
    page.click("#demo-cable [value=pulled]")
    expect(page.locator("#lamp-learning")).to_contain_text("Not learning")
    page.click("#stop")
    expect_answer(page, "Stop not confirmed.*NOT CONFIRMED THE SAFE VALUES")
    expect(page.locator(".strip.actuator").first).to_contain_text("Not written")
    page.click("#reset")
    expect_answer(page, "Refused")
    page.keyboard.press("Alt+s")
    expect_answer(page, "Stop not confirmed")
    page.request.post(f"{page.url}api/demo", data={"cable": "plugged"})
    expect(page.locator("#lamp-safety")).to_contain_text("The rig answers now")
    expect(page.locator("#ack")).to_be_hidden()
    expect(page.locator("#alarm-list [data-tone=alarm]", has_text="no contact")).to_have_count(0)
    expect(page.locator(".strip.actuator").first).not_to_contain_text("Not written")
    page.click("#reset")
    expect_answer(page, "Done")
    assert "`" not in page.inner_text("body")


@pytest.mark.slow
def test_a_trip_is_acknowledged_and_links_to_the_minutes_before_it(page, demo):
    page.click("#stop")
    trip = page.locator("#alarm-list li", has_text="tripped")
    expect(trip).to_contain_text("raised")
    trip.get_by_role("button").click()
    expect(trip).to_contain_text("by the dashboard")
    trip.get_by_role("link").click()
    expect(page.locator("#remarks")).to_contain_text("Tripped at")
    expect(page.locator("canvas")).to_have_count(4)
    assert not overflows(page)
    for link, words in (("#export", "y1: speed (V)"), ("#report", "Before each trip")):
        with page.expect_download(timeout=120_000) as download:
            page.click(link)
        assert words in download.value.path().read_text()
    page.fill("#start", "soon")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("is not a time")
    page.goto(demo.address)


@pytest.mark.slow
def test_a_bare_rate_has_the_unit_beside_it_and_a_ramp_can_be_cancelled(page, demo):
    enter(page, "Setpoint speed", "5")
    expect_answer(page, "speed = 5")
    page.fill("#ramp-to", "7")
    for pace, length in (("2", "(1 min|59)"), ("0.5 V/min", "[34] min")):
        enter(page, "Rate or time", pace)
        expect_answer(page, f"Done.*in {length}")
    page.click("#ramp-cancel")
    expect(page.locator("#ramps")).to_be_hidden()
    assert ask(demo)["ramps"] == [] and 5 < ask(demo)["w"][0] < 7


@pytest.mark.slow
def test_a_stuck_programme_shows_as_such(page, demo):
    folder = demo.rig_path.with_name("programmes")
    folder.mkdir(exist_ok=True)
    # A range far from every setpoint. A quantised reading can meet a band, however narrow.
    wait = "[[steps]]\nwait = { speed = [-14, -13] }\ntimeout = 3\n"
    (folder / "stuck.toml").write_text(wait + "[[steps]]\nramp = { speed = 4 }\ntime = 2")
    page.focus("#programme-file")
    expect(page.locator("#programme-file")).to_have_value("stuck.toml")
    page.dblclick("#programme-start")
    expect(page.locator("#lamp-tracking")).to_contain_text("Programme stalled")
    expect(page.locator("#programme-left")).to_have_text(re.compile("^0 %"))
    expect(page.locator("#coming")).to_contain_text("at Resume")
    expect(page.locator("#alarm-list")).to_contain_text("stuck has stalled at step 1")
    assert (
        "refused"
        not in page.locator("#events li").first.inner_text() + page.inner_text("#ack").lower()
    )
    page.click("[data-mode=manual]")
    expect(page.locator("#programme-why")).to_contain_text("cannot resume: the rig is in manual")
    page.once("dialog", lambda question: question.accept())
    page.click("#programme-abort")
    expect(page.locator("#alarm-list")).to_contain_text("stuck is aborted")


@pytest.mark.slow
def test_a_laws_parameter_is_changed_and_its_signal_is_plotted(page, demo):
    usual = demo.rig_path.read_text()
    own = tomlkit.parse(usual)
    own["controller"] = {"kind": "python", "source": "law.py:Law"}
    demo.rig_path.with_name("law.py").write_text(LAW)
    demo.rig_path.write_text(tomlkit.dumps(own))
    page.click("#reload")
    expect(page.locator(".strip.signal")).to_contain_text(re.compile(r"doubled.*6\.0"))
    enter(page, "Parameter volts", "3,25")
    expect(page.locator("#setting-rows")).to_contain_text("The rig file has 3")
    expect(page.locator(".strip.signal .reading")).to_have_text("6.5000")
    expect(page.get_by_label("doubled against time").locator("canvas")).to_be_attached()
    demo.rig_path.write_text(usual)
    page.click("#reload")
    expect(page.locator("#facts")).to_contain_text("2dof")


@pytest.mark.slow
def test_a_zoomed_stretch_downloads_as_a_run_csv(page, demo):
    wait_for(lambda: ask(demo)["t"] > 3)
    page.evaluate("scrollTo(0, 0)")
    box = page.locator(".u-over").first.bounding_box()
    right, middle = box["x"] + box["width"], box["y"] + box["height"] / 2
    page.mouse.move(right - 0.08 * box["width"], middle)
    page.mouse.down()
    page.mouse.move(right - 0.02 * box["width"], middle, steps=3)
    page.mouse.up()
    expect(page.locator("#pause")).to_have_text("Paused")
    with page.expect_download() as download:
        page.click("#download")
    page.reload()
    run = read_run(download.value.path())
    assert run.t[-1] - run.t[0] == pytest.approx(0.06 * 30, abs=0.8)
    with Client(demo.rig_path) as daemon:
        sent = next(
            message
            for message in daemon.subscribe(history=600)
            if message["type"] == "period" and message["t"] > run.t[0] - 1e-3
        )
    row = np.array([*sent["w"], *sent["y"], *sent["u"]], dtype=float)
    np.testing.assert_array_equal(np.hstack([run.w[0], run.y[0], run.u[0]]), row)


@pytest.mark.slow
def test_on_a_phone_nothing_overflows_and_stop_stays_in_view(browser, demo):
    phone = {"viewport": {"width": 320, "height": 640}, "has_touch": True, "color_scheme": "dark"}
    phone["reduced_motion"] = "no-preference"
    with opened(browser, demo.address, **phone) as page:
        expect(page.locator("#events")).to_contain_text("runs demo")  # from before it was opened
        first = picture(page)
        page.locator("canvas").first.scroll_into_view_if_needed()
        wait_for(lambda: picture(page) != first, "the plot to move")
        page.locator("footer").scroll_into_view_if_needed()
        expect(page.locator("#stop")).to_be_in_viewport(ratio=1)
        assert page.evaluate("document.documentElement.scrollWidth") <= 320


@pytest.mark.slow
def test_a_read_only_page_behind_a_token(browser, demo, tmp_path):
    token = tmp_path / "token"
    token.write_text("sixteen-or-more-characters\n")
    options = ["--port", 0, "--read-only", "--token-file", token]
    with (
        serving_process(tmp_path / "log", "web", demo.rig_path, *options) as web,
        opened(browser, web.address) as page,
    ):
        enter(page, "Token of this dashboard", "a guess")
        expect(page.get_by_role("alert")).to_have_text("That is not the token.")
        enter(page, "Token of this dashboard", "sixteen-or-more-characters")
        expect(page.locator("#strips")).to_contain_text("speed")
        expect(page.locator("#demo")).to_be_hidden()
        assert page.locator("header button:enabled, .readout :enabled").count() == 0
        web.process.send_signal(signal.SIGTERM)
        expect(page.locator("#stale")).to_contain_text("dashboard's server")
        assert web.process.wait(60) == 0
    assert web.log.read_text() == f"dashboard: {web.address}\n"


@pytest.mark.slow
def test_a_frozen_daemon_shows_as_stale(page, demo):
    enter(page, "Setpoint speed", "99")
    expect_answer(page, "Refused")
    pid = ask(demo)["pid"]
    os.kill(pid, signal.SIGSTOP)
    try:
        expect(page.locator("#stale")).to_contain_text("does not answer")
    finally:
        os.kill(pid, signal.SIGCONT)
    expect(page.locator("#stale")).to_be_hidden()
    expect(page.locator("#ack")).to_be_visible()  # the refusal had nothing to do with it


@pytest.mark.slow
def test_a_killed_daemon_shows_as_stale_and_the_page_comes_back(page, demo):
    os.kill(ask(demo)["pid"], signal.SIGKILL)
    expect(page.locator("#stale")).to_be_visible()
    expect(page).to_have_title(re.compile("^STALE"))
    expect(page.locator("#lamp-safety")).to_contain_text("Unknown")
    page.keyboard.press("Alt+s")
    expect_answer(page, "Stop not confirmed")
    expect(page.locator("#lamp-safety")).to_contain_text("Tripped")
    expect(page.locator("#stale")).to_be_hidden()
