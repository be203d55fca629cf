"""`commission`, `design` and `identify`, on rigs with `[plant.parts]` and on logs."""

import json
import re
import tomllib

import numpy as np
import pytest
from scipy import signal

from tests.support.basics import shared
from tests.support.files import cli
from titod.errors import DesignError

RIG = """
[rig]
name = "valve"
period = 1
start_mode = "auto"
[[actuators]]
name = "inlet"
unit = "%"
min = -100
max = 100
safe = 0
start = 30
[[sensors]]
name = "level"
unit = "cm"
trip_low = -90
trip_high = 90
setpoint = 25
[plant]
kind = "transfer"
num = [[[1]]]
den = [[[6, 1]]]
noise = 0.03
"""
STICKS = "[plant.parts.actuators.inlet]\nstiction = { band = 4, jump = 2 }\n"
DEAD = "[plant.parts.actuators.inlet]\ndead_zone = { low = -6, high = 6 }\n"


def commission(folder, text, *options, rig=RIG):
    (folder / "rig.toml").write_text(rig + text)
    out = folder / "tuned.toml"
    result = cli("commission", folder / "rig.toml", "--simulate", "--yes", "--out", out, *options)
    result.law = tomllib.loads(out.read_text())["controller"] if out.exists() else None
    return result


def test_stiction_is_reported_in_the_users_units_and_drawn(tmp_path):
    result = commission(tmp_path, STICKS)
    text = re.search(r"inlet sticks: band (\S+) %, jump (\S+) %", result.out)
    assert [float(x) for x in text.groups()] == pytest.approx([4, 2], abs=0.5)
    assert "backlash" not in result.out + result.err
    assert text[0] in cli("design", tmp_path / "tuned.toml", "--plot", tmp_path / "a.svg").out
    assert "move of inlet" in (tmp_path / "a.svg").read_text()


def test_range_finds_a_dead_zone_that_the_working_point_does_not_show(tmp_path):
    assert "fitted_parts" not in commission(tmp_path, DEAD).law
    law = commission(tmp_path, DEAD, "--range", "level=-30:40").law
    zone = pytest.approx({"low": -6, "high": 6}, abs=0.3)
    assert law["fitted_parts"] == {"actuators": {"inlet": {"dead_zone": zone}}}


def test_a_ringing_rig_with_hysteresis_is_trusted_only_as_far_as_it_was_moved(tmp_path):
    rig = RIG.replace("[6, 1]", "[4, 0.3, 1]")
    part = "[plant.parts.actuators.inlet]\nhysteresis = { band = 10, share = 0.15 }\n"
    law = commission(tmp_path, part, rig=rig).law
    assert list(law["fitted_parts"]["actuators"]["inlet"]) == ["hysteresis"]
    assert law["learnt_swing"] <= 0.1 < commission(tmp_path, "", rig=rig).law["learnt_swing"]


def test_a_declared_part_is_kept_as_it_is(tmp_path):
    declared = '[controller]\nkind = "2dof"\nadapt = true\n' + STICKS.replace("plant", "controller")
    result = commission(tmp_path, STICKS + declared)
    assert "inlet sticks: band 4.0 %, jump 2.0 % (as declared)" in result.out
    assert "fitted_parts" not in result.law


@pytest.mark.parametrize(
    ("text", "options", "error"),
    [
        ("", ["--range", "level=5"], "write it as level=LOW:HIGH"),
        ("", ["--range", "levle=1:5"], "level"),
        ("", ["--range", "level=0:95"], "between level's trip limits"),
        (STICKS.replace("inlet", "inelt"), [], "'inelt' cannot have this part"),
        (STICKS.replace("2", "5"), [], "cannot exceed `band`"),
        (STICKS + "backlash = 1", [], "keep one of the two"),
        (DEAD + "curve = [[1, 0], [0, 1]]", [], "must rise"),
    ],
)
def test_bad_input_is_refused_with_its_remedy(tmp_path, text, options, error):
    result = commission(tmp_path, text, *options)
    assert (result.code, result.law) == (2, None)
    assert error in result.err


def identify(path, *options):
    return json.loads(cli("identify", path, "--json", *options).out)


def test_identify_fits_a_reading_that_ignores_the_sign(tmp_path):
    random = np.random.default_rng(3)
    u = random.uniform(-1, 1, 60).repeat(10)
    y = np.abs(signal.lfilter([0, 0.2], [1, -0.8], u)) + 0.005 * random.standard_normal(len(u))
    np.savetxt(log := tmp_path / "log.csv", np.c_[u, y], delimiter=",", header="u,y", comments="")
    options = "--inputs", "u", "--outputs", "y", "--period", 1
    facts = identify(log, *options, "--nonlinear", "--out", tmp_path / "model.toml")
    law = tomllib.loads((tmp_path / "model.toml").read_text())["controller"]
    assert law["fitted_parts"] == facts["parts"]
    assert identify(log, *options)["fit_percent"][0] < 30 < 90 < facts["fit_percent"][0]
    assert [x.split(":")[0] for x in facts["part_texts"]] == ["y is rectified"]


def test_identify_fits_the_real_drives():
    options = "--inputs", "u1", "--outputs", "z1", "--period", 0.02, "--nonlinear"
    assert identify(shared("data/ce8-prbs.csv"), *options)["fit_percent"][0] >= 75


def test_a_part_that_suits_no_law_does_not_take_the_others_with_it(tmp_path, monkeypatch):
    def refusing_curves(parts, *others):
        if parts.actuator_curves:
            raise DesignError("no law")

    monkeypatch.setattr("titod.commissioning.parts.Compensation", refusing_curves)
    curve = [[x, 50 * np.exp((x - 30) / 50).item() - 20] for x in range(0, 61, 5)]
    law = commission(tmp_path, f"{STICKS}curve = {curve}\n").law
    assert list(law["fitted_parts"]["actuators"]["inlet"]) == ["stiction"]
