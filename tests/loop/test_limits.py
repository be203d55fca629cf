"""Whatever happens, the outputs stay within their limits."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.loops import PERIOD, feed, settings, spied_core
from titod.loop import messages as msg
from titod.loop.messages import Mode
from titod.loop.settings import SensorGuards

REST = [0, 0]


@pytest.mark.parametrize("mode", [Mode.AUTO, Mode.MANUAL])
def test_the_rate_limit_holds_from_the_first_period(mode):
    core = spied_core(mode, u_rate=0.25 / PERIOD, u_safe=-1, u_start=5)
    assert feed(core, REST).u == pytest.approx([-0.75, -0.75])


@pytest.mark.parametrize("command", [msg.Stop(), msg.SetMode(Mode.SAFE)])
@pytest.mark.parametrize("reading", [REST, None])
def test_the_safe_values_ignore_the_rate_limit(command, reading):
    core = spied_core(u_rate=0.1 / PERIOD)
    assert feed(core, REST, 30).u.tolist() == [1, 2]
    assert feed(core, reading, 1, [command]).u.tolist() == REST


@pytest.mark.parametrize("reading", [REST, None])
def test_a_narrowed_range_holds_at_once(reading):
    core = spied_core()
    feed(core, REST)
    narrow = msg.Reconfigure(settings(u_max=1.5, u_rate=0.001))
    assert feed(core, reading, 1, [narrow]).u.tolist() == [1, 1.5]


def test_the_controller_remembers_what_was_applied():
    core = spied_core(u_max=1.5)
    feed(core, REST)
    assert core.controller.taught == [(REST, [1, 1.5])]


@pytest.mark.parametrize("answer", [[math.nan, 0], [0, math.inf], [1.0], [1, 2, 3]])
def test_a_useless_answer_trips(answer):
    core = spied_core()
    core.controller.answer = np.array(answer)
    record = feed(core, REST)
    assert (record.mode, record.u.tolist()) == (Mode.TRIPPED, REST)
    assert all(u == REST for _, u in core.controller.taught)


def test_a_controller_that_gives_up_trips_with_its_reason():
    core = spied_core()
    core.controller.failure = "no model fits"
    assert feed(core, REST).u.tolist() == REST
    assert core.trip_cause == "no model fits"


@pytest.mark.parametrize(
    "method", ["take_over", "ask", "remember", "miss", "belief", "take_news", "take_job", "deliver"]
)
def test_an_exception_in_the_controller_ends_in_the_safe_values(method):
    core = spied_core()
    setattr(core.controller, method, lambda *_, **__: 1 / 0)
    for _ in range(2):
        record = feed(core, REST, 1, [msg.JobDone(0, None)], skipped=1)
        assert (record.mode, record.u.tolist()) == (Mode.TRIPPED, REST)
    assert "ZeroDivisionError" in core.trip_cause


NUMBER = st.floats(-12, 12) | st.sampled_from([math.nan, math.inf, 1e38])
PAIR = st.tuples(NUMBER, NUMBER)
VALUES = st.dictionaries(st.integers(-1, 2), NUMBER, max_size=2)
COMMAND = st.one_of(
    st.builds(msg.SetSetpoint, VALUES),
    st.builds(msg.SetOutput, VALUES),
    st.builds(msg.SetMode, st.sampled_from(Mode)),
    st.sampled_from([msg.Stop(), msg.Reset(), msg.SetMode(Mode.AUTO)]),
)
PERIODS = st.tuples(st.none() | PAIR, PAIR, st.lists(COMMAND, max_size=3), st.integers(0, 6))


@given(st.lists(PERIODS, min_size=5, max_size=30), st.booleans())
def test_no_sequence_of_events_breaks_a_limit(periods, can_open):
    guards = {0: SensorGuards(max_step=8, stuck_after=1, max_error=5, error_time=2)}
    core = spied_core(
        can_open=can_open, u_rate=2 / PERIOD, y_high=11, max_missed=1, sensor_guards=guards
    )
    for y, answer, commands, skipped in periods:
        before, core.controller.answer = core.u, np.array(answer)
        record = feed(core, y, 1, commands, skipped=skipped)
        if record.mode in (Mode.SAFE, Mode.TRIPPED):
            assert record.u.tolist() == REST
        else:
            assert (np.abs(record.u) <= 10).all()
            assert (np.abs(record.u - before) <= 2 + 1e-9).all()
            assert not any(11 < value < math.inf for value in y or ())
        assert "controller failed" not in (core.trip_cause or "")
    assert all(np.isfinite(y + u).all() for y, u in core.controller.taught)
