"""The search, and running on without a failed sensor."""

import itertools

import control
import numpy as np
import pytest
from pydantic import ValidationError

from tests.support.algebra import channels_for
from tests.support.papers import (
    assert_among,
    design_of,
    preset_data,
    random_transfer,
    rig_data,
    simulation_of,
    transfer,
)
from titod.config.scenario import ScenarioEvent
from titod.controllers.sequential.layers import Layer, compensator
from titod.controllers.sequential.method import Sequential
from titod.controllers.sequential.plane import design_steps
from titod.controllers.sequential.search import least_interacting
from titod.errors import DesignError
from titod.loop.messages import Mode
from titod.models.python_control import to_control
from titod.models.sampling import sampled


@pytest.mark.parametrize("seed", range(3))
def test_a_proposal_is_stable_with_every_pattern_of_open_loops(seed):
    size = 2 + seed // 2
    plant = random_transfer(seed, size, longest_delay=2.0)
    design = Sequential().design(plant, channels_for(plant, 0.5))
    assert len(design.stable_patterns) == 2**size
    assert design.margins(plant, channels_for(plant, 0.5)).peak_sensitivity < 1.8
    for count in range(1, size + 1):
        for closed in itertools.combinations(range(size), count):
            k = to_control(compensator(design.input_scaling, design.layers, closed)).sample(
                0.5, "tustin"
            )
            loop = control.feedback(to_control(sampled(plant, 0.5)) * k, np.eye(size))
            assert np.abs(loop.poles()).max() < 1
            np.testing.assert_allclose(np.diag(loop.dcgain())[list(closed)], 1)


@pytest.mark.parametrize("seed", range(6))
def test_the_poles_of_random_layers_agree_with_python_control(seed):
    plant, random = random_transfer(seed), np.random.default_rng(seed)
    layers = [Layer(random.normal(size=2), random.uniform(1, 3, 2), 0.5 + j) for j in range(2)]
    s = 1j * random.uniform(0.1, 2)
    first, second = np.eye(2, dtype=complex), np.eye(2, dtype=complex)
    for j, (matrix, layer) in enumerate(zip((first, second), layers, strict=True)):
        matrix[:, j] = layer.column * (s + layer.b) / (s + layer.d)
    whole = to_control(compensator(np.ones(2), layers, [0, 1]))
    np.testing.assert_allclose(whole(s), first @ second)
    poles = control.feedback(to_control(plant.state_space()) * whole, np.eye(2)).poles()
    plane = design_steps(plant, np.ones(2), layers)[-1]
    assert_among(np.roots(plane.characteristic(plane.chosen)), poles, 1e-4)


def test_the_least_interacting_ratio_at_high_frequency_is_the_papers():
    model = design_of(preset_data("sequential-2x2")).model
    column = least_interacting(model.response(np.array([1e3]))[0], 0)
    assert column[0] / column[1] == pytest.approx(90 / -52.5, rel=1e-3)


def test_only_the_missing_column_is_proposed():
    data = preset_data("sequential-2x2")
    del data["controller"]["layers"][1]["column"]
    data["rig"]["period"] = 0.001
    design = design_of(data)
    assert design.layers[0].column.tolist() == [90, -52.5]
    assert design.layers[1].diagonal == ((50, 50), (1, 50))
    assert len(design.stable_patterns) == 4
    assert "proposed layer 2;" in design.notes[0]


def test_crossed_actuators_need_no_pairing_by_hand():
    plant = transfer([[[0], [1]], [[2], [0]]], [[[1, 1]] * 2] * 2)
    design = Sequential(bandwidth=2.0).design(plant, channels_for(plant, 0.05))
    loop = sampled(plant, 0.05) @ design.law.feedback()
    at_bandwidth = np.abs(loop.response(np.array([2.2]))[0])
    np.testing.assert_allclose(at_bandwidth, 0.75 * np.eye(2), atol=0.25)


@pytest.mark.parametrize("den", [[1, -1], [1, 0, 1]])
def test_the_search_refuses_an_unstable_or_undamped_plant(den):
    plant = transfer([[[1]]], [[den]])
    with pytest.raises(DesignError, match=r'unstable.*kind = "2dof"'):
        Sequential().design(plant, channels_for(plant, 0.05))


def play(simulation, periods, failed=(), **event):
    """With the sensors `failed` reading NaN."""
    sound = simulation.plant.measure
    lost = np.isin(np.arange(len(simulation.core.w)), failed)
    simulation.plant.measure = lambda: np.where(lost, np.nan, sound())
    run = simulation.run(periods, [ScenarioEvent(at=0, **event)] if event else [])
    del simulation.plant.measure
    return run


def test_the_boiler_goes_on_without_a_sensor_and_takes_it_back():
    simulation = simulation_of(preset_data("sequential-boiler"))
    before = play(simulation, 600, setpoint=[1.0] * 4).u[-1]
    run = play(simulation, 100, failed=[1])
    assert simulation.core.open_loops == ("coil2",)
    assert np.abs(np.diff([before, *run.u], axis=0)).max() < 0.2
    run = play(simulation, 800, failed=[1], setpoint=[2.0, 1.0, 2.0, 2.0])
    np.testing.assert_allclose(run.y[-1, [0, 2, 3]], 2, rtol=0.07)
    run = play(simulation, 800)
    assert (simulation.core.mode, simulation.core.open_loops) == (Mode.AUTO, ())
    np.testing.assert_allclose(run.y[-1], [2, 1, 2, 2], rtol=0.07)


def pi_layers(*columns):
    layers = [{"column": column, "num": [1, 2], "den": [1, 0]} for column in columns]
    return {"kind": "sequential", "layers": layers}


def lags(gains):
    return {
        "kind": "transfer",
        "num": [[[x] for x in row] for row in gains],
        "den": [[[0.5, 1]] * 2] * 2,
    }


@pytest.mark.parametrize("adapt", [False, True])
def test_an_open_loops_integrator_holds_its_value_until_the_sensor_is_back(adapt):
    keys = pi_layers([1, 0], [0, 1]) | {"adapt": adapt}
    simulation = simulation_of(rig_data(keys, lags([[1, 0.3], [0.2, 1]])))
    before = play(simulation, 400, setpoint=[1.0, 2.0]).u[-1]
    run = play(simulation, 400, failed=[1], setpoint=[2.0, 5.0])
    np.testing.assert_allclose(run.u[:, 1], before[1], atol=1e-3)
    assert run.y[-1, 0] == pytest.approx(2, abs=1e-3)
    assert simulation.core.open_loops == ("y2",)
    np.testing.assert_allclose(play(simulation, 400).y[-1], [2, 5], atol=1e-2)


def test_a_self_tuner_changes_no_law_while_a_loop_is_open():
    keys = pi_layers([1, 0], [0, 1]) | {"adapt": True}
    simulation = simulation_of(rig_data(keys, lags([[1, 0.3], [0.2, 1]])))
    before = play(simulation, 400, setpoint=[1.0, 2.0]).u[-1]
    play(simulation, 100, failed=[1])
    run = play(simulation, 300, failed=[1], setpoint=[1.0, 5.0], learning="reset")
    assert simulation.core.mode is Mode.AUTO
    np.testing.assert_allclose(run.u[:, 1], before[1], atol=1e-3)


@pytest.mark.parametrize(
    ("failed", "mode"), [([0], Mode.TRIPPED), ([1], Mode.AUTO), ([0, 1], Mode.TRIPPED)]
)
def test_a_pattern_that_is_not_stable_trips(failed, mode):
    # Loop 2 has the wrong sign alone, and the right one with loop 1 closed.
    simulation = simulation_of(rig_data(pi_layers([1, 0], [0, 1]), lags([[2, 1], [-2, -0.3]])))
    play(simulation, 50, setpoint=[1.0, 0.0])
    play(simulation, 100, failed=failed)
    assert simulation.core.mode is mode


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"layers": [{"column": [1, 0]}]}, "give 2, one for each loop"),
        ({"layers": [{"column": [1, 0, 0]}, {}]}, "column of layer 1 has 3"),
        ({"layers": [{"column": [0, 1]}, {}]}, "must not be 0"),
        ({"layers": [{"column": [1, 0], "b": [1, 1]}, {}]}, "needs d beside it"),
        ({"layers": [{"num": [1, 1], "den": [1]}, {}]}, "higher degree"),
        ({"layers": [{"column": [-90, 52.5]}, {"column": [0.3, 15.75]}]}, "loop is unstable"),
        ({"scaling": [1, 0]}, "no factor may be 0"),
        ({"bandwidth": 3}, "no effect"),
    ],
)
def test_refusals_say_why(keys, words):
    with pytest.raises((DesignError, ValidationError), match=words):
        design_of(preset_data("sequential-2x2", **keys))
