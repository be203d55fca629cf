"""When alarms are raised and cleared, with a stepped clock."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from tests.support.dashboard import status
from tests.support.wires import in_event_loop, make_rig, rig_data
from titod.config.alarms import AlarmsSection
from titod.daemon.alarms.conditions import Deviations, Waits, faults
from titod.daemon.alarms.keeper import AlarmKeeper
from titod.daemon.alarms.table import AlarmTable, Condition
from titod.daemon.socket.feed import Feed
from titod.daemon.state.saved import SavedState

LOST = Condition("device", "high", "no contact", on_delay=3, off_delay=10)


def played(present, seconds):
    changes = []
    table = AlarmTable(lambda change, alarm: changes.append((change, now)))
    for now in range(seconds):
        table.update([LOST] * present(now), now, now)
    return table, changes


def test_it_is_listed_until_it_is_both_cleared_and_acknowledged():
    table, changes = played(lambda t: 5 <= t < 20, 40)
    assert changes == [("raised", 8), ("cleared", 29)]
    assert [row["state"] for row in table.rows()] == ["cleared"]
    assert table.acknowledge(None, "ada") == ["device"] and table.rows() == []

    table, _ = played(lambda t: True, 10)
    table.acknowledge("device", "ada")
    assert [(row["state"], row["acknowledged_by"]) for row in table.rows()] == [
        ("acknowledged", "ada")
    ]
    table.update([], 100, 100)
    assert table.rows() == []


def test_a_cause_that_has_gone_is_not_said_to_be_present():
    rows = [played(lambda t: t < 10, seconds)[0].rows()[0] for seconds in (10, 12)]
    assert [(x["state"], x["present"]) for x in rows] == [("raised", True), ("raised", False)]


def test_a_short_fault_raises_nothing():
    assert played(lambda t: t % 10 < 3, 100)[1] == []


@pytest.mark.parametrize("cycle", [8, 30, 100, 600])
def test_a_fault_that_comes_and_goes_all_night_ends_as_one_standing_alarm(cycle):
    table, changes = played(lambda t: t % cycle < 5, 8 * 3600)
    assert len(changes) <= 13 and table.rows()[0]["state"] == "raised"


def rig_status(**changes):
    sensor = {"name": "T", "unit": "°C", "trip_low": 0, "trip_high": 500, "band": None}
    health = {"devices": [], **changes.pop("health", {})}
    usual = {"sensors": [sensor], "programme": None, "period": 1, "passed_soft_limits": []}
    return status(**usual | changes, health=health)


def first_deviation(w, y, settings=None, **changes):
    deviations = Deviations()
    for t in range(3000):
        now = rig_status(w=[w(t)], y=[y(t)], **changes)
        if found := deviations.conditions(now, AlarmsSection(**settings or {}), t):
            return t, found[0].message
    return None


def test_a_setpoint_that_is_not_held():
    when, message = first_deviation(lambda t: 300, lambda t: 250)
    assert when == 300 and "T is not held: it is 250 °C for a setpoint of 300 °C" in message
    assert first_deviation(lambda t: 300, lambda t: 300 + 40 * math.sin(t / 5))
    assert first_deviation(lambda t: 100 + 0.1 * t, lambda t: 100 + 0.05 * t)  # a worn heater
    strict = {"tolerance": {"T": 1.0}, "delay": "20 s"}
    assert first_deviation(lambda t: 300, lambda t: 298, strict)[0] == 20


def test_a_slow_approach_noise_and_open_loop_are_no_alarm():
    noise = np.random.default_rng(3).normal(0, 3, 3000)
    assert not first_deviation(lambda t: 300, lambda t: 300 - 280 * math.exp(-t / 5000))
    assert not first_deviation(lambda t: 300, lambda t: 300 + noise[t])
    assert not first_deviation(lambda t: 100 + 100 * (t // 200 % 2), lambda t: 150)
    assert not first_deviation(lambda t: 300, lambda t: 20, mode="manual")
    assert not first_deviation(lambda t: 300, lambda t: 20, controller="manual")


@pytest.mark.parametrize(
    ("to_go", "step", "stalls"),
    [
        (lambda t: 5 + 100 * math.exp(-t / 100), lambda t: 1, True),
        (lambda t: 1000 * math.exp(-t / 10_000) - 100, lambda t: 1, False),  # a kiln cools
        (lambda t: 5, lambda t: t // 200, False),
    ],
)
def test_a_wait_stalls_only_if_its_reading_comes_no_closer(to_go, step, stalls):
    waits, settings = Waits(), AlarmsSection()
    for t in range(2000):
        now = rig_status(programme={"name": "glaze", "step": step(t)})
        found = waits.conditions(now, {0: to_go(t)}, settings, t)
    assert [x.message[:41] for x in found] == ["glaze has stalled at step 1: it waits for"] * stalls


@pytest.mark.parametrize("cause", [None, "too hot"])
@in_event_loop
async def test_a_trip_just_before_the_end_is_told_and_is_saved_unless_it_was_reset(cause, tmp_path):
    rig, feed, notes = make_rig(tmp_path, rig_data("serial")), Feed(1, 1, 1), []
    feed.periods, core = 1, SimpleNamespace(setpoints=SimpleNamespace(run=None))
    engine = SimpleNamespace(rig=rig, feed=feed, core=core, state=SavedState(rig))
    engine.note = lambda kind, message, level: notes.append(message)

    async def latest():
        return rig_status(mode="tripped" if cause else "safe", trip_cause=cause)

    feed.add_event("trip", "too hot")
    await AlarmKeeper(engine, latest).say_goodbye()
    assert engine.state.wait_for_tables("alarms")
    assert notes[0] == "raised: tripped: too hot"
    assert (engine.state.folder / "bench.alarms.json").exists() == bool(cause)


PAUSED = {"name": "glaze", "state": "paused", "step": 2, "reason": "why"}


@pytest.mark.parametrize(
    ("changes", "names"),
    [
        ({}, []),
        ({"trip_cause": "too hot"}, ["trip"]),
        ({"health": {"devices": [{"name": "a", "state": "fault", "problem": "x"}]}}, ["device a"]),
        ({"open_loops": ["T"]}, ["sensor T"]),
        ({"passed_soft_limits": [{"sensor": "T", "message": "T is high"}]}, ["limit T"]),
        ({"belief": {"poor_control": "it rings"}}, ["control"]),
        ({"programme": PAUSED}, []),
        ({"programme": PAUSED | {"timed_out": True}}, ["programme"]),
    ],
)
def test_faults(changes, names):
    assert [condition.name for condition in faults(rig_status(**changes))] == names
