"""Each fault is named on a loop that has it, and on no other."""

import json

import numpy as np
import pytest

from benchmarks.audit.loops import PLANTS, simulate
from tests.audit.loops import COUNT, SINE, STEPS, audited, drifting, evidence, kinds, pi_loop
from titod.audit.classifier import CAUSES, Classifier, trained
from titod.audit.findings import audit_facts, audit_loops
from titod.audit.signs import signs_of
from titod.audit.sources import loops_of_run
from titod.records.run import Run

CYCLE = ["oscillation"]
FLOW = {"kp": 0.3, "ti": 4, "lag": 3, "delay": 1, "band": 3, "slip": 2}
LEVEL = {"kp": 2, "ti": 60, "lag": 50, "integrates": True, "band": 3, "slip": 2}
CASES = {
    "quiet": ({}, []),
    "steps": ({"w": STEPS}, []),
    "steps with no noise": ({"w": STEPS, "noise": 0}, []),
    "frequent steps": ({"w": np.repeat(drifting(1)[:60] % 4, 40)}, []),
    "loads": ({"load": drifting(0.1)}, []),
    "slow after steps": ({"kp": 0.1, "ti": 25, "w": STEPS}, ["sluggish"]),
    "slow after loads": ({"kp": 0.1, "ti": 30, "load": drifting(0.1)}, ["sluggish"]),
    "ringing": ({"kp": 4.7, "w": STEPS}, [*CYCLE, "tight_tuning"]),
    "unstable": ({"kp": 7}, [*CYCLE, "tight_tuning", "saturation"]),
    "outside": ({"load": 2 * SINE}, [*CYCLE, "outside_cycle"]),
    "outside with no noise": ({"load": 2 * SINE, "noise": 0}, [*CYCLE, "outside_cycle"]),
    "outside with steps": ({"load": 2 * SINE, "w": STEPS}, [*CYCLE, "outside_cycle"]),
    "swinging setpoint": ({"w": 2 * SINE}, [*CYCLE, "outside_cycle"]),
    "in manual": ({"kp": 0, "load": 2 * SINE}, [*CYCLE, "outside_cycle"]),
    "sticky": ({"kp": 1, "band": 3, "slip": 3}, [*CYCLE, "stiction"]),
    "sticky with no noise": ({"kp": 1, "band": 3, "slip": 3, "noise": 0}, [*CYCLE, "stiction"]),
    "sticky flow": (FLOW, [*CYCLE, "stiction"]),
    "sticky level": (LEVEL | {"noise": 0.005}, [*CYCLE, "stiction"]),
    "sticky level in noise": (LEVEL, ["stiction"]),
    "sticky and uneven": (FLOW | {"ti": 10, "load": drifting(0.1)}, [*CYCLE, "stiction"]),
    "stuck fast": ({"kp": 0.02, "w": 10.0, "band": 200}, ["stiction"]),
    "drifting load": ({"load": -np.arange(COUNT) / 100, "noise": 0.001}, ["sluggish"]),
    "too much load": ({"load": -60 * (STEPS > 0)}, ["saturation"]),
    "at rest": ({"w": 0.0, "noise": 0}, ["cannot_tell"]),
}


def audit_run(*arguments):
    return audit_facts(audit_loops(loops_of_run(*arguments)))


@pytest.mark.parametrize("name", CASES)
def test_findings(name):
    (keys, expected), sign = CASES[name], (-1) ** len(name)  # some valves lower their reading
    w, y, u = pi_loop(**keys)
    facts = audited((sign * 1e3 * w, sign * 1e3 * y, u))
    assert kinds(facts) == expected
    assert (facts["loops"][0]["verdict"] == "good") == (not expected)
    json.dumps(facts, allow_nan=False)


def test_the_stored_classifier_suits_the_signs_and_the_simulated_loops():
    """This fails if the signs have changed since `benchmarks.audit.train` was run."""
    cases = [(plant, fault) for plant in PLANTS for fault in ("outside_cycle", "stiction")] * 8
    said = {"outside_cycle": [], "stiction": []}
    for loop in simulate(cases, seed=5):
        signs = signs_of(loop.data)
        assert list(signs) == trained().signs
        said[loop.fault].append(trained().probabilities(signs)["stiction"] > 0.5)
    assert np.mean(said["stiction"]) > 0.65 and np.mean(said["outside_cycle"]) < 0.15


def test_weak_signs_of_stiction_are_not_a_verdict(monkeypatch):
    chances = dict(zip(CAUSES, (0.3, 0.1, 0.2, 0.4), strict=True))
    monkeypatch.setattr(Classifier, "probabilities", lambda *_: chances)
    facts = audited(pi_loop(**FLOW))
    assert kinds(facts) == [*CYCLE, "cannot_tell"]
    assert "although the reading changes course" in facts["findings"][1]["summary"]


def test_the_cycle_is_measured():
    w, y, u = pi_loop(load=2 * SINE)
    found = evidence(audited((w, y, u)), "oscillation")
    assert found["period"] == pytest.approx(150, rel=0.01)
    assert found["amplitude"] == pytest.approx(np.sqrt(2 * ((w - y).var() - 0.05**2)), rel=0.1)


def test_a_cycle_in_a_part_of_the_log_is_found_and_placed():
    burst = 3 * np.sin(2 * np.pi * np.arange(COUNT) / 40) * (np.arange(COUNT) > 1800)
    found = evidence(audited(pi_loop(load=burst + drifting(0.3))), "oscillation")
    assert found["period"] == pytest.approx(40, rel=0.03) and found["to"] > 1800


def test_the_band_of_a_sticking_valve():
    facts = audited(pi_loop(**FLOW))
    assert evidence(facts, "stiction")["band"] == pytest.approx(3, rel=0.3)


def test_a_frozen_sensor_is_timed_and_left_out():
    w, y, u = pi_loop(sensor=lambda k, y: 0.9 if k >= 2000 else y)
    facts = audited((w, y, u))
    assert kinds(facts) == ["frozen_sensor"] and facts["loops"][0]["samples"] == 2000
    assert evidence(facts, "frozen_sensor") == {"seconds": 400, "from": 2000, "reading": 50.9}


def test_a_coarse_sensor_is_not_taken_for_a_sticking_valve():
    facts = audited(pi_loop(w=1.2, noise=0.01, sensor=lambda _, y: round(2 * y) / 2))
    assert evidence(facts, "coarse_sensor")["step"] == 0.5
    assert not {"stiction", "frozen_sensor"} & set(kinds(facts))


@pytest.mark.parametrize(("pole", "delay"), [(0.0, 0), (0.8, 0), (0.8, 2), (0.95, 5)])
def test_harris_index_against_the_closed_form(pole, delay):
    """For e(k) = pole e(k-1) + noise, the index is 1 - pole^(2 (delay + 1))."""
    error, rng = np.zeros(20_000), np.random.default_rng(1)
    for k in range(1, len(error)):
        error[k] = pole * error[k - 1] + rng.standard_normal()
    (loop,) = audited((0 * error, -error, error), delay=delay)["loops"]
    assert loop["harris_index"] == pytest.approx(1 - pole ** (2 * delay + 2), rel=0.1)


def test_the_delay_is_estimated_from_setpoint_steps():
    (loop,) = audited(pi_loop(0.6, w=3 * STEPS, delay=12))["loops"]
    assert loop["delay_source"] == "estimated" and 11 <= loop["delay"] <= 15


def test_the_loop_that_upsets_another_is_named_and_not_the_reverse():
    first = pi_loop(kp=1, band=3, slip=3)
    coupled, apart = pi_loop(load=first[2] - 50, seed=1), pi_loop(load=drifting(0.1), seed=2)
    facts = audited(first, coupled, apart)
    assert [kinds(facts, f"y{k}") for k in "123"] == [
        ["oscillation", "stiction"],
        ["oscillation", "interaction"],
        [],
    ]
    assert evidence(facts, "interaction")["source"] == "y1"


def test_setpoint_steps_of_one_loop_upset_another():
    first = pi_loop(w=3 * STEPS)
    facts = audited(first, pi_loop(load=first[2] - 50, seed=1))
    assert (kinds(facts), kinds(facts, "y2")) == ([], ["interaction"])


def test_a_run_is_paired_and_only_judged_under_control():
    w, y, u = np.array([pi_loop(load=2 * SINE), pi_loop(kp=7, seed=1)]).transpose(1, 2, 0)
    modes = ["manual"] * 400 + ["auto"] * (COUNT - 400)
    y[1000] = np.nan
    run = Run(np.arange(COUNT) * 0.5, w, y, u[:, ::-1], modes)
    facts = audit_run(run, ["a", "b"], ["for b", "for a"], [(0, 100)] * 2)
    assert [(x["output"], x["samples"]) for x in facts["loops"]] == [
        ("for a", 2000),
        ("for b", 2000),
    ]
    assert evidence(facts, "oscillation")["period"] == pytest.approx(75, rel=0.01)


@pytest.mark.parametrize("rows", [0, 1, 50, 130, 400])
@pytest.mark.filterwarnings("error")
def test_odd_data_give_strict_json(rows):
    rng = np.random.default_rng(rows)
    makers = [np.zeros, np.arange, rng.random, lambda n: np.arange(n) % 2]
    makers += [lambda n: np.full(n, np.nan), lambda n: 1e30 * (np.arange(n) == n // 2)]
    for _ in range(20):
        w, y, u = (
            np.column_stack([makers[k](rows) for k in rng.integers(len(makers), size=2)]) * 1.0
            for _ in "wyu"
        )
        facts = audit_run(Run(np.arange(rows) * 1.0, w, y, u, ["auto"] * rows), "ab", "cd")
        json.dumps(facts, allow_nan=False)
        assert rows > 100 or {x["verdict"] for x in facts["loops"]} <= {
            "cannot tell",
            "needs attention",
        }
