"""The page's Stop reaches whatever drives the rig."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import aiohttp
import numpy as np
import pytest

from tests.support.daemons import SAFE, Bench, settled_drives
from titod.config.load import load_rig
from titod.daemon.session import run_periods
from titod.web.server import serving


async def press_stop(rig):
    async with serving(rig, port=0) as address, aiohttp.ClientSession(address) as client:
        answer = await client.post("/api/command", json={"stop": True})
        return answer.status, await answer.json()


def test_it_ends_an_experiment_that_the_page_did_not_start(tmp_path):
    with Bench(tmp_path, settled_drives()) as bench, ThreadPoolExecutor() as browser:
        rig, presses = load_rig(bench.emulate().path), []

        def step(sample):
            if not presses:
                presses.append(browser.submit(asyncio.run, press_stop(rig)))
            return None if presses[0].done() else np.ones(2)

        with pytest.raises(KeyboardInterrupt):
            run_periods(rig, step)
        status, answer = presses[0].result()
        assert status == 200 and "ended the experiment" in answer["message"]
        assert bench.applied() == SAFE
