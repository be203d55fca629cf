"""Stability and robustness of a sampled loop u = −K y."""

import math
from dataclasses import dataclass

import numpy as np

from titod.models.arrays import Array, ComplexArray
from titod.models.statespace import StateSpace

_GRID_POINTS, _STEP_TIMES = 120, 100


@dataclass(frozen=True)
class Margins:
    """Peaks are largest singular values over frequency, and infinite for an unstable loop.

    Each output is measured against the plant's own gain to it, so its unit does not matter.
    """

    spectral_radius: float
    peak_sensitivity: float
    peak_complementary: float

    @property
    def stable(self) -> bool:
        return self.spectral_radius < 1

    @property
    def gain_margin(self) -> float:
        """The factor by which the gains of all outputs may rise at once, at the least."""
        peak = self.peak_sensitivity
        return math.inf if peak <= 1 else 1 / (1 - 1 / peak)

    @property
    def phase_margin(self) -> float:
        """The degrees by which the phases of all outputs may shift at once, at the least."""
        return math.degrees(2 * math.asin(min(1.0, 0.5 / self.peak_sensitivity)))


def closed_loop_matrix(plant: StateSpace, feedback: StateSpace) -> Array:
    """The state matrix of the loop around a plant without direct feedthrough."""
    return np.block(
        [
            [plant.a - plant.b @ feedback.d @ plant.c, -plant.b @ feedback.c],
            [feedback.b @ plant.c, feedback.a],
        ]
    )


def frequency_grid(poles: ComplexArray, period: float) -> Array:
    """Frequencies in rad/s up to Nyquist's, with points on every resonance among `poles`."""
    distance = np.abs(1 - poles)
    lowest = np.clip(distance[distance > 1e-7].min(initial=1.0) / 10, 1e-6, 1e-2)
    ringing = poles[poles.imag > 1e-9]
    width = 1 - np.abs(ringing)
    near = np.angle(ringing)[:, None] + width[:, None] * np.array([-1, -0.4, 0.01, 0.4, 1])
    angles = np.concatenate([np.geomspace(lowest, np.pi, _GRID_POINTS), near[width < 0.15].ravel()])
    return np.asarray(np.unique(np.clip(angles, lowest, np.pi)) / period, dtype=float)


def step_weights(angles: Array) -> Array:
    """Turns the real part of a frequency response into the areas under its step response.

    `angles` rise to π, and the result is (intervals of time, angles). The response is taken to be
    linear between them (Solodovnikov's method), so slow rigs cost no more than quick ones.
    """
    from scipy import special  # here, so that a daemon that designs nothing does not load it

    periods = np.unique(np.round(np.geomspace(1, 1 / angles[0], _STEP_TIMES)))
    times = periods[:, None] - 0.5
    integral = special.sici(angles * times)[0]
    means = np.diff(angles * integral + np.cos(angles * times) / times) / np.diff(angles)
    weights = np.diff(means, prepend=0.0, append=integral[:, -1:]) * angles / np.sin(angles / 2)
    return np.asarray(weights / np.pi * np.gradient(periods)[:, None], dtype=float)


def output_scales(plant: StateSpace, input_scales: Array | None = None) -> Array:
    """How far each output moves at low frequency when every input moves by its scale."""
    # A little away from z = 1, so that an integrator or a zero there has a size too.
    gains = np.abs(plant.at(np.exp(1j * np.array([1e-4, 1e-2, 1e-1]))))
    sizes = np.linalg.norm(gains * (1.0 if input_scales is None else input_scales), axis=2)
    largest = sizes.max(axis=0)
    return np.where(largest > 0, largest, 1.0)


def peak_gain(response: ComplexArray) -> float:
    """The largest singular value of any of the matrices."""
    if response.shape[-2:] != (2, 2):
        # An upper bound is far cheaper than an SVD, and rules out nearly all of them.
        matrices = response.reshape(-1, *response.shape[-2:])
        with np.errstate(all="ignore"):
            gram = matrices.conj().transpose(0, 2, 1) @ matrices
            bounds = np.linalg.norm(gram @ gram, axis=(1, 2)) ** 0.25
        reached = np.linalg.norm(matrices[bounds.argmax()], 2)
        rivals = matrices[~(bounds < reached)]
        return float(np.linalg.svd(rivals, compute_uv=False).max(initial=reached))
    # The common case has a closed form, and a design search asks for hundreds of peaks.
    half = (np.abs(response) ** 2).sum(axis=(-2, -1)) / 2
    area = np.abs(
        response[..., 0, 0] * response[..., 1, 1] - response[..., 0, 1] * response[..., 1, 0]
    )
    return float(np.sqrt((half + np.sqrt(np.maximum(half**2 - area**2, 0.0))).max()))


def loop_margins(plant: StateSpace, feedback: StateSpace, scales: Array | None = None) -> Margins:
    """`scales` is the size of each output; by default, `output_scales(plant)`."""
    poles = np.asarray(np.linalg.eigvals(closed_loop_matrix(plant, feedback)), dtype=complex)
    radius = float(np.abs(poles).max(initial=0.0))
    if radius >= 1:
        return Margins(radius, math.inf, math.inf)
    scales = output_scales(plant) if scales is None else scales
    frequencies = frequency_grid(poles, plant.period or 1.0)
    loop = plant.response(frequencies) @ feedback.response(frequencies) * scales / scales[:, None]
    identity = np.eye(plant.outputs)
    sensitivity = np.asarray(np.linalg.inv(identity + loop), dtype=complex)
    return Margins(radius, peak_gain(sensitivity), peak_gain(identity - sensitivity))
