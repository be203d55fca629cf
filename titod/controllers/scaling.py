"""Signals without units, so that no design depends on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from titod.controllers.channels import Channels
from titod.controllers.runtime.law import Law
from titod.errors import DesignError
from titod.models.arrays import Array
from titod.models.fraction import Fraction
from titod.models.margins import output_scales
from titod.models.statespace import StateSpace

# Past this ratio, holding the outputs apart takes more than an actuator can resolve.
_MAX_GAIN_CONDITION = 1e5
# An integrator's reach has no end, so no more counts than a few times what these frequencies
# (in radians per period) show.
_SOON, _SLOW_REACH = (1e-2, 1e-1), 3.0
_NOISE_SAY = 2.0  # the most by which its noise changes an output's scale, either way


@dataclass(frozen=True, eq=False)
class Scaling:
    """Inputs count in their range, and by default outputs in how far that range moves them."""

    u: Array
    y: Array

    @classmethod
    def of(cls, plant: StateSpace, channels: Channels) -> "Scaling":
        """For a sampled plant in engineering units."""
        return cls(channels.u_span, output_scales(plant, channels.u_span))

    @classmethod
    def by_room(
        cls, plant: StateSpace, channels: Channels, noise: Sequence[float] | None
    ) -> "Scaling":
        """Outputs count in the room that they have, and a noisier one counts for less.

        The room is that between the trip limits, unless the actuators cover less.
        """
        soon = np.abs(plant.at(np.exp(1j * np.array(_SOON)))) * channels.u_span
        soon = _SLOW_REACH * np.linalg.norm(soon, axis=2).max(axis=0)
        reach = np.minimum(output_scales(plant, channels.u_span), np.where(soon > 0, soon, 1.0))
        room = np.minimum(reach, channels.y_high - channels.y_low)
        if noise is not None and all(noise):
            shares = np.log(np.array(noise) / room)
            room *= np.clip(np.exp((shares - shares.mean()) / 2), 1 / _NOISE_SAY, _NOISE_SAY)
        return cls(channels.u_span, room)

    @cached_property
    def _fraction_factors(self) -> tuple[Array, Array]:
        return self.y / self.y[:, None], self.u / self.y[:, None]

    def fraction(self, model: Fraction) -> tuple[Array, Array]:
        """The A and B of a model in engineering units, for the scaled signals."""
        for_a, for_b = self._fraction_factors
        return model.a * for_a, model.b * for_b

    def plant(self, plant: StateSpace) -> StateSpace:
        """A system in engineering units, between the scaled signals."""
        return plant.between(np.diag(1 / self.y), np.diag(self.u))

    def in_units(self, scaled: StateSpace) -> StateSpace:
        """The inverse of `plant`."""
        return scaled.between(np.diag(self.y), np.diag(1 / self.u))

    def input_mix(self, plant: StateSpace) -> Array:
        """Orthonormal directions of the scaled inputs, one for each output, for integral action."""
        p, m = plant.outputs, plant.inputs
        if p > m:
            raise DesignError(
                f"{m} actuators cannot hold {p} sensors at their setpoints, by this or any "
                "method; add an actuator, or give a sensor control = false"
            )
        _, strengths, directions = np.linalg.svd(self.plant(plant).at(1 + 1e-7)[0].real)
        if not strengths[-1] * _MAX_GAIN_CONDITION > 1:
            raise DesignError(
                "the model's steady-state gain is singular, so no method can hold every sensor "
                "at its own setpoint; check the model, or control fewer sensors"
            )
        return np.eye(m) if p == m else np.asarray(directions[:p].T, dtype=float)

    def law(self, scaled: Law, mix: Array | None = None) -> Law:
        """In engineering units. The scaled law drives the inputs through `mix`."""
        mix = np.eye(len(self.u)) if mix is None else mix
        out = self.u[:, None] * mix
        into = linalg.block_diag(np.diag(1 / self.y), np.diag(1 / self.y), mix.T / self.u)
        signals = into[: 2 * len(self.y), : 2 * len(self.y)]
        d = out @ scaled.d @ signals
        expected = None if scaled.expected is None else self.y[:, None] * scaled.expected
        return Law(scaled.a, scaled.b @ into, out @ scaled.c, d, scaled.period, expected)


def sensor_spans(plant: StateSpace, channels: Channels) -> Array:
    """The room between each sensor's trip limits, or how far the actuators can move it if less."""
    return np.minimum(output_scales(plant, channels.u_span), channels.y_high - channels.y_low)
