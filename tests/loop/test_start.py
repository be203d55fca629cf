"""From the rig file to the first period."""

from pathlib import Path

import pytest

from tests.support.loops import feed
from titod.config.load import parse_rig
from titod.config.runtime import build_core, loop_settings
from titod.errors import InputError
from titod.loop import messages as msg
from titod.loop.messages import Mode
from titod.loop.settings import SensorGuards


def rig(guards="", sensor="", period=0.1):
    text = f"""
        rig = {{ name = "oven", period = {period}, start_mode = "auto" }}
        actuators = [{{ name = "heater", min = 0, max = 100, safe = 0, start = 30 }}]
        sensors = [{{ name = "inside"{sensor} }}]
        controller = {{ kind = "manual" }}
        [guards]
        {guards}
    """
    return parse_rig(text, Path("oven.toml"))


@pytest.mark.parametrize(
    ("guards", "mode", "u"),
    [
        ("", Mode.TRIPPED, 0),
        ('after_crash = "safe"', Mode.SAFE, 0),
        ('after_crash = "resume"', Mode.AUTO, 30),
    ],
)
def test_after_a_crash_the_actuators_move_only_if_the_file_says_so(guards, mode, u):
    record = feed(build_core(rig(guards), crashed=True), [20])
    assert (record.mode, record.u[0]) == (mode, u)


@pytest.mark.parametrize("policy", ["trip", "safe", "resume"])
@pytest.mark.parametrize("crashed", [False, True])
def test_a_latched_trip_is_restored_whatever_the_policy(policy, crashed):
    core = build_core(rig(f'after_crash = "{policy}"'), trip_cause="too hot", crashed=crashed)
    record = feed(core, [20])
    assert (record.mode, record.events) == (Mode.TRIPPED, (msg.Event("trip", "too hot"),))
    assert feed(core, [20], 1, [msg.Reset()]).mode is Mode.SAFE


def test_without_a_setpoint_a_sensor_that_cannot_be_zero_is_held_where_it_is_found():
    oven = rig(sensor=", trip_low = 5, trip_high = 80")
    core = build_core(oven)
    assert feed(core, None).w[0] == 5
    assert feed(core, [99]).w[0] == 5
    assert feed(core, [21]).w[0] == 21
    assert feed(core, [25], 1, [msg.Reconfigure(loop_settings(oven))]).w[0] == 21
    stated = loop_settings(rig(sensor=", trip_low = 5, setpoint = 5"))
    assert feed(core, [25], 1, [msg.Reconfigure(stated)]).w[0] == 5


def test_a_commanded_setpoint_beats_the_first_reading():
    core = build_core(rig(sensor=", trip_low = 5"))
    assert feed(core, [21], 2, [msg.SetSetpoint({0: 40})]).w[0] == 40


@pytest.mark.parametrize(
    ("period", "missed", "gap"), [(0.001, 500, 5000), (0.05, 10, 100), (2, 10, 10)]
)
def test_the_defaults_suit_the_period(period, missed, gap):
    settings = loop_settings(rig(period=period))
    assert (settings.max_missed, settings.max_gap) == (missed, gap)


def test_seconds_become_periods():
    text = "sensors.inside = { max_rate = 4, stuck_after = 3, max_error = 2, error_time = 60 }"
    guards = loop_settings(rig(text, period=0.5)).guards_of(0)
    assert guards == SensorGuards(max_step=2, stuck_after=6, max_error=2, error_time=120)


@pytest.mark.parametrize(
    ("guards", "message"),
    [
        ("sensors.insde.max_rate = 1", "did you mean 'inside'"),
        ("sensors.inside.max_error = 1", "needs error_time"),
        ("sensors.inside.error_time = 1", "needs max_error"),
        ("sensors.inside = { valid_low = 2, valid_high = 1 }", "above valid_low"),
        ("max_missed = 1\ntrip_confirm = 3", "max_missed"),
    ],
)
def test_guards_that_make_no_sense_are_refused(guards, message):
    with pytest.raises(InputError, match=message):
        rig(guards)
