"""Draws a rig from a seed, with a first-try rig file for it, and what is played on it."""

from dataclasses import dataclass, replace

import numpy as np

from benchmarks.awkward.plant import REST, Equations, Path
from titod.config.rig import RigFile
from titod.loop.messages import Command, SetSetpoint, StartProgramme, StartRamp
from titod.programmes.steps import Hold, Programme, Ramp

SMOOTH = (
    *("lags", "long lags", "integrator", "two time scales", "resonance", "actuator curve"),
    *("sensor curve", "varying delay", "flow", "drift"),
)
KINDS = (*SMOOTH, "hysteresis", "backlash", "stiction", "dead zone")
LINEAR = (*SMOOTH[:5], "drift")
MOTIONS = ("steps", "ramps", "programme")
STAGES = ("small", "load", "large")
# Seeds from here on are run only for the final figures.
UNTOUCHED = 8600
_SMALL_STEP, _LARGEST_MOVE, _LOAD = 4.0, 25.0, 4.0


@dataclass(frozen=True)
class Event:
    stage: str
    commands: tuple[Command, ...] = ()
    load: np.ndarray | None = None
    output_load: np.ndarray | None = None


@dataclass(frozen=True)
class AwkwardRig:
    seed: int
    kind: str
    motion: str  # of the large moves
    equations: Equations
    hold: int  # periods between two events

    # What the baseline PI asks of a rig.
    period = 1.0

    @property
    def small_steps(self) -> tuple[float, ...]:
        return (_SMALL_STEP,) * self.equations.size

    @property
    def noise(self) -> tuple[float, ...]:
        return (self.equations.noise,) * self.equations.size

    @property
    def resolution(self) -> tuple[float, ...]:
        return (self.equations.resolution,) * self.equations.size

    def spans(self) -> np.ndarray:
        return np.full(self.equations.size, 100.0)

    def file(self, controller: dict | None = None) -> RigFile:
        numbers = range(1, self.equations.size + 1)
        limits = {"setpoint": REST, "trip_low": -10, "trip_high": 110}
        table = {
            "rig": {"name": "awkward", "period": self.period, "start_mode": "auto"},
            "actuators": [
                {"name": f"u{j}", "min": 0, "max": 100, "safe": REST, "start": REST}
                for j in numbers
            ],
            "sensors": [{"name": f"y{i}"} | limits for i in numbers],
        }
        return RigFile.model_validate(table | ({"controller": controller} if controller else {}))

    def range_ends(self) -> list[np.ndarray]:
        """Two setpoints far apart, which the actuators can hold."""
        ends, way = [], np.array([1.0, 0.6])[: self.equations.size]
        for sign in (-1, 1):
            moves = sign * 35 * 0.9 ** np.arange(80)
            steady = (self.equations.steady(REST + move * way) for move in moves)
            ends.append(next(y for y in steady if np.abs(y - REST).max() <= _LARGEST_MOVE))
        return ends

    def script(self) -> list[Event]:
        """One event for each hold. Small steps and loads come before and after the large moves."""
        m, random = self.equations.size, np.random.default_rng([self.seed, 1])
        rest, steps = np.full(m, REST), _SMALL_STEP * np.eye(m)
        small = [_step("small", w) for w in rest + np.vstack([steps, -steps]).cumsum(axis=0)]
        loads = [
            Event("load", **{place: size})
            for place in ("load", "output_load")
            for size in (_LOAD * random.uniform(0.4, 1, m) * random.choice([-1, 1], m), 0 * rest)
        ]
        ends = [*self.range_ends() * 2, rest]
        ramps = [Ramp(dict(enumerate(w.tolist())), seconds=0.6 * self.hold) for w in ends]
        if self.motion == "steps":
            large = [_step("large", w) for w in ends]
        elif self.motion == "ramps":
            large = [Event("large", (StartRamp(ramp),)) for ramp in ramps]
        else:
            listed = tuple(step for ramp in ramps for step in (ramp, Hold(0.39 * self.hold)))
            start = StartProgramme(Programme("range", listed))
            large = [Event("large", (start,)), *[Event("large")] * (len(ends) - 1)]
        return [Event(""), *small, *loads[:2], *large, *loads[2:], *small[: 2 * m]]


def _step(stage: str, w: np.ndarray) -> Event:
    return Event(stage, (SetSetpoint(dict(enumerate(w.tolist()))),))


def awkward_rig(seed: int) -> AwkwardRig:
    """The kinds and the motions take turns. Two rigs in five have two loops."""
    random, kind = np.random.default_rng([seed, 0]), KINDS[seed % len(KINDS)]

    def between(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    m, slow = 1 + (random.random() < 0.4), kind in ("long lags", "integrator")
    lag = between(100, 2000) if slow else between(2, 100) if kind == "lags" else between(4, 40)
    gains = np.diag([between(0.7, 1.6) for _ in range(m)]) * max(lag / 80, 1)
    gains += (1 - np.eye(m)) * gains.diagonal()[:, None] * random.uniform(-0.6, 0.6, (m, m))

    def row(own_gains: np.ndarray) -> tuple[Path, ...]:
        main, second = lag * between(0.7, 1.4), between(0.5, max(min(lag / 3, 12), 0.6))
        path = Path(1.0, (main, second), integrates=kind == "integrator")
        if kind == "resonance":
            path = replace(path, resonance=(between(0.2, 1.2), between(0.05, 0.4)))
        if kind == "two time scales":
            path = replace(path, slow_part=(random.uniform(-0.4, 1), lag * between(5, 20)))
        spread = 1.0 if slow else 1.4
        return tuple(
            replace(path, gain=gain, lags=(main * between(1 / spread, spread), second))
            for gain in own_gains.tolist()
        )

    long_delay = kind in ("varying delay", "flow")
    delays = [between(3, 12) if long_delay else random.uniform(0, 4) for _ in range(m)]
    noise, sign = between(0.02, 0.1), float(random.choice([-1, 1]))
    hold = int(np.clip(5 * lag + 15 * max(delays), 120, 300))
    parts = {
        "actuator curve": {"actuator_curve": sign * between(30, 80)},
        "sensor curve": {"sensor_curve": sign * between(35, 90)},
        "varying delay": {"delay_follows_flow": True},
        "flow": {"delay_follows_flow": True, "lags_follow_flow": True},
        "drift": {"gain_drift": sign * between(0.3, 0.9) / (15 * hold), "output_drift": noise / 8},
        "hysteresis": {"hysteresis": between(8, 25)},
        "backlash": {"backlash": between(0.5, 3)},
        "stiction": {"stiction": ((band := between(0.7, 3)), band * random.uniform(0.3, 1))},
        "dead zone": {"dead_zone": (REST + sign * random.uniform(12, 22), between(3, 8))},
    }
    equations = Equations(
        tuple(map(row, gains)),
        tuple(delays),
        noise,
        noise_memory=between(3, 30) if random.random() < 0.3 else 0.0,
        resolution=noise * between(0.5, 2) if random.random() < 0.3 else 0.0,
        **parts.get(kind, {}),
    )
    return AwkwardRig(seed, kind, MOTIONS[seed % len(MOTIONS)], equations, hold)
