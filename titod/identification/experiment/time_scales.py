"""How much of a model's step response an experiment has to learn.

A rig that settles is learnt until it has settled. An integrator never does, and a slow, powerful
rig is controlled long before it does, so for those the loop's own time scale sets the horizon.
"""

from dataclasses import dataclass

import numpy as np

from titod.identification.batch.fit import Fit
from titod.identification.batch.responses import step_response
from titod.identification.experiment import thresholds as limit
from titod.identification.experiment.record import ExperimentRecord
from titod.models.arrays import Array, Mask


@dataclass(frozen=True, eq=False)
class TimeScales:
    """Times are in periods."""

    unsettled: Mask  # the sensors that integrate, or are so slow that they might
    horizons: Array  # over which step responses are judged, around the loop's bandwidth
    time_constants: Array  # each sensor's dominant one, or the loop's own if that is far less
    holds: Array  # the longest hold that is of use to each sensor

    @classmethod
    def of(cls, fit: Fit, record: ExperimentRecord) -> "TimeScales":
        rows, outputs = len(record), fit.model.outputs
        delays = np.max(fit.delays, axis=1)
        if (growth := np.abs(fit.model.poles()).max() - 1) > 1 / rows:
            # A controller sets the pace, and a response soon says nothing but its growth rate.
            horizons = np.minimum(delays + 2 + int(limit.UNSTABLE_HORIZON / growth), rows // 2)
            ones = np.ones(outputs)
            return cls(ones < 0, horizons, ones, ones * limit.GAIN_HOLD * limit.LOOP_PERIODS[0])
        step = step_response(fit.model, 2 * rows) * record.envelope.largest
        size = np.abs(step).max(axis=2)
        unsettled = np.abs(step[-1] - step[rows]).max(axis=1) > limit.UNSETTLED * size.max(axis=0)

        clear = size > limit.CLEAR_NOISE * fit.noise
        rise = np.where(clear.any(axis=0), clear.argmax(axis=0), len(step)) - delays
        # The part of a response that a loop depends on; the rest is left to its integral action.
        loop = np.clip(limit.LOOP_RISES * np.maximum(rise, 0) + delays, *limit.LOOP_PERIODS)
        # The steady-state gain needs some holds as long as the lag, however quick the loop is.
        # Beside an integrator they would use up its room, and leave the swing too small.
        worthwhile = limit.WORTHWHILE_LAG * (not fit.integrating.any())
        lags = np.minimum(_dominant_lags(step), np.maximum(loop, worthwhile))
        horizons = np.minimum(delays + np.maximum(loop, lags).astype(int), rows // 2)
        holds = np.minimum(3 * lags, limit.GAIN_HOLD * np.maximum(loop, lags))
        return cls(unsettled, horizons, lags, holds)


def _dominant_lags(step: Array) -> Array:
    """Each sensor's time constant, judged at a band wide enough to ignore a doubtful slow tail."""
    band = limit.DOMINANT_BAND * np.abs(step).max(axis=(0, 2))
    outside = np.abs(step - step[-1]).max(axis=2) > band
    periods = np.where(outside.any(axis=0), len(step) - outside[::-1].argmax(axis=0), 1)
    return np.asarray(periods / -np.log(limit.DOMINANT_BAND))
