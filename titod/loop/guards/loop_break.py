"""Finds a sensor that has come off its process, such as a probe that fell out of a heated block.

Such a sensor still reads plausible values, while the controller drives the rig to its limit. A load
or an unreachable setpoint does that too, but leaves the reading far above its value at rest. So the
rig trips when an actuator has been at full drive for minutes, and the reading levels off near rest:
either it never rose, or it has fallen back.

The guard sees every period in every mode, so a reset, a reload or a new model does not make it
forget. It works on block averages, and for both directions of each sensor. Within one direction,
readings are signed so that "up" is where the actuators push.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from titod.controllers.base import Controller
from titod.controllers.channels import Channels
from titod.loop.guards import thresholds
from titod.loop.guards.expectation import ProvenModel, expectation, pairing
from titod.loop.settings import LoopSettings
from titod.models.arrays import Array


class _BlockAverage(NamedTuple):
    y: Array
    u: Array
    effort: Array  # each actuator's share of the way from safe to its limit; 0 in open loop


@dataclass(slots=True)
class _Rise:
    """What one sensor has done in one direction since its actuators were last at rest."""

    start: float
    u_start: Array
    lowest: float
    highest: float
    held: float  # the highest reading that the setpoint still calls for
    u_held: Array  # the outputs that held it there

    @classmethod
    def beginning(cls, y: float, u: Array) -> "_Rise":
        return cls(y, u, y, y, y, u)

    def add(self, w: float, y: float, u: Array) -> None:
        self.highest = max(self.highest, y)
        if y >= self.held:
            self.held, self.u_held = y, u
        self.held = min(self.held, w)
        self.lowest = min(self.lowest, self.held)


class _Drive:
    """How hard the actuators push one sensor in one direction: 0 when safe, and 1 at most."""

    def __init__(self, gains: Array, channels: Channels) -> None:
        self._safe = channels.u_safe
        ends = gains * (np.array([channels.u_min, channels.u_max]) - channels.u_safe)
        self.reach = float(ends.max(axis=0).sum())
        self.reversible = bool(ends.min() < 0)
        self._weights = gains / (self.reach or math.inf)
        self._when_safe = float(self._weights @ channels.u_safe)

    def __call__(self, u: Array) -> float:
        return float(self._weights.dot(u)) - self._when_safe

    def parts(self, u: Array) -> Array:
        return self._weights * (u - self._safe)


class LoopBreakGuard:
    def __init__(self, settings: LoopSettings, controller: Controller) -> None:
        self._rises: dict[tuple[int, int], _Rise] = {}
        self._blocks: deque[_BlockAverage] = deque(maxlen=thresholds.LOOP_BREAK_BLOCKS)
        self._samples: list[list[float]] = []
        self._count, self._closed = 0, True
        self._u_lagged = settings.channels.u_start
        self.reconfigure(settings, controller)

    def reconfigure(self, settings: LoopSettings, controller: Controller) -> None:
        """`settings` has the controlled sensors only."""
        self._settings, self._controller = settings, controller
        self._model = ProvenModel(controller, settings, thresholds.LOOP_BREAK_BLOCKS)
        channels = settings.channels
        room = np.array([channels.u_min, channels.u_max]) - channels.u_safe
        self._room = np.where(room == 0, np.inf, room)
        self._drives: dict[tuple[int, int], _Drive] = {}  # for the present gains
        self._gains: Array | None = None
        self._block_periods = 0  # the controller is read in the next period

    def check(self, w: list[float], y: list[float], u: list[float], closed: bool) -> str | None:
        """The cause of a trip, or None. `closed` says that `u` aims at the setpoints `w`."""
        if not self._block_periods:
            self._stated = expectation(self._settings.stated_model, self._settings.channels)
            self._read_controller(saturated=False)
        if not self._rises:
            self._rest = np.array(y)  # the readings when every actuator was last at its safe value
            self._rises = {
                (index, sign): _Rise.beginning(sign * value, self._u_lagged)
                for index, value in enumerate(y)
                for sign in (1, -1)
            }
        if self._count % self._stride == 0:
            self._samples.append(y + u)
        self._count += 1
        self._closed &= closed
        return self._end_block(w) if self._count >= self._block_periods else None

    def _read_controller(self, *, saturated: bool) -> None:
        settings, channels = self._settings, self._settings.channels
        self._model.refresh(saturated=saturated)
        belief, expected, before = self._model.belief, self._model.expected, self._gains
        self._gains, self._lag = None, 0.0
        if expected is not None:
            self._gains, self._lag = expected.gain, expected.lag
            if belief.state == "fixed":
                self._stated = expected
        elif (applied := self._controller.belief().applied) is not None:
            self._gains, self._lag = pairing(applied.law, channels)
        if self._gains is None or self._gains is not before:
            self._drives = {}
        allowed_periods = settings.loop_break_time or max(
            thresholds.LOOP_BREAK_SECONDS / channels.period,
            thresholds.LOOP_BREAK_LAGS * self._lag,
            settings.response_time or 0.0,
        )
        self._block_periods = math.ceil(allowed_periods / thresholds.LOOP_BREAK_BLOCKS)
        self._stride = math.ceil(self._block_periods / thresholds.SAMPLES_IN_A_BLOCK)

    def _end_block(self, w: list[float]) -> str | None:
        channels = self._settings.channels
        mean = np.array([sum(signal) / len(signal) for signal in zip(*self._samples, strict=True)])
        y, u = mean[: channels.outputs], mean[channels.outputs :]
        effort = np.maximum(*(u - channels.u_safe) / self._room)
        self._blocks.append(_BlockAverage(y, u, effort if self._closed else 0 * effort))
        fading = math.exp(-self._count / max(self._lag, self._count))
        self._u_lagged = u + fading * (self._u_lagged - u)
        if not self._closed:
            away = np.abs(np.array([u, self._u_lagged]) - channels.u_safe) / channels.u_span
            self._rest = y if away.max() < thresholds.AT_REST else self._rest
        self._samples, self._count, self._closed = [], 0, True
        saturated = max(effort.tolist()) > thresholds.MEAN_DRIVE
        self._read_controller(saturated=saturated)
        cause, readings = None, y.tolist()
        for (index, sign), rise in self._rises.items():
            drive, value = self._drive(index, sign), sign * readings[index]
            if drive(u) < thresholds.AT_REST and drive(self._u_lagged) < thresholds.AT_REST:
                self._rises[index, sign] = _Rise.beginning(value, self._u_lagged)
            else:
                rise.add(sign * w[index], value, self._u_lagged)
                if saturated and not cause:
                    cause = self._cause(index, sign, sign * w[index], drive)
        return cause

    def _drive(self, index: int, sign: int) -> _Drive:
        if (index, sign) not in self._drives:
            channels = self._settings.channels
            if self._gains is not None:
                gains = sign * self._gains[index]
            else:  # with no law to go by, sensor i has actuator i, which pushes as is needed
                own = np.arange(channels.inputs) == min(index, channels.inputs - 1)
                gains = own * np.sign(self._u_lagged - channels.u_safe)
            self._drives[index, sign] = _Drive(gains, channels)
        return self._drives[index, sign]

    def _cause(self, index: int, sign: int, w: float, drive: _Drive) -> str | None:
        blocks, rise = self._blocks, self._rises[index, sign]
        if len(blocks) < thresholds.LOOP_BREAK_BLOCKS:
            return None
        u = blocks[-1].u
        efforts = np.array([block.effort for block in blocks])
        flat_out = (efforts[-1] > thresholds.FULL_DRIVE) & efforts.all(axis=0)
        pushing = drive.parts(u) * flat_out * (efforts.mean(axis=0) > thresholds.MEAN_DRIVE)
        if pushing.max() <= 0 or min(drive(block.u) for block in blocks) < thresholds.LEAST_DRIVE:
            return None
        first, middle, last = (sign * blocks[k].y[index] for k in (0, len(blocks) // 2, -1))
        final = _final_value(first, middle, last, w)
        rest = sign * self._rest[index]
        near_rest = abs(final - rest) < thresholds.NEAR_REST * (w - rest)
        if final >= w or (drive.reversible and not near_rest):
            return None
        channels = self._settings.channels
        begun = rise.held - first > thresholds.FALL_BEGUN * (rise.held - final)
        if begun and self._has_fallen_back(rise, final, drive, u):
            seen = f"has fallen from {sign * rise.held:.4g} to {sign * last:.4g}"
        elif self._never_rose(index, sign, final, w, drive):
            seen = f"levels off at {sign * last:.4g}, far from its setpoint of {sign * w:.4g},"
        else:
            return None
        return (
            f"loop break: {channels.sensors[index]} {seen} with "
            f"{channels.actuators[int(pushing.argmax())]} at its limit; look for a sensor that has "
            "come off, or an actuator without power"
        )

    def _has_fallen_back(self, rise: _Rise, final: float, drive: _Drive, u: Array) -> bool:
        if self._model.expected is None:
            assumed_rise = thresholds.RISE_BY_READING * abs(rise.held)
            explained = self._others_have_moved(drive, rise.u_held, u)
        else:
            assumed_rise = thresholds.RISE_BY_MODEL * drive(rise.u_held) * drive.reach
            explained = drive(u) < drive(rise.u_held) - thresholds.COUPLED_MOVE
        enough = thresholds.FALLEN_BACK * max(rise.held - rise.lowest, assumed_rise)
        was_driven = drive(rise.u_held) > thresholds.AT_REST
        return was_driven and rise.held - final > enough and not explained

    def _others_have_moved(self, drive: _Drive, before: Array, u: Array) -> bool:
        """Away from their safe values, and not in order to help."""
        channels = self._settings.channels
        moves = (np.abs(u - channels.u_safe) - np.abs(before - channels.u_safe)) / channels.u_span
        return bool((moves[drive.parts(u) <= 0] > thresholds.COUPLED_MOVE).any())

    def _never_rose(self, index: int, sign: int, final: float, w: float, drive: _Drive) -> bool:
        """A learnt model may be that of the loose probe, so only the user's own counts here."""
        channels, rise = self._settings.channels, self._rises[index, sign]
        added_drive = drive(self._blocks[-1].u) - max(drive(rise.u_start), 0)
        applied, stated = (
            None if known is None else _Drive(sign * known.gain[index], channels).reach
            for known in (self._model.expected, self._stated)
        )
        way, progress = w - rise.start, max(rise.highest, final) - rise.start
        by_setpoint = (w - final) / (
            thresholds.FURTHEST_SETPOINT_REVERSIBLE
            if drive.reversible
            else thresholds.FURTHEST_SETPOINT
        )
        if stated is not None:
            by_setpoint = min(by_setpoint, thresholds.WEAK_RESPONSE * stated)
        least = added_drive * max(thresholds.WEAK_RESPONSE * (applied or 0.0), by_setpoint)
        # Where the reading moved away and the setpoint did not, a load is at work.
        called_for = way > max(rise.start - final, thresholds.SMALLEST_STEP * (applied or 0.0))
        return (
            called_for
            and added_drive >= thresholds.LEAST_DRIVE
            and progress < min(least, thresholds.MOST_OF_THE_WAY * way)
        )


def _final_value(first: float, middle: float, last: float, w: float) -> float:
    """Where three evenly spaced readings level off, as an exponential; infinite if they do not."""
    earlier, later = middle - first, last - middle
    if later <= max(thresholds.STANDSTILL * (w - last), 0):
        return last
    if later > thresholds.SLOWING * earlier:
        return math.inf
    return last + later * later / (earlier - later)
