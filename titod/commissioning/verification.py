"""Tries a law on the rig: a small step on each setpoint, then a multisine at the actuators."""

import math
from dataclasses import astuple, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from titod.commissioning import thresholds as limit
from titod.commissioning.loop_test import LoopTest, OutOfControlError, VerificationError
from titod.commissioning.tuning import Tuned
from titod.controllers.channels import Channels
from titod.controllers.stages import Procedure, computed
from titod.identification.batch.fit import Fit
from titod.identification.batch.responses import step_response
from titod.identification.batch.validation import Agreement, agreement, free_run
from titod.identification.experiment.assessment import Identified
from titod.identification.experiment.loop_response import Band, averaged
from titod.identification.experiment.multisine import SHORTEST_CYCLE, Multisine
from titod.identification.experiment.record import ExperimentRecord
from titod.identification.experiment.thresholds import AIMED_ROOM
from titod.models.arrays import Array, ComplexArray


@dataclass(frozen=True, eq=False)
class VerificationPlan:
    """Sized by the model, to stay within what the experiment has already done."""

    setpoints: Array  # at which the steps end, and the multisine is played
    steps: Array
    noise: Array
    swings: Array  # of the sensors in the experiment
    signal: Multisine
    u_range: tuple[Array, Array]  # within which the untried law is kept


@dataclass(frozen=True, eq=False)
class Verification:
    peak_sensitivity: Band
    response_time: float  # seconds, of the slowest step
    agreement: Agreement  # of the model with these rows, which it has not seen

    @property
    def misfit(self) -> float:
        return float(self.agreement.misfit.max())

    def table(self) -> dict[str, Any]:
        """`[controller.verified]`."""
        figures = self.peak_sensitivity.value, self.response_time, self.misfit
        keys = "peak_sensitivity", "response_time", "misfit"
        return {key: float(f"{x:.3g}") for key, x in zip(keys, figures, strict=True)}


def plan_verification(channels: Channels, found: Identified, tuned: Tuned) -> VerificationPlan:
    record, fit = found.record, found.fit
    y, swings = record.cleaned_y[record.recent], np.ptp(record.cleaned_y, axis=0) / 2
    u_swings = np.clip(np.ptp(record.u, axis=0), 1e-4 * channels.u_span, record.envelope.largest)
    cycle = loop_cycle(tuned, channels)
    setpoints = y.mean(axis=0) if record.closed_loop else _heading(record, fit, 2 * cycle)
    limits = record.envelope.limits
    setpoints = setpoints.clip(*(y[-1] + AIMED_ROOM / 2 * (x - y[-1]) for x in astuple(limits)))
    room = limits.room(setpoints)

    soon = int(max(limit.STEP_TIME * cycle, 2 * np.max(fit.delays)))
    needed = np.linalg.pinv(step_response(fit.model, soon + 1)[-1] * u_swings / swings[:, None])
    steps = np.minimum(swings / np.maximum(np.abs(needed).max(axis=0), 1), limit.STEP_ROOM * room)

    signal = Multisine(cycle, u_swings, channels.u_rate * channels.period / 2)
    plant, feedback = _responses(tuned, signal.angles)
    to_u = np.linalg.inv(np.eye(channels.inputs) + feedback @ plant)
    added = np.fft.rfft(signal.runs, axis=1)[:, signal.harmonics, :, None] * math.sqrt(2) / cycle
    u_rms, y_rms = (np.linalg.norm(x @ added, axis=(1, 3)).max(0) for x in (to_u, plant @ to_u))
    allowed = np.append(u_swings / u_rms, np.minimum(swings, AIMED_ROOM * room) / y_rms)
    # A rig that needs feedback to stay up may need all of the range.
    reach = record.envelope.largest * (np.inf if record.closed_loop else limit.LAW_SWINGS)
    u_mean = record.u[record.recent].mean(axis=0)
    return VerificationPlan(
        setpoints,
        np.where(setpoints < y[-1], -steps, steps),
        fit.noise,
        swings,
        replace(signal, sizes=u_swings * min(allowed.min() / limit.SIGNAL_PEAK, 1.0)),
        (u_mean - reach, u_mean + reach),
    )


def _heading(record: ExperimentRecord, fit: Fit, periods: int) -> Array:
    """Where the sensors go with the actuators at their mean, and so where those have room."""
    u, y = record.u[record.latest], record.cleaned_y[record.latest]
    held = np.tile(record.u[record.recent].mean(axis=0), (periods, 1))
    predicted = free_run(fit, np.vstack([u, held]), y)
    return np.asarray(y[-1] + predicted[-1] - predicted[len(y) - 1])


def _responses(tuned: Tuned, angles: Array) -> tuple[ComplexArray, ...]:
    """Of the model, and of the feedback."""
    return tuple(x.at(np.exp(1j * angles)) for x in (tuned.fit.model, tuned.design.law.feedback()))


def loop_cycle(tuned: Tuned, channels: Channels) -> int:
    """The periods in a cycle at the bandwidth of the slowest loop."""
    cycles = np.geomspace(limit.LONGEST_CYCLE, SHORTEST_CYCLE, 40)
    plant, feedback = _responses(tuned, 2 * np.pi / cycles)
    scales = tuned.design.output_scales(tuned.fit.model, channels)
    loop = np.eye(len(scales)) + plant @ feedback * scales / scales[:, None]
    gains = 1 / np.linalg.svd(loop, compute_uv=False)[:, -1]
    beyond = gains > max(limit.BANDWIDTH_GAIN, limit.BELOW_PEAK * gains.max())
    return round(float(cycles[beyond.argmax() if beyond.any() else -1]))


def verify(
    test: LoopTest, plan: VerificationPlan, tuned: Tuned, max_sensitivity: float
) -> Procedure[Verification]:
    """Raises VerificationError."""
    test.setpoints, test.u_range = plan.setpoints - plan.steps, plan.u_range
    yield from test.run(1)
    test.watch_room(plan.setpoints, limit.RUNAWAY * plan.swings + np.abs(test.errors[-1]))
    yield from _settle(test, plan, cycles=1, calm=1)
    first, periods = len(test.injection.rows), []
    for setpoints in test.setpoints + np.diag(plan.steps).cumsum(axis=0):
        periods.append((yield from _step(test, plan, setpoints)))

    signal, responses, test.held_back = plan.signal, [], 0
    fit, known = tuned.fit, _responses(tuned, signal.angles)[1]
    scales = tuned.design.output_scales(fit.model, test.channels)
    for repeat in range(limit.MOST_REPEATS):
        response, signal = yield from test.measure(replace(signal, seed=repeat), cycles=1)
        responses.append(replace(response, known_feedback=known, scales=scales))
        if (yield from computed(averaged(responses).noisy_width)) < limit.WIDEST_BAND:
            break
    if test.held_back > limit.MOST_HELD_BACK * signal.cycle * len(responses) * len(signal.sizes):
        raise OutOfControlError("the controller kept asking for moves far beyond the experiment's")
    rows = np.array(test.injection.rows[first:])[:, test.channels.inputs :]
    u, y = np.hsplit(rows, [test.channels.inputs])
    agreed = yield from computed(partial(agreement, fit, u, y, drift=signal.angles[0]))
    # A loop that hardly acts has a low peak and small errors, but is not the one that was designed.
    if agreed.misfit.max() > limit.WORST_MISFIT:
        raise VerificationError("the rig did not respond as the model predicts")
    # A misfit widens what is stated, but must not excuse a high peak.
    doubt = float(np.clip(agreed.misfit.max(), limit.ONE_CYCLE_ERROR, limit.WIDEST_BAND))
    peak = yield from computed(partial(averaged(responses).peak, "S", doubt))
    if peak.low > max_sensitivity or peak.value > 2 * max_sensitivity:
        raise VerificationError(
            f"its peak sensitivity was {peak.value:.3g}, above {max_sensitivity:g}"
        )
    return Verification(peak, max(periods) * test.channels.period, agreed)


def _step(test: LoopTest, plan: VerificationPlan, setpoints: Array) -> Procedure[int]:
    """Gives the periods that it took. With friction it is enough that the errors stay small."""
    first, test.setpoints = len(test.errors), setpoints
    if periods := (yield from _settle(test, plan, limit.LONGEST_STEP, calm=2)):
        return periods
    left = np.sqrt(np.mean(np.square(test.errors[-plan.signal.cycle :]), axis=0))
    if (left > np.abs(plan.steps) + 2 * plan.noise + limit.UNSETTLED_SWINGS * plan.swings).any():
        raise OutOfControlError("the loop did not settle after a small step")
    return len(test.errors) - first


def _settle(test: LoopTest, plan: VerificationPlan, cycles: int, calm: int) -> Procedure[int]:
    """The periods until the errors vanish for `calm` windows, or 0 if not within the `cycles`."""
    window = plan.signal.cycle // 10
    band = limit.SETTLED * np.abs(plan.steps) + 3 * plan.noise / math.sqrt(window)
    means: list[Array] = []
    while len(means) * window < cycles * plan.signal.cycle:
        yield from test.run(window)
        means.append(np.mean(test.errors[-window:], axis=0))
        if len(means) >= calm and (np.abs(means[-calm:]) < band).all():
            return max(len(means) - calm, 1) * window
    return 0
