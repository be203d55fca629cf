"""Chooses one output's order and delays: the simplest that the data cannot refute."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from titod.identification.batch import residuals
from titod.identification.batch import thresholds as limit
from titod.identification.batch.delay_search import best_lags
from titod.identification.batch.output_error import (
    Lags,
    OutputFit,
    polish,
    pruned,
    search,
    with_slowest_integrating,
    with_span,
)
from titod.identification.batch.responses import step_response
from titod.identification.batch.series import Series
from titod.models.arrays import ComplexArray


@dataclass(frozen=True)
class Choices:
    order: int | None = None
    delay: int | None = None
    drifting: bool = False
    integrating: bool | None = None


def fits_by_order(series: Series, choices: Choices, known: Sequence[OutputFit]) -> list[OutputFit]:
    """Fits of rising order, each started from the last, until more bring nothing."""
    inputs = len(series.u)
    highest = choices.order or max(1, min(limit.MAX_ORDER, series.count // (6 * (inputs + 2))))
    delays, smooth = [choices.delay or 0] * inputs, _typical_pole(series)
    candidates: list[OutputFit] = []
    for order in range(1, highest + 1):
        starts = [fit.poles for fit in known if fit.order == order][-1:]
        starts = starts or [np.full(order, smooth, dtype=complex)]
        starts += [np.append(fit.poles, 0.0) for fit in candidates[-1:]]
        # Lags and a dead time, without zeros, are the usual shape of a process.
        for terms in (1, order + 1) if order <= 2 else (order + 1,):
            fit = _fit_from(series, starts, _lags(delays, terms), choices)
            if order in (2, 3) and choices.delay is None and max(delays) > limit.LIKE_A_LAG:
                # A delay may only stand for a further lag, which no small step would find.
                slower = fit.poles[np.argsort(np.abs(1 - fit.poles))[: order - 1]].real
                poles = np.append(slower, math.exp(-1 / max(delays))).astype(complex)
                prompt = _fit_from(series, [poles], _lags([0] * inputs, terms), choices)
                fit = simplest_adequate(series, [fit, prompt])
            if terms == 1 and all(fit.cost < other.cost for other in candidates):
                starts, delays = [fit.poles, starts[0]], _earlier(fit, choices)
            candidates.append(fit)
        delays = _earlier(candidates[-1], choices)
        if choices.order is None:
            best = simplest_adequate(series, candidates)
            if order >= best.order + (
                1 if residuals.is_white(series, best.errors) else limit.PATIENCE
            ):
                break
    if choices.order is None and choices.drifting and series.moves > limit.FEW_MOVES:
        return [fit for fit in candidates if not _rings_like_a_drift(series, fit)]
    return [fit for fit in candidates if choices.order in (None, fit.order)]


def _rings_like_a_drift(series: Series, fit: OutputFit) -> bool:
    """In a record of many moves, a further resonance only fits a drift if it hardly repeats.

    So does one that hardly decays, and that the inputs hardly move.
    """
    poles = fit.poles[fit.poles.imag > 0]
    whole = np.log(poles) * series.length
    slow = (whole.imag < 2 * np.pi * limit.FEW_CYCLES) & (-whole.real < whole.imag / 2)
    lasting = poles[-whole.real < limit.LASTING_DECAY].tolist()
    is_unmoved = (_share_of_a_step(series, fit, pole) < limit.CLOSE for pole in lasting)
    return fit.order > 2 and (bool(slow.any()) or any(is_unmoved))


def _share_of_a_step(series: Series, fit: OutputFit, pole: complex) -> float:
    """The amplitude of this pole's ringing, from its residue, over the largest step response."""
    model, gap = replace(fit.realisation()[0], period=1.0), 1e-8
    amplitude = 2 * gap * np.abs(model.at(pole + gap)).max() / abs(1 - pole)
    return float(amplitude / (np.abs(step_response(model, series.length)).max() + 1e-300))


def _fit_from(
    series: Series, starts: list[ComplexArray], lags: Lags, choices: Choices
) -> OutputFit:
    fit = min((search(series, poles, lags) for poles in starts), key=lambda fit: fit.cost)
    pinned, lag = with_slowest_integrating(fit.poles)
    if series.stable and fit.order > 1 and lag > limit.AS_AN_INTEGRATOR * series.length:
        # Steps that would take this pole past 1 are refused, and the other poles stall with it.
        others = polish(series, search(series, pinned, lags).poles, lags).poles
        freed = polish(series, np.where(others == 1, series.radius, others), lags)
        fit = min(fit, freed, key=lambda fit: fit.cost)
    longest = longest_delay(series.length)
    if fit.order > 2:  # the low orders have searched widely, and err on the long side
        longest = min(longest, max(span.start for span in lags) + limit.DELAY_REACH)
    for _ in range(limit.DELAY_SEARCHES if choices.delay is None else 0):
        moved = best_lags(series, fit, longest)
        trial = fit if moved == fit.lags else search(series, fit.poles, moved)
        # Without zeros, the delay is all that can shape the start of the response.
        short = len(lags[0]) == 1 and max(span.start for span in moved) < limit.LONG_DELAY
        dearer = (
            0 if short else max(counted_terms(trial) - counted_terms(fit), 0) + (len(lags[0]) > 1)
        )
        if trial is fit or is_unrefuted(series, fit, trial, dearer):
            break
        fit = trial
    return polish(series, fit.poles, fit.lags)


def _earlier(fit: OutputFit, choices: Choices) -> list[int]:
    """The delays for the next fit: a period less, as a low order takes lag for delay."""
    if choices.delay is not None:
        return [choices.delay] * len(fit.lags)
    return [max(span.start - 2, 0) for span in fit.lags]


def _lags(delays: Sequence[int], terms: int) -> Lags:
    return tuple(range(delay + 1, delay + 1 + terms) for delay in delays)


def _typical_pole(series: Series) -> float:
    """Of a filter to start from, about as smooth as the output is under its noise."""
    found = residuals.correlation(series, series.y - series.y[series.valid].mean())
    periods = int(np.append(found < 0.8 * found[0], True).argmax())
    return math.exp(-1 / max(periods, 0.5))


def longest_delay(rows: int) -> int:
    """That a record of this length can show."""
    return min(limit.MAX_DELAY, int(rows * limit.DELAY_SHARE))


def is_unrefuted(series: Series, simpler: OutputFit, fit: OutputFit, saved: float) -> bool:
    """Whether `fit` is not enough better than one that has `saved` parameters fewer."""
    return math.log(simpler.cost / fit.cost) < saved * residuals.price(series, fit.errors)


def counted_terms(fit: OutputFit) -> float:
    """The number of parameters, with more for two shapes that a lag explains more plausibly.

    One is a long delay, which is the best of many. The other is a first-order response that
    starts with a jump the wrong way.
    """
    delays = sum(
        1 + math.log2(1 + (x.start - 1) / limit.LONG_DELAY) for x in fit.lags if x.start > 1
    )
    weights = fit.path_weights()
    jumps = 0 if fit.order > 1 else int((weights[:, 0] * weights.sum(axis=1) < 0).sum())
    return fit.order + sum(map(len, fit.lags)) + delays + limit.JUMP_TERMS * jumps


def simplest_adequate(series: Series, candidates: Sequence[OutputFit]) -> OutputFit:
    """The best of the candidates by Schwarz's criterion, ignoring details too small to matter."""
    closest = min(candidates, key=lambda fit: fit.cost)
    price = residuals.price(series, closest.errors)
    if _is_disturbed(series, closest):
        # A high order absorbs the disturbances, so its own errors understate them.
        price = max(residuals.price(series, fit.errors) for fit in candidates)
    power = float(series.target[series.valid].var()) * series.count

    def score(fit: OutputFit, detail: float) -> float:
        floor = detail**2 * power
        each = max(price, 0.1 * floor / (closest.cost + floor))
        return math.log(fit.cost + floor) + each * (counted_terms(fit) + fit.order)

    detail = max(limit.WORTHWHILE, limit.ONE_MOVE / max(series.moves, 1) ** 1.5)
    best = min(candidates, key=lambda fit: score(fit, detail))
    # Two lags in a row, or one for each input, are so usual that even one move may show them.
    usual = [x for x in candidates if max(map(len, x.lags)) == 1 or x.order <= min(len(x.lags), 2)]
    return min(usual, key=lambda fit: score(fit, limit.WORTHWHILE)) if best in usual else best


def _is_disturbed(series: Series, fit: OutputFit) -> bool:
    """Whether the errors are large, and more than sensor noise."""
    large = fit.cost > limit.CLOSE**2 * series.count
    return large and residuals.independent_samples(series, fit.errors) < series.count / 2


def without_spare_terms(series: Series, fit: OutputFit, choices: Choices) -> OutputFit:
    """Without the terms and delays that do not earn their place."""
    price = math.log(series.count) / series.count
    if choices.delay is None:
        # Among hundreds of delays, one fits a path that is only noise better by chance.
        for index, span in enumerate(fit.lags):
            if span.start > limit.SPARE_TERMS:
                lags = with_span(fit.lags, index, range(1, 1 + len(span)))
                trial = polish(series, fit.poles, lags, steps=2)
                fit = trial if is_unrefuted(series, trial, fit, 2) else fit
    fit = pruned(series, fit, price, lambda span: span[:-1])
    if choices.delay is None:
        fit = pruned(
            series, fit, price, lambda span: span[1:] if span[0] <= limit.MAX_DELAY else span
        )
    return polish(series, fit.poles, fit.lags)
