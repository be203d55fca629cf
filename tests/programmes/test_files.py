"""Programme files and tables: as people write them, and through `check`, `simulate` and replay."""

import re

import numpy as np
import pytest

from tests.support.basics import ROOT
from tests.support.files import CHANNELS, PID, PLANT, RecordedLoop, cli
from tests.support.papers import TUNINGS, rig_data, simulation_of
from titod.config.load import parse_rig
from titod.config.scenario import ScenarioEvent
from titod.errors import InputError
from titod.loop.messages import StartProgramme, SteerProgramme
from titod.programmes.file import load_programme
from titod.programmes.steps import Hold, Programme, Ramp
from titod.records.run_csv import read_run
from titod.support.durations import parse_duration, parse_rate

SAMPLE = ROOT / "tests" / "formats" / "version_1" / "programme.toml"
TABLE = "time,speed,tension\n0,1.5,0\n30,2.25,\n60,2.25,-1\n"


@pytest.fixture
def rig(tmp_path):
    (path := tmp_path / "rig.toml").write_text(CHANNELS + PLANT + PID)
    return parse_rig(path.read_text(), path)


def load(rig, text, name="steps.toml", encoding="utf-8"):
    (path := rig.path.with_name(name)).write_bytes(text.encode(encoding))
    return load_programme(path, rig)


def test_the_sample_of_version_1_is_checked_and_simulated(rig):
    checked = cli("check", rig.path, "--programme", SAMPLE)
    assert "cycle, 6 step(s), at least 15 s" in checked.out
    out = rig.path.with_name("run.csv")
    assert cli("simulate", rig.path, "--programme", SAMPLE, "--out", out).code == 0
    run = read_run(out)
    hold = next(event.t for event in run.events if "step 3" in event.message)
    assert np.abs(run.between(hold - 1, hold).y[:, 0] - 2).max() <= 0.1
    times = hold + np.array([0, 2, 3, 4, 5, 6, 8, 9, 10])
    rows = np.searchsorted(run.t, times - 1e-6)
    np.testing.assert_allclose(run.w[rows, 0], [2, 2, 1.5, 1, 1.5, 2, 2, 1.5, 1], atol=1e-9)
    assert run.events[-1].message == "cycle is finished"


def test_a_recorded_programme_replays_exactly_without_its_files(tmp_path, rig):
    loop = RecordedLoop(tmp_path)
    loop.step(StartProgramme(load_programme(SAMPLE, rig)))
    loop.run(150).step(SteerProgramme("pause"))
    loop.run(5).step(SteerProgramme("resume"))
    assert loop.run(150).core.setpoints.run.state == "finished"
    assert cli("replay", loop.close()).code == 0


def test_a_simulation_fails_if_a_wait_times_out(rig):
    load(rig, "[[steps]]\nwait = { speed = [20, 30] }\ntimeout = 2\n")
    result = cli("simulate", rig.path, "--programme", rig.path.with_name("steps.toml"))
    assert (result.code, "does not get past step 1" in result.err) == (1, True)


def test_a_scenario_starts_and_steers_one(rig):
    load(rig, TABLE, "table.csv")
    events = '[{ at = 1, programme_file = "table.csv" }, { at = 11, programme = "abort" }]'
    rig.path.write_text(f"{rig.path.read_text()}[scenario]\nduration = 15\nevents = {events}\n")
    assert cli("simulate", rig.path, "--out", out := rig.path.with_name("run.csv")).code == 0
    assert read_run(out).w[-1] == pytest.approx([1.5 + 0.75 * 9.9 / 30, -9.9 / 60])


RAMP_AND_HOLD = {"it": Programme("it", (Hold(0.5), Ramp({0: 1.0, 1: 0.5}, seconds=1.0), Hold(3)))}


def ramp_and_hold(tuning, prepare=lambda controller: None):
    simulation = simulation_of(rig_data(tuning))
    prepare(simulation.core.controller)
    return simulation.run(220, [ScenarioEvent(at=0, programme_file="it")], programmes=RAMP_AND_HOLD)


@pytest.mark.parametrize("name", TUNINGS)
def test_every_kind_follows_a_programme(name):
    run = ramp_and_hold(TUNINGS[name])
    assert not run.trips
    np.testing.assert_allclose(run.y[-1], [1, 0.5], atol=0.02)


@pytest.mark.parametrize("adapt", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_default_law_gains_from_seeing_what_is_coming(adapt):
    def blind(controller):
        controller.preview = lambda future: None

    tuning = {"kind": "2dof", "adapt": adapt}
    seeing, unseeing = ramp_and_hold(tuning), ramp_and_hold(tuning, blind)
    assert np.abs(seeing.w - seeing.y).sum() < 0.7 * np.abs(unseeing.w - unseeing.y).sum()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TABLE, "utf-8"),
        ("t,speed,tension,Notes\nmin,m/s\n0,1.5 m/s,0,go\n0.5,2.25\n1,2.25,-1,stop\n", "utf-8"),
        (TABLE.replace("\n", "\r\n"), "utf-16"),
        ("t,speed,tension\ns,-,-\n0 min,1.5,0\n#9,9,9\n30s,2.25\n#end\n1 Min,2.25,-1\n", "utf-8"),
        ("t (h),speed (m/s),tension\nhours,m/s\n0,1.5,0\n30 s,2.25\n60 s,2.25,-1\n", "utf-8"),
        ("time;speed;tension\n0;1,500;0\n30;2,250\n60;2,250;-1\n", "utf-8"),
        ("Oven time plan;;\n\n" + TABLE.replace(",", ";").replace(".", ",") + ";;\n", "utf-8-sig"),
        ("Time (min)\tSpeed [m/s]\ttension\n0\t1.5\t0\n0.5\t2.25\n1\t2.25\t−1\n", "utf-8"),
        (
            '"tension","t","speed"\n0,0:00:00,1.5\n# up\n,0:00:30,"2,25"\n-1,0:01:00,2.25\n',
            "cp1252",
        ),
    ],
)
def test_a_table_as_people_save_it(rig, text, encoding):
    columns = load(rig, text, "table.csv", encoding).steps[0].columns
    assert np.array(columns[0]).tolist() == [[0, 30, 60], [1.5, 2.25, 2.25]]
    assert np.array(columns[1]).tolist() == [[0, 60], [0, -1]]


def test_a_first_row_with_no_setpoints_ramps_from_the_present_ones(rig):
    profile = load(rig, "time,speed\n0:00:00,\n2:00:00,4\n", "table.csv").steps[0]
    assert profile.tracks({0: 2.0}, {})[0].at(3600) == 3


@pytest.mark.parametrize("text", ["T,t\n1,0\n2,9\n", "T,time (s)\n1,0\n2,9\n", "t,T\n0,1\n9,2\n"])
def test_a_sensor_called_t_is_not_taken_for_the_time(tmp_path, text):
    rig = parse_rig(CHANNELS.replace('"speed"', '"T"'), tmp_path / "rig.toml")
    times, values = load(rig, text, "table.csv").steps[0].columns[0]
    assert (times.tolist(), values.tolist()) == ([0, 9], [1, 2])


def test_a_table_can_hold_each_row(rig):
    load(rig, TABLE, "table.csv")
    speed = load(rig, '[[steps]]\ntable = "table.csv"\nbetween = "hold"\n').steps[0].columns[0]
    assert [speed.at(t) for t in (29.9, 30, 45)] == [1.5, 2.25, 2.25]


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("0,1\n1,2\n", "table.csv: the table needs a heading, such as time (s),speed,tension"),
        ("time,sped\n0,1\n", "table.csv:1: the column 'sped' names no sensor; did you mean"),
        ("time,speed (km/h)\n0,1\n", "speed is in m/s, not km/h"),
        ("time,speed\n0,1\n5,2o\n", "table.csv:3: '2o' in column 2 is not a number"),
        ("time,speed\n0,1\n5,2,5\n", "table.csv:3: this row has a cell under no heading"),
        ("time,speed\n0,1\n5,2\n4,3\n", "table.csv:4: times count from the table's start"),
        ("time,speed\n0,1\n5,70\n9,1\n", "at 5 s, 70 for speed is past its trip limit of 50"),
        ("time,speed\n0,1\n#DIV/0!,2\n9,1\n", "table.csv:3: '#DIV/0!' in column 1 is not a"),
        ("time;speed\n0;1\n####;2\n9;1\n", "table.csv:3: '####' in column 1 is not a"),
        ('time,speed\n0,1\n"1,500",2\n', "table.csv:3: '1,500' can be read in two ways"),
        ("time;speed\n0;1\n1.500;2\n", "write it as 1500 or 1,500"),
        ("time,speed\n0:00,1\n0:10,2\n", "table.csv:2: '0:00' is not a clear time"),
        ("time,speed\n09:00:00,1\n09:10:00,2\n", "table.csv:2: 09:00:00 looks like a time of day"),
        (
            "time (min),speed\ns,m/s\n0,1\n",
            "table.csv:2: the column 'time (min)' has a second unit",
        ),
        ("time,speed\n", "there are no rows"),
    ],
)
def test_a_faulty_table_is_refused_at_its_line(rig, text, problem):
    with pytest.raises(InputError, match=re.escape(problem)):
        load(rig, text, "table.csv")


@pytest.mark.parametrize(
    ("steps", "problem"),
    [
        (["hold = 1", "ramp = { sped = 2 }\ntime = 1"], ":4: steps[2].ramp.sped: there is no such"),
        (["ramp = { speed = 2 }"], "needs a rate or a time"),
        (["ramp = { speed = 2 }\nrate = 1\nhold = 5"], "put [[steps]] between"),
        (["hold = 5\nrate = 1"], "goes with ramp"),
        (['hold = "5 parsec"'], "is not a time"),
        (["hold = 1", "set = { speed = 60 }"], ":3: steps[2]: 60 for speed is past its trip"),
        (["repeat = 2"], "must be an earlier step"),
        (["hold = 1", "hold = 1", "repeat = 2", "repeat = 2\nfrom = 2"], "is inside the repeat"),
        (["hold = 1", *["repeat = 2"] * 4], "3 deep at most"),
        (['table = "absent.csv"'], "absent.csv: there is no such file"),
        (['table = "rig.toml"'], "is not a table"),
    ],
)
def test_a_faulty_step_is_refused_at_its_line(rig, steps, problem):
    with pytest.raises(InputError, match=re.escape(problem)):
        load(rig, "".join(f"[[steps]]\n{step}\n" for step in steps))


def test_a_later_version_asks_for_an_upgrade(rig):
    with pytest.raises(InputError, match="upgrade titod"):
        load(rig, "version = 2\n[[steps]]\nsoak = 1\n")


def test_times_and_rates_with_units():
    times = (90, "90", "90 s", "1,5min", "0.025 H", "0:01:30", "1 min 30 s")
    assert [parse_duration(time) for time in times] == [90] * 7
    assert [parse_rate(rate) for rate in (0.5, "30/min", "1800 per hour")] == [0.5] * 3
    for unclear in ("1:30", "1,500 s", "5 m", "2 hs", "1 h 30", "-1", "1e999"):
        with pytest.raises(ValueError, match="time"):
            parse_duration(unclear)


def test_the_example_in_the_docs_runs_on_the_tclab(tmp_path):
    blocks = re.findall(
        r"```toml\n(version.*?)```", (ROOT / "docs/programmes.md").read_text(), re.S
    )
    (path := tmp_path / "anneal.toml").write_text(blocks[0])
    assert "anneal, 5 step(s)" in cli("check", ROOT / "config/tclab.toml", "--programme", path).out
