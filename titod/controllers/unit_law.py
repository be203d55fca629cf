"""The law of a controller that was designed without units, with its anti-windup."""

import numpy as np

from titod.controllers.law import Law
from titod.controllers.recovery import recovering_law
from titod.models.margins import frequency_grid
from titod.models.statespace import StateSpace

_HALF_POWER = 0.5**0.5


def law_at_loop_pace(controller: StateSpace, plant: StateSpace) -> Law:
    """What a limit took away is made up as quickly as the loop removes a load.

    `controller` goes from [w; y] to u; both systems are sampled and without units.
    """
    p, period = plant.outputs, plant.period or 1.0
    frequencies = frequency_grid(np.append(plant.poles(), 1 - 1e-3), period)
    loop = -plant.response(frequencies) @ controller.response(frequencies)[:, :, p:]
    # The least singular value of I + L is one over the sensitivity in the worst direction.
    weakest = np.linalg.svd(np.eye(p) + loop, compute_uv=False)[:, -1]
    bandwidth = frequencies[np.argmax(weakest * _HALF_POWER <= 1)]
    return recovering_law(controller, plant, float(bandwidth * period), period)
