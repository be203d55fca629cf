"""The rig's response G, and the loop's S and T, from a signal d added at the actuators.

The responses Y of the sensors and U of the actuators to d are free of the bias that feedback
gives to a direct estimate. Then G = Y U⁻¹, and the feedback is K = (I − U) Y⁺ unless it is known.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from titod.identification.experiment.multisine import Multisine
from titod.models.arrays import Array, ComplexArray, Mask

SIGMAS = 2.0  # of a band, which makes about 95 %
_NEIGHBOURS = 6  # free harmonics, from which the noise at an excited one is read
_UNRESOLVED = 0.025  # of a peak, for what is left of the transient
_HIDDEN, _FINEST = 1.1, 1.03  # a peak that a gap may hide, and a gap that is narrow enough
_DRAWS = 100
_OVERLAP = 8  # this share of a cycle is seen twice, which shows the drift


class Band(NamedTuple):
    value: float
    low: float
    high: float

    @property
    def width(self) -> float:
        """To each side, as a share of the value."""
        return (self.high - self.low) / 2 / self.value


@dataclass(frozen=True, eq=False)
class LoopResponse:
    """Matrices are [line][to][from], in the channels' own units."""

    angles: Array  # of the lines, in radians per period
    to_sensors: ComplexArray  # Y
    to_actuators: ComplexArray  # U
    variance: Array  # of Y, from noise and distortion
    distortion: Array  # each sensor's nonlinear answer over its linear one, as RMS values
    scales: Array  # the size of each sensor, against which singular values are measured
    known_feedback: ComplexArray | None = None  # which a limit or a rest band then cannot hide
    # The most by which a peak is taken to rise between two lines. A parabola can overshoot it.
    rise: float = math.sqrt(2)

    @cached_property
    def feedback(self) -> ComplexArray:
        if self.known_feedback is not None:
            return self.known_feedback
        answer = np.eye(self.to_actuators.shape[-1]) - self.to_actuators
        inverse = np.linalg.pinv(self.to_sensors / self.scales[:, None]) / self.scales
        return np.asarray(answer @ inverse, dtype=complex)

    @cached_property
    def _plants(self) -> ComplexArray:
        """G as measured, and then as other noise would have made it."""
        parts = np.random.default_rng(0).standard_normal((2, _DRAWS, *self.variance.shape))
        noises = np.pad(parts[0] + 1j * parts[1], ((1, 0), (0, 0), (0, 0), (0, 0)))
        noises *= np.sqrt(self.variance / 2)
        moved = self.to_actuators - self.feedback @ noises
        return np.asarray((self.to_sensors + noises) @ np.linalg.pinv(moved), dtype=complex)

    @cached_property
    def _sensitivities(self) -> ComplexArray:
        identity = np.eye(len(self.scales))
        return np.asarray(np.linalg.pinv(identity + self._plants @ self.feedback), dtype=complex)

    def matrices(self) -> dict[str, tuple[ComplexArray, Array]]:
        """G, S and T, each with the radius of the band around every entry."""
        each = {"G": self._plants, "S": self._sensitivities}
        each["T"] = np.eye(len(self.scales)) - self._sensitivities
        return {
            name: (x[0], np.quantile(np.abs(x[1:] - x[0]), 0.95, axis=0))
            for name, x in each.items()
        }

    def gains(self, name: str) -> tuple[Array, Array]:
        """The largest singular value of "S" or "T" at each line, and its standard deviation."""
        sizes = self._sizes(name)
        return sizes[0], sizes[1:].std(axis=0)

    def peak(self, name: str = "S", bias: float = 0.0) -> Band:
        """The largest singular value of "S" or "T", over all frequencies.

        The band also allows for an error of the share `bias`, which repeats do not show.
        """
        sizes, doubt = self._sizes(name), self.gains(name)[1]
        # Of many noisy lines the highest is too high, so the surest of the high ones is taken.
        lines = (sizes - doubt).argmax(axis=1)
        own, *others = map(_between_lines(self.angles, self.rise), sizes, lines)
        reach = math.hypot(SIGMAS * np.std(others), _UNRESOLVED * own, bias * own)
        reach += own - sizes[0, lines[0]]  # what lies between the lines is only inferred
        low = own - reach - max(float(np.mean(others)) - own, 0.0)
        return Band(own, max(low, 0.0), own + reach)

    def noisy_width(self) -> float:
        """Of the band of S's peak, less what lies between the lines, which no repeat would show."""
        peak = self.peak()
        return peak.width - max(1 - float(self.gains("S")[0].max()) / peak.value, 0.0)

    def unresolved(self) -> Mask:
        """The gaps between lines in which S moves so far that it could pass a higher peak."""
        moves = np.diff(self._sensitivities, axis=1)
        noise = self._norms(moves[1:] - moves[0]).mean(axis=0)
        gains, doubt = self.gains("S")
        reach = (gains[:-1] + gains[1:] + self._norms(moves[0])) / 2 - noise
        wide = self.angles[1:] > _FINEST * self.angles[:-1]
        return np.asarray(wide & (reach > _HIDDEN * (gains - doubt).max()))

    def _sizes(self, name: str) -> Array:
        return self._norms(self._sensitivities - (name == "T") * np.eye(len(self.scales)))

    def _norms(self, matrices: ComplexArray) -> Array:
        scaled = matrices * self.scales / self.scales[:, None]
        return np.asarray(np.linalg.svd(scaled, compute_uv=False)[..., 0], dtype=float)


def _between_lines(angles: Array, rise: float) -> Callable[[Array, int], float]:
    def peak(sizes: Array, line: int) -> float:
        """Near a peak 1/|S|² is a parabola, since the Nyquist curve passes −1 almost straight."""
        if not 0 < line < len(sizes) - 1:
            return float(sizes[line])
        near = slice(line - 1, line + 2)
        offsets, distances = (
            np.log(angles[near] / angles[line]),
            np.maximum(sizes[near], 1e-9) ** -2,
        )
        parabola = np.polyfit(offsets, distances, 2)
        least = np.polyval(parabola, np.linspace(offsets[0], offsets[2], 21) / 2).min()
        return float(np.clip(least, distances[1] / rise**2, distances[1]) ** -0.5)

    return peak


def loop_response(signal: Multisine, runs: Sequence[Array], u_span: Array) -> LoopResponse:
    """Each run has a row of [d, u, y] for every period that was played; y may be NaN."""
    spectra = np.array([_spectra(rows, signal.cycle) for rows in runs])  # run, cycle, harmonic
    count, lines, mean = len(u_span), signal.harmonics, spectra.mean(axis=1)
    added, u, y = np.split(mean[:, lines].transpose(1, 2, 0), [count, 2 * count], axis=1)
    inverse = np.linalg.inv(added)

    power = (np.abs(mean[:, :, 2 * count :]) ** 2).mean(axis=0)
    free = np.setdiff1d(np.arange(1, len(power)), lines)
    nearest = free[np.abs(np.log(free / lines[:, None])).argsort(axis=1)[:, :_NEIGHBOURS]]
    unexcited = power[nearest].mean(axis=1)
    # Noise differs from cycle to cycle, and distortion repeats.
    cycles = spectra.shape[1]
    noise = spectra[..., 2 * count :].var(axis=1).mean(axis=0) / max(cycles - 1, 1)
    distorted = (power - noise)[free].sum(axis=0) + (unexcited - noise[nearest].mean(axis=1)).sum(0)
    share = np.sqrt(np.maximum(distorted, 0.0) / np.maximum(power[lines].sum(axis=0), 1e-300))

    reach = np.linalg.norm(y @ np.linalg.pinv(u) * u_span, axis=2).max(axis=0)
    return LoopResponse(
        signal.angles,
        y @ inverse,
        u @ inverse,
        unexcited[:, :, None] * (np.abs(inverse) ** 2).sum(axis=1)[:, None],
        share if cycles > 1 else share * np.nan,
        np.where(reach > 0, reach, 1.0),
    )


def averaged(responses: Sequence[LoopResponse]) -> LoopResponse:
    """Of measurements at the same lines. Other phases give other distortion, which averages out."""
    y, u, variance, distortion = (
        np.mean([getattr(response, name) for response in responses], axis=0)
        for name in ("to_sensors", "to_actuators", "variance", "distortion")
    )
    # The free harmonics lie beside a line, so under coloured noise the repeats may show more.
    scatter = sum(np.abs(x.to_sensors - y) ** 2 for x in responses) / max(len(responses) - 1, 1)
    variance = np.maximum(variance, scatter) / len(responses)
    return replace(
        responses[0], to_sensors=y, to_actuators=u, variance=variance, distortion=distortion
    )


def _spectra(rows: Array, cycle: int) -> ComplexArray:
    """Of each whole cycle at the end of `rows`, less the drift, as (cycles, harmonics, columns)."""
    whole, periods = len(rows) // cycle * cycle, np.arange(len(rows))
    read = np.isfinite(rows).all(axis=1)
    rows = np.column_stack([np.interp(periods, periods[read], x[read]) for x in rows.T])
    steady = rows[-whole - cycle // _OVERLAP :]
    drift = (steady[cycle:] - steady[:-cycle]).mean(axis=0) / cycle
    level = (rows - np.outer(periods, drift))[-whole:]
    return np.fft.rfft(level.reshape(-1, cycle, rows.shape[1]), axis=1)
