"""Each mechanism of the experiment is switched off, in a trial that then gets worse.

A trial gives a figure for which less is better, and infinity if the rig trips or is refused.
"""

import functools
import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.against_pi import random_rig
from benchmarks.awkward.cases import awkward_rig
from benchmarks.awkward.runs import measured_pi
from benchmarks.published.__main__ import rig_with
from benchmarks.published.baseline import linearise
from benchmarks.published.cases import RIGS
from benchmarks.rigs import commissioned
from tests.support.commissioning import experiment_on, gain, one_loop
from tests.support.tuning import lags, rig_for
from titod.config.rig import RigFile
from titod.errors import TitodError
from titod.hil_sim.plants.build import build_plant
from titod.identification.experiment import assessment, holding, rest
from titod.identification.experiment.envelope import Envelope, TripLimits
from titod.identification.experiment.excitation import Excitation
from titod.identification.experiment.input_design import InputDesign
from titod.identification.experiment.room_watch import RoomWatch
from titod.identification.experiment.switching import Switching
from titod.models.statespace import StateSpace

PACKAGE = "titod.identification.experiment."


def peak(rig, *arguments, **options):
    return np.abs(experiment_on(rig, *arguments, **options)[2][:, -1]).max()


def powerful_rig():
    return peak(one_loop([3, 1], 5.0), 50.0)


def slow_powerful_rig():
    return peak(one_loop([900, 60, 1], 20.0), 50.0)


def integral_of_the_signal():
    signal = Switching(1)
    return np.abs(np.cumsum([signal.next(1.0, 50) for _ in range(2000)])).max()


def rising_gain():
    def rising(u, k):
        return (u - 50) * np.interp(k, (135, 190), (1, 5.5))

    return peak(one_loop([10, 1], 0.15), distort_u=rising)


def wild_reading():
    def spike(y, k):
        return y + 3.0 * (k == 70)

    found = experiment_on(one_loop([10, 1], 0.05, noise=0.03), 50.0, distort_y=spike)[0]
    return 1 / found.record.u[:200].std()


def monitored_sensor():
    table = rig_for(lags([[0.2], [12.0]], lag=4)).model_dump(exclude_unset=True, by_alias=True)
    table["sensors"][1]["control"] = False
    return peak(RigFile.model_validate(table))


def level_out_of_balance():
    return peak(one_loop([4, 1, 0], 0.001), 68.0)


def level_that_drains_quickly():
    return peak(one_loop([2, 1, 0], 0.006), 57.0)


def held_level(load=0.0, sign=1.0, second_fit=False):
    """The level's peak and the pump's, held by a model that is given and has this `sign`."""
    one, limits = np.ones(1), TripLimits(np.array([-5.0]), np.array([5.0]))
    envelope, y = Envelope(50 * one, 0 * one, 100 * one, limits, 0.1), 0 * one
    signal = Excitation(envelope, rest.Rest(y, 0.01 * one, y, y), RoomWatch(limits, y))
    model = StateSpace(np.eye(1), 0.003 * sign * np.eye(1), np.eye(1), np.zeros((1, 1)), 1.0)
    held = holding.Holding(model, one > 0, (-one / 2, one / 2), 30, 10 * one, np.zeros((2, 30, 1)))
    design = InputDesign(5 * np.eye(1), 100.0, 20, one > 0, y, held)
    signal.follow(design)
    if second_fit:
        signal.follow(replace(design, heard=one < 0, holding=None))
    rows = []
    for _ in range(400 if sign > 0 else 90):
        signal.applied(u := signal.next(y))
        rows.append([*y, *u - 50])
        y = y + 0.003 * (u - 50 - load)
    return np.abs(rows).max(axis=0)


def level_under_a_new_load():
    return held_level(load=12)[0]


def level_after_a_poor_fit():
    return held_level(load=4, second_fit=True)[0]


def level_with_a_reversed_model():
    return held_level(load=2, sign=-1)[1]


def slow_resonance():
    """The periods of commissioning, on a plant whose first model hardly damps its resonance."""
    return commissioned(random_rig(2077))[1]


def winder():
    """The periods of commissioning, where the second fit misses nearly all of the tension."""
    rig = rig_with("winder")
    return commissioned(rig, build_plant(rig, 1201))[1]


def settling_rig():
    def settling(y, k):
        return y + 4 * np.exp(-k / 40)

    rows = experiment_on(one_loop([10, 1], 0.3), 50.0, distort_y=settling)[2]
    return rows[np.argmax(rows[:, 0] != 50) :, 1].max()


def unstable_rig(**options):
    rig = one_loop([20, -1], 0.1, controller={"kind": "pid", "kp": 50.0, "ti": 30.0})
    return peak(rig, 50.0, **options)


def wrong_pid():
    return peak(one_loop([60, 1], 0.6, controller={"kind": "pid", "kp": -30.0, "ti": 10.0}), 50.0)


def weak_direction():
    true = np.array([[8.0, -7.8], [9.0, -9.1]])  # its condition number is 110
    found = experiment_on(rig_for(lags(true, lag=10)))[0]
    return 1 / np.ptp(found.record.u[-100:].sum(axis=1))


def high_purity_column():
    """How far its products stray in the first 240 periods. It is linear over about 0.3."""
    readings = []

    def until_240(y, k):
        readings.append(y)
        if k == 240:
            raise TimeoutError
        return y

    with suppress(TimeoutError):
        experiment_on(rig_with("column"), distort_y=until_240)
    return np.ptp(readings[150:], axis=0).max()


def backlash():
    """The share of the rig's distortion that the fit takes for a lower gain."""
    stem = [50.0]

    def lagging(u, k):
        stem[0] = np.clip(stem[0], u[0] - 1.5, u[0] + 1.5)
        return np.array(stem)

    return abs(gain(experiment_on(one_loop([10, 1], 0.05), 50.0, lagging)[0]).item() / 0.05 - 1)


def slow_lag():
    found = experiment_on(one_loop([120, 1], 0.1, noise=0.02), 50.0)[0]
    return np.std([model.step_response(400)[-1] for model in found.fit.ensemble])


def noisy_rig():
    def until_1000(y, k):
        if k == 1000:
            raise TitodError("too long")
        return y

    return len(experiment_on(one_loop([10, 1], 0.02, noise=0.25), 50.0, distort_y=until_1000)[2])


def unstable_reactor():
    """The error of its rate of growth."""
    rig = rig_with("unstable-reactor")
    true = np.abs(np.linalg.eigvals(linearise(RIGS["unstable-reactor"]).a)).max()
    return abs(np.abs(experiment_on(rig)[0].fit.model.poles()).max() - true) / (true - 1)


def resonant_pi_loop():
    return measured_pi(awkward_rig(74))["measure's error"]


def constant(name, value):
    return lambda patch: patch.setattr(PACKAGE + name, value)


def changed(owner, name, change):
    """`change` gets what the function gave, and then its arguments."""
    old = getattr(owner, name)
    return lambda patch: patch.setattr(owner, name, lambda *x: change(old(*x), *x))


def unsized(design, record, *_):
    return replace(design, directions=np.diag(record.envelope.largest))


def unbounded(_, signal, *__):
    signal._authority = math.inf


def letting_go(_, signal, design):
    signal._holding = design.holding


def all_foreseen(patch):
    follow = Excitation.follow

    def forgetful(signal, design):
        signal._most_used *= 0
        follow(signal, design)

    patch.setattr(Excitation, "follow", forgetful)


def no_ramp(found, *_):
    return found and replace(found, ramp=0 * found.ramp)


def in_experiment(name, value):
    return lambda patch: patch.setattr(f"titod.controllers.tuner.experiment.{name}", value)


MECHANISMS = {
    "waiting for rest": (settling_rig, constant("thresholds.LONGEST_REST", 0)),
    "a ramp is expected": (
        level_that_drains_quickly,
        changed(rest.RestDetector, "observe", no_ramp),
    ),
    "a tiny first swing": (powerful_rig, constant("thresholds.FIRST_SWING", 1.0)),
    "growth waits": (slow_powerful_rig, constant("thresholds.RESPONSE_LAG", 1e-9)),
    "foresight": (slow_powerful_rig, constant("thresholds.BLIND_FORESIGHT", 0.0)),
    "the pause": (rising_gain, constant("thresholds.TOO_FAR", math.inf)),
    "the median": (wild_reading, constant("room_watch.MedianFilter.follow", lambda _, y: y)),
    "monitored sensors": (monitored_sensor, in_experiment("Experiment.monitor", lambda *_: None)),
    "unforeseen sensors": (monitored_sensor, all_foreseen),
    "sizing by the model": (powerful_rig, changed(assessment, "design_input", unsized)),
    "a bounded integral": (integral_of_the_signal, constant("switching._AREA", math.inf)),
    "lower levels": (backlash, constant("switching._LOWEST", 1.0)),
    "the weak direction": (weak_direction, constant("thresholds.ILL_CONDITIONED", math.inf)),
    "distortion stops growth": (high_purity_column, constant("thresholds.AIMED_MISFIT", 1e3)),
    "holding": (level_out_of_balance, changed(holding.Holding, "correction", lambda u, *_: 0 * u)),
    "no holding of a resonance": (slow_resonance, constant("thresholds.SWING_BACK", math.inf)),
    "no holding by a poor fit": (winder, constant("thresholds.USELESS_MISFIT", math.inf)),
    "bounded holding": (level_with_a_reversed_model, changed(Excitation, "follow", unbounded)),
    "growing authority": (
        level_under_a_new_load,
        constant("thresholds.AUTHORITY_DOUBLING", math.inf),
    ),
    "a poor fit does not let go": (
        level_after_a_poor_fit,
        changed(Excitation, "follow", letting_go),
    ),
    "the file's controller": (
        unstable_rig,
        lambda patch: patch.setattr("titod.commissioning.conduct.file_feedback", lambda *_: None),
    ),
    "opening its loop": (wrong_pid, in_experiment("Experiment._feedback_fails", lambda *_: False)),
    "waiting for a slow lag": (slow_lag, constant("thresholds.LEAST_TIME_CONSTANTS", 0.0)),
    "a longer record in closed loop": (
        unstable_reactor,
        constant("thresholds.CLOSED_LOOP_RECORD", 175),
    ),
    "more lines near a peak": (resonant_pi_loop, constant("loop_response._HIDDEN", math.inf)),
    "relaxed accuracy": (noisy_rig, constant("thresholds.RELAXATION", 0.01)),
}


def figure(trial):
    try:
        return trial()
    except TitodError:
        return math.inf


usual_figure = functools.cache(figure)


@pytest.mark.slow
@pytest.mark.parametrize("name", MECHANISMS)
def test_a_trial_gets_worse_without_it(name, monkeypatch):
    trial, switch_off = MECHANISMS[name]
    usual = usual_figure(trial)
    switch_off(monkeypatch)
    without = figure(trial)
    print(f"{name}: {usual:.3g} with it, and {without:.3g} without")
    assert without > 1.3 * usual
