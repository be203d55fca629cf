import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from tests.support.plants import make_plant, respond, settle

GAINS = np.array([[12.8, -18.9], [6.6, -19.4]])
LAGS = np.array([[16.7, 21.0], [10.9, 14.4]])
DELAYS = np.array([[1.0, 3.0], [7.3, 0.0]])


def column():
    den = [[[lag, 1.0] for lag in row] for row in LAGS.tolist()]
    return make_plant(
        kind="transfer", num=GAINS[:, :, None].tolist(), den=den, delay=DELAYS.tolist()
    )


@given(st.lists(st.tuples(st.floats(1e-3, 4), st.floats(-1, 1), st.floats(-1, 1)), max_size=20))
def test_delayed_lags_are_exact_for_steps_of_any_length(moves):
    plant, now, held, steps = column(), 0.0, np.zeros(2), []
    for duration, *u in moves:
        steps.append((now, np.array(u) - held))
        held, now = np.array(u), now + duration
        plant.advance(held, duration)
    expected = np.zeros(2)
    for since, step in steps:
        expected += GAINS * -np.expm1(-np.maximum(now - since - DELAYS, 0) / LAGS) @ step
    assert plant.measure() == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("period", [0.1, 1 / 3, 2 / 3])
def test_a_pure_delay_of_whole_periods_is_not_moved_by_rounding(period):
    plant = make_plant(kind="transfer", num=[[[2]]], den=[[[1]]], delay=[[3 * period]])
    u = np.arange(1.0, 41)[:, None]
    # The rig is read before it is written, which adds one sample.
    assert respond(plant, u, period)[:, 0].tolist() == [0] * 4 + (2 * u[:-4, 0]).tolist()


def test_a_continuous_fraction_agrees_with_scipy():
    plant = make_plant(kind="fraction", domain="s", A=[[[4]], [[0.4]], [[1]]], B=[[[3]], [[-1]]])
    u = np.random.default_rng(1).normal(size=100)
    _, expected, _ = signal.lsim(([-1, 3], [1, 0.4, 4]), u, np.arange(100) * 0.2, interp=False)
    assert respond(plant, u[:, None], 0.2)[:, 0] == pytest.approx(expected, abs=1e-9)


def test_a_sampled_fraction_moves_once_a_period_however_time_is_cut():
    plant = make_plant(0.1, kind="fraction", A=[[[1]], [[-0.5]]], B=[[[0]], [[1]]])
    y = respond(plant, np.ones((10, 1)), 0.1 / 3)[:, 0]
    assert y.tolist() == [0, 0, 0, 1, 1, 1, 1.5, 1.5, 1.5, 1.75]


def test_new_dynamics_with_the_same_gain_leave_a_settled_plant_at_rest():
    plant = make_plant(kind="transfer", num=[[[8]]], den=[[[1, 2, 4]]], delay=[[0.3]])
    settle(plant, [1], 100)
    plant.change({"num": [[[54]]], "den": [[[1, 9, 27, 27]]], "delay": [[0.1]]})
    assert respond(plant, np.ones((30, 1)), 0.1) == pytest.approx(2)


def test_a_new_gain_is_approached_without_a_jump():
    plant = make_plant(kind="fraction", A=[[[1]], [[-0.5]]], B=[[[0]], [[0.5]]])
    settle(plant, [1], 100)
    plant.change({"B": [[[0]], [[1.5]]]})
    assert respond(plant, np.ones((3, 1)), 1)[:, 0] == pytest.approx([1, 2, 2.5])


def test_a_step_under_way_survives_a_change_of_the_lag():
    plant = make_plant(kind="transfer", num=[[[1]]], den=[[[1, 1]]], delay=[[2]])
    settle(plant, [1], 1)
    plant.change({"den": [[[2, 1]]]})
    assert settle(plant, [1], 3) == pytest.approx(1 - np.exp(-1))
