"""Each kind closes the loop in the real daemon, against the emulator behind Modbus TCP."""

import numpy as np
import pytest

from tests.support.basics import free_port, wait_for
from tests.support.daemons import Bench
from tests.support.papers import TUNINGS, rig_data


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    data = rig_data({"kind": "manual", "model": None})
    data["rig"]["state_dir"] = "state"
    data["driver"] = {"kind": "modbus-tcp", "port": free_port(), "timeout": 5}
    data["guards"] = {"max_missed": 1000, "max_gap": 600}
    with Bench(tmp_path_factory.mktemp("kinds"), data) as running:
        yield running.emulate().start()


@pytest.mark.parametrize(("turn", "name"), list(enumerate(TUNINGS)))
def test_it_brings_the_emulated_rig_to_a_new_setpoint(bench, turn, name):
    bench.reload(controller=rig_data(TUNINGS[name])["controller"])
    bench.until(lambda status: status["controller"] == TUNINGS[name]["kind"], name)
    setpoint = [1.0 + turn, 0.5 + 0.5 * turn]
    bench.command(setpoint=setpoint)
    wait_for(lambda: np.allclose(bench.emulator.state()["y"], setpoint, atol=0.05), name)
    assert bench.status()["mode"] == "auto"
