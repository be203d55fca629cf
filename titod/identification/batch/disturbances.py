"""What moves an output apart from the inputs: wild readings, sudden loads, cycles and drift."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from titod.identification.batch import residuals
from titod.identification.batch.distortion import distortion
from titod.identification.batch.output_error import OutputFit
from titod.identification.batch.series import FEWEST_CYCLES, SLOW_MODE, Series, Wander
from titod.identification.filters import bridged
from titod.models.arrays import Array, Mask

_MEDIAN_OF = 7  # readings, so that three wild ones in a row are found
_OUTLIER = 6.0  # standard deviations
_NEGLIGIBLE = 0.02  # of the output's spread; a smaller outlier does no harm
_DRIFTS = (0.003, 0.01, 0.03, 0.07, 0.15, 0.3, 0.55, 1.0)
_DECAY_SHARES = (0.1, 0.3)  # of the drift
_EVIDENCE = 10.0  # in variances of one sample, for a term of the noise model
_FIRST_DRIFT = 5.0  # radians in a record
# A cycle's peak in the errors' periodogram, over the median beside it. White noise reaches
# this in one bin of 2^25.
_PEAK, _NEIGHBOURS = 25.0, 16
_MOST_CYCLES = 4
_PADDING = 8  # points for each bin


def spikes(values: Array) -> Array:
    """How far each value is from the median of those around it."""
    windows = sliding_window_view(np.pad(values, _MEDIAN_OF // 2, mode="reflect"), _MEDIAN_OF)
    return np.asarray(values - np.sort(windows, axis=1)[:, _MEDIAN_OF // 2], dtype=float)


def plainly_wild(values: Array) -> Mask:
    """Lone readings further from their neighbours than all the others are from each other."""
    apart = spikes(values)
    usual = _OUTLIER / 2 * np.quantile(np.abs(apart), 0.95)
    others = float(np.ptp(values - apart))
    return np.asarray(np.abs(apart) > max(usual, 2 * others or math.inf), dtype=bool)


def first_guess(raw: Series, *, drifting: bool) -> Series:
    """Before any model: without the plainly wild readings, and ready for a slow drift."""
    valid = raw.valid.copy()
    valid[raw.valid] = ~plainly_wild(raw.y[raw.valid])
    series = replace(raw, y=bridged(raw.y, valid), valid=valid)
    if not drifting:
        return series
    return replace(series, wander=(Wander(min(_FIRST_DRIFT / raw.length, 0.1)),), modes=(1 + 0j,))


def next_guess(raw: Series, series: Series, fit: OutputFit, *, drifting: bool) -> Series:
    """`raw` as cleaned and weighted in the light of a fit to `series`."""
    predicted = series.y - series.coloured(fit.errors)
    errors = bridged(raw.y - predicted, raw.valid)
    valid = raw.valid & ~_wild(raw, spikes(errors))
    errors = bridged(errors, valid)
    series = replace(series, valid=valid)
    cycles = _cycles(series, series.whitened(errors))
    series = replace(series, modes=(*series.modes, *cycles))
    if drifting and not cycles:
        if not residuals.is_white(series, whitened := series.whitened(errors)):
            found = distortion(series, fit, whitened)
            errors = errors - series.coloured(found.explained + found.linear)
            predicted = predicted + series.coloured(found.linear - found.absorbed)
        # A load that drifts in front of an integrator or a slow lag takes a second stage.
        smooth = bool(np.abs(1 - fit.poles).min() * series.length < SLOW_MODE)
        wander = _best_wander(series, errors, smooth=smooth)
        if wander and (jumps := _jumps(series, errors)).any():
            errors = errors - jumps
            wander = _best_wander(series, errors, smooth=smooth)
        series = replace(series, wander=wander)
    return replace(series, y=predicted + errors)


def _wild(series: Series, values: Array) -> Mask:
    typical = float(np.quantile(np.abs(values[series.valid]), 0.95)) / 2
    return np.abs(values) > max(_OUTLIER * typical, _NEGLIGIBLE, 1.5 * series.resolution)


def _jumps(series: Series, errors: Array) -> Array:
    """A sudden load is taken out of the data: as a random walk it would cost the steady state."""
    changes = np.diff(errors, prepend=errors[0]) * (series.valid & np.roll(series.valid, 1))
    return np.cumsum(changes * _wild(series, changes))


def _cycles(series: Series, errors: Array) -> tuple[complex, ...]:
    """The pole of the strongest steady oscillation in the errors, if there is one."""
    if sum(map(series.is_cycle, series.modes)) >= _MOST_CYCLES:
        return ()
    record = max(series.records, key=lambda record: record.stop - record.start)
    tapered = series.masked(errors)[record] * np.sqrt(np.hanning(series.length))
    power = np.abs(np.fft.rfft(tapered)) ** 2
    if len(power) <= 2 * _NEIGHBOURS:
        return ()
    windows = sliding_window_view(np.pad(power, _NEIGHBOURS, mode="reflect"), 2 * _NEIGHBOURS + 1)
    peaks = FEWEST_CYCLES + np.argsort(power[FEWEST_CYCLES:-1])[::-1][:_NEIGHBOURS]
    below, above = np.hsplit(np.delete(windows[peaks], _NEIGHBOURS, axis=1), 2)
    lines = power[peaks] > _PEAK * np.maximum(np.median(below, axis=1), np.median(above, axis=1))
    # What a coarse sensor or rounding leaves is no disturbance.
    lines &= power[peaks] > (max(_NEGLIGIBLE, series.resolution) * series.length / 8) ** 2
    if not lines.any():
        return ()
    angles = 2 * np.pi / series.length * (peaks[lines][0] + np.linspace(-1, 1, 4 * _PADDING + 1))
    sizes = [abs(tapered @ np.exp(1j * angle * np.arange(series.length))) for angle in angles]
    return (complex(np.exp(1j * angles[np.argmax(sizes)])),)


def _best_wander(series: Series, errors: Array, *, smooth: bool) -> tuple[Wander, ...]:
    """The model of these errors that predicts them best, or none for white ones."""
    # A coarse sensor's rounding errors are correlated, but no drift.
    rounding = series.count * series.resolution**2 / 12
    signals = np.array([errors, np.ones(len(errors))])

    @cache
    def cost(stages: tuple[Wander, ...]) -> float:
        both = series.masked(replace(series, wander=stages).whitened(signals))
        total = rounding * math.prod(2 / (2 - stage.drift) for stage in stages)
        for left, offset in (both[:, record] for record in series.records):
            total += left @ left - (left @ offset) ** 2 / max(offset @ offset, 1e-300)
        terms = np.count_nonzero(stages)
        return float(total * (1 + terms * _EVIDENCE / series.count))

    if cost(()) < 3 * rounding or residuals.is_white(series, errors - errors[series.valid].mean()):
        return ()
    walk = min(((Wander(drift),) for drift in _DRIFTS), key=cost)
    options: list[tuple[Wander, ...]] = [(), walk]
    for drift in _DRIFTS:
        if drift >= walk[0].drift:
            options += [(Wander(drift, drift * share),) for share in _DECAY_SHARES]
        if smooth and drift <= walk[0].drift:
            options += [(Wander(x), Wander(drift)) for x in {drift, walk[0].drift}]
    return min(options, key=cost)
