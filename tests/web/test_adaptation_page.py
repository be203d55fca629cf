"""A load and then a change of the emulated rig, as every view of the real daemon shows them."""

import re
import signal

import pytest
from playwright.sync_api import expect

from tests.support.basics import wait_for
from tests.support.daemon_brokers import Mosquitto
from tests.support.daemons import settled_drives
from tests.support.dashboard import dashboard_of
from tests.support.files import cli

GAIN = "gain from motor1 to speed"


def known_lags(broker):
    """The controller has the true model, so any upset is one that the test has made."""
    data = settled_drives()
    data["rig"]["period"] = 0.05
    data["plant"]["den"] = [[[0.5, 1]] * 2] * 2
    data["sensors"][0]["setpoint"] = 1
    model = {key: data["plant"][key] for key in ("kind", "num", "den")}
    data["controller"] = {"kind": "2dof", "adapt": True, "model": model, "noise": [0.01, 0.01]}
    return data | {"mqtt": {"port": broker.port}}


def gain_in(belief):
    return next(one["value"] for one in belief["parameters"] if one["name"] == GAIN)


def settle(bench, periods=60):
    start = bench.status()["seq"]
    return bench.until(lambda status: status["seq"] > start + periods)["belief"]


@pytest.fixture
def broker(tmp_path):
    broker = Mosquitto(tmp_path)
    broker.start()
    yield broker
    broker.stop()


@pytest.mark.slow
@pytest.mark.timeout(400)
def test_a_load_and_a_change_show_in_status_mqtt_dashboard_and_report(tmp_path, broker):
    expect.set_options(timeout=60_000)
    with dashboard_of(tmp_path, known_lags(broker)) as (bench, page), broker.watching() as heard:
        factor = page.locator("#parameter-rows div", has_text=GAIN).locator("span")
        loads = settle(bench, 100)["upsets"]["load"]

        # Late periods can spoil one load's response, and titod then rightly says nothing.
        for load in [1.5, -1.5] * 10:
            bench.emulator.set_load([load, 0])
            if settle(bench, 80)["upsets"]["load"] > loads:
                break
        assert gain_in(settle(bench)) == pytest.approx(1, abs=0.1)
        assert "last upset  taken for a load" in cli("ctl", bench.path, "status").out
        expect(page.locator("#upset")).to_contain_text("was taken for a load")

        bench.emulator.change_plant({"gain": 1.6})
        near = pytest.approx(1.6, abs=0.25)
        # The change is worked out off the period, which takes long on a busy machine.
        for setpoints in [[2, 0.3], [1, -0.3]] * 15:
            belief = settle(bench)
            told = [change["gain"][1] / change["gain"][0] for change in belief["changes"][:1]]
            if belief["upsets"]["change"] and [*told, gain_in(belief)] == [near] * 2:
                break
            bench.command(setpoint=setpoints)
        assert bench.status()["belief"]["upsets"]["change"]
        bench.command(learning="freeze")  # so that every view has the same value
        gain = gain_in(settle(bench, 2))
        assert gain == near
        printed = cli("ctl", bench.path, "status").out
        assert re.search(rf"x {gain:.2f} ± \S+  {GAIN}", printed)
        assert re.search(r"changed +motor1 to speed: gain 0.2, now 0.[23].*constant 0.5", printed)
        in_charge = re.search("in charge   (the estimate|a new fit)", printed)[1]
        expect(page.locator("#lamp-learning")).to_contain_text(f"{in_charge} is in charge")
        expect(page.locator("#changes")).to_contain_text(re.compile(r"to speed0.2 → 0.[23]"))
        expect(factor).to_have_text(f"× {gain:.2f}")
        expect(page.locator("#upset")).to_contain_text(re.compile(r"changes: [1-9]"))

        wait_for(lambda: gain_in(heard.objects("model")[-1]) == gain, "the estimate on MQTT")
        assert gain_in(heard.objects("model")[0]) == pytest.approx(1, abs=0.2)
        told = " ".join(event["message"] for event in heard.objects("event"))
        assert "taken for a load" in told and "taken for a change" in told
        bench.end(signal.SIGTERM)

    assert cli("report", bench.path, "--out", report := tmp_path / "report.html").code == 0
    assert GAIN in report.read_text()
    assert re.search(r"for a load: [1-9]\d*; for a change: [1-9]", report.read_text())
    assert cli("replay", bench.path).code == 0
