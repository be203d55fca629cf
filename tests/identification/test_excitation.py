import numpy as np
import pytest

from benchmarks.random_plants import random_plant
from benchmarks.rigs import resonant_drives
from titod.identification.experiment.envelope import Envelope, TripLimits
from titod.identification.experiment.excitation import Excitation
from titod.identification.experiment.rest import Rest
from titod.identification.experiment.room_watch import RoomWatch
from titod.models.sampling import sampled
from titod.models.transfer import Transfer


def most_room_used(plant, limits, gain=1.0, seed=0):
    """Before any model, as a share of the way to the trip limits."""
    limits, noise = np.array(limits, dtype=float), np.random.default_rng(seed)
    envelope = Envelope(
        np.zeros(2), np.full(2, -10.0), np.full(2, 10.0), TripLimits(-limits, limits), 0.1
    )
    rest = Rest(np.zeros(2), np.full(2, 0.01), np.zeros(2), np.zeros(2))
    watch = RoomWatch(envelope.limits, rest.y)
    excitation, x, most = Excitation(envelope, rest, watch, seed), np.zeros(plant.states), 0.0
    for _ in range(420):
        y = gain * plant.c @ x + 0.01 * noise.standard_normal(2)
        x = plant.a @ x + plant.b @ excitation.next(y)
        most = max(most, np.abs(y / limits).max())
    return most


@pytest.mark.parametrize("period", [0.005, 0.01, 0.02, 0.05])
def test_a_resonance_is_heard_but_stays_far_from_its_limit_at_any_period(period):
    table = resonant_drives()["plant"]
    plant = sampled(Transfer(table["num"], table["den"], np.zeros((2, 2))), period)
    used = [most_room_used(plant, [8, 4], seed=seed) for seed in range(6)]
    assert min(used) > 0.1
    assert np.median(used) < 0.5
    assert max(used) < 0.7


@pytest.mark.parametrize(("period", "gain"), [(0.3, 5), (0.3, 25), (0.1, 5)])
def test_the_swing_does_not_outrun_a_slow_and_powerful_rig(period, gain):
    plants = [sampled(random_plant(seed), period) for seed in range(12)]
    assert max(most_room_used(plant, [5, 5], gain) for plant in plants) < 1
