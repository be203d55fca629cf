"""Each declared part acts: the same law does clearly worse without it."""

import numpy as np
import pytest

from benchmarks.awkward.plant import Path
from benchmarks.awkward.runs import true_model
from tests.support.parts import Loop, PeakedPlant, at_u1, iae, lag_rig
from titod.controllers.nonlinear.flow import FlowInverse
from titod.errors import TitodError
from titod.models.nonlinear.flow import Flow, Transport

CURVE = [[x, 50 + 25 * np.expm1((x - 50) / 25).item()] for x in range(0, 101, 4)]
FLOW = {"signal": "u1", "nominal": 50, "zero": -10}


def with_and_without(rig, parts, script):
    return script(Loop(rig, parts=parts)), script(Loop(rig))


@pytest.mark.parametrize(
    ("side", "parts"),
    [("actuator", at_u1(curve=CURVE)), ("sensor", {"sensors": {"y1": {"curve": CURVE}}})],
)
def test_behind_a_curve_the_loop_is_the_same_over_the_range(side, parts):
    def spread(loop):
        """Between two small steps' errors. The rig's gain differs sevenfold between them."""
        ends = []
        for w in (34.0, 85.0):
            loop.ramp(w, after=100)
            ends.append(loop.step(w + 1, 30)[0])
        return np.abs(ends[0] - ends[1]).max()

    ours, linear = with_and_without(lag_rig(**{f"{side}_curve": 25.0}), parts, spread)
    assert ours < 0.2 < 0.5 < linear


@pytest.mark.parametrize(
    ("plant", "parts"),
    [
        ({"dead_zone": (40.0, 6.0)}, at_u1(dead_zone={"low": 34, "high": 46})),
        ({"backlash": 6.0}, at_u1(backlash=6)),
    ],
)
def test_a_dead_zone_and_backlash_are_stepped_across(plant, parts):
    def script(loop):
        return iae(loop.ramp(44.0), loop.ramp(50.0))

    ours, linear = with_and_without(lag_rig(**plant), parts, script)
    assert ours < 0.5 * linear


def test_with_hysteresis_a_reversal_is_as_on_a_linear_rig():
    def script(loop):
        loop.step(58.0)
        return np.concatenate([loop.step(w, 30)[0] for w in (54.0, 58.0)])

    parts, ideal = at_u1(hysteresis={"band": 4, "share": 0.3}), script(Loop(lag_rig()))
    ours, linear = with_and_without(lag_rig(hysteresis=4.0), parts, script)
    assert np.abs(ours - ideal).sum() < 0.4 * np.abs(linear - ideal).sum()


def test_a_sticky_valve_does_not_hunt():
    def script(loop):
        loop.step(51.3, 100)
        errors, u = loop.run(200)
        return np.array([np.abs(errors).mean(), np.abs(np.diff(u)).sum()])

    parts = at_u1(stiction={"band": 3, "jump": 2})
    ours, linear = with_and_without(lag_rig(stiction=(3.0, 2.0)), parts, script)
    assert (ours < 0.5 * linear).all()


@pytest.mark.parametrize("transport", [{}, {"lag": 8, "gain_power": -0.5}])
def test_what_follows_the_flow_is_allowed_for(transport):
    def script(loop):
        loop.ramp(22.0, after=100)
        loop.plant.load = np.array([3.0])
        return iae(loop.run(150), loop.step(25.0, 150))

    rig = lag_rig(delay=6.0, delay_follows_flow=True, lags_follow_flow=bool(transport))
    parts = {"flow": FLOW | {"sensors": {"y1": {"delay": 6} | transport}}}
    ours, linear = with_and_without(rig, parts, script)
    assert ours < 0.8 * linear


def test_a_cut_of_the_flow_is_deepened_only_as_the_flow_gets_low():
    model = true_model(lag_rig(paths=((Path(1.0, (30.0,)),),)))
    flow = Flow(0, 50.0, -10.0, {0: Transport(lag=30.0, gain_power=-0.5)})
    rest, y = np.array([50.0]), np.zeros(1)
    inverse = FlowInverse(flow, model, rest, (0 * rest, 2 * rest))
    assert inverse.nominal(inverse.real(rest - 10, y), y) == pytest.approx(40, abs=0.01)
    assert flow.share(inverse.real(rest - 23, y)) == pytest.approx(0.6, abs=0.02)
    inverse.rest_at(rest - 24, y)
    assert flow.share(inverse.real(rest - 35, y)) < 0.55


def test_a_delay_follows_the_flow_where_lags_and_gains_are_not_trusted_to():
    flow = FLOW | {"sensors": {"y1": {"delay": 6}}}
    rig = lag_rig(delay=6.0, delay_follows_flow=True)
    free, bounded = (Loop(rig, parts={"flow": flow | x}).ramp(22.0) for x in ({}, {"least": 0.9}))
    assert bounded[1] == pytest.approx(free[1])


def test_a_setpoint_past_a_peak_is_held_on_its_near_side():
    curve = [[x, x - (x - 50) ** 2 / 40] for x in range(0, 101, 2)]
    loop = Loop(lag_rig(), plant=PeakedPlant, parts=at_u1(curve=curve))
    _, u = loop.step(65.0, 100)
    assert u.max() <= 70
    assert 58.5 < loop.plant.true_y[0] < 60
    assert [x.sensor for x in loop.core.controller.belief().out_of_reach] == ["y1"]
    assert abs(loop.step(55.0)[0][-1]) < 0.1


def test_a_ramp_is_previewed_through_the_sensors_curve():
    rig, parts = lag_rig(sensor_curve=25.0), {"sensors": {"y1": {"curve": CURVE}}}
    errors, _ = Loop(rig, parts=parts).ramp(85.0)
    assert np.abs(errors[10:55]).max() < 0.3  # the ramp covers more in one period


@pytest.mark.parametrize(
    ("parts", "error"),
    [
        (at_u1(dead_zone={"low": -1, "high": 101}), "u1 has no rising effect"),
        ({"flow": FLOW | {"sensors": {"y1": {"delay": 1e9}}}}, "far longer than the model's"),
    ],
)
def test_parts_that_cannot_suit_the_rig_are_refused(parts, error):
    with pytest.raises(TitodError, match=error):
        Loop(lag_rig(), parts=parts)


def test_limits_and_rates_stay_in_the_users_units():
    rig, limits = lag_rig(actuator_curve=25.0), {"max": 70.0, "rate": 2.0}
    loop = Loop(rig, actuator=limits, parts=at_u1(curve=CURVE))
    errors, u = loop.step(75.0)
    assert u.max() == pytest.approx(70)
    assert 1 < np.abs(np.diff(u)).max() <= 2
    assert errors.min() > -0.5
    assert abs(errors[-1]) < 0.1
