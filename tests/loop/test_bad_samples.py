"""A short fault is ridden through on held outputs, and a long one trips."""

import math

import pytest

from tests.support.loops import Spy, feed, settings, spied_core
from titod.loop import messages as msg
from titod.loop.messages import Mode
from titod.loop.settings import SensorGuards

REST, DRIVEN = [0, 0], [1, 2]
RANGE = {1: SensorGuards(valid_low=-1, valid_high=20)}
FAULTS = [
    (None, {}, "the rig is lost: no answer"),
    (REST, {"fault": "wrong echo"}, "the rig is lost: wrong echo"),
    ([0, math.nan], {}, "y2 gave no finite value"),
    ([-math.inf, 0], {}, "y1 gave no finite value"),
    ([9.9e37, 0], {}, "y1 = 9.9e+37 is outside the range"),
    ([0, -4], {}, "y2 = -4 is outside the range"),
]


def running(**changes):
    core = spied_core(max_missed=3, **changes)
    feed(core, REST)
    return core


@pytest.mark.parametrize(("y", "sample", "cause"), FAULTS)
def test_a_short_fault_holds_the_outputs_and_teaches_nothing(y, sample, cause):
    core = running(sensor_guards=RANGE)
    core.controller.answer = core.controller.answer + 1
    assert [event.kind for event in feed(core, y, **sample).events] == ["fault"]
    record = feed(core, y, 2, **sample)
    assert (record.held, record.u.tolist(), record.events) == (True, DRIVEN, ())
    assert (len(core.controller.taught), core.controller.misses) == (1, 3)
    record = feed(core, REST)
    assert (record.mode, record.u.tolist()) == (Mode.AUTO, [2, 3])
    assert record.events == (msg.Event("recovered", "back after 3 periods on hold"),)


@pytest.mark.parametrize(("y", "sample", "cause"), FAULTS)
def test_a_long_fault_trips_until_it_has_gone_and_is_reset(y, sample, cause):
    core = running(sensor_guards=RANGE)
    assert feed(core, y, 4, **sample).u.tolist() == REST
    assert cause in core.trip_cause
    assert feed(core, y, 50, [msg.Reset()], **sample).mode is Mode.TRIPPED
    assert feed(core, REST, 1, [msg.Reset(), msg.SetMode(Mode.AUTO)]).u.tolist() == DRIVEN
    assert feed(core, y, 3, **sample).mode is Mode.AUTO


@pytest.mark.parametrize(("good", "mode"), [(1, Mode.TRIPPED), (3, Mode.AUTO)])
@pytest.mark.parametrize("y", [None, [math.nan, 0]])
def test_a_fault_that_comes_and_goes_trips_if_it_takes_most_periods(y, good, mode):
    core = running()
    for _ in range(40):
        feed(core, y, 3)
        feed(core, REST, good)
    assert core.mode is mode


def test_periods_spent_waiting_for_a_silent_rig_count():
    core = spied_core(max_missed=500)
    feed(core, REST)
    assert feed(core, None, 5, skipped=100).mode is Mode.AUTO
    assert feed(core, None, 1, skipped=100).mode is Mode.TRIPPED


def test_one_stall_between_two_failed_reads_does_not_trip():
    core = spied_core(max_missed=10)
    feed(core, REST)
    assert feed(core, None, 2, skipped=40).mode is Mode.AUTO


def test_sensors_that_fail_in_turn_trip_too():
    core = running()
    for _ in range(2):
        feed(core, [math.nan, 0])
        feed(core, [0, math.nan])
    assert "too few readings" in core.trip_cause


def test_a_rig_that_is_absent_at_the_start_is_waited_for():
    core = spied_core(max_missed=3, max_gap=5, u_start=4)
    record = feed(core, None, 100, skipped=10)
    assert (record.mode, record.u.tolist()) == (Mode.AUTO, REST)
    assert feed(core, REST, fault="the last write failed").mode is Mode.AUTO
    assert feed(core, REST).u.tolist() == DRIVEN
    assert feed(core, None, 3).mode is Mode.AUTO


def test_a_sensor_that_never_worked_trips():
    core = spied_core(can_open=True, max_missed=3)
    assert feed(core, [math.nan, 0], 4).mode is Mode.TRIPPED


@pytest.mark.parametrize(
    ("mode", "skipped", "after"),
    [
        (Mode.AUTO, 20, Mode.AUTO),
        (Mode.AUTO, 21, Mode.TRIPPED),
        (Mode.MANUAL, 21, Mode.TRIPPED),
        (Mode.SAFE, 21, Mode.SAFE),
    ],
)
def test_a_long_stall_trips_a_driven_rig(mode, skipped, after):
    record = feed(running(mode=mode, max_gap=20), REST, skipped=skipped)
    assert record.mode is after
    assert "the host stalled" in record.events[0].message


@pytest.mark.parametrize(
    ("y", "sample"), [([0, 30], {}), ([math.nan, 30], {}), ([0, 30], {"fault": "wrong echo"})]
)
def test_no_other_fault_delays_a_trip_limit(y, sample):
    core = running(y_high=5, sensor_guards={1: SensorGuards(valid_high=20, max_step=0.1)})
    assert feed(core, y, **sample).u.tolist() == REST
    assert core.trip_cause == "y2 = 30 is past its trip limit of 5"


def test_a_trip_limit_can_wait_for_confirmation():
    core = running(y_low=-5, trip_confirm=3)
    record = feed(core, [-6, 0], 2)
    assert (record.mode, record.held) == (Mode.AUTO, True)
    assert not feed(core, REST).held
    assert feed(core, [-6, 0], 2).mode is Mode.AUTO
    assert feed(core, [-6, 0]).mode is Mode.TRIPPED


def test_a_spike_is_dropped_but_a_lasting_jump_is_believed():
    core = running(sensor_guards={0: SensorGuards(max_step=0.5)})
    readings = [0.4, 9, 0.5, 9, 9, 9, 9, 0.5]
    held = [feed(core, [value, 0]).held for value in readings]
    assert held == [False, True, False, True, True, False, False, True]


def test_a_ramp_that_is_too_fast_is_held_only_at_its_beginning():
    core = running(sensor_guards={0: SensorGuards(max_step=0.5)})
    assert sum(feed(core, [k, 0]).held for k in range(1, 50)) == 2


def test_the_allowed_change_grows_over_an_outage():
    core = running(sensor_guards={0: SensorGuards(max_step=0.5)})
    feed(core, None, 3)
    assert not feed(core, [1.9, 0]).held


def test_a_reading_is_stuck_only_after_an_actuator_has_moved():
    core = running(sensor_guards={0: SensorGuards(stuck_after=5)})
    assert not feed(core, [0.1, 0], 100).held
    core.controller.answer = core.controller.answer + 1
    assert not feed(core, [0.1, 0], 6).held
    assert feed(core, [0.1, 0], 4).mode is Mode.TRIPPED
    assert "y1 is stuck at 0.1" in core.trip_cause
    assert feed(core, [0.1, 0], 100, [msg.Reset()]).mode is Mode.SAFE


def test_a_failed_sensor_opens_its_own_loop_and_closes_it_when_it_is_back():
    core = running(can_open=True)
    feed(core, [0.5, 0])
    record = feed(core, [math.nan, 3], 10)
    assert (record.mode, record.held, core.open_loops) == (Mode.AUTO, False, ("y1",))
    assert math.isnan(record.y[0])
    assert core.controller.taught[-1][0] == [0.5, 3]
    assert core.controller.misses == 10
    feed(core, REST, 3)
    assert core.open_loops == ("y1",)
    feed(core, REST)
    assert (core.open_loops, core.controller.masks) == ((), [[True, False], [False, False]])


@pytest.mark.parametrize(
    ("y", "changes"),
    [
        ([math.nan, math.nan], {}),
        ([math.nan, 0], {"open_loops": False}),
        ([math.nan, 0], {"mode": Mode.MANUAL}),
    ],
)
def test_a_loop_is_opened_only_in_auto_with_another_left_and_if_allowed(y, changes):
    core = running(can_open=True, **changes)
    assert (feed(core, y, 4).mode, core.open_loops) == (Mode.TRIPPED, ())


def test_a_reload_to_a_controller_that_needs_the_failed_sensor_trips():
    core = running(can_open=True)
    feed(core, [math.nan, 0], 5)
    assert feed(core, [math.nan, 0], 1, [msg.Reconfigure(settings(), Spy())]).u.tolist() == REST
    assert core.trip_cause == "the new controller needs y1"
