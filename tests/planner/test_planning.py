"""The planner's optimum, its rest, its fall-back, and what it owes to a self-tuner."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, optimize

from benchmarks.mechanisms import trials
from benchmarks.random_plants import random_plant
from tests.support.planned import planned, run_with, travel
from tests.support.tuning import lags, rig_for, simulation_of
from titod.controllers.analysis import Analysis
from titod.controllers.base import SetpointPreview
from titod.controllers.channels import Channels
from titod.controllers.history import History
from titod.controllers.planner.controller import PlannedController
from titod.controllers.two_dof.chosen_poles import RobustTwoDof
from titod.loop.messages import StartRamp
from titod.models.sampling import sampled
from titod.models.transfer import Transfer
from titod.programmes.steps import Ramp

ONE = Channels.plain(1.0, 1, 1)
LAG = Transfer([[[1.0]]], [[[60.0, 16.0, 1.0]]], np.array([[2.0]]))


class Bench:
    """A controller around a linear plant, with no core between them."""

    def __init__(self, model=LAG, channels=ONE, **planning):
        design = RobustTwoDof().design(model, channels)
        self.design = replace(design, planning=replace(design.planning, **planning))
        self.controller = PlannedController("2dof", self.design, channels)
        self.plant, self.limit = sampled(model, 1.0), channels.u_max
        self.x = np.zeros(self.plant.states)
        rest = History(np.zeros(channels.outputs), np.zeros(channels.inputs))
        self.controller.take_over(rest, bumpless=False)

    def run(self, setpoints, each=lambda k: None, added=lambda k: 0.0):
        rows = []
        for k, w in enumerate(np.array(setpoints, dtype=float).reshape(len(setpoints), -1)):
            each(k)
            y = self.plant.c @ self.x
            u = np.clip(self.controller.ask(w, y), -self.limit, self.limit)
            self.controller.remember(w, y, u, in_charge=True)
            self.x = self.plant.a @ self.x + self.plant.b @ (u + added(k))
            rows.append((y, u))
        return [np.array(signal) for signal in zip(*rows, strict=True)]


def least_cost(matrix, wanted, prices, limits=None):
    """The least Σ prices |matrix z − wanted|, in the textbook's primal form."""
    rows, unknowns = matrix.shape
    return optimize.linprog(
        np.concatenate([np.zeros(unknowns), prices, prices]),
        A_eq=np.hstack([matrix, np.eye(rows), -np.eye(rows)]),
        b_eq=wanted,
        bounds=[limits or (None, None)] * unknowns + [(0, None)] * 2 * rows,
    ).fun


@pytest.mark.parametrize("limit", [10.0, 1.5])
def test_the_loop_comes_close_to_a_plan_that_may_move_in_every_period(limit):
    bench, periods = Bench(channels=Channels.plain(1.0, 1, 1, limit), move_price=0.3), 100
    y, u = bench.run([1] * periods)
    impulse = np.diff(bench.plant.step_response(periods)[:, 0, 0], prepend=0.0)
    terms = np.vstack([np.tril(linalg.toeplitz(impulse)), np.eye(periods) - np.eye(periods, k=-1)])
    best = least_cost(
        terms, np.repeat([1.0, 0.0], periods), np.repeat([1.0, 0.3], periods), (-limit, limit)
    )
    assert best <= np.abs(1 - y).sum() + 0.3 * (abs(u[0, 0]) + travel(u)) < 1.05 * best


def test_noise_leaves_the_actuators_at_rest_and_a_load_wakes_them():
    simulation = planned(noise=0.01)
    run = run_with(simulation, 2600, setpoint={0: [1, 1]}, load={2500: [0.5, 0]})
    moved = np.diff(run.u, axis=0).any(axis=1)
    assert moved[500:2499].mean() < 0.05
    assert np.abs(run.y[500:2500].mean(axis=0) - 1).max() < 0.005
    assert moved[2500:2503].any()
    assert np.abs(run.y[2500:] - 1).max() < 0.25
    assert simulation.core.controller.plans < 10


def test_a_solve_that_runs_out_of_steps_keeps_the_limits_and_is_counted():
    bench = Bench(channels=Channels.plain(1.0, 1, 1, limit=1.2), max_iterations=1)
    bench.limit = np.inf
    y, u = bench.run([0] * 5 + [1] * 200)
    assert bench.controller.belief().fallbacks >= 1
    assert bench.controller.take_news()[0].startswith("a solve did not finish")
    assert u.max() < 1.2 + 1e-9
    assert y[-1] == pytest.approx(1, abs=0.01)


def test_a_preview_starts_the_move_early():
    setpoints = np.repeat([0, 1], 60)
    late, _ = Bench().run(setpoints)
    bench, future = Bench(), SetpointPreview(np.array([59.0, 60.0]), np.array([[0.0], [1.0]]))
    bench.controller.preview(future)
    early, _ = bench.run(setpoints, each=lambda k: setattr(future, "now", float(k)))
    assert np.abs(early[:30]).max() < 0.02
    assert np.abs(early[:, 0] - setpoints).sum() < 0.4 * np.abs(late[:, 0] - setpoints).sum()


def test_an_announced_ramp_is_not_taken_to_go_on_past_its_end():
    simulation = planned(lags([[1]], lag=8, delay=1))
    simulation.step([StartRamp(Ramp({0: 5.0}, seconds=60))])
    assert simulation.run(90).y.max() < 5.05


def test_a_setpoint_that_moves_in_every_period_is_followed_calmly_with_few_solves():
    bench, setpoints = Bench(), np.sin(np.arange(600) / 40)
    y, u = bench.run(setpoints)
    assert np.abs(y[100:, 0] - setpoints[100:]).max() < 0.1
    assert travel(u[100:]) < 2 * travel(setpoints[100:])
    assert bench.controller.plans <= 600 / 4 + 10


def test_a_measured_load_is_cancelled_before_the_sensor_shows_it():
    def worst(*, measured):
        bench = Bench()
        tell = bench.controller.feed_forward
        y, _ = bench.run(
            [0] * 150, lambda k: tell(np.array([measured * (k > 50.0)], float)), lambda k: k > 50
        )
        return np.abs(y).max()

    assert worst(measured=True) < 0.01 * worst(measured=False)


def test_retuning_at_rest_moves_nothing_and_the_next_step_uses_the_new_model():
    bench = Bench()
    _, before = bench.run([1] * 300)
    controller, gains = bench.controller, bench.controller.gains
    doubled = replace(
        gains, b=2 * gains.b, regulator=gains.regulator / 2, load_gain=gains.load_gain / 2
    )
    # The load takes up the change, so that the model's push stays as it was.
    shift = np.append(np.zeros(len(gains.a)), -before[-1] / bench.design.scaling.u)
    controller.retune(doubled, shift, 0.5)
    assert controller.gains is doubled
    bench.plant = replace(bench.plant, b=2 * bench.plant.b)
    _, u = bench.run([1] * 50, added=lambda _: -before[-1] / 2)
    assert np.abs(u - before[-1]).max() < 1e-4
    y, _ = bench.run([2] * 80, added=lambda _: -before[-1] / 2)
    assert y.max() < 2.1
    assert y[-1] == pytest.approx(2, abs=0.01)


def test_a_pickled_controller_goes_on_exactly_alike():
    bench = Bench(random_plant(3), Channels.plain(1.0, 2, 2, limit=1.5))
    bench.run([[1, 0]] * 7)
    copy = pickle.loads(pickle.dumps(bench))
    setpoints = [[1, 0]] * 20 + [[-3, 2]] * 40
    assert (bench.run(setpoints)[1] == copy.run(setpoints)[1]).all()


def test_a_far_move_on_a_learnt_model_overshoots_less_where_the_gain_is_higher():
    model, rig = (lags(((gain,),), delay=1) | {"den": [[[50, 4, 1]]]} for gain in (1, 1.5))
    trusting, careful = (
        run_with(
            planned(model, true_plant=rig, actuators=[{"min": -2, "max": 30}], **keys),
            100,
            setpoint={5: [6]},
        ).y.max()
        for keys in ({}, {"learnt_swing": 0.04})
    )
    assert careful - 6 < 0.5 * (trusting - 6)


@pytest.mark.parametrize(
    "den", [[1, 1], [5000, 1], [250_000, 5050, 1], [300, 1, 0]], ids=lambda den: str(den)
)
def test_quick_slow_and_integrating_rigs_reach_their_setpoints(den):
    gain = 0.01 if den[-1] == 0 else 1.0
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        bench = Bench(Transfer([[[gain]]], [[den]], np.array([[1.0]])))
        y, _ = bench.run([1] * 1500)
    assert y.max() < 1.1
    assert y[-200:, 0] == pytest.approx(1, abs=0.01)
    assert bench.controller.fallbacks == 0


def test_the_design_shows_the_planned_step():
    bench = Bench()
    step = Analysis(bench.design, LAG, ONE).step_response()[:, :, 0]
    assert step == pytest.approx(np.hstack(bench.run([1] * len(step))), abs=0.01)


def test_a_small_step_stays_near_the_range_in_which_the_model_was_learnt():
    trusting, careful = (Bench(learnt_swing=x).run([0.5] * 60)[1].max() for x in (np.inf, 0.01))
    assert trusting > 1.5
    assert careful == pytest.approx(0.5 + 0.5 + 3 * 0.01 * 20, abs=1e-3)


def test_an_unstable_rig_with_a_resonance_still_gets_a_quick_step():
    den = np.polymul([20, -1], [4, 1.2, 1]).tolist()
    y, _ = Bench(Transfer([[[1.0]]], [[den]], np.array([[0.0]]))).run([1] * 60)
    assert y[30:, 0] == pytest.approx(1, abs=0.05)


def test_a_resonance_is_driven_more_calmly_than_its_error_alone_would_ask(monkeypatch):
    ringing = Transfer([[[1.0]]], [[[30.0, 3.0, 1.0]]], np.array([[1.0]]))
    calm = travel(Bench(ringing).run([0] + [1] * 100)[1])
    monkeypatch.setattr("titod.controllers.planner.settings.RINGING_PRICE", 1.0)
    assert calm < 0.8 * travel(Bench(ringing).run([0] + [1] * 100)[1])


@pytest.mark.parametrize(("num", "rings"), [([0.2], True), ([1, 0.101, 0.2], False)])
def test_a_resonance_that_a_zero_all_but_cancels_does_not_slow_the_plans(num, rings):
    model = trials.single(num, np.polymul([1, 0.1, 0.2], [5, 1]).tolist())
    controller = simulation_of(rig_for(model, model=model, adapt=False)).core.controller
    assert controller._planner.horizon.rings == rings
