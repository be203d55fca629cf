"""Self-tuning rigs on the emulator, with the real daemon and an operator who keeps it learning."""

import itertools
import time
import tomllib
from pathlib import Path

import numpy as np

from tests.support.basics import ROOT, free_port
from tests.support.daemon_brokers import Mosquitto
from tests.support.daemons import Bench
from titod.config.model import model_table
from titod.models import polynomial
from titod.models.fraction import Fraction

ORDERS = (2, 8)
WINDOW = 1000  # periods, over which the daemon's status gives its median and p99
_MOVE_SECONDS = 1.0
_SETPOINTS = ([1, 0], [1, 1], [0, 1], [0, 0])


class Rig(Bench):
    """Order 2 is the paper's plant and poles. At order 8 or if `planned`, they are chosen."""

    def __init__(
        self,
        folder: Path,
        period: float,
        *,
        order: int = 2,
        planned: bool = False,
        broker: Mosquitto | None = None,
    ) -> None:
        data = tomllib.loads((ROOT / "config" / "2dof-discrete.toml").read_text())
        del data["scenario"]
        data["rig"] |= {"name": folder.name, "period": period, "state_dir": "state"}
        data["driver"] |= {"port": free_port(), "timeout": 5}
        # A stall is to be counted here, and must not end the run in a trip.
        data["guards"] = {"max_missed": 10_000, "max_gap": 600}
        data["controller"]["adapt"] = True
        if planned:
            data["controller"].pop("characteristic")
        if order != 2:
            data["plant"] = model_table(_resonant_model(order, period))
            data["controller"] = {"kind": "2dof", "adapt": True, "model": dict(data["plant"])}
        data["plant"]["noise"] = 0.002
        if broker is not None:
            data["mqtt"] = {"port": broker.port}
        folder.mkdir()
        super().__init__(folder, data)
        self.period, self.port = period, data["driver"]["port"]
        self.setpoints = itertools.cycle(_SETPOINTS)

    def connected(self) -> "Rig":
        self.until(lambda status: status["health"]["broker"] == "connected", "the broker")
        return self

    def move(self) -> None:
        self.command(setpoint=next(self.setpoints))

    def health(self) -> dict:
        """Raises unless the daemon is still doing all the work that is to be measured."""
        status = self.status()
        belief, health = status["belief"], status["health"]
        tuning = belief["state"] == "adapting" and belief["solved"] > belief["unsolved"]
        if not (status["mode"] == "auto" and tuning and health["recording"]):
            raise RuntimeError(f"the daemon is not self-tuning and recording:\n{self.log}")
        return health

    def opposite_phase(self) -> float:
        """Halfway between two deadlines: there a bare loop and the daemon meet least."""
        status = self.status()
        health = status["health"]
        ended = status["time"] - time.time() + time.monotonic()
        return ended - health["busy"]["median"] - health["lateness"]["median"] + self.period / 2


def operate(seconds: float, *rigs: Rig) -> None:
    """Moves the setpoints, so that the estimator learns and the supervisor reviews."""
    end = time.monotonic() + seconds
    while (began := time.monotonic()) < end:
        for rig in rigs:
            rig.move()
        time.sleep(max(0, min(began + _MOVE_SECONDS, end) - time.monotonic()))


def rounds(usual: int, length: float) -> range:
    return range(max(1, round(usual * length)))


def _resonant_model(order: int, period: float) -> Fraction:
    """Each sensor has `order` / 2 damped resonances."""
    rows = []
    for radius in (0.7, 0.8):
        poles = radius * np.exp(1j * np.linspace(0.3, 2.4, order // 2))
        rows.append(np.poly([*poles, *poles.conj()]).real)
    b = 0.03 * np.random.default_rng(0).standard_normal((order + 1, 2, 2))
    b[0], b[1] = 0, [[0.5, 0.2], [-0.2, 0.5]]
    return Fraction(polynomial.diagonal(rows), b, period)
