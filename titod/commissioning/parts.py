"""Splits a rig into its nonlinear parts and the linear model between them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from titod.config.controllers.two_dof import TwoDofSection
from titod.config.described_parts import rig_parts
from titod.config.rig import RigFile
from titod.controllers.channels import Channels
from titod.controllers.nonlinear.compensation import Compensation
from titod.errors import DesignError, FitError
from titod.identification.batch.fit import Fit
from titod.identification.experiment.record import ExperimentRecord
from titod.identification.nonlinear import thresholds as limit
from titod.identification.nonlinear.search import (
    Observed,
    best_trial,
    found_parts,
    is_searchable,
    linear_signals,
    with_fewer_parts,
)
from titod.models.arrays import Array


class SplitRig(NamedTuple):
    fit: Fit  # of the linear model
    tuning: TwoDofSection  # with the parts that were found


@np.errstate(all="ignore")
def split_parts(
    channels: Channels,
    tuning: TwoDofSection,
    record: ExperimentRecord,
    fit: Fit,
    further: Sequence[Array] = (),
) -> SplitRig:
    """`fit` is the linear fit of the `record`, and `further` has stretches of rows of [u, y].

    If `tuning` has `fitted_parts` already, no others are looked for.
    """
    known, plain = tuning.all_parts(channels), SplitRig(fit, tuning)
    u, y, starts = record.u, np.where(fit.wild, np.nan, record.y), record.starts
    for rows in further:
        starts += (len(u),)
        u, y = np.hsplit(np.vstack([np.hstack([u, y]), rows]), [channels.inputs])
    is_linear = not further and fit.misfit.max() < limit.LEAST_EFFECT / 2
    settled = is_linear or tuning.fitted_parts is not None
    rest_y = record.cleaned_y[: limit.RESTING_ROWS].mean(axis=0)
    limits = channels.u_min, channels.u_max
    data = Observed(u, y, starts, channels.u_start, rest_y, limits)
    if not is_searchable(data, fit.model):
        return (
            SplitRig(replace(record, u=known.delivered(record.u)).fit(), tuning) if known else plain
        )
    if settled and not known:
        return plain
    best = best_trial(data, fit.model, known, searches=not settled)
    integrating = None if fit.integrating.any() else False  # no part makes a rig integrate
    for trial in with_fewer_parts(best):
        if not trial.parts:
            break
        u, y = (x[: len(record)] for x in linear_signals(trial))
        y[np.isnan(data.y[: len(record)])] = np.nan
        try:
            linear = replace(record, u=u, y=y).fit(integrating=integrating)
            Compensation(trial.parts, linear.model, channels)
        except (FitError, DesignError):
            if not trial.own_parts:
                raise
        else:
            linear = replace(linear, misfit_without_parts=fit.misfit)
            return SplitRig(linear, tuning.with_fitted(found_parts(trial), channels))
    return plain


def part_lines(rig: RigFile, table: dict[str, Any]) -> list[str]:
    return [x.text for x in rig_parts(rig, TwoDofSection.model_validate(table))]
