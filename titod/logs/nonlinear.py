"""`identify --nonlinear`: the study of a log, with parts around its linear model."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from titod.errors import InputError
from titod.identification.batch.fit import Fit, fit_model
from titod.identification.batch.validation import free_run
from titod.identification.nonlinear import thresholds as limit
from titod.identification.nonlinear.folds import unfolded_trial
from titod.identification.nonlinear.refinement import response
from titod.identification.nonlinear.search import (
    Observed,
    best_trial,
    found_parts,
    is_searchable,
    linear_signals,
)
from titod.logs.study import Prediction, Study, percent_on
from titod.models.arrays import Array, Mask
from titod.models.nonlinear.parts import Parts

_MAY_FOLD = 80.0  # percent; a reading that a linear model fits better does not turn back


@np.errstate(all="ignore")
def with_parts(study: Study, declared: Parts, *, searches: bool, **choices: Any) -> Study:
    """The linear `study`, made again on the same rows. `choices` go to `fit_model`."""
    fitted = [x for x in study.predictions if x.fitted.any()]
    model = partial(_model, study, fitted, declared, searches, choices)
    found, fit, linear_y = model([x.fitted for x in fitted])
    if not (found or declared):
        return study
    known = iter(linear_y)
    predictions = [
        replace(x, y=_free_run(found | declared, fit, x, next(known) if x.fitted.any() else None))
        for x in study.predictions
    ]
    if study.on_whole_logs and not all(x.fitted.all() for x in fitted):
        found, fit, _ = model([np.ones_like(x.fitted) for x in fitted])
    scored, seen = (percent_on(predictions, rows) for rows in ("scored", "fitted"))
    return replace(
        study,
        fit=fit,
        predictions=predictions,
        fit_percent=scored,
        fitted_percent=seen,
        parts=found,
    )


def _model(
    study: Study,
    logs: Sequence[Prediction],
    declared: Parts,
    searches: bool,
    choices: dict[str, Any],
    rows: Sequence[Mask],
) -> tuple[Parts, Fit, list[Array]]:
    """The parts, the linear model between them, and its outputs in each log's `rows`."""
    u = np.vstack([x.log.u[own] for x, own in zip(logs, rows, strict=True)])
    y = np.vstack(
        [
            np.where(x.log.valid[:, None], x.log.y, np.nan)[own]
            for x, own in zip(logs, rows, strict=True)
        ]
    )
    starts, limits = (
        np.cumsum([own.sum() for own in rows[:-1]], dtype=int).tolist(),
        (u.min(axis=0), u.max(axis=0)),
    )
    data = Observed(u, y, starts, u.mean(axis=0), np.nanmean(y, axis=0), limits, free_run=True)

    def linear(v: Array, z: Array) -> Fit:
        valid = np.isfinite(y).all(axis=1)
        return fit_model(v, z, logs[0].log.period, valid=valid, starts=starts, **choices)

    plain = linear(u, y)
    if not is_searchable(data, plain.model):
        raise InputError(
            f"--nonlinear fits at most {limit.MOST_CHANNELS} inputs and outputs and "
            f"{limit.MOST_ROWS} samples; name fewer columns, or give a longer --period"
        )
    tame = replace(data, y=np.where(plain.wild, np.nan, y))
    trial = best_trial(tame, plain.model, declared, searches=searches)
    poor = np.flatnonzero(study.fitted_percent < _MAY_FOLD).tolist()
    if searches and (poor := [i for i in poor if i not in declared.sensor_curves]):
        # From all rows, as what a linear fit calls wild may be the fold.
        folded = unfolded_trial(data, declared, poor, lambda v, z: linear(v, z).model)
        trial = folded if folded.predicts_better(trial) else trial
    if not choices["drifting"]:
        trial = trial.in_free_run()
    v, z = linear_signals(trial)
    fit = replace(linear(v, z), misfit_without_parts=plain.misfit) if trial.parts else plain
    return found_parts(trial), fit, np.split(z, starts)


def _free_run(parts: Parts, fit: Fit, each: Prediction, known: Array | None) -> Array:
    """`known` has the linear model's outputs in the first rows, which give its first state."""
    log, v = each.log, parts.delivered(each.log.u)
    if known is None and all(np.all(x.slopes >= 0) for x in parts.sensor_curves.values()):
        known = log.y.copy()
        for i, curve in parts.sensor_curves.items():
            known[:, i] = curve.inverse(known[:, i])
    z = free_run(fit, v, known, log.valid)
    if flow := parts.flow:
        rest = np.array(flow.inputs) if flow.inputs else log.u.mean(axis=0)
        varying, nominal = (
            response(x, fit.model, log.u, log.y, rest) for x in (parts, replace(parts, flow=None))
        )
        z += (varying - varying[0]) - (nominal - nominal[0])
    for i, curve in parts.sensor_curves.items():
        z[:, i] = curve(z[:, i])
    return z
