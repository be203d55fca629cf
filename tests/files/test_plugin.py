import json
import shutil
import tomllib

import pytest

from tests.support.basics import ROOT, free_port
from tests.support.device_loops import opened, small_rig
from tests.support.files import CHANNELS, cli
from tests.support.wires import in_event_loop, make_rig, values
from titod.errors import InputError, WireError
from titod.hil_sim.harness.process import ManagedProcess
from titod.records.recording import open_recording
from titod.support.tether import python_command

EXAMPLE = ROOT / "examples/plugin"


@pytest.fixture
def site(tmp_path, monkeypatch):
    """What installing the example leaves in site-packages."""
    project = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]
    info = tmp_path / "site/titod_example-1.0.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: titod-example\nVersion: 1.0\n")
    with (info / "entry_points.txt").open("w") as points:
        for group, targets in project["entry-points"].items():
            print(f"[{group}]", *map(" = ".join, targets.items()), sep="\n", file=points)
    shutil.copy(EXAMPLE / "titod_example.py", info.parent)
    monkeypatch.syspath_prepend(info.parent)
    return info


def recorded_temperatures(rig):
    try:
        with open_recording(rig) as recording:
            return recording.run().y[:, 0]
    except InputError:
        return []


def test_the_daemon_runs_the_examples_driver_and_controller(site, tmp_path):
    rig = tmp_path / "rig.toml"
    text = (EXAMPLE / "rig.toml").read_text().replace("[rig]", '[rig]\nstate_dir = "state"')
    rig.write_text(text + "max_gap = 120\n")
    assert "thermostat" in cli("check", rig).out
    command, env = python_command("titod", "run", rig), {"PYTHONPATH": f"{site.parent}:{ROOT}"}
    with ManagedProcess("daemon", command, env=env) as daemon:
        daemon.wait_until(lambda: len(recorded_temperatures(rig)) > 60)
    assert daemon.exit_code == 0
    assert recorded_temperatures(rig)[40:60] == pytest.approx([40] * 20, abs=3)
    assert json.loads(cli("replay", rig, "--json").out)["identical"]


@in_event_loop
async def test_its_driver_is_given_only_its_own_channels_among_several_devices(site, tmp_path):
    devices = {"quick": {"kind": "lag", "time_constant": 1e-6}}
    devices["slow"] = {"kind": "modbus-tcp", "port": free_port()}
    wiring = [{"device": "slow", "modbus": {"register": 0}}, {"device": "quick"}]
    async with opened(make_rig(tmp_path, small_rig(wiring, wiring[1:], devices=devices))) as rig:
        with pytest.raises(WireError, match="device slow"):
            await rig.write(values(1, 2))
        assert (await rig.devices[0].read()).tolist() == [2]


def test_its_keys_join_the_schema_and_the_messages(site, tmp_path):
    assert "### Keys of `thermostat`" in cli("schema", "--markdown").out
    (tmp_path / "rig.toml").write_text(CHANNELS + '[controller]\nkind = "thermostat"\nbnad = 1')
    assert "did you mean 'band'?" in cli("check", tmp_path / "rig.toml").err


@pytest.mark.parametrize("target", ["absent_module:Section", "titod_example:Lag"])
def test_a_broken_plugin_spoils_only_the_files_that_use_it(site, tmp_path, target):
    (site / "entry_points.txt").write_text(f"[titod.controllers]\nodd = {target}\n")
    for kind, code in (("manual", 0), ("odd", 2)):
        (tmp_path / "rig.toml").write_text(CHANNELS + f'[controller]\nkind = "{kind}"')
        result = cli("check", tmp_path / "rig.toml")
        assert result.code == code
    assert target in result.err
