"""`titod design --pid`."""

import json

import control
import numpy as np
import pytest

from tests.handover.rigs import LAGS, rig_file
from tests.support.files import cli
from titod.config.load import load_rig
from titod.handover.pid_forms import LoopGainsInUnits, forms


def designed(folder, *arguments, **keys):
    rig = rig_file(folder, *arguments, **keys)
    done = cli("design", rig.path, "--pid", folder / "pid.toml", "--json")
    assert done.code == 0, done.err
    return json.loads(done.out)["pid"], load_rig(folder / "pid.toml")


@pytest.mark.slow
def test_coupled_loops_are_paired_and_keep_the_bounds(tmp_path):
    facts, rig = designed(tmp_path)
    assert [x["actuator"] for x in facts["loops"]] == ["heater", "valve"]
    assert [x["eurotherm"]["Control Action"] for x in facts["loops"]] == ["Reverse", "Direct"]
    assert rig.controller.kind == "pid" and rig.path.read_text().startswith("# my rig")
    assert rig.controller.kp == [x["ideal"]["kc"] for x in facts["loops"]]
    margins = json.loads(cli("design", rig.path, "--json").out)["margins"]
    assert 1.3 < margins["peak_sensitivity"] <= 2 and facts["figures"]["actuator_noise"] <= 0.005
    assert facts["figures"]["step_iae"] > facts["own_figures"]["step_iae"]


@pytest.mark.slow
def test_a_level_that_nearly_integrates_is_held_without_overshoot(tmp_path):
    model = "num = [[[200.0], [80.0]], [[0.3], [-0.5]]]\n"
    model += "den = [[[4000, 2002, 1], [20000, 2010, 1]], [[15, 1], [15, 1]]]"
    facts, rig = designed(tmp_path, model, sensor="trip_low = -20\ntrip_high = 20")
    assert facts["figures"]["peak_sensitivity"] <= 2
    assert facts["figures"]["step_iae"] < 3 * facts["own_figures"]["step_iae"]
    assert min(rig.controller.setpoint_weight) < 0.8


def test_it_beats_skogestads_rule_by_python_control(tmp_path):
    facts, _ = designed(tmp_path, LAGS)
    s, (loop,) = control.tf("s"), facts["loops"]
    plant = 2 / (1000 * s**2 + 110 * s + 1) * control.tf(*control.pade(4.5, 3))

    def judged(kc, ti, td):
        sensitivity = control.feedback(
            1, plant * kc * (1 + 1 / (ti * s) + td * s / (td * s / 10 + 1))
        )
        load = control.step_response(plant * sensitivity, np.arange(1500.0)).outputs
        return np.abs(load).sum(), np.abs(sensitivity(1j * np.geomspace(1e-3, 3, 300))).max()

    (error, peak), (rule, _) = judged(**loop["ideal"]), judged(105 / 2 / 19, 76, 0)
    assert error < rule and peak == pytest.approx(facts["figures"]["peak_sensitivity"], rel=0.05)


@pytest.mark.parametrize(
    ("key", "figure", "most"),
    [
        ("max_sensitivity = 1.3", "peak_sensitivity", 1.3),
        ("max_actuator_noise = 2e-4", "actuator_noise", 2e-4),
    ],
)
def test_the_files_bounds_act(tmp_path, key, figure, most):
    facts, _ = designed(tmp_path, LAGS, f'kind = "2dof"\n{key}')
    assert 0.85 * most < facts["figures"][figure] <= most


def test_a_curve_is_straightened_at_the_start(tmp_path):
    curve = "parts.actuators.heater.curve = [[-40, -80], [10, 20], [60, 30]]"
    (plain, _), (bent, _) = (
        designed(tmp_path, LAGS, f'kind = "2dof"\nmax_actuator_noise = 1\n{x}') for x in ("", curve)
    )
    assert bent["loops"][0]["parallel"]["ki"] == pytest.approx(
        plain["loops"][0]["parallel"]["ki"] / 2, rel=0.2
    )
    assert "the curves and dead zones" in bent["left_out"]


def test_the_words_and_an_output_in_percent(tmp_path):
    path = rig_file(tmp_path, LAGS, actuator='unit = "%"').path
    path.write_text(path.read_text().replace("max = 60", "max = 30"))
    out = cli("design", path, "--pid", tmp_path / "pid.toml").out
    (kp,) = load_rig(tmp_path / "pid.toml").controller.kp
    assert f"Gain {kp:g}," in out and f"PB {100 / kp:.5g}," in out and "(-40, 30)" in out
    for words in (
        "Parallel",
        "Series",
        "PID_Compact",
        "PIDE",
        "Eurotherm",
        "Arduino",
        "titod's law",
    ):
        assert words in out


@pytest.mark.parametrize(
    ("model", "out", "said"),
    [
        (LAGS, "rig.toml", "is an input of this command"),
        ("num = [[[1]]]\nden = [[[10, -1]]]\ndelay = [[9]]", "pid.toml", "no PID"),
    ],
)
def test_refusals_write_nothing(tmp_path, model, out, said):
    path = rig_file(tmp_path, model).path
    before, done = path.read_text(), cli("design", path, "--pid", tmp_path / out)
    assert done.code == 2 and said in done.err
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == before


@pytest.mark.parametrize("seed", range(6))
def test_every_form_is_the_same_controller(seed):
    """Each maker's equation, from the error in the rig's units to the output in them."""
    rng = np.random.default_rng(seed)
    kp, ti, td = rng.choice([-1, 1]) * rng.uniform(0.1, 9), rng.uniform(40, 400), rng.uniform(1, 9)
    found = forms(LoopGainsInUnits(kp, ti, td, 1.0, 0.25, (4.0, 18.0), (4.0, 20.0), (-50.0, 250.0)))
    s, per_percent = 0.07j, 16 / 100
    a, b, c, d, e, f, g = found.values()
    pide = e["PGain"] + e["IGain"] / (60 * s) + 60 * e["DGain"] * s
    pide *= (e["CVEUMax"] - e["CVEUMin"]) / (e["PVEUMax"] - e["PVEUMin"])
    siemens = per_percent * d["Gain"] * (1 + 1 / (d["Ti"] * s) + d["Td"] * s)
    eurotherm = per_percent * 100 / f["PB"] * (1 + 1 / (f["TI"] * s) + f["TD"] * s)
    assert [
        a["kp"] + a["ki"] / s + a["kd"] * s,
        b["kc"] * (1 + 1 / (b["ti"] * s) + b["td"] * s),
        c["kc"] * (1 + 1 / (c["ti"] * s)) * (1 + c["td"] * s),
        siemens * (-1 if d["Invert control logic"] else 1),
        pide * {"E = SP - PV": 1, "E = PV - SP": -1}[e["ControlAction"]],
        eurotherm * {"Reverse": 1, "Direct": -1}[f["Control Action"]],
        (g["Kp"] + g["Ki"] / s + g["Kd"] * s) * {"DIRECT": 1, "REVERSE": -1}[g["Direction"]],
    ] == pytest.approx(7 * [kp * (1 + 1 / (ti * s) + td * s)])
    assert min(d["Gain"], e["PGain"], f["PB"], g["Kp"]) > 0 and g["SetSampleTime"] == 250


def test_forms_that_do_not_exist():
    found = forms(LoopGainsInUnits(1.0, 0.2, 0.1, 1.0, 1e-4, *3 * [(0.0, 1.0)]))
    assert [key for key, x in found.items() if x is None] == ["series", "arduino_pid"]
    assert "only times from 1 to 9999 s" in found["eurotherm"]["but"]
