import json
import tomllib

import numpy as np
import pytest

from tests.support.algebra import Loop, assert_same_roots
from tests.support.basics import ROOT, shared
from titod.cli.main import main
from titod.config.load import load_rig
from titod.config.runtime import rig_channels
from titod.controllers.analysis import Analysis

PRESETS = ROOT / "config"
ONE_OF_EACH_KIND = [
    "2dof-discrete",
    "2dof-continuous",
    "pi-unstable",
    "youla-continuous",
    "sequential-2x2",
    "gmvc-wood-berry",
    "wood-berry",
]
PID = """
[rig]
name = "lags"
period = 0.1
[[actuators]]
name = "drive"
min = -1
max = 1
safe = 0
[[sensors]]
name = "level $x$"
[controller]
kind = "pid"
kp = {kp}
ki = 0.5
[{section}]
kind = "transfer"
num = [[[1]]]
den = [[[1, 3, 3, 1]]]
"""


def strict(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def design(capsys, *arguments):
    code = main(["design", *map(str, arguments)])
    return code, *capsys.readouterr()


def facts_of(capsys, path):
    code, out, _ = design(capsys, path, "--json")
    return code, strict(out)


def poles(facts):
    return [complex(*pair) for pair in facts["closed_loop_poles"]]


def pid_rig(folder, kp=1, section="controller.model"):
    path = folder / "rig.toml"
    path.write_text(PID.format(kp=kp, section=section))
    return path


@pytest.mark.parametrize("name", ONE_OF_EACH_KIND)
def test_every_kind_has_a_report(capsys, name):
    path = PRESETS / f"{name}.toml"
    code, facts = facts_of(capsys, path)
    assert code == 0
    assert facts["kind"] == tomllib.loads(path.read_text())["controller"]["kind"]
    assert facts["stable"] is True
    for pole in poles(facts):
        assert pole.real < 0 if facts["domain"] == "s" else abs(pole) < 1


@pytest.mark.parametrize(
    ("name", "wanted"),
    [
        ("pi-unstable", [-1.5] * 4),
        ("pi-two-inputs", [-1] * 2),
        ("2dof-continuous", np.repeat(np.roots([1, 2, 9, 6, 2]), 2)),
    ],
)
def test_continuous_presets_give_their_poles_in_s(capsys, name, wanted):
    _, facts = facts_of(capsys, PRESETS / f"{name}.toml")
    assert facts["domain"] == "s"
    assert_same_roots(poles(facts), wanted)


def test_the_discrete_example_gives_its_poles_and_zeros_in_z(capsys):
    _, facts = facts_of(capsys, shared("examples/paper-2dof.toml"))
    assert facts["domain"] == "z"
    assert_same_roots(poles(facts), np.repeat(np.roots([1, -0.9, 0.19, -0.009, -0.002]), 2))
    zeros = [[-1.330734, 0.834568], [-1.330734, -0.834568]]
    assert np.array(facts["plant_zeros"]) == pytest.approx(np.array(zeros), abs=1e-6)


def test_the_text_names_what_matters(capsys):
    _, out, _ = design(capsys, PRESETS / "2dof-continuous.toml")
    for part in (
        "-25.3125",
        "-0.5 ± 0.5j",
        "(2 times)",
        "unstable by itself",
        "sensitivity is high",
    ):
        assert part in out
    assert [line.split()[-1] for line in out.splitlines() if line.startswith("  y2")] == [
        "UNSTABLE"
    ]


@pytest.mark.parametrize(("section", "wanted"), [("controller.model", 2), ("plant", 1)])
def test_an_unstable_loop_is_shown_and_fails(capsys, tmp_path, section, wanted):
    rig = pid_rig(tmp_path, 20, section)
    code, out, err = design(capsys, rig, "--json")
    facts = strict(out)
    assert (code, facts["stable"], facts["margins"]["peak_sensitivity"]) == (wanted, False, None)
    assert facts["margins"]["spectral_radius"] > 1
    assert "rig.toml" in err and "unstable" in err
    assert "UNSTABLE" in design(capsys, rig)[1].splitlines()[0]


@pytest.mark.parametrize("kp", [1, 20])
def test_the_plot_is_drawn_and_names_stay_text(capsys, tmp_path, kp):
    _, out, _ = design(capsys, pid_rig(tmp_path, kp), "--plot", tmp_path / "loop.svg")
    picture = (tmp_path / "loop.svg").read_text()
    assert "$x$" in picture and "Singular values" in picture
    assert ("UNSTABLE" in picture) == (kp == 20)
    assert "level $x$" in out


@pytest.mark.parametrize("section", ["controller.model", "plant"])
def test_absurd_numbers_are_refused_in_words(capsys, tmp_path, section):
    code, out, err = design(capsys, pid_rig(tmp_path, "1.7e308\nkd = 1.7e308", section))
    assert (code, out) == (2, "")
    assert "far too large" in err


def test_a_controller_that_learns_first_has_nothing_to_show(capsys, tmp_path):
    rig = tmp_path / "rig.toml"
    rig.write_text(PID.partition("kind")[0] + 'kind = "2dof"\nadapt = true\n')
    code, facts = facts_of(capsys, rig)
    assert (code, facts["stable"], facts["closed_loop_poles"]) == (0, None, [])
    assert facts.keys() == facts_of(capsys, PRESETS / "pi-unstable.toml")[1].keys()
    code, _, err = design(capsys, rig, "--plot", tmp_path / "loop.png")
    assert code == 2 and "[controller.model]" in err


@pytest.mark.parametrize(
    ("option", "name", "message"),
    [
        ("--plot", "rig.toml", "is an input"),
        ("--plot", "loop.doc", ".png"),
        ("--parameter-plane", "plane.png", "sequential"),
    ],
)
def test_a_plot_that_cannot_be_made_is_refused(capsys, tmp_path, option, name, message):
    rig = pid_rig(tmp_path)
    before = rig.read_text()
    code, _, err = design(capsys, rig, option, tmp_path / name)
    assert code == 2 and message in err
    assert [path.read_text() for path in tmp_path.iterdir()] == [before]


def test_the_plotted_responses_are_those_of_the_running_loop():
    rig = load_rig(PRESETS / "pi-unstable.toml")
    channels = rig_channels(rig)
    law = rig.controller.design(channels)
    analysis = Analysis(law, law.model, channels)
    step = analysis.step_response()[:, :, 1]
    _, y, u = Loop(law, law.model, channels).run(len(step) * channels.period, [0, 1])
    assert step == pytest.approx(np.hstack([y, u]), abs=1e-9)
    peak = analysis.sensitivities()[1].max()
    assert peak == pytest.approx(analysis.margins.peak_sensitivity, rel=0.01)
