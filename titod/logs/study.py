"""Fits a model to one or more logs, and scores it on the best data that it has not seen."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from titod.errors import InputError
from titod.identification.batch.fit import Fit
from titod.identification.batch.holdout import best_fit, fit_and_validate
from titod.identification.batch.thresholds import DELAY_SHARE, MAX_DELAY
from titod.identification.batch.validation import fit_percent, free_run
from titod.logs.log import Log
from titod.models.arrays import Array, Mask
from titod.models.nonlinear.parts import Parts

_STEP_TEST_MOVES = 2  # of each input: there, and back
# With a delay that is cut short, a model fits less than this percentage or has this much of one.
_CLOSE_FIT, _SHORT_DELAY = 90.0, 0.25
_CLEARLY_LESS = 0.8  # of the errors; among so many delays, one fits a little better by chance
_COARSER = 5  # times, from one look to the next
_SPARE = 0.9  # of the longest delay, since a coarse look can find it too short


class ScoredOn(StrEnum):
    SECOND_HALF = "second half"
    VALIDATION = "validation log"
    WHOLE_LOG = "whole log"  # a step test has no second half that could judge the first


@dataclass(frozen=True, eq=False)
class Prediction:
    """A log beside the free run of the model that was scored."""

    log: Log
    y: Array  # (samples, outputs)
    fitted: Mask  # the rows that the model was fitted on
    scored: Mask


@dataclass(frozen=True, eq=False)
class Study:
    fit: Fit
    on_whole_logs: bool  # else on their first halves
    scored_on: ScoredOn
    predictions: list[Prediction]  # the logs that were fitted, then those for validation
    fit_percent: Array  # for each output
    fitted_percent: Array  # on the rows that were fitted
    parts: Parts = field(default_factory=Parts)  # that were fitted around the linear model

    @property
    def logs(self) -> list[Log]:
        return [each.log for each in self.predictions if each.fitted.any()]

    @property
    def seconds(self) -> float:
        """Of the longest fitted log."""
        return max(len(log.u) * log.period for log in self.logs)

    @property
    def input_spans(self) -> Array:
        """The largest range of each input within a fitted log; 0 if it never moves."""
        return input_spans(self.logs)


def input_spans(logs: Sequence[Log]) -> Array:
    return np.asarray(np.max([np.ptp(log.u, axis=0) for log in logs], axis=0), dtype=float)


def study_logs(
    logs: Sequence[Log], validation: Sequence[Log], refit: bool, **choices: Any
) -> Study:
    """All have the same period and units. `choices` go to `best_fit`. Raises InputError."""
    if not input_spans(logs).any():
        raise InputError(
            f"{logs[0].origin}: no input ever changes; log while you step the inputs, or, if the "
            "log begins at a step, give the inputs before it with --inputs-before"
        )
    u, y = (np.vstack([getattr(log, key) for log in logs]) for key in "uy")
    valid, period = np.concatenate([log.valid for log in logs]), logs[0].period
    starts = np.cumsum([len(log.u) for log in logs])[:-1].tolist()

    def on_whole_logs() -> Fit:
        return best_fit(u, y, period, valid=valid, starts=starts, **choices)

    if validation or _are_step_tests(logs):
        fit = on_whole_logs()
        predictions = [_prediction(fit, log, fitted=True, scored=not validation) for log in logs]
        predictions += [_prediction(fit, log, fitted=False, scored=True) for log in validation]
        scored_on, refit = ScoredOn.VALIDATION if validation else ScoredOn.WHOLE_LOG, True
    else:
        holdout = fit_and_validate(u, y, period, valid, starts=starts, **choices)
        parts = zip(
            logs, *(np.split(x, starts) for x in (holdout.predicted, holdout.fitted)), strict=True
        )
        predictions = [Prediction(log, run, early, ~early) for log, run, early in parts]
        fit, scored_on = on_whole_logs() if refit else holdout.fit, ScoredOn.SECOND_HALF
    scores = percent_on(predictions, "scored"), percent_on(predictions, "fitted")
    return Study(fit, refit, scored_on, predictions, *scores)


def with_long_delays(study: Study, study_at: Callable[[float], Study]) -> Study:
    """A dead time of more rows than a model can hold is fitted at a longer period.

    `study_at` fits the same logs at another period. The shortest that holds the delays wins.
    """
    period = coarse = study.logs[0].period
    if study.fitted_percent.min() > _CLOSE_FIT and _delay_share(study) < _SHORT_DELAY:
        return study
    while study.seconds * DELAY_SHARE > MAX_DELAY * coarse:
        coarse *= _COARSER
        share = _delay_share(study_at(coarse)) / _SPARE
        if share < 1 < (factor := math.ceil(share * coarse / period)):
            other = study_at(factor * period)
            allowed = 1.0 if _delay_share(study) > _SPARE else _CLEARLY_LESS
            # Only an output that has such a delay can show that it is real.
            is_late = np.max(other.fit.delays, axis=1) * factor > _SPARE * MAX_DELAY
            if (100 - other.fitted_percent < allowed * (100 - study.fitted_percent))[is_late].any():
                return _with_note(other, factor)
    return study


def _delay_share(study: Study) -> float:
    """Of the longest delay that a model can hold."""
    return float(np.max(study.fit.delays)) / MAX_DELAY


def _with_note(study: Study, factor: int) -> Study:
    first, *others = study.predictions
    note = (
        f"the period is made {factor} times as long, as a delay may be {MAX_DELAY} periods at most"
    )
    noted = replace(first, log=replace(first.log, notes=[*first.log.notes, note]))
    return replace(study, predictions=[noted, *others])


def percent_on(predictions: Sequence[Prediction], which: str) -> Array:
    """On the `fitted` or the `scored` rows. Each log counts from its own mean."""
    measured, predicted = [], []
    for each in predictions:
        if (rows := getattr(each, which) & each.log.valid).any():
            mean = each.log.y[rows].mean(axis=0)
            measured.append(each.log.y[rows] - mean)
            predicted.append(each.y[rows] - mean)
    return fit_percent(np.vstack(measured), np.vstack(predicted))


def _prediction(fit: Fit, log: Log, fitted: bool, scored: bool) -> Prediction:
    rows = len(log.u)
    run = free_run(fit, log.u, log.y, log.valid)
    return Prediction(log, run, np.full(rows, fitted), np.full(rows, scored))


_JUMP = 0.1  # of the range; a measured input's noise is smaller
_BLOCKS = 50  # whose medians show slow moves without the noise


def jumps(u: Array, span: float) -> NDArray[np.intp]:
    """The rows at which the input begins a quick change of more than a tenth of `span`."""
    is_quick = np.abs(np.diff(u)) > _JUMP * span
    return np.flatnonzero(np.diff(is_quick, prepend=False) & is_quick) + 1


def count_moves(u: Array, span: float) -> int:
    """Steps, with a slow change counted by how many times it covers `span`."""
    if not span > 0 or len(u) < 2:
        return 0
    medians = [np.median(block) for block in np.array_split(u, min(_BLOCKS, len(u)))]
    return max(len(jumps(u, span)), round(float(np.abs(np.diff(medians)).sum() / span)))


def _are_step_tests(logs: Sequence[Log]) -> bool:
    """So few moves that some input has none in the first halves, or none in the second."""
    spans = input_spans(logs)

    def moves(part: slice | None, log: Log) -> list[int]:
        return list(map(count_moves, log.u[part or slice(None)].T, spans))

    if max(max(moves(None, log)) for log in logs) > _STEP_TEST_MOVES:
        return False
    # A step late in the first half has shown too little by its end.
    early = np.sum([moves(slice(len(log.u) // 3), log) for log in logs], axis=0)
    late = np.sum([moves(slice(len(log.u) // 2, None), log) for log in logs], axis=0)
    return not ((early > 0) & (late > 0))[spans > 0].all()
