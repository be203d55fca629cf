"""The figures from which the cause of a loop's swings is judged. None has a unit.

The classifier was trained on exactly these, so run `python -m benchmarks.audit.train` after any
change here or in stiction.py.
"""

import math

import numpy as np
from scipy import fft, signal

from titod.audit.loop import LoopData
from titod.audit.signals import autocorrelation, band_passed, without_peaks
from titod.audit.stiction import Valves, prediction_signs, response_signs
from titod.models.arrays import Array

Signs = dict[str, float]
_FAINTEST = (3e-3, 3e-4)  # noise that is added; misses of no size would still have a pattern
_TINY = 1e-12


def output_swing(u: Array) -> float:
    return float(np.ptp(np.quantile(signal.detrend(u), [0.02, 0.98]))) + _TINY


def signs_of(loop: LoopData) -> Signs:
    """The output is taken to raise the reading."""
    size = loop.direction() * (signal.detrend(loop.y).std() + _TINY)
    w, y = ((x - loop.y.mean()) / size for x in (loop.w, loop.y))
    u, steps = (loop.u - loop.u.mean()) / output_swing(loop.u), np.diff(y)
    storage = {
        "held": np.mean(steps == 0),
        "interpolated": np.mean(np.abs(np.diff(steps)) < 0.01 * steps.std()),
    }
    y, u = np.array([y, u]) + np.random.default_rng(0).normal(0, _FAINTEST, (len(y), 2)).T
    storage["reading_noise"] = math.log(np.diff(y, 2).std() / (w - y).std())
    storage["output_noise"] = math.log(np.diff(u, 2).std() / u.std())
    cycle, valves = _main_cycle(w - y, u), Valves.moved_by(u)
    slow = int(np.clip(round(cycle / 10), 4, max(len(y) // 50, 2)))
    groups = {
        "log": storage,
        "cycle": _cycle_signs(w, y, u, cycle),
        "shape": _shape_signs(y, u, cycle),
        "response": response_signs(y, u, valves, cycle),
    }
    for name, count in (("quick", 1), ("middle", round(math.sqrt(slow))), ("slow", slow)):
        groups[name] = prediction_signs(y, u, valves, count)
    return {f"{name}.{key}": float(x) for name, some in groups.items() for key, x in some.items()}


def _main_cycle(error: Array, u: Array) -> float:
    """The samples in the cycle at which both swing most, however irregularly."""
    cycles = np.geomspace(3, len(u) / 2.5, 50)
    paces = cycles[:, None] * np.arange(1, len(u)) / (2 * len(u))
    bands = np.exp(-((np.log(paces) / 0.3) ** 2))
    first, second = (bands @ fft.dct(without_peaks(x))[1:] ** 2 for x in (error, u))
    return float(cycles[np.argmax(first * second)])


def _cycle_signs(w: Array, y: Array, u: Array, cycle: float) -> Signs:
    """Its regularity, and its phases (Horch 1999).

    Noise makes a lightly damped loop ring by fits, while a cycle from outside only has the noise
    added to it.
    """
    count, names = len(y), ("error", "output", "reading", "setpoint")
    level = signal.detrend([w - y, u, y, w])
    # Padding keeps the two ends apart.
    spectra = fft.fft(level * signal.windows.tukey(count, 0.1), 2 * count)
    pace = cycle * fft.fftfreq(2 * count)
    kept = np.exp(-(((pace - 1) / 0.45) ** 4)) * (pace > 0)
    waves = fft.ifft(spectra * kept)[:, :count]
    sizes = np.sqrt(np.mean(np.abs(waves) ** 2, axis=1)) + _TINY
    edge = min(int(cycle / 2), count // 4)
    envelopes = np.abs(waves[:, edge : count - edge])
    sides = (np.abs(spectra[0, (pace > a) & (pace < b)]) for a, b in ((0.3, 0.7), (1.2, 1.8)))
    noise = math.prod(np.median(side) for side in sides) * (kept @ kept) / (2 * count**2)
    signs = {
        "samples": math.log(cycle),
        "count": math.log(count / cycle),
        "ringing": math.log(envelopes[0].var() / (noise + _TINY) + 1e-3),
        "setpoint": math.atan(sizes[3] / sizes[2]),
    }
    for k, name in enumerate(names[:2]):
        curve = autocorrelation(band_passed(level[k], cycle))
        signs |= {
            f"{name}_share": 2 * sizes[k] ** 2 / (level[k].var() + _TINY),
            f"{name}_spread": envelopes[k].std() / (envelopes[k].mean() + _TINY),
            f"{name}_repeat": curve[int(0.7 * cycle) : int(1.4 * cycle) + 1].max(),
            f"{name}_late_repeat": np.abs(curve[int(2 * cycle) : int(3 * cycle) + 1]).max(),
        }
    for k in (0, 2):
        phase = np.vdot(waves[1], waves[k]) / (count * sizes[1] * sizes[k])
        signs |= {f"{names[k]}_cosine": phase.real, f"{names[k]}_sine": phase.imag}
    return signs


def _shape_signs(y: Array, u: Array, cycle: float) -> Signs:
    """Ramps and steps (He, Wang, Pottmann and Qin 2007), and standstills (Yamashita 2006)."""
    span = max(1, round(cycle / 16))

    def change(x: Array) -> Array:
        return x[span:] - x[:-span]

    rate, push = (change(np.convolve(x, np.ones(span), "valid")) for x in (y, u))
    bend = change(rate)
    is_still = (np.abs(rate) < 0.3 * rate.std()) & (np.abs(push) > 0.5 * push.std())
    return {
        "reading_ramps": _evenness(rate),
        "reading_bends": _evenness(bend),
        "output_ramps": _evenness(push),
        "output_bends": _evenness(change(push)),
        "still": is_still.mean(),
        "moves_together": np.corrcoef(np.abs(rate), np.abs(push))[0, 1],
        "bends_together": np.corrcoef(np.abs(bend), np.abs(push[:-span]))[0, 1],
    }


def _evenness(x: Array) -> float:
    """1 for a square wave, 0.9 for a sine, 0.8 for noise, and less for spikes."""
    sizes = np.abs(x - x.mean())
    return float(sizes.mean() / (x.std() + _TINY))
