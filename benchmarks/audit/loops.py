"""Random PI loops of a refinery or a lab, with one known fault each, as they would be logged.

The plant runs in ticks of 1 s. The valves are not the audit's own model: their friction changes
from one stop to the next, and some slip only part of the way.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from benchmarks.audit.historian import logged, stored
from titod.audit.loop import LoopData

# The ranges of the main lag, of a second one and of the delay, and the periods of the log.
# A level integrates, at a rate of one over its lag.
PLANTS = {
    "flow": ((1, 15), (1, 6), (1, 8), (1, 2, 5, 10, 10, 10)),
    "pressure": ((10, 300), (1, 10), (1, 15), (1, 2, 5, 10, 10)),
    "temperature": ((60, 800), (5, 100), (5, 60), (5, 10, 10, 20)),
    "level": ((50, 2000), (1, 20), (2, 20), (2, 5, 10, 10, 10, 20)),
}
FAULTS = ("none", "sluggish", "tight_tuning", "outside_cycle", "stiction", "coarse_sensor")
_TICKS, _WARM_UP, _LONGEST_DELAY = 14_000, 2000, 64
_AT_ONCE = 400  # loops


@dataclass(frozen=True)
class SimulatedLoop:
    plant: str
    fault: str
    data: LoopData
    settings: dict


def _between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _lagged(x, time_constant):
    keep = np.exp(-1 / time_constant)
    return signal.lfilter([1 - keep], [1, -keep], x)


def _wander(rng, time_constant, order=1):
    """Noise of unit variance."""
    x = rng.random(_TICKS) - 0.5 if time_constant > 20 else rng.standard_normal(_TICKS)
    for _ in range(order):
        x = _lagged(x, time_constant)
    return (x - x.mean()) / x.std()


def _steps(rng, count, ticks):
    """In the last `ticks`."""
    at = rng.integers(_TICKS - ticks, _TICKS, size=count)
    sizes = rng.choice([-1, 1], count) * rng.uniform(0.4, 1.4, count)
    return np.cumsum(np.bincount(at, sizes, _TICKS))


def _cycle(rng, period):
    """A sine, a square, a triangle, a sawtooth or pulses. Its pace and its size may wander."""
    pace = 1 + rng.choice([0, 0.03, 0.08, 0.15]) * _wander(rng, period)
    angle = 2 * np.pi * (np.cumsum(pace) / period + rng.random())
    sine, shape = np.sin(angle), rng.choice(5, p=[0.5, 0.2, 0.1, 0.1, 0.1])
    if shape in (1, 2):
        sine = np.tanh(_between(rng, 2, 10) * (sine - (shape == 2) * rng.uniform(0.3, 0.9)))
    elif shape > 2:
        sine = signal.sawtooth(angle, 0.5 if shape == 3 else rng.uniform(0, 1))
    return (sine - sine.mean()) * (1 + rng.choice([0, 0.1, 0.2]) * _wander(rng, period, order=2))


def _ultimate_gain(s):
    """Of the PI with this integral time."""
    w = np.geomspace(1e-3, 2, 600)
    lags = (1j * w * s["lag"] + (not s["integrates"])) * (1j * w * s["lag2"] + 1)
    loop = (1 + 1 / (1j * w * s["ti"])) / lags
    phase = np.unwrap(np.angle(loop)) - w * (s["delay"] + s["hold"] / 2)
    return 1 / abs(loop[np.flatnonzero(phase > -np.pi)[-1]])


def _tune(rng, s, fault):
    """By Skogestad's rule. A loop with a fault of another kind may be tuned in any usual way."""
    late = s["delay"] + s["lag2"] + max(s["period"], s["hold"]) / 2
    speeds = {"none": (2, 5), "sluggish": (40, 100), "tight_tuning": (2, 4)}
    s["closed"] = late * _between(rng, *speeds.get(fault, (2, 20)))
    s["ti"] = 4 * s["closed"] if s["integrates"] else min(s["lag"], 4 * s["closed"])
    s["kp"] = s["lag"] / s["closed"]
    if s["kp"] < 0.3:  # plants seldom run on the integral alone
        more = _between(rng, 1, 0.6 / s["kp"])
        s["kp"], s["ti"] = s["kp"] * more, s["ti"] * more
    elif fault != "none":
        s["ti"] *= _between(rng, 0.25, 2) if s["integrates"] else _between(rng, 0.6, 1.5)
    if fault == "tight_tuning" and s["integrates"] and rng.random() < 0.4:
        s["closed"] = late * _between(rng, 12, 30)  # a slow swing, from too much integral action
        s["kp"], s["ti"] = s["lag"] / s["closed"], s["closed"] * _between(rng, 0.15, 0.4)
    elif fault == "tight_tuning":
        is_unstable = rng.random() < 0.25
        s["kp"] = _ultimate_gain(s) * rng.uniform(*(1.02, 1.2) if is_unstable else (0.75, 0.98))
        s["limit"] = 15.0 if is_unstable else 45.0


def _draw(rng, plant, fault, *, in_lab):
    """The settings of one loop with a gain of 1, and its signals from outside."""

    def between(low, high):
        return _between(rng, low, high)

    def sometimes(share):
        return rng.random() < share

    *ranges, periods = PLANTS[plant]
    s = dict(zip(("lag", "lag2", "delay"), (between(*x) for x in ranges), strict=True))
    s |= {"delay": round(s["delay"]), "period": rng.choice(periods), "integrates": plant == "level"}
    s["samples"] = min(round(between(250, 1800)), (_TICKS - _WARM_UP) // s["period"])
    s |= {"hold": rng.choice([1, 1, s["period"]]), "bend": rng.choice([0, 0.01, 0.03])}
    s |= {"limit": 45.0, "band": 0, "slip": 0, "scatter": 0, "step": 1e-6, "cycle": 0, "master": 0}
    _tune(rng, s, fault)
    ticks, size = s["samples"] * s["period"], between(0.1, 1)
    reach = min(1, 2 * s["closed"] / s["lag"])  # of a load, into the reading

    load = size * _wander(rng, between(20, 3000), order=rng.choice([1, 1, 2]))
    load += size * between(1, 5) * _steps(rng, rng.choice([0, 0, 2, 6]), ticks)
    if sometimes(0.25):  # slugs, which all push one way
        time = between(10, 100)
        slugs = time * _lagged(rng.random(_TICKS) < between(3, 30) / ticks, time)
        load += size * rng.choice([-1, 1]) * between(1, 6) * (slugs - slugs.mean())
    bursts = np.exp(rng.choice([0, 0.5]) * _wander(rng, between(30, 1000)))
    noise = bursts * _wander(rng, between(0.3, 10))
    if s["integrates"] and sometimes(0.4):  # slosh
        angle = 2 * np.pi / between(5, 60)
        slosh = signal.lfilter([1], [1, -1.9 * np.cos(angle), 0.95**2], noise)
        noise = 0.5 * noise + slosh / slosh.std()
    noise *= size * reach * between(0.01, 0.3 if fault == "sluggish" else 1.5)
    if sometimes(0.3):  # a load that reaches the reading by another path
        noise += size * reach * between(0.2, 1) * _wander(rng, between(20, 300), order=2)
    s["creeps"] = not in_lab or sometimes(0.4)
    if in_lab:  # a quiet rig, with loads that are switched on and off
        count = rng.choice([0, 0, 2, 3, 4, 6, 10])
        switches = np.sort(rng.integers(_TICKS - ticks, _TICKS, count))
        switched = np.searchsorted(switches, np.arange(_TICKS)) % 2
        load = between(0.003, 0.3) * load + size * between(1, 15) * _lagged(
            switched, between(1, 40)
        )
        noise = noise.std() * between(0.05, 1) * rng.standard_normal(_TICKS)
    elif sometimes(0.15):  # a quiet day
        load, noise = 0.02 * load, noise.std() * between(0.1, 1) * rng.standard_normal(_TICKS)
    elif sometimes(0.55):  # a sound valve has a little play too
        s["band"] = size * between(0.05, 0.6)
        s["slip"] = s["band"] * rng.uniform(0, 0.7)

    scale, w = size, np.zeros(_TICKS)
    if fault == "stiction":
        s["band"] = scale = min(size * between(2, 60), 20)
        s["slip"] = s["band"] * np.clip(rng.uniform(-0.2, 1.05), 0, 1)
        s["scatter"] = rng.uniform(0, 0.3) * (not in_lab or sometimes(0.3))
    load += scale * rng.uniform(-2, 2) * (fault != "sluggish")
    if sometimes(0.35):
        w = scale * reach * between(0.3, 8) * _steps(rng, rng.choice([1, 2, 4, 8]), ticks)
        w = _lagged(w, rng.choice([0.01, 0.01, between(5, 200)]))
    elif fault != "sluggish" and sometimes(0.5 if plant == "flow" else 0.1):  # in a cascade
        w = scale * reach * between(0.5, 6) * _wander(rng, between(30, 600), rng.choice([1, 2, 2]))
        if plant == "flow" and fault != "tight_tuning" and sometimes(0.6):  # under a level's PI
            s["master"] = 1 / (s["closed"] * between(2, 10))
    s["td"], s["gap"] = 0, 0
    if fault != "tight_tuning" and plant != "flow" and sometimes(0.2):
        s["td"] = s["lag2"] * rng.uniform(0.3, 1) * (s["hold"] == 1)
    elif fault != "tight_tuning" and s["integrates"] and sometimes(0.2):
        s["gap"] = size * reach * between(0.3, 3)  # of errors for which the gain is lower
    if fault == "outside_cycle":
        s["cycle"] = between(8 * s["period"], ticks / 5)
        cycle = between(2, 20) * size * _cycle(rng, s["cycle"])
        if sometimes(0.2):
            w += reach * cycle
        elif sometimes(0.25):
            noise += reach * _lagged(cycle, s["cycle"] * between(0.02, 0.3))
        else:
            load += cycle
    elif fault == "coarse_sensor":
        s["step"] = size * reach * between(2, 6)
        w += rng.uniform(0, s["step"])
    if fault == "tight_tuning":
        w, noise = w / max(1, s["kp"] / 3), noise / max(1, s["kp"] * noise.std())
    return s, w, load, noise


def _run(drawn):
    """[loop, (w, y, u, valve), tick], with all the loops stepped together."""
    s = {key: np.array([d[0][key] for d in drawn]) for key in drawn[0][0]}
    given, load, noise = (np.array([d[k] for d in drawn], np.float32).T.copy() for k in (1, 2, 3))
    each, keep, keep2 = np.arange(len(drawn)), np.exp(-1 / s["lag"]), np.exp(-1 / s["lag2"])
    push, keep = 1 - keep, np.where(s["integrates"], 1, keep)
    x, x2, u, valve, summed, heading, level, level_sum, earlier = np.zeros((9, len(drawn)))
    pipe, log = np.zeros((_LONGEST_DELAY, len(drawn))), np.empty((_TICKS, 4, len(drawn)), "f4")
    sliding, breakaway = (s["band"] - s["slip"]) / 2, (s["band"] + s["slip"]) / 2
    friction, rate, limit = breakaway, s["kp"] * s["hold"] / s["ti"], s["limit"]
    rng, has_master = np.random.default_rng(0), s["master"] > 0
    for k in range(_TICKS):
        y = np.rint((x2 + noise[k]) / s["step"]) * s["step"]
        # What is `given` to a loop with a master is the inflow of the master's tank.
        level += s["master"] * (given[k] - x2)
        level_sum += s["master"] * level / 3
        w = np.where(has_master, level + level_sum, given[k])
        error, acts = w - y, k % s["hold"] == 0
        error *= 1 - 0.7 * s["gap"] / (s["gap"] + np.abs(error) + 1e-9)
        earlier += (y - earlier) / (1 + s["td"] / 4)
        summed = np.minimum(np.maximum(summed + acts * rate * error, -limit), limit)
        asked = s["kp"] * (error - 4 * (y - earlier)) + summed
        asked = np.where(acts, np.minimum(np.maximum(asked, -limit), limit), u)
        # A stem that is moving feels the sliding friction only, until the push slackens.
        force = asked - valve
        moving = (force * heading > sliding) & (np.abs(asked - u) > s["band"] / 200)
        moves = (moving & s["creeps"]) | (np.abs(force) >= friction)
        heading, u = moves * np.sign(force), asked
        valve = np.where(moves, asked - heading * sliding, valve)
        scattered = breakaway * (1 + s["scatter"] * rng.uniform(-1, 1, len(drawn)))
        friction = np.where(moves, np.maximum(scattered, sliding), friction)
        pipe[k % _LONGEST_DELAY] = valve * (1 + s["bend"] * valve / 4) + load[k]
        x = keep * x + push * pipe[(k - s["delay"]) % _LONGEST_DELAY, each]
        x2 = keep2 * x2 + (1 - keep2) * x
        log[k] = w, y, u, valve
    return log.transpose(2, 1, 0)


def _sticks_visibly(u, valve):
    """A valve that hardly turns round, or whose band is lost in the output's swing, does not."""
    moves = np.sign(np.diff(valve))
    turns = np.count_nonzero(np.diff(moves[moves != 0]))
    return turns >= 4 and np.std(u - valve) > 0.4 * np.std(signal.detrend(u))


def simulate(cases, seed, *, in_lab=False):
    """A loop for each (plant, fault), but for those whose stiction does not show."""
    rng = np.random.default_rng(seed)
    for first in range(0, len(cases), _AT_ONCE):
        some = cases[first : first + _AT_ONCE]
        drawn = [_draw(rng, *case, in_lab=in_lab) for case in some]
        for (plant, fault), (s, *_), ticks in zip(some, drawn, _run(drawn), strict=True):
            w, y, u, valve = logged(rng, ticks, s["period"], s["samples"]).astype(float)
            if fault != "stiction" or _sticks_visibly(u, valve):
                y, u = (y, u) if in_lab and rng.random() < 0.7 else stored(rng, y, u)
                sign = rng.choice([-1, 1])  # some valves lower their reading
                data = LoopData("y", "u", float(s["period"]), 50 + sign * w, 50 + sign * y, 50 + u)
                yield SimulatedLoop(plant, fault, data, s)
