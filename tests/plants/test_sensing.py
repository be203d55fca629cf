import numpy as np
import pytest

from tests.support.plants import make_plant, respond, settle
from titod.errors import InputError

UNIT = {"kind": "transfer", "num": [[[1], [0]], [[0], [1]]], "den": [[[1], [1]], [[1], [1]]]}


def readings(**keys):
    return respond(make_plant(**UNIT, **keys), np.zeros((3000, 2)), 1)


def test_noise_has_the_stated_size_and_offset():
    y = readings(noise=[0.1, 2], offset=[5, -1])
    assert y.std(axis=0) == pytest.approx([0.1, 2], rel=0.05)
    assert y.mean(axis=0) == pytest.approx([5, -1], rel=0.1)
    assert abs(np.corrcoef(y.T)[0, 1]) < 0.06


def test_the_seed_decides_the_noise():
    assert np.array_equal(readings(noise=1, seed=4), readings(noise=1, seed=4))
    assert not np.array_equal(readings(noise=1, seed=4), readings(noise=1, seed=5))


def test_only_sensors_with_a_step_are_quantised():
    plant = make_plant(**UNIT, quantisation=[0.25, 0])
    assert settle(plant, [0.4, 0.4], 1).tolist() == [0.5, 0.4]


def test_load_and_gain_act_at_the_actuators():
    plant = make_plant(**UNIT, offset=10)
    plant.set_load(np.array([1.0, 0.0]))
    plant.change({"gain": [2, 3]})
    assert settle(plant, [1, 1], 1).tolist() == [14, 13]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"gian": 2}, "did you mean 'gain'"),
        ({"gain": "2"}, "plant.gain: must be"),
        ({"gain": float("nan")}, "plant.gain: must be"),
        ({"gain": [1, 2, 3]}, "a list of 2"),
        ({"noise": -1}, "negative"),
        ({"kind": "tclab"}, "cannot change"),
        ({"num": [[[1]]], "den": [[[1]]]}, "number of channels"),
        ({"num": [[[1]], []]}, "plant.num"),
    ],
)
def test_a_bad_change_is_refused_and_leaves_the_plant_as_it_was(change, words):
    plant = make_plant(**UNIT)
    with pytest.raises(InputError, match=words):
        plant.change({"offset": 7, **change})
    assert settle(plant, [1, 2], 1).tolist() == [1, 2]


@pytest.mark.parametrize("load", [[1.0], [1.0, np.inf]])
def test_a_bad_load_is_refused(load):
    with pytest.raises(InputError, match="2 finite numbers"):
        make_plant(**UNIT).set_load(np.array(load))
