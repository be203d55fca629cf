from dataclasses import replace

import control
import numpy as np
import pytest
from pydantic import ValidationError

from tests.support.algebra import (
    KUBALCIK,
    PROKOP,
    WOOD_BERRY,
    Loop,
    assert_same_roots,
    channels_for,
    designed,
    first_order,
    in_units,
)
from titod.config.controllers.base import CONTROLLER_KINDS
from titod.controllers.base import Learnt
from titod.controllers.stability import UnstableLoop
from titod.errors import DesignError
from titod.models.fraction import left_fraction
from titod.models.sampling import sampled
from titod.models.transfer import Transfer

LAGS = Transfer([[[2]]], [[[1, 3, 2]]], np.zeros((1, 1)))
HEATER = first_order([[0.05]], [[0.05]])
BLT = {"kp": [0.375, -0.075], "ti": [8.29, 23.6]}


def pid(model, channels=None, **keys):
    return designed(model, channels or channels_for(model), kind="pid", **keys)


def test_the_law_is_the_textbook_pid_below_nyquist():
    design = pid(LAGS, channels_for(LAGS, 1e-3), kp=3, ti=2, td=0.5, setpoint_weight=0.4)
    frequencies = np.geomspace(0.01, 5, 9)
    s = 1j * frequencies
    on_w, on_y = design.law.system().response(frequencies)[:, 0].T
    assert on_w == pytest.approx(3 * (0.4 + 1 / (2 * s)), rel=1e-5)
    assert -on_y == pytest.approx(3 * (1 + 1 / (2 * s) + 0.5 * s / (1 + 0.05 * s)), rel=5e-3)


def test_continuous_poles_agree_with_python_control():
    s = control.tf("s")
    loop = control.feedback((3 + 2 / s + 0.6 * s / (1 + 0.1 * s)) * control.tf([2], [1, 3, 2]))
    design = pid(LAGS, kp=3, ki=2, kd=0.6, filter_time=0.1)
    assert_same_roots(design.closed_loop_poles, loop.poles())


def test_luybens_tuning_controls_the_wood_berry_column():
    channels = channels_for(WOOD_BERRY, 1.0)
    loop = Loop(pid(WOOD_BERRY, channels, **BLT), WOOD_BERRY, channels)
    _, y, _ = loop.run(600, [1, 0], load=[0.1, -0.1])
    assert y[-1] == pytest.approx([1, 0], abs=1e-4)


def test_a_setpoint_step_gives_no_derivative_kick():
    channels = channels_for(LAGS)
    _, _, u = Loop(pid(LAGS, kp=2, kd=1, setpoint_weight=0.5), LAGS, channels).run(0.02, [1])
    assert u[0] == pytest.approx([1])


def test_proportional_control_works_around_the_start_value():
    channels = replace(channels_for(LAGS), u_start=np.array([2.0]))
    _, y, _ = Loop(pid(LAGS, channels, kp=1), LAGS, channels).run(20, [2])
    assert y[-1] == pytest.approx([2])


@pytest.mark.parametrize("gains", [{"kp": 4, "ti": 15}, {"kp": 4, "ti": 15, "td": 1}, {"ki": 0.02}])
def test_time_at_a_limit_leaves_nothing_to_unwind(gains):
    channels = channels_for(HEATER, 1.0)
    loop = Loop(pid(HEATER, channels, **gains), HEATER, channels)
    assert loop.run(1000, [50])[2][-1] == 10
    _, y, u = loop.run(500, [5])
    assert u[1] < 10
    assert y[-1] == pytest.approx([5], abs=1e-3)


def test_a_switch_between_tunings_moves_nothing():
    channels = channels_for(KUBALCIK, 0.1)
    loop = Loop(pid(KUBALCIK, channels, kp=1, ki=0.4, decoupler="model"), KUBALCIK, channels)
    before = loop.run(100, [1, 0.5])[2][-1]
    other = pid(KUBALCIK, channels, kp=2, ti=5, td=0.1, setpoint_weight=0.3, decoupler="model")
    loop.switch(other)
    assert np.abs(loop.run(10, [1, 0.5])[2] - before).max() < 1e-5


@pytest.mark.parametrize("units", [([1, 1], [1, 1]), ([1e5, 1e-4], [1e-3, 1e4])])
def test_the_models_decoupler_inverts_its_gain_in_any_units(units):
    model, channels = in_units(KUBALCIK, channels_for(KUBALCIK, 0.1), *units)
    design = pid(model, channels, kp=1, ki=0.4, decoupler="model")
    gain = np.linalg.solve(model.a[0], model.b[0])
    assert design.coefficients["decoupler"] == pytest.approx(np.linalg.inv(gain), rel=1e-6)
    _, y, _ = Loop(design, model, channels).run(100, units[0])
    assert y[-1] == pytest.approx(units[0], rel=1e-4)


def test_a_decoupler_can_cross_the_pairing_or_share_a_loop():
    crossed = first_order(np.eye(2), [[0, 1], [1, 0]])
    for model, decoupler in ((crossed, [[0, 1], [1, 0]]), (PROKOP[4], [[1], [0.5]])):
        design = pid(model, kp=2, ki=1, decoupler=decoupler)
        _, y, _ = Loop(design, model, channels_for(model)).run(30, np.ones(model.outputs))
        assert y[-1] == pytest.approx(1, abs=1e-3)


def test_the_learnt_model_is_used_only_on_request():
    channels = channels_for(KUBALCIK, 0.1)
    learnt = Learnt(left_fraction(sampled(KUBALCIK, 0.1)), np.zeros(2))
    asking = CONTROLLER_KINDS.parse({"kind": "pid", "ki": 0.2, "decoupler": "model"})
    decoupler = asking.build(channels, learnt).belief().applied.coefficients["decoupler"]
    assert KUBALCIK.state_space().gain() @ decoupler == pytest.approx(np.eye(2), abs=1e-6)
    with pytest.raises(DesignError, match="titod commission"):
        asking.build(channels)
    plain = CONTROLLER_KINDS.parse({"kind": "pid", "ki": 0.2})
    assert plain.build(channels, learnt).belief().applied.model is None


def test_a_wrong_sign_is_refused_when_there_is_a_model():
    with pytest.raises(UnstableLoop, match=r"signs.*2dof"):
        pid(WOOD_BERRY, channels_for(WOOD_BERRY, 1.0), kp=[0.375, 0.075], ti=BLT["ti"])


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        (KUBALCIK, {"kp": [1, 2, 3]}, "`kp` has 3 numbers"),
        (KUBALCIK, {"kp": 1, "decoupler": [[1, 0]]}, "needs 2 rows"),
        (KUBALCIK, {"ki": 1, "decoupler": [[1, 1], [2, 2]]}, "wind up against each other"),
        (PROKOP[4], {"kp": 1}, "add a `decoupler`"),
        (first_order([[0]], [[1]]), {"kp": 1, "decoupler": "model"}, "integrates"),
        (first_order(np.eye(2), np.ones((2, 2))), {"kp": 1, "decoupler": "model"}, "singular"),
    ],
)
def test_what_does_not_suit_the_rig_is_refused(model, keys, message):
    with pytest.raises(DesignError, match=message):
        pid(model, **keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "every gain is 0"),
        ({"kp": 1, "ki": 1, "ti": 1}, "either ki or ti"),
        ({"td": 1}, "while kp is 0"),
        ({"kp": 1, "ti": -1}, "at least 0"),
        ({"kp": 1, "decoupler": [[1, 0], [1]]}, "equal length"),
    ],
)
def test_contradictory_keys_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        CONTROLLER_KINDS.parse({"kind": "pid", **keys})
