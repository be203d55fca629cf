"""The baseline: the better of a decentralised and a decoupled PI that knows the true plant.

Both are tuned on the linearisation for the least IAE of the small steps, at a peak sensitivity
of 2 and with sensor noise moving no actuator by more than 0.5 % of its range (rms). This shares no
design code with titod.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from benchmarks.published.cases import PublishedRig

MAX_SENSITIVITY, MAX_ACTUATOR_NOISE = 2.0, 0.005
_ANGLES = np.geomspace(3e-4, np.pi, 240)
_INFEASIBLE = 1e6


@dataclass(frozen=True)
class Linearisation:
    """Sampled, with the actuators in shares of their range and the sensors in small steps."""

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray

    def at(self, z: np.ndarray) -> np.ndarray:
        return np.array(
            [self.c @ np.linalg.solve(x * np.eye(len(self.a)) - self.a, self.b) for x in z]
        )

    def time_constant(self) -> float:
        """Of the slowest mode that decays, in periods."""
        radii = np.abs(np.linalg.eigvals(self.a))
        return float(-1 / np.log(radii[radii < 1 - 1e-5].max()))


def linearise(rig: PublishedRig) -> Linearisation:
    plant = rig.plant()
    n, m, p = len(plant.x), len(plant.u), len(rig.sensors)
    point = np.array([*plant.x, *plant.u])

    def both(v: np.ndarray) -> np.ndarray:
        x, u = v[:n].tolist(), v[n:].tolist()
        return np.array([*plant.rates(x, u), *plant.readings(x, u)])

    nudges = np.diag(1e-6 * np.maximum(np.abs(point), 1e-2))
    slopes = np.array([(both(point + e) - both(point - e)) / (2 * e.sum()) for e in nudges]).T
    # The held input is a state, since the rig is read before it is written.
    flow = linalg.expm(np.vstack([slopes[:n], np.zeros((m, n + m))]) * rig.period / plant.time_unit)
    a, b, c = np.hstack([flow[:, :n], np.zeros((n + m, m))]), flow[:, n:], slopes[n:]
    for i, delay in enumerate(plant.delays):
        for _ in range(round(delay / rig.period)):
            a = np.block([[a, np.zeros((len(a), 1))], [c[i], 0]])
            b, c = np.vstack([b, np.zeros(m)]), np.hstack([c, np.zeros((p, 1))])
            c[i] = np.eye(len(a))[-1]
    return Linearisation(a, b * rig.spans(), c / np.array(rig.small_steps)[:, None])


def best_pi(rig: PublishedRig, plant: Linearisation | None = None) -> dict:
    """The `[controller]` table."""
    plant = plant or linearise(rig)
    response = plant.at(np.exp(1j * _ANGLES))
    gain = _steady_gain(plant)
    relative = gain * np.linalg.inv(gain).T
    rows, columns = optimize.linear_sum_assignment(np.abs(np.log(np.maximum(relative, 1e-9))))
    paired = np.zeros_like(gain)
    paired[columns, rows] = 1 / gain[rows, columns]
    # The loop gain of an unstable plant is negative at rest.
    unstable = np.abs(np.linalg.eigvals(plant.a)).max() > 1.001
    mixes = [-paired] if unstable else [paired, np.linalg.inv(gain)][: len(gain)]
    (_, kp, ki), mix = min(
        ((_tune(rig, plant, response, mix), mix) for mix in mixes), key=lambda pair: pair[0][0]
    )
    ki[ki < 1e-12 * kp] = 0.0  # on a level, the search drives it below what arithmetic can resolve
    decoupler = rig.spans()[:, None] * mix / rig.small_steps
    return {
        "kind": "pid",
        "kp": kp.tolist(),
        "ki": (ki / rig.period).tolist(),
        "decoupler": decoupler.tolist(),
    }


def _steady_gain(plant: Linearisation) -> np.ndarray:
    """For a sensor that integrates, its slope over the plant's time constant."""
    slow, slower = plant.at(np.array([1 + 1e-6, 1 + 1e-7])).real
    integrates = np.abs(slower).max(axis=1) > 5 * np.abs(slow).max(axis=1)
    return np.where(integrates[:, None], slow * 1e-6 * plant.time_constant(), slow)


def _tune(
    rig: PublishedRig, plant: Linearisation, response: np.ndarray, mix: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The IAE, and each loop's proportional gain and integral gain per period."""
    p, n = plant.c.shape
    z = np.exp(1j * _ANGLES)[:, None]
    noise = np.hypot(rig.noise, np.array(rig.resolution) / 12**0.5) / rig.small_steps
    open_loop = np.block([[plant.a, np.zeros((n, p))], [-plant.c, np.eye(p)]])

    def cost(logs: np.ndarray) -> float:
        kp, ki = np.exp(logs.reshape(2, p))
        direct, summed = plant.b @ mix * (kp + ki / 2), plant.b @ mix * ki
        a = open_loop.copy()
        a[:n, :n], a[:n, n:] = plant.a - direct @ plant.c, summed
        if (radius := np.abs(np.linalg.eigvals(a)).max()) > 1 + 1e-9:
            return 1e3 * _INFEASIBLE * radius
        law = mix * (kp + ki / 2 * (z + 1) / (z - 1))[:, None, :]
        sensitivity = np.linalg.inv(np.eye(p) + _products(response, law))
        power = (np.abs(_products(law, sensitivity) * noise) ** 2).sum(axis=2)
        # No singular value exceeds the Frobenius norm, which is far quicker to find.
        high = sensitivity[np.linalg.norm(sensitivity, axis=(1, 2)) > MAX_SENSITIVITY]
        excess = max(
            np.linalg.svd(high, compute_uv=False).max(initial=0.0) / MAX_SENSITIVITY,
            np.sqrt(np.trapezoid(power, _ANGLES, axis=0).max() / np.pi) / MAX_ACTUATOR_NOISE,
        )
        if excess > 1:
            return _INFEASIBLE * min(excess, 999)
        states, push = np.zeros((1, p, n + p)), np.vstack([direct, np.eye(p)])
        while len(states) < rig.hold:  # doubles the step response's length
            later = (states.reshape(-1, n + p) @ a.T).reshape(states.shape) + push.T
            states, a, push = np.concatenate([states, later]), a @ a, a @ push + push
        readings = states[: rig.hold, :, :n].reshape(-1, n) @ plant.c.T
        return float(np.abs(readings.reshape(-1, p, p) - np.eye(p)).sum())

    grid = [
        np.log([kp] * p + [kp / periods] * p)
        for kp in np.geomspace(0.01, 100, 13)
        for periods in np.geomspace(1, 1000, 7)
    ]
    found = []
    for logs in sorted(grid, key=cost)[:2]:
        for size in (1.0, 0.5, 0.2):
            simplex = np.vstack([logs, logs + size * np.eye(2 * p)])
            options = {"initial_simplex": simplex, "maxfev": 60 * p * p + 40}
            logs = optimize.minimize(cost, logs, method="Nelder-Mead", options=options).x
        found.append(logs)
    best = min(found, key=cost)
    return cost(best), *np.exp(best.reshape(2, p))


def _products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """left @ right, which numpy does slowly for many small matrices."""
    return sum(left[:, :, k, None] * right[:, None, k] for k in range(left.shape[2]))
