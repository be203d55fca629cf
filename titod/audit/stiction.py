"""Whether a valve with a band explains the reading better than a free valve does.

These are Hammerstein fits: each of some sticking valves, and then a linear process (Srinivasan,
Rengaswamy, Narasimhan and Miller 2005; Jelali 2008). Times are in samples, and the output's
swing is 1.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg, signal

from titod.identification.feedback import delayed, past
from titod.models.arrays import Array, Mask

_BANDS = np.geomspace(0.1, 1.15, 12)
_SLIPS = (0.0, 0.5, 1.0)  # of the band
_FEWEST_TURNS = 3  # across a band; the answers to one or two large loads can look like slips
_SKIPPED = 5  # rows with no past
# The processes that are tried, in cycles. The longest lag stands for a level.
_LAGS, _DELAYS = (0, 0.02, 0.05, 0.12, 0.3, 1, 10), (0, 0.015, 0.04, 0.08, 0.14)
_TINY = 1e-12


@dataclass(frozen=True, eq=False)
class Valves:
    """One column for each valve. The first few have only a dead band, and the last are relays."""

    positions: Array
    bands: Array
    turns: Array  # how often the output has crossed the band

    @classmethod
    def moved_by(cls, u: Array) -> "Valves":
        bands, slips = np.tile(_BANDS, len(_SLIPS)), np.repeat(_SLIPS, len(_BANDS))
        breakaway, sliding = bands * (1 + slips) / 2, bands * (1 - slips) / 2
        positions, position = np.empty((len(u), len(bands))), np.full(len(bands), u[0])
        for k, asked in enumerate(u.tolist()):
            force = asked - position
            slid = asked - np.copysign(sliding, force)
            positions[k] = position = np.where(np.abs(force) >= breakaway, slid, position)
        # The side on which the band was last met does not depend on the size of the slips.
        force = u[:, None] - positions[:, : len(_BANDS)]
        met = np.where(np.abs(force) > 0.499 * _BANDS, np.arange(len(u))[:, None], 0)
        relays = np.take_along_axis(force, np.maximum.accumulate(met), axis=0)
        turns, kinds = np.count_nonzero(np.diff(np.sign(relays), axis=0), axis=0), len(_SLIPS) + 1
        return cls(np.hstack([positions, relays]), np.tile(_BANDS, kinds), np.tile(turns, kinds))

    @property
    def plausible(self) -> Mask:
        return self.turns >= _FEWEST_TURNS


def prediction_signs(y: Array, u: Array, valves: Valves, count: int) -> dict[str, float]:
    """What the best valve adds to a linear prediction, in rows that average `count` samples."""
    y, u, positions = (
        x[: len(x) // count * count].reshape(-1, count, *x.shape[1:]).mean(axis=1)
        for x in (y, u, valves.positions)
    )
    linear = np.column_stack([y**0, past(y, range(1, 6), (4, 12)), past(u, range(1, 5), (4, 12))])
    basis = linalg.orth(linear[_SKIPPED:], 1e-7)

    def left(x: Array) -> Array:
        return np.asarray(x[_SKIPPED:] - basis @ (basis.T @ x[_SKIPPED:]), dtype=float)

    misses = left(y)
    misses /= misses.std() + _TINY
    slow = signal.lfilter([0, 0.25], [1, -0.75], positions - positions[0], axis=0)
    added = left(np.hstack([*(delayed(positions, lag) for lag in (1, 2, 3)), slow]))
    added = added.reshape(len(misses), 4, -1).transpose(2, 0, 1).copy()
    agreement = misses @ added

    def solved(columns: Array) -> Array:
        spread = columns.transpose(0, 2, 1) @ columns + 1e-6 * np.eye(4)
        return np.asarray(np.linalg.solve(spread, agreement[..., None])[..., 0], dtype=float)

    weights = solved(added)
    # White's form of the score test, in which a few large misses count as only a few.
    scores = (solved(added * misses[:, None]) * agreement).sum(axis=1)
    # Loads that are not Gaussian help a valve that acts backwards just as often.
    is_forward = weights @ [3, 2, 1, 0.7] > 0
    counts = is_forward & valves.plausible
    best, shares = int(np.argmax(scores * counts)), (weights * agreement).sum(axis=1) / len(misses)
    dead_band, *slipping, relay = np.log1p(scores * counts).reshape(-1, len(_BANDS)).max(axis=1)
    return {
        "dead_band": dead_band,
        "slip": max(slipping),
        "relay": relay,
        "backwards": math.log1p((scores * ~is_forward).max()),
        "share": math.sqrt((shares * counts).max()),
        "band": math.log(valves.bands[best]),
        "turns": math.log1p(valves.turns[best]),
    }


def response_signs(y: Array, u: Array, valves: Valves, cycle: float) -> dict[str, float]:
    """How well the best valve and a lag with a delay match the reading, in free run.

    This is the shape of the reading against the output. It is judged on the reading, on its rate,
    where a level shows its valve, and on the harmonics alone, where no lag can mimic a band.
    """
    changes = np.diff(np.column_stack([y, u, valves.positions]), axis=0)
    length = fft.next_fast_len(len(y))
    spectra = fft.rfft(changes * signal.windows.tukey(len(changes), 0.1)[:, None], length, axis=0)
    reading, inputs, pace = spectra[1:, 0], spectra[1:, 1:], cycle * fft.rfftfreq(length)[1:]
    s = 2j * np.pi * pace
    processes = np.array(
        [np.exp(-s * delay) / (1 + s * lag) for lag, delay in itertools.product(_LAGS, _DELAYS)]
    )
    weightings = {
        "reading": 1 / (pace**2 + 0.1) / (1 + (0.4 / pace) ** 4),
        "rate": 1 / (1 + (pace / 6) ** 4) / (1 + (0.4 / pace) ** 4),
        "harmonics": 1 / (1 + (pace / 10) ** 4) / (1 + (1.8 / pace) ** 6),
    }
    signs: dict[str, float] = {}
    for name, weight in weightings.items():
        powers = np.abs(processes) ** 2 * weight @ np.abs(inputs) ** 2
        matches = (processes * weight * reading.conj() @ inputs).real
        matches /= np.sqrt(powers * (weight @ np.abs(reading) ** 2) + _TINY)
        fits = np.arctanh(matches.max(axis=0).clip(-0.999, 0.999))
        gains = np.where(valves.plausible, fits[1:], min(fits[0], 0)) - fits[0]
        best = int(gains.argmax())
        signs |= {
            f"{name}.free": fits[0],
            f"{name}.dead_band": gains[: len(_BANDS)].max(),
            f"{name}.gain": gains[best],
            f"{name}.band": math.log(valves.bands[best]),
            f"{name}.lag": float(matches[:, 1 + best].argmax() // len(_DELAYS)),
        }
    return signs
