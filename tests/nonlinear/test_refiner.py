"""Parts are learnt in use, and drive only while they have earned it."""

import pickle

import numpy as np
import pytest

from benchmarks import adaptation
from benchmarks.awkward import runs
from benchmarks.awkward.cases import awkward_rig
from benchmarks.mechanisms import trials
from tests.support.parts import Loop, iae, lag_rig
from titod.controllers.nonlinear import refiner
from titod.loop.messages import JobDone, Sample, SteerLearning

BENT = lag_rig(dead_zone=(38.0, 6.0))
LEARNT = "learnt from large moves: u1 has a dead zone"


def one_pass(loop):
    return iae(loop.ramp(30.0, after=70), loop.ramp(55.0, after=70))


def reviews(loop):
    jobs = [x.job.job for x in loop.records if x.job]
    return [job for job in jobs if getattr(job, "func", None) is refiner._review]


def parts_of(loop):
    return [x["text"] for x in loop.core.controller.belief().parts.get("parts", [])]


@pytest.fixture(scope="module")
def refined():
    loop = Loop(BENT, adapt=True)
    loop.passes = [one_pass(loop) for _ in range(3)]
    return loop


@pytest.fixture
def resumed(refined):
    return Loop(BENT, learnt=refined.core.controller.learnt(), adapt=True)


def test_a_later_pass_is_better_than_the_first(refined):
    first, second, third = refined.passes
    assert third < second < first
    assert third < 0.5 * first
    assert sum(x.startswith(LEARNT) for x in refined.news) == 1


def test_parts_drive_only_after_they_have_predicted_a_later_move(refined):
    searched = next(k for k, job in enumerate(reviews(refined)) if job.keywords["searches"])
    found, judged = (job() for job in reviews(refined)[searched : searched + 2])
    assert found.challenger.dead_zones
    assert found.law is None
    assert judged.parts.dead_zones


def test_it_replays_exactly_with_jobs_in_another_process(refined, monkeypatch):
    again = Loop(BENT, adapt=True)
    run = again.core.step

    def step(sample: Sample, commands):
        sent = [pickle.loads(pickle.dumps(x)) if isinstance(x, JobDone) else x for x in commands]
        record = run(sample, sent)
        pickle.dumps(record.job)
        return record

    monkeypatch.setattr(again.core, "step", step)
    assert [one_pass(again) for _ in range(3)] == refined.passes


def test_learnt_parts_survive_a_restart_until_a_reset(refined, resumed):
    assert parts_of(resumed) == parts_of(refined) != []
    resumed.run(5, SteerLearning("reset"))
    assert parts_of(resumed) == []


def test_learnt_parts_lose_control_when_the_rig_refutes_them(resumed):
    resumed.change(dead_zone=None)
    one_pass(resumed)
    assert parts_of(resumed) == []
    assert "the nonlinear parts are those of the rig file again" in resumed.news


def test_learnt_parts_lose_control_when_control_is_poor(resumed):
    for k in range(300):
        resumed.plant.output_load = np.array([4 * np.sin(k / 3)])
        resumed.run(1)
    assert not reviews(resumed)
    assert parts_of(resumed) == []


@pytest.mark.slow
def test_parts_that_predict_well_but_track_worse_are_dropped(monkeypatch):
    rig = awkward_rig(8140)  # its ramps suggest a flow, with a second lag that no law inverts
    table = runs.commissioning(rig)["controller"]
    frozen, adapting = (runs.play(rig, table | {"adapt": x}) for x in (False, True))
    assert "the nonlinear parts are those of the rig file again" in dict(adapting.news).values()
    assert adapting.total < 1.25 * frozen.total
    monkeypatch.setattr("titod.identification.nonlinear.thresholds.WORSE_TRACKING", np.inf)
    assert runs.play(rig, table).total > 1.5 * frozen.total


@pytest.mark.parametrize("adapt", [False, True])
def test_a_fixed_or_frozen_law_learns_nothing(adapt):
    loop = Loop(BENT, adapt=adapt)
    loop.run(1, SteerLearning("freeze"))
    one_pass(loop), one_pass(loop)
    assert not reviews(loop)
    assert parts_of(loop) == []


def test_a_linear_rig_is_not_searched():
    loop = Loop(lag_rig(), adapt=True)
    one_pass(loop), one_pass(loop)
    assert reviews(loop)
    assert not any(job.keywords["searches"] for job in reviews(loop))


def test_no_parts_are_sought_on_a_rig_whose_gain_has_risen_for_good(monkeypatch):
    reviews, review = [], refiner._review
    monkeypatch.setattr(refiner, "_review", lambda *x, **y: reviews.append(1) or review(*x, **y))
    events = trials.steps([[1], [-1]], rounds=3, hold=130)
    run = trials.run(events, 810, trials.single([1], [4, 1]), {"gain": 2})
    assert not run.trips and len(reviews) == 1
    monkeypatch.setattr("titod.identification.nonlinear.thresholds.RAISED_GAIN", np.inf)
    trials.run(events, 810, trials.single([1], [4, 1]), {"gain": 2})
    assert len(reviews) > 4


@pytest.mark.slow
def test_a_drift_of_the_gains_is_not_taken_for_a_curve():
    change, news = adaptation.CASES["drift"](2006), []
    changes = [change.part(k // 8 * 8 / 1920) for k in range(1920)]
    controller = adaptation.tuned_controller(2006, adaptation.Change(), None)
    _, tripped = adaptation.play(2006, controller, changes, lambda _, x, __: news.extend(x.events))
    assert not tripped
    assert not any("has a curve" in event.message for event in news)
