"""The second degree of freedom: a model of the plant, steered to the setpoint by state feedback.

No noise reaches it and it cannot destabilise the loop, so it can be quick and decoupled where
the feedback must be careful. All signals are scaled.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from titod.errors import DesignError
from titod.models.arrays import Array
from titod.models.riccati import regulator_gain
from titod.models.statespace import StateSpace
from titod.models.summary import step_transients

_EFFORT_WEIGHTS = np.geomspace(1e-4, 30, 12)


@dataclass(frozen=True, eq=False)
class Reference:
    """u = `kick` w − `gain` x brings the model's state x to the setpoint w."""

    gain: Array
    kick: Array
    lag: float  # the mean IAE of a unit step, in periods


def best_reference(plant: StateSpace, travel_price: float, max_travel: float) -> Reference:
    """Minimises IAE times travel^`travel_price`, with travel counted in the move that is needed."""
    n, p = plant.states, plant.outputs
    balance = np.block([[plant.a - np.eye(n), plant.b], [plant.c, plant.d]])
    at_rest = np.linalg.lstsq(balance, np.eye(n + p)[:, n:])[0]
    state, move = at_rest[:n], at_rest[n:]
    # An integrator needs no lasting move, so count the move that does the job in 100 periods.
    prompt = np.linalg.pinv(plant.at(1.01)[0].real)
    needed = np.abs(move if plant.is_stable() and np.abs(move).max() > 0.1 else prompt).sum(axis=0)
    efforts = [np.eye(plant.inputs)]
    if plant.inputs == p and plant.is_stable():
        efforts.append(plant.gain().T @ plant.gain())  # as quick in the weak direction
    slope = plant.c @ (plant.a - np.eye(n))
    scored = []
    for effort, weight in product(efforts, _EFFORT_WEIGHTS):
        try:
            q = plant.c.T @ plant.c + 0.5 * slope.T @ slope
            gain = regulator_gain(plant.a, plant.b, q, weight * effort)
        except DesignError:
            continue
        kick = move + gain @ state
        transients = step_transients(plant.a - plant.b @ gain, plant.b @ kick)
        lag = float(np.abs(plant.c @ transients).sum()) / p
        moves = np.diff(move - gain @ transients, axis=0, prepend=0.0)
        travel = np.abs(moves).sum(axis=(0, 1)) / needed
        excess = max(math.log(travel.max() / max_travel), 0.0)
        score = math.log(lag) + travel_price * math.log(travel.mean()) + 10 * excess
        scored.append((score, Reference(gain, kick, lag)))
    if not scored:
        raise DesignError("the model has an unstable mode that no actuator reaches")
    return min(scored, key=lambda entry: entry[0])[1]
