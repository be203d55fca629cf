"""One whole self-tuning period, against padasip updates and a python-control redesign."""

import time
from collections.abc import Callable

import control
import numpy as np
import padasip

from titod.config.model import model_table
from titod.config.rig import RigFile
from titod.config.runtime import build_core
from titod.loop.messages import Sample, SetSetpoint
from titod.models import polynomial
from titod.models.fraction import Fraction, left_fraction

CASES = [(2, 2), (2, 8), (4, 2), (4, 8)]  # channels, order
_ROUNDS, _PERIODS, _PEER_PERIODS = 15, 100, 10


def random_model(size: int, order: int, *, full: bool) -> Fraction:
    """Stable. Pole placement gets a full A, as in the paper, and the other a fit's diagonal one."""
    random = np.random.default_rng(size + order)
    rows = []
    for _ in range(size):
        pairs = random.uniform(0.4, 0.85, order // 2) * np.exp(
            1j * np.linspace(0.3, 2.4, order // 2)
        )
        rows.append(np.poly([*pairs, *pairs.conj()]).real)
    b = 0.1 * random.standard_normal((order + 1, size, size))
    b[0], b[1] = 0, b[1] + 0.5 * np.eye(size)
    model = Fraction(polynomial.diagonal(rows), b, 1.0)
    if not full:
        return model
    mix = np.eye(size) + 0.2 * random.standard_normal((size, size))
    return left_fraction(model.state_space().between(mix, np.eye(size)))


def titod_periods(model: Fraction, tuning: dict) -> Callable[[], float]:
    """Seconds for each `Core.step`, with the setpoints moving so that the estimator learns."""
    size = model.outputs
    rig = RigFile.model_validate(
        {
            "rig": {"name": "bench", "period": 1.0, "start_mode": "auto"},
            "actuators": [{"name": f"u{j}", "min": -50, "max": 50, "safe": 0} for j in range(size)],
            "sensors": [{"name": f"y{i}", "trip_low": -50, "trip_high": 50} for i in range(size)],
            "controller": {"kind": "2dof", "adapt": True, "model": model_table(model)} | tuning,
        }
    )
    core, plant, random = build_core(rig), model.state_space(), np.random.default_rng(0)
    state = np.zeros(plant.states)

    def measure() -> float:
        nonlocal state
        spent = 0.0
        for k in range(_PERIODS):
            sample = Sample(plant.c @ state + 1e-3 * random.standard_normal(size))
            commands = () if k % 25 else (SetSetpoint({k // 25 % size: random.uniform(-1, 1)}),)
            start = time.perf_counter()
            record = core.step(sample, commands)
            spent += time.perf_counter() - start
            state = plant.a @ state + plant.b @ record.u
        belief = core.controller.belief()
        if core.trip_cause or belief.unsolved or belief.solved != record.seq + 1:
            raise RuntimeError(f"not every period was whole: {core.trip_cause or belief.reason}")
        return spent / _PERIODS

    return measure


def peer_periods(model: Fraction) -> Callable[[], float]:
    """One RLS update for each output, and an LQ design with integrators on a minimal state."""
    size, order, plant = model.outputs, len(model.a) - 1, model.state_space()
    a = np.block([[plant.a, np.zeros((plant.states, size))], [plant.c, np.eye(size)]])
    b = np.vstack([plant.b, np.zeros((size, size))])
    estimators = [padasip.filters.FilterRLS(2 * size * order + 1, mu=0.99) for _ in range(size)]
    random = np.random.default_rng(0)

    def measure() -> float:
        regressors = random.standard_normal((_PEER_PERIODS, 2 * size * order + 1))
        start = time.perf_counter()
        for regressor in regressors:
            for estimator in estimators:
                estimator.adapt(regressor[0], regressor)
            control.dlqr(a, b, np.eye(len(a)), np.eye(size))
        return (time.perf_counter() - start) / _PEER_PERIODS

    return measure


def main() -> None:
    print("channels  order  poles    titod, µs  peers, µs  ratio")
    for size, order in CASES:
        for name, tuning in (("given", {"poles": [0.6, 0.3]}), ("chosen", {})):
            model = random_model(size, order, full=bool(tuning))
            sides = titod_periods(model, tuning), peer_periods(model)
            # Turn about, so that the machine's moods fall on both.
            rounds = np.array([[side() for side in sides] for _ in range(_ROUNDS)])
            ours, theirs = 1e6 * np.median(rounds, axis=0)
            ratio = np.median(rounds[:, 0] / rounds[:, 1])
            print(
                f"{size}x{size}       {order:<6} {name:8} {ours:9.0f}  {theirs:9.0f}  {ratio:.3f}"
            )


if __name__ == "__main__":
    main()
