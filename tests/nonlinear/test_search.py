"""The search names each part with its size, and gives a linear rig none."""

import numpy as np
import pytest

from benchmarks.awkward.plant import AwkwardPlant, Path
from benchmarks.awkward.runs import true_model
from tests.support.parts import PeakedPlant, lag_rig
from titod.identification.nonlinear.search import Observed, best_trial, found_parts
from titod.identification.nonlinear.shapes import Extent, curve_shapes
from titod.models.nonlinear.friction import Friction
from titod.models.nonlinear.parts import Parts


@np.errstate(all="ignore")
def search(rig, declared=None, swing=12.0, seed=0, plant=AwkwardPlant, *, binary=False):
    """On 500 rows of steps, large and small. `binary` ones mostly go from end to end."""
    random, plant = np.random.default_rng(seed), plant(rig.equations, seed)
    rest, declared = np.full(rig.equations.size, 50.0), declared or Parts()
    levels = random.uniform(-swing, swing, (25, 1, len(rest)))
    levels = levels + random.uniform(-swing, swing, (25, 3, len(rest))) * [[0], [0.15], [0.3]]
    if binary:
        levels[5:] = swing * random.choice([-1, 1], levels[5:].shape)
    u = rest + np.vstack([np.zeros((10, len(rest))), np.vstack(levels).repeat(7, axis=0)])[:500]
    y = np.empty(u.shape)
    for k, row in enumerate(u):
        y[k] = plant.measure()
        plant.advance(row, 1.0)
    data = Observed(u, y, (), rest, rest, (0 * rest, 2 * rest))
    return found_parts(best_trial(data, true_model(rig), declared))


def kinds(parts):
    table = parts.table(["u1", "u2"], ["y1", "y2"])
    flow = ["flow"] if table.pop("flow", None) else []
    return flow + [f"{x} {key}" for side in table.values() for x in side for key in side[x]]


@pytest.mark.parametrize("noise_memory", [0, 20])
@pytest.mark.parametrize("seed", [1, 2])
def test_a_linear_rig_gets_no_parts(seed, noise_memory):
    assert not search(lag_rig(noise_memory=noise_memory), swing=3, seed=seed)


def test_backlash():
    parts = search(lag_rig(backlash=2.0))
    assert kinds(parts) == ["u1 backlash"]
    assert parts.friction[0].band == pytest.approx(2.0, rel=0.1)


@pytest.mark.parametrize("jump", [1.5, 3.0])
def test_stiction_is_not_called_backlash(jump):
    parts = search(lag_rig(stiction=(3.0, jump)))
    assert kinds(parts) == ["u1 stiction"]
    assert (parts.friction[0].band, parts.friction[0].jump) == pytest.approx((3.0, jump), abs=0.4)


def test_a_dead_zone_is_not_called_backlash():
    parts = search(lag_rig(dead_zone=(45.0, 2.0)))
    assert kinds(parts) == ["u1 dead_zone"]
    assert (parts.dead_zones[0].low, parts.dead_zones[0].high) == pytest.approx((43, 47), abs=0.3)


class LaggingPlant(AwkwardPlant):
    """Its actuator has a lag of 1.5 periods, ahead of the dead zone."""

    at = 50.0

    def advance(self, u, duration):
        self.at = u + np.exp(-1 / 1.5) * (self.at - u)
        super().advance(self.at, duration)


def test_a_dead_zone_behind_an_actuators_lag_is_not_taken_for_a_flow():
    parts = search(lag_rig(dead_zone=(44.0, 5.0)), plant=LaggingPlant, binary=True)
    assert kinds(parts) == ["u1 dead_zone"]
    assert parts.dead_zones[0].high == pytest.approx(49, abs=0.5)


@pytest.mark.parametrize(("side", "name"), [("actuator", "u1"), ("sensor", "y1")])
def test_a_curve_is_found_on_its_own_side_of_the_lag(side, name):
    parts = search(lag_rig(**{f"{side}_curve": 30.0}))
    assert kinds(parts) == [f"{name} curve"]
    moves = np.array([-10.0, 10.0])
    curve = getattr(parts, f"{side}_curves")[0]
    assert curve(50 + moves) - 50 == pytest.approx(30 * np.expm1(moves / 30), rel=0.03)


def titration(z):
    """Ten times as steep at 56 as at rest, and flat again beyond."""
    return z + 13.5 * (np.tanh((z - 56) / 1.5) + np.tanh(4))


class TitratedPlant(AwkwardPlant):
    def measure(self):
        return super().measure() - self.true_y + titration(self.true_y)


def test_a_titration_curve_is_found_where_it_is_and_is_no_flow():
    parts = search(lag_rig(), plant=TitratedPlant)
    assert kinds(parts) == ["y1 curve"]
    z = np.array([45.0, 50.0, 55.0, 56.0, 57.0])
    found = parts.sensor_curves[0].inverse(titration(z))
    assert np.polyval(np.polyfit(found, z, 1), found) == pytest.approx(z, abs=0.5)


def test_a_gain_that_changes_its_sign():
    parts = search(lag_rig(), swing=28, plant=PeakedPlant)
    assert kinds(parts) == ["u1 curve"]
    assert 60 < parts.actuator_curves[0].near_side()[1] <= 70


def test_a_fitted_curve_does_not_rise_again_past_a_peak():
    *_, spline = curve_shapes(("actuator_curves", 0), Extent(3.0, 7.0, 5.0, (-5, 15), filled=True))
    curve = spline.build(0, 0, -2, 5)  # its slopes at 5, 6 and 7 would be 1, -1 and 6
    low, high = curve.near_side()
    assert low < 5 < high < 6


def test_a_delay_that_follows_the_flow():
    parts = search(lag_rig(delay=10.0, delay_follows_flow=True))
    assert kinds(parts) == ["flow"]
    assert parts.flow.sensors[0].delay / parts.flow.share(35.0) == pytest.approx(10 / 0.75, rel=0.1)


def flow_rig(*lags):
    return lag_rig(7.0, ((Path(1.0, lags),),), delay_follows_flow=True, lags_follow_flow=True)


def test_no_other_part_mends_what_the_model_of_a_flow_leaves():
    assert kinds(search(flow_rig(6.0, 3.0, 2.0), binary=True)) == ["flow"]


@pytest.mark.parametrize("lags", [(4.0, 0.5), (14.0, 3.0)])
def test_lags_and_gains_that_follow_the_flow(lags):
    parts = search(flow_rig(*lags), binary=True)
    assert kinds(parts) == ["flow"]
    transport = parts.flow.sensors[0]
    times = transport.delay, transport.lag, transport.second_lag
    assert times == pytest.approx((7, *lags), rel=0.25, abs=1)
    assert parts.flow.share(35.0) ** transport.gain_power == pytest.approx(0.75**-0.5, rel=0.07)


def test_beyond_the_data_no_part_lowers_the_gain_by_more_than_the_margin_allows():
    curve = search(lag_rig(actuator_curve=15.0), binary=True).actuator_curves[0]
    assert 0.65 < curve.slopes[0] / curve.slope(np.array([38.5]))[0] < 0.8
    flow = search(flow_rig(14.0, 3.0), swing=24, binary=True).flow
    first_response = (flow.least / flow.share(26.0)) ** (1 + flow.sensors[0].gain_power)
    assert 0.65 < first_response < 0.8


def test_the_parts_of_two_loops_are_told_apart():
    paths = tuple(tuple(Path(x, (6.0,)) for x in row) for row in ((1.0, 0.5), (-0.4, 1.0)))
    assert kinds(search(lag_rig(paths=paths, backlash=2.0))) in (
        ["u1 backlash", "u2 backlash"],
        ["u2 backlash", "u1 backlash"],
    )


def test_a_declared_part_is_not_fitted_even_if_it_is_wrong():
    assert not search(lag_rig(backlash=2.0), Parts(friction={0: Friction(1.0)})).friction


def test_a_sensors_own_reading_is_not_its_flow():
    class Conical(AwkwardPlant):
        def advance(self, u, duration):
            self.true_y = self.true_y + (u - self.true_y) / 8 * (50 / self.true_y) ** 2

    flow = search(lag_rig(), plant=Conical).flow
    assert flow is None or flow.signal == 0


def test_no_flow_is_sought_where_the_rig_rings():
    ringing = Path(1.0, (1.0, 0.5), resonance=(0.4, 0.1))
    assert search(lag_rig(7.0, ((ringing,),), delay_follows_flow=True)).flow is None


def test_no_flow_is_sought_on_an_ill_conditioned_rig(monkeypatch):
    paths = tuple(tuple(Path(gain, (6.0,)) for gain in row) for row in ((1, 0.98), (0.98, 1)))
    rig = lag_rig(7.0, paths, delay_follows_flow=True)
    assert search(rig).flow is None
    monkeypatch.setattr("titod.identification.nonlinear.thresholds.LARGEST_RELATIVE_GAIN", np.inf)
    assert search(rig).flow
