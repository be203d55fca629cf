import numpy as np
import pytest

from tests.support.plants import make_plant, respond, settle


@pytest.mark.parametrize(
    ("point", "volts", "levels", "relative_gain"),
    [
        ("minimum-phase", 3.0, [12.4, 12.7], 0.7 * 0.6 / (0.7 + 0.6 - 1)),
        ("non-minimum-phase", 3.15, [12.6, 13.0], 0.43 * 0.34 / (0.43 + 0.34 - 1)),
    ],
)
def test_the_tanks_start_settled_at_the_published_points(point, volts, levels, relative_gain):
    def tanks():
        return make_plant(kind="quadruple-tank", point=point)

    rest = tanks().measure()
    assert rest / 0.5 == pytest.approx(levels, abs=0.2)
    assert settle(tanks(), [volts, volts], 100) == pytest.approx(rest)
    gain = np.array([settle(tanks(), volts + 0.01 * step, 1500) - rest for step in np.eye(2)]).T
    assert (gain * np.linalg.inv(gain).T)[0, 0] == pytest.approx(relative_gain, rel=0.01)


def test_a_tank_drains_by_torricellis_law():
    plant = make_plant(kind="quadruple-tank", valves=[1, 1])
    level = plant.measure()[0] / 0.5
    expected = (np.sqrt(level) - 0.071 / 28 * np.sqrt(981 / 2) * 20) ** 2
    assert settle(plant, [0, 0], 20)[0] / 0.5 == pytest.approx(expected, rel=1e-4)


def test_the_tanks_stop_at_empty_and_at_the_brim():
    plant = make_plant(kind="quadruple-tank")
    assert settle(plant, [-1, -1], 400) == pytest.approx(0, abs=1e-3)
    assert settle(plant, [10, 10], 400).tolist() == [10, 10]


def test_the_tclab_agrees_with_the_tclab_package():
    lab = pytest.importorskip("tclab").TCLabModel(synced=False)
    lab.tlast = 0
    lab.update(0)
    lab._Q1, lab._Q2 = 60, 30
    expected = []
    for t in range(0, 600, 20):
        lab.update(t)
        expected.append([lab._T1, lab._T2])
    y = respond(make_plant(kind="tclab"), np.tile([60, 30], (30, 1)), 20)
    assert y == pytest.approx(np.array(expected), abs=0.05)


def test_the_tclab_cannot_cool_and_follows_the_room_slowly():
    plant = make_plant(kind="tclab")
    assert settle(plant, [-50, -50], 500) == pytest.approx(21)
    plant.change({"ambient": 30})
    assert plant.measure() == pytest.approx(21)
    assert settle(plant, [0, 0], 5000) == pytest.approx(30)
