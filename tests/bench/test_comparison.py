"""Repeated comparisons, and their statistics."""

import json
from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from tests.support.files import cli
from tests.support.plants import CONTROLLER, LAG_PLANT, write_rig
from titod.bench.figures import FALSE_ALARMS, RepeatedFigure, alike_groups, differences, figures_of
from titod.bench.rest import RestWatch
from titod.config.load import load_rig
from titod.records.run import Run

STEP = "{at = 2, setpoint = [1]}"
NOISY = LAG_PLANT + "noise = 0.01\n"


def test_intervals_and_verdicts_are_those_of_scipy():
    rng = np.random.default_rng(0)
    for _ in range(100):
        a, b = rng.normal(0, 1, 5), rng.normal(rng.uniform(0, 8), 2, 4)
        figures = {"a": {"iae": RepeatedFigure(list(a))}, "b": {"iae": RepeatedFigure(list(b))}}
        chance = stats.ttest_ind(a, b).pvalue
        assert differences(figures)["a", "b"]["iae"] == (chance < FALSE_ALARMS)
    half = stats.t.interval(0.95, 4, scale=stats.sem(a))[1]
    assert figures["a"]["iae"].half_interval == pytest.approx(half)


def test_two_share_a_group_exactly_if_they_do_not_differ():
    rng, names = np.random.default_rng(0), list("uvwxyz")
    for _ in range(50):
        differing = [pair for pair in combinations(names, 2) if rng.random() < 0.5]
        groups = alike_groups(names, differing)
        apart = [x for x in combinations(names, 2) if not any(set(x) <= group for group in groups)]
        assert apart == differing and set().union(*groups) == set(names)


def test_a_controller_does_not_differ_from_itself_but_from_a_slower_one(tmp_path):
    rig = write_rig(tmp_path, STEP, 30, plant=NOISY)
    (slow := tmp_path / "slow.toml").write_text(CONTROLLER.format(pole=0.7))
    for seed in range(3):
        result = cli("compare", rig, rig, "--repeats", 5, "--seed", seed)
        assert "rig and rig again: no difference" in result.out
    page = tmp_path / "page.html"
    facts = json.loads(cli("compare", rig, slow, "--repeats", 5, "--json", "--report", page).out)
    assert facts["differences"][0]["differs"]["iae"] and "<svg" in page.read_text()
    assert len(set(facts["controllers"][0]["figures"]["iae"]["runs"])) == 5


def test_a_sweep_runs_on_the_model_when_there_is_no_plant(tmp_path):
    rig = write_rig(tmp_path, STEP, 200, plant="")
    result = cli("compare", rig, "--sweep", "poles=[0.5],[0.9]", "--json")
    iae = {entry["name"]: entry["iae"][0] for entry in json.loads(result.out)["controllers"]}
    assert iae == pytest.approx({"rig poles=[0.5]": 2, "rig poles=[0.9]": 10})
    assert "the model's" in result.err


@pytest.mark.parametrize(
    ("options", "told"),
    [
        (["--sweep", "kq=1,2"], "has a parameter kq"),
        (["--sweep", "speed=0.1,x"], "no value"),
        (["--sweep", "speed=7"], "speed: "),
        (["--repeats", "0"], "at least 1"),
        (["--live", "--yes"], "events[1].plant: cannot be played"),
    ],
)
def test_a_mistake_is_refused(tmp_path, options, told):
    result = cli("compare", write_rig(tmp_path, "{at = 1, plant = {gain = 2}}"), *options)
    assert result.code == 2 and told in result.err


def test_rest_is_not_found_while_the_rig_drifts_or_rings():
    k = np.arange(2000)
    noise = 0.002 * np.random.default_rng(0).standard_normal(len(k))
    for left in (np.exp(-k / 40), np.exp(-k / 40) * np.cos(k * np.pi / 10)):
        watch = RestWatch(40)
        for row in (left + noise)[:, None]:
            watch.note_range(row)
            if watch.is_at_rest(row):
                break
        assert abs(row[0]) < 0.02 and not watch.is_hopeless


def test_an_angle_that_steps_through_zero_has_the_figures_of_any_other_step(tmp_path):
    rig, t = load_rig(write_rig(tmp_path, STEP, 30)), np.arange(300) * 0.1
    angle = rig.sensors[0].model_copy(update={"wrap": [0, 360]})
    late = np.maximum(t - 2, 0)[:, None]
    w, y = 350 + 20.0 * (late > 0), 370 - 20 * np.exp(-late) * np.cos(2 * late)
    plain = figures_of([Run(t, w, y, 0 * y, ["auto"] * 300)], rig)
    run = Run(t, w % 360, y % 360, 0 * y, ["auto"] * 300)
    wrapped = figures_of([run], rig.model_copy(update={"sensors": [angle]}))
    assert plain["overshoot"].mean > 20
    for key, figure in plain.items():
        assert wrapped[key].mean == pytest.approx(figure.mean), key
