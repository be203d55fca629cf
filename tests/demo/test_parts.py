import io
import itertools

import numpy as np
import pytest
from rich.console import Console

from tests.support.plants import write_rig
from titod.cli.main import main
from titod.config.load import load_rig
from titod.config.presets import presets
from titod.config.runtime import build_controller
from titod.demo.chart import strip_chart
from titod.demo.journal import Journal, ShownPeriod
from titod.demo.playback import disturbance_times, setpoint_times
from titod.demo.rig_copy import RigCopy
from titod.demo.summary import summary
from titod.demo.view import frame
from titod.hil_sim.harness.sandbox import Sandbox
from titod.hil_sim.plants.build import build_plant
from titod.loop.messages import Stop

STATUS = {
    "mode": "auto",
    "controller": "2dof",
    "trip_cause": None,
    "belief": {"state": "adapting", "reason": "all is well"},
    "health": {"periods": 120, "overruns": 0, "wire_errors": 0},
}


@pytest.fixture(scope="module")
def rig():
    return load_rig(presets()["demo"])


def journal_with_errors(errors):
    journal = Journal()
    journal.begin(STATUS)
    for k, error in enumerate(errors):
        journal.periods.append(
            ShownPeriod(0.05 * k + 0.01, np.ones(2), np.array([1 + error, 1]), np.ones(2))
        )
    return journal


@pytest.fixture
def sandbox(tmp_path):
    with Sandbox(tmp_path) as sandbox:
        yield sandbox


def test_a_copy_of_a_real_rigs_file_can_reach_only_the_emulator(sandbox):
    copy = RigCopy(load_rig(presets()["tclab"]), sandbox).rig
    assert (copy.driver.kind, copy.driver.host) == ("modbus-tcp", "127.0.0.1")
    assert copy.driver.port == sandbox.port_for("wire")
    assert (copy.mqtt.host, copy.mqtt.port) == ("127.0.0.1", sandbox.port_for("broker"))
    assert copy.rig.state_dir == str(sandbox.folder / "state")


def test_a_copy_finds_the_files_beside_the_original(tmp_path, sandbox):
    (own := tmp_path / "own").mkdir()
    (own / "lag.py").write_text("class Lag:\n  outputs = lambda _: [7]\n  advance = print")
    source = write_rig(own, plant='[plant]\nkind = "python"\nsource = "lag.py:Lag"\n')
    assert build_plant(RigCopy(load_rig(source), sandbox).rig).measure() == [7]


def test_every_controller_on_offer_can_be_built(rig, sandbox):
    copy = RigCopy(rig, sandbox)
    built = {}
    for name in copy.controllers:
        copy.write(name)
        controller = build_controller(load_rig(copy.path))
        built[name] = controller.kind, controller.belief().state == "fixed"
    assert built == {
        "self-tuner": ("2dof", False),
        "fixed 2DOF": ("2dof", True),
        "PI": ("pid", True),
        "hold": ("manual", True),
    }


@pytest.mark.parametrize("duration", [10, 90, 600])
def test_the_plant_changes_halfway_and_the_steps_go_on_to_the_end(rig, duration):
    assert [at for at, _ in disturbance_times(rig.scenario, duration)] == [duration / 2]
    steps = itertools.takewhile(lambda step: step[0] < duration, setpoint_times(rig.scenario))
    assert np.diff([0, *(at for at, _ in steps), duration]).max() < 5


def test_the_chart_draws_a_step_where_it_is_and_leaves_a_gap_for_missed_readings():
    x = np.linspace(0, 1, 80)
    y = np.where(x < 0.5, 0.0, 1.0)
    y[60:70] = np.nan
    lines = strip_chart(x, np.full(80, 0.5), y, (49, 5), "red").plain.splitlines()
    top, *_, bottom = (line.partition("│")[2] for line in lines)
    assert [cell != " " for cell in top] == [False] * 20 + [True] * 10 + [False] * 5 + [True] * 5
    assert [cell != " " for cell in bottom] == [True] * 21 + [False] * 19


@pytest.mark.parametrize("errors", [[], [np.nan] * 3, [0.1] * 50])
def test_a_frame_fits_the_terminal_and_shows_text_as_text(rig, errors):
    journal = journal_with_errors(errors)
    journal.note("[bold]\x1b[2J")
    console = Console(file=io.StringIO(), width=60)
    console.print(frame(rig, journal, 90, 60, 24))
    lines = console.file.getvalue().splitlines()
    assert len(lines) < 24
    assert lines[-1].endswith("[bold]\\x1b[2J")


def test_the_summary_has_the_iae_of_each_sixth(rig):
    journal = journal_with_errors(np.repeat([0, 0, 0, 2, 1, 0.5], 20))
    journal.changes.append(3)
    rows = [line.split() for line in summary(rig, journal, 6).splitlines()[2:8]]
    assert [row[3] for row in rows] == ["0", "0", "0", "2", "1", "0.5"]
    assert rows[3][5:] == ["the", "plant", "changes"]


@pytest.mark.parametrize(("cause", "meant"), [(Stop().cause, True), ("speed is too high", False)])
def test_only_an_operators_trip_is_excused(cause, meant):
    journal = Journal()
    journal.take({"type": "event", "kind": "trip", "message": cause})
    assert (journal.trips, journal.steered) == ([cause], meant)


@pytest.mark.parametrize("option", ["--duration=-1", "--duration=nan", "--port=70000"])
def test_a_bad_option_is_refused(option):
    with pytest.raises(SystemExit) as refusal:
        main(["demo", option])
    assert refusal.value.code == 2
