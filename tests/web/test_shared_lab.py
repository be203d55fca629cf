"""A lab as it is shared: real daemons, mosquitto, nginx with HTTPS, and Chromium."""

import re
import signal
import tomllib
from contextlib import ExitStack, contextmanager

import pytest
from playwright.sync_api import expect

from tests.support.basics import free_port, tool, wait_for
from tests.support.daemon_brokers import Mosquitto, make_certificate
from tests.support.daemons import PID, SAFE, Bench, settled_drives
from tests.support.dashboard import chromium, opened, overflows, serving_process
from tests.support.fleet import repeated
from titod.hil_sim.harness.process import ManagedProcess
from titod.records.recording import open_recording
from titod.web.users import change_user

pytestmark = [pytest.mark.slow, pytest.mark.timeout(600)]
expect.set_options(timeout=60_000)
PASSWORD = "correct horse"
# The location is the one that docs/sharing.md gives.
NGINX = """\
daemon off; master_process off; pid {folder}/nginx.pid; events {{}}
http {{
  access_log off; proxy_temp_path {folder}/proxy; client_body_temp_path {folder}/body;
  server {{
    listen 127.0.0.1:{port} ssl; ssl_certificate {cert}; ssl_certificate_key {key};
    location /lab/ {{
      proxy_pass {address};
      proxy_http_version 1.1;
      proxy_set_header Host $http_host;
      proxy_set_header Upgrade $http_upgrade;
      proxy_set_header Connection $http_connection;
    }}
  }}
}}
"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@contextmanager
def behind_nginx(folder, address):
    port, cert = free_port(), make_certificate(folder, "proxy")
    keys = {"folder": folder, "port": port, "cert": cert, "key": cert.with_suffix(".key")}
    (folder / "nginx.conf").write_text(NGINX.format(**keys, address=address))
    command = [tool("nginx"), "-e", "stderr", "-p", str(folder), "-c", str(folder / "nginx.conf")]
    with ManagedProcess("nginx", command):
        wait_for((folder / "nginx.pid").exists)
        yield f"https://127.0.0.1:{port}/lab/"


def bench_in(folder, data):
    folder.mkdir()
    return Bench(folder, data)


def sign_in(page, name):
    page.get_by_label("Name").fill(name)
    page.get_by_label("Password").fill(PASSWORD)
    page.keyboard.press("Enter")
    expect(page.locator("#user")).to_contain_text(name)


def set_speed(page, value, answer):
    page.get_by_label("Setpoint speed").fill(value)
    page.keyboard.press("Enter")
    expect(page.locator("#ack")).to_contain_text(answer)


def test_a_class_behind_a_proxy(browser, tmp_path):
    for name, role in (("ada", "admin"), ("vic", "viewer")):
        change_user(tmp_path / "users.toml", name, PASSWORD, role, None)
    with ExitStack() as stack:
        bench = stack.enter_context(bench_in(tmp_path / "a", settled_drives())).emulate().start()
        options = ["--port", 0, "--below", tmp_path, "--users-file", tmp_path / "users.toml"]
        lab = stack.enter_context(serving_process(tmp_path / "log", "lab", *options))
        address = stack.enter_context(behind_nginx(tmp_path, lab.address))
        admin, student = (
            stack.enter_context(opened(browser, address, ignore_https_errors=True)) for _ in "ab"
        )
        for page, name in ((admin, "ada"), (student, "vic")):
            sign_in(page, name)
            page.locator(".card").get_by_role("link", name="drives").click()
        assert all(x["secure"] and x["httpOnly"] for x in student.context.cookies())
        expect(student.locator("#stop")).to_be_disabled()

        admin.click("#to-admin")
        admin.select_option("#borrower", "vic")
        admin.click("#lend-start")
        admin.fill("#low", "0")
        admin.fill("#high", "2,5")
        admin.click("#narrow-add")
        expect(student.locator("#rights")).to_contain_text("Your ranges: speed 0 to 2.5")
        set_speed(student, "3", "outside your range")
        set_speed(student, "2", "Done")
        expect(student.locator("#events")).to_contain_text("speed = 2, by vic")
        student.click("#stop")
        bench.until(lambda status: status["alarms"])
        assert not overflows(student) and not overflows(admin)

        admin.once("dialog", lambda question: question.accept())
        admin.click("#next")
        expect(student.locator("#rights")).to_contain_text("A viewer gives no commands")
        status = bench.until(lambda status: status["mode"] == "safe" and not status["alarms"])
        assert status["w"] == [sensor["setpoint"] for sensor in bench.data["sensors"]]
        student.get_by_role("button", name="Sign out").click()
        expect(student.get_by_label("Password")).to_be_visible()
        bench.end(signal.SIGTERM)
    with open_recording(bench.path) as recording:
        told = [event.message for event in recording.run().events]
    assert {"stop, by vic", "the rig is lent to vic for 2 h, by ada"} <= set(told)


def test_a_hundred_rigs_on_a_broker(browser, tmp_path):
    """They are one real daemon, whose topics are published again under 100 names."""
    names = [f"bench-{n}" for n in range(1, 101)]
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(tmp_path))
        mqtt = {"port": broker.port, "rate": 2, "commands": True}
        data = settled_drives() | {"mqtt": mqtt, "web": {"url": "https://far.example/"}}
        bench = stack.enter_context(bench_in(tmp_path / "far", data))
        repeater = stack.enter_context(repeated(broker.port, "drives", names))
        bench.emulate().start()
        options = [
            "--port",
            0,
            "--below",
            tmp_path / "none",
            "--broker",
            f"127.0.0.1:{broker.port}",
        ]
        lab = stack.enter_context(serving_process(tmp_path / "log", "lab", *options))
        page = stack.enter_context(opened(browser, lab.address))
        expect(page.locator(".card", has_text="auto · remote")).to_have_count(101)
        expect(page.locator(".card svg")).to_have_count(202)

        for leaf, payload in (
            ("settings", '{"period": "<b>"}'),
            ("telemetry", "["),
            ("alarms", "1"),
        ):
            repeater.publish(f"titod/bench-2/{leaf}", payload)
        repeater.publish("titod/bench-7/status", "offline")
        expect(page.locator("#attention")).to_have_text("▲ bench-7")
        assert not overflows(page)
        page.get_by_label("Stop bench-2", exact=True).click()
        expect(page.locator("#ack")).to_contain_text("bench-2: stopped")
        assert bench.applied() == SAFE
        expect(page.locator(".card", has_text="Alarm, raised: tripped")).to_have_count(100)

        page.locator(".card").get_by_role("link", name="bench-42").click()
        expect(page.locator("#lamp-safety")).to_contain_text("stopped by the operator")
        expect(page.locator("#to-own")).to_have_attribute("href", "https://far.example/")
        expect(page.locator("#reset")).to_be_disabled()
        expect(page.locator("canvas")).to_have_count(4)
        bench.end(signal.SIGKILL)
        expect(page.locator("#stale")).to_contain_text("offline")
    assert lab.log.read_text() == f"dashboard: {lab.address}\n"


def test_commissioning_is_stopped_and_then_done_and_accepted(browser, tmp_path):
    data = settled_drives() | {"controller": PID}
    data["plant"]["den"] = [[[0.1, 1]] * 2] * 2
    for sensor in data["sensors"]:
        sensor["setpoint"] = 0
    with (
        Bench(tmp_path, data) as bench,
        serving_process(tmp_path / "log", "web", bench.path, "--port", 0) as web,
        opened(browser, f"{web.address}admin") as page,
    ):
        before = bench.emulate().start().path.read_text()
        page.click("#plan")
        expect(page.locator("#plan-text")).to_contain_text("motor1")
        expect(page.locator("#confirm")).to_be_disabled()
        bench.command(mode="safe")
        page.click("#confirm")
        wait_for(lambda: bench.applied() != SAFE, "the experiment")
        page.click("#stop")
        expect(page.locator("#ack")).to_contain_text("Done")
        assert bench.applied() == SAFE
        assert bench.ready().status()["mode"] == "safe"  # though start_mode is auto

        page.fill("#speed", "0,3")
        page.click("#plan")
        page.click("#confirm")
        expect(page.locator("#stage")).to_have_text(re.compile("finished|failed"), timeout=400_000)
        expect(page.locator("#failure")).to_be_hidden()
        expect(page.locator("#report")).to_contain_text("sensitivity")
        wait_for(lambda: page.locator("#plots img").last.evaluate("image => image.naturalWidth"))
        assert bench.ready().path.read_text() == before
        page.click("#accept")
        expect(page.locator("#ack")).to_contain_text("kept as rig.toml.before-1")
        assert bench.status()["controller"] == "2dof"
        assert tomllib.loads(bench.path.read_text())["controller"]["speed"] == 0.3
        assert (tmp_path / "rig.toml.before-1").read_text() == before
