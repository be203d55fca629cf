"""The demo's buttons as a browser's stream shows them."""

import asyncio

import aiohttp

from tests.support.dashboard import write_demo_rig
from titod.config.load import load_rig
from titod.errors import TitodError
from titod.web.demo import DemoControl, DemoPanel
from titod.web.server import serving


def jammed(option):
    raise TitodError("it is jammed")


def test_the_script_moves_a_button_and_a_refused_press_does_not(tmp_path):
    rig = load_rig(write_demo_rig(tmp_path / "rig.toml"))
    belt = DemoControl("belt", "Belt", ["normal", "slack", "tight"], jammed)

    async def watch():
        panel = DemoPanel([belt])
        async with (
            serving(rig, port=0, demo=panel) as address,
            aiohttp.ClientSession(address) as client,
        ):
            panel.tell("plant", "belt = 0.8", {"belt": "slack"})
            presses = [await client.post("/api/demo", json={"belt": x}) for x in ("tight", "off")]
            async with client.ws_connect("/api/stream") as stream:
                return [press.status for press in presses], await stream.receive_json()

    codes, update = asyncio.run(watch())
    assert codes == [409, 400]
    assert update["about"]["demo"][0]["chosen"] == "slack"
    assert [event[1:] for event in update["events"]] == [["plant", "belt = 0.8"]]
