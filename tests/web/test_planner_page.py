"""What the page shows of a rig with a band, soft limits, a monitored sensor and a weak actuator."""

import pytest
from playwright.sync_api import expect

from tests.support.daemons import settled_drives
from tests.support.dashboard import dashboard_of
from tests.support.files import cli


def three_sensors():
    data = settled_drives()
    speed, tension = data["sensors"]
    del tension["setpoint"]
    register = tension["modbus"] | {"register": tension["modbus"]["register"] + 2}
    data["sensors"] = [
        speed | {"setpoint": 1, "soft_high": 6},
        tension | {"band": [-0.2, 0.2], "priority": 1},
        {"name": "housing", "unit": "°C", "control": False, "trip_high": 30, "modbus": register},
    ]
    model = {"kind": "transfer", "num": data["plant"]["num"], "den": [[[0.3, 1]] * 2] * 2}
    data["controller"] = {"kind": "2dof", "adapt": True, "model": model, "noise": [0.01, 0.01]}
    data["plant"] |= {"num": [*model["num"], [[1], [1]]], "den": [[[0.3, 1]] * 2] * 3}
    data["rig"]["period"] = 0.05
    data["devices"] = {"plc": data.pop("driver")}
    for channel in (*data["sensors"], *data["actuators"]):
        channel["device"] = "plc"
    return data


@pytest.mark.slow
def test_the_page_names_the_actuator_that_keeps_a_setpoint_out_of_reach(tmp_path):
    expect.set_options(timeout=60_000)
    with dashboard_of(tmp_path, three_sensors()) as (bench, page):
        expect(page.locator("#lamp-tracking strong")).to_have_text("On setpoint")
        expect(page.locator(".strip", has_text="housing")).to_contain_text("Monitored only")
        expect(page.locator("#responses tbody tr")).to_have_count(2)
        expect(page.locator("#health")).to_contain_text("Device plc")
        for key in ("#band-key", "#soft-key"):
            expect(page.locator(key)).to_be_visible()
        page.get_by_label("Setpoint speed").fill("5.5")
        page.keyboard.press("Enter")
        expect(page.locator("#lamp-tracking strong")).to_have_text("Out of reach")
        expect(page.locator(".strip .unreached").first).to_contain_text("motor1")
        notice = "the setpoint of speed is out of reach, because motor1 is at its maximum"
        expect(page.locator("#events")).to_contain_text(notice)
        assert notice in cli("ctl", bench.path, "status").out
        (finding,) = bench.status()["belief"]["out_of_reach"]
        assert finding["reachable"] == pytest.approx(0.2 * 10 + 0.2 * 10, rel=0.1)

        questions = []
        page.once("dialog", lambda dialog: (questions.append(dialog.message), dialog.dismiss()))
        page.click("#relearn")
        assert "goes on from the rig file's model" in questions[0]
        del bench.data["controller"]["model"]
        assert bench.reload()["ok"]
        expect(page.locator("#events")).to_contain_text("reloaded")
        page.wait_for_function(
            "fetch('api/status').then((x) => x.json()).then((x) => !x.model_in_file)"
        )
        page.reload()
        page.once("dialog", lambda dialog: (questions.append(dialog.message), dialog.dismiss()))
        page.click("#relearn")
        assert "starts an open-loop experiment at once" in questions[1]
        bench.command(setpoint={"speed": 1})  # any command of the page's would have come first
        assert not bench.status()["experimenting"] and "is forgotten" not in bench.log
        page.once("dialog", lambda dialog: dialog.accept())
        page.click("#relearn")
        bench.until(lambda status: status["experimenting"])
