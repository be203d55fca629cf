"""The few physical parameters by which a rig may differ from its fitted model.

Each path from an actuator to a sensor has a gain, and each lag or resonance has a speed. All are
factors on the fitted model, so θ = 1 is that model. A speed scales the time axis of its modes and
leaves the steady state alone. Unlike polynomial coefficients, any θ near 1 is a plausible plant.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import linalg

from titod.kernels import kernel
from titod.models.arrays import Array
from titod.models.modal import ModalForm
from titod.models.statespace import StateSpace

# The model is a polynomial of this degree in each speed, which is accurate over this range.
_DEGREE = 9
SPEED_RANGE = (0.3, 2.5)
# Further off, the model's structure is in doubt, and a gain near zero more likely means a fault.
GAIN_RANGE = (0.2, 6.0)
# A path or a mode with less than this share of its sensor's response gets no parameter.
_NEGLIGIBLE = 2e-3
# The value of z that stands for the steady state, which is not finite for an integrator.
_STEADY = 1 + 1e-6
# In matching another model: the share of the response below which errors count less, the error
# that is as bad as a usual change of θ, and the most Gauss-Newton steps.
_UNIMPORTANT_RESPONSE, _NEAREST_ERROR, _NEAREST_STEPS = 0.2, 0.02, 15

# How far a plant may change, as the standard deviation of a factor. Most causes act on several
# parameters at once: a supply on all gains, a valve on one actuator's, a mass on all speeds.
_ALL_GAINS, _ACTUATOR_GAIN, _SENSOR_GAIN, _PATH_GAIN = 0.6, 0.65, 0.25, 0.1
_ALL_SPEEDS, _SENSOR_SPEEDS, _MODE_SPEED = 0.35, 0.06, 0.06

_model_at = kernel("model_at")


class ParametricModel:
    """A(θ) and B(θ) of a scaled `ModalForm`, with n states and m inputs. θ is [gains; speeds]."""

    def __init__(self, form: ModalForm, response_time: float) -> None:
        """Paths and modes are weighed by their effect within `response_time` periods."""
        self.form, system, taps = form, form.system, form.taps
        n, m = system.states, system.inputs
        self.nominal = np.hstack([system.a, system.b])
        modes = n - taps
        input_of_column = np.concatenate([form.input_of_tap, np.full(modes, -1), np.arange(m)])
        # The response of each mode to each input, at a point that an integrator has too.
        slow = np.linalg.solve((1 + 1 / response_time) * np.eye(n) - system.a, system.b)[taps:]
        parts = system.c[:, taps:, None] * slow
        blocks = form.block_of_output == np.arange(len(form.delays))[:, None]
        sizes = np.abs(system.at(np.exp(1j * np.geomspace(0.3 / response_time, 2, 40)))).max(axis=0)
        path_sizes = blocks @ sizes
        shares = path_sizes / np.maximum(path_sizes.max(axis=1, keepdims=True), 1e-300)
        self.paths: list[tuple[int, int]] = [
            (int(block), int(j)) for block, j in np.argwhere(shares > _NEGLIGIBLE)
        ]
        self.path_shares: Array = shares[shares > _NEGLIGIBLE]
        self.groups: list[int] = [
            group
            for group in range(int(form.group_of_mode.max(initial=-1)) + 1)
            if (self._group_size(group, parts, response_time) > _NEGLIGIBLE * sizes.max(1)).any()
        ]
        self.size = size = len(self.paths) + len(self.groups)
        counts = len(self.paths), len(self.groups)
        self.bounds = tuple(np.repeat([GAIN_RANGE, SPEED_RANGE], counts, 0).T.copy())

        # Indices into θ with a 1 appended, which entries without a parameter point at.
        gain_of_entry = np.full((modes, n + m), size)
        for index, (block, j) in enumerate(self.paths):
            gain_of_entry[np.ix_(form.block_of_mode == block, input_of_column == j)] = index
        self.speed_of_mode = np.full(modes, size)
        for index, group in enumerate(self.groups, len(self.paths)):
            self.speed_of_mode[form.group_of_mode == group] = index
        series = self._speed_series()
        rows, columns = np.nonzero(np.abs(series).max(axis=2) > 0)
        places = taps + rows, columns, gain_of_entry[rows, columns], self.speed_of_mode[rows]
        # For each entry of [A B] that is not 0: its place, its gain and speed, and its polynomial.
        self.entries, self.series = np.column_stack(places).astype(float), series[rows, columns]

        self.response_time = response_time
        self._split_gains(response_time)
        self._group_names = [self._name_of_group(group) for group in self.groups]
        owners = [block for block, _ in self.paths] + list(map(self.block_of_group, self.groups))
        self.concerns_output = form.block_of_output[:, None] == np.array(owners)

    def _split_gains(self, response_time: float) -> None:
        """Rows that give the logarithms of each channel's common factor from those of θ."""
        form, system = self.form, self.form.system
        m, blocks = system.inputs, len(form.delays)
        block, actuator = np.array(self.paths).T
        shared = np.hstack([np.eye(m)[actuator], np.eye(blocks)[block]])
        weighted = shared.T * self.path_shares**2
        # What either could explain goes to the actuators.
        ridge = np.diag(np.repeat([1e-12, 1e-6], [m, blocks]))
        factors = np.linalg.solve(weighted @ shared + ridge, weighted)
        factors = factors @ np.eye(len(self.paths), self.size)
        self.actuator_factors, self.block_factors = factors[:m], factors[m:]
        self.sensor_factors = self.block_factors[form.block_of_output]
        self.mean_speed = np.zeros(self.size)
        self.mean_speed[self.speeds] = 1 / max(len(self.groups), 1)
        own = np.zeros((blocks, m, self.size))
        own[block, actuator] = np.eye(len(self.paths), self.size)
        self.path_factors = own[form.block_of_output]
        self.coupling_factors = (
            self.path_factors - self.actuator_factors - self.sensor_factors[:, None]
        )
        # Just off the steady state, so that an integrator has a gain too.
        self.slow_gain: Array = system.at(1 + 0.1 / response_time)[0].real
        self.inverse_gain: Array = np.linalg.pinv(self.slow_gain)
        # Where the relative gains are large, a small change of one path alone would overturn the
        # weak direction. Real rigs of that kind have paths that change together.
        self._steady_gain: Array = system.at(_STEADY)[0].real
        self._inverse_steady_gain = np.linalg.pinv(self._steady_gain)
        relative_gains = self._steady_gain * self._inverse_steady_gain.T
        self._interaction = max(float(np.abs(relative_gains).max()), 1.0)

    @property
    def gains(self) -> slice:
        return slice(len(self.paths))

    @property
    def speeds(self) -> slice:
        return slice(len(self.paths), self.size)

    def at(self, theta: Array) -> "ModelAtParameters":
        """The model for `theta`, of shape (parameters,)."""
        matrix = self.nominal.copy()
        _model_at((self.entries, self.series, theta, matrix))
        return ModelAtParameters(self, theta, matrix)

    def shared_by_actuator(self, factors: Array) -> Array:
        """Of factors on the gains (paths,): for each path, what all of its actuator's have."""
        shared = np.exp(self.actuator_factors[:, self.gains] @ np.log(factors))
        return np.asarray(shared[[j for _, j in self.paths]])

    def relative_determinant(self, theta: Array) -> float:
        """Of the steady gain at `theta` (parameters,) to the fitted one, channels' gains apart."""
        gain = self._steady_gain * np.exp(self.coupling_factors @ np.log(theta))
        return float(np.linalg.det(gain @ self._inverse_steady_gain))

    def change_covariance(self) -> Array:
        """Of a change of θ that the rig might undergo, as shares of the present values."""
        block, actuator = np.array(self.paths).T
        owners = np.array([self.block_of_group(group) for group in self.groups])
        of_gains = (
            _ALL_GAINS**2
            + _ACTUATOR_GAIN**2 * (actuator[:, None] == actuator)
            + _SENSOR_GAIN**2 * (block[:, None] == block)
            + (_PATH_GAIN / self._interaction) ** 2 * np.eye(len(block))
        )
        of_speeds = (
            _ALL_SPEEDS**2
            + (_SENSOR_SPEEDS / self._interaction) ** 2 * (owners[:, None] == owners)
            + (_MODE_SPEED / self._interaction) ** 2 * np.eye(len(owners))
        )
        return np.asarray(linalg.block_diag(of_gains, of_speeds), float)

    def nearest(self, plant: StateSpace) -> Array:
        """The θ whose frequency response is closest to that of another scaled model of the rig."""
        # Off the unit circle resonances are broad, so one that has moved is still found.
        points = np.exp((0.3 + 1j) * np.geomspace(0.1 / self.response_time, 2, 30))
        wanted = plant.at(points)
        sizes = np.linalg.norm(wanted, axis=2, keepdims=True)
        sizes += _UNIMPORTANT_RESPONSE * sizes[len(sizes) // 4]
        prior = _NEAREST_ERROR * np.linalg.inv(np.linalg.cholesky(self.change_covariance()))

        def errors(logs: Array) -> Array:
            missed = ((self.at(np.exp(logs)).system().at(points) - wanted) / sizes).ravel()
            return np.concatenate([missed.real, missed.imag, prior @ logs])

        logs = np.zeros(self.size)
        for _ in range(_NEAREST_STEPS):
            left = errors(logs)
            slopes = np.array([errors(logs + step) - left for step in 1e-6 * np.eye(self.size)])
            step = np.linalg.lstsq(slopes.T / 1e-6, -left)[0]
            logs += step / max(np.abs(step).max() / 0.5, 1.0)
            logs[self.speeds] = np.clip(logs[self.speeds], *np.log(SPEED_RANGE))
            if np.abs(step).max() < 1e-3:
                break
        return np.exp(logs)

    def describe(
        self, sensors: Sequence[str], actuators: Sequence[str]
    ) -> list[tuple[str, Literal["gain", "speed"]]]:
        """A name and a kind for each parameter."""
        owners = [
            ", ".join(name for name, concerned in zip(sensors, row, strict=True) if concerned)
            for row in self.concerns_output.T.tolist()
        ]
        paths = zip(self.paths, owners, strict=False)
        modes = zip(self._group_names, owners[self.speeds], strict=True)
        return [(f"gain from {actuators[j]} to {owner}", "gain") for (_, j), owner in paths] + [
            (f"{owner}: pace of the {name}", "speed") for name, owner in modes
        ]

    def _name_of_group(self, group: int) -> str:
        period = self.form.system.period or 1.0
        rate = max(
            np.log(self.poles_of_group(group).astype(complex)).tolist(), key=lambda x: x.real
        )
        if abs(rate.imag) > abs(rate.real):
            return f"resonance at {abs(rate) / period:.3g} rad/s"
        return f"lag of {period / -rate.real:.3g} s" if rate.real < -1e-6 else "slowest mode"

    def block_of_group(self, group: int) -> int:
        return int(self.form.block_of_mode[self.form.group_of_mode == group][0])

    def poles_of_group(self, group: int) -> Array:
        """The poles in z of this group of modes, at a speed factor of 1."""
        states = self.form.taps + np.flatnonzero(self.form.group_of_mode == group)
        return np.asarray(np.linalg.eigvals(self.form.system.a[np.ix_(states, states)]))

    def _group_size(self, group: int, parts: Array, response_time: float) -> Array:
        """On each output: its part of the slow response, or its resonant peak."""
        form, system = self.form, self.form.system
        pole = self.poles_of_group(group)[0]
        point = np.exp(1j * max(abs(np.angle(pole)), 1 / response_time)) * (1 + 1e-3)
        alone = system.c * np.append(np.zeros(form.taps), form.group_of_mode == group)
        peak = np.abs(StateSpace(system.a, system.b, alone, system.d).at(point)[0])
        slow = np.abs(parts[:, form.group_of_mode == group].sum(axis=1))
        return np.asarray(np.maximum(peak, slow).max(axis=1), dtype=float)

    def _speed_series(self) -> Array:
        """The modes' rows of [A B], as polynomials in the speed less 1.

        At speed s the modes are A^s, and their inputs (I − A^s)(I − A)^-1 B. The shape is
        (modes, n + m, powers).
        """
        taps, rows = self.form.taps, self.nominal[self.form.taps :]
        low, high = SPEED_RANGE
        nodes = (low + high + (high - low) * np.cos(np.linspace(0, np.pi, 2 * _DEGREE))) / 2
        increments = rows - np.eye(len(rows), rows.shape[1], k=taps)
        changes = np.zeros((len(nodes), *rows.shape))
        for group in self.groups:
            modes = np.flatnonzero(self.form.group_of_mode == group)
            rate = np.real(linalg.logm(rows[np.ix_(modes, taps + modes)]))
            per_time = np.linalg.solve(_held_response(rate, 1.0), increments[modes])
            for change, speed in zip(changes, nodes, strict=True):
                change[modes] = _held_response(rate, speed) @ per_time - increments[modes]
        basis = (nodes - 1)[:, None] ** np.arange(1, _DEGREE + 1)
        fitted = np.linalg.lstsq(basis, changes.reshape(len(nodes), -1))[0]
        terms = fitted.reshape(_DEGREE, *rows.shape)
        return np.stack([rows, *terms], axis=2)


@dataclass(eq=False, slots=True)
class ModelAtParameters:
    family: ParametricModel
    theta: Array
    matrix: Array  # [A B], n × (n + m)

    def system(self) -> StateSpace:
        """The sampled model, in scaled signals."""
        nominal = self.family.form.system
        a, b = np.hsplit(self.matrix, [nominal.states])
        return StateSpace(a, b, nominal.c, nominal.d, nominal.period)


def _held_response(rate: Array, duration: float) -> Array:
    """∫ exp(rate t) dt from 0 to `duration`, which is sound for an integrator too."""
    size = len(rate)
    joined = np.block([[rate, np.eye(size)], [np.zeros((size, 2 * size))]])
    return np.asarray(linalg.expm(joined * duration), dtype=float)[:size, size:]
