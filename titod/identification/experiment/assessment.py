"""Decides from an experiment's record so far: a model, more data, or a fault of the rig."""

from dataclasses import dataclass

import numpy as np

from titod.errors import FitError
from titod.identification.batch.fit import Fit
from titod.identification.batch.uncertainty import (
    Uncertainty,
    rival_needs_another_law,
    uncertainty_along,
)
from titod.identification.experiment import thresholds as limit
from titod.identification.experiment.diagnosis import Diagnosis, diagnose, misfit_remedy
from titod.identification.experiment.input_design import InputDesign, design_input
from titod.identification.experiment.record import ExperimentRecord
from titod.identification.experiment.rest import Rest
from titod.identification.experiment.time_scales import TimeScales


@dataclass(frozen=True, eq=False)
class Identified:
    record: ExperimentRecord
    fit: Fit


@dataclass(frozen=True, eq=False)
class Unfinished:
    reason: str
    design: InputDesign
    diagnosis: Diagnosis | None
    rows_needed: int  # a guess
    stable: bool  # surely, so the rig needs no controller to hold it


@dataclass(frozen=True)
class Unlearnable:
    reason: str


def assess(
    record: ExperimentRecord, rest: Rest, tolerance: float, last: Unfinished | None = None
) -> Identified | Unfinished | Unlearnable:
    """`tolerance` is the relative error of the step responses that is good enough."""
    rows, (fit, scales, known, diagnosis) = len(record), _judged(record)
    time_constant = float(scales.time_constants[known.seen.any(axis=1)].max(initial=1.0))
    usual = max(limit.USUAL_PERIODS, limit.USUAL_TIME_CONSTANTS * time_constant)
    shortest: float = limit.CLOSED_LOOP_RECORD if record.closed_loop else limit.SHORTEST_RECORD
    shortest = max(shortest, limit.LEAST_TIME_CONSTANTS * time_constant)
    # The required accuracy is gradually relaxed: a drifting rig never meets the first one.
    allowed = min(tolerance * max(1.0, rows / usual) ** limit.RELAXATION, limit.WORST_ERROR)
    patient = rows < limit.PATIENT * usual
    if diagnosis:
        confirmed = diagnosis.final and last is not None and diagnosis == last.diagnosis
        patience = max(limit.PATIENCE, usual) if known.seen.any() else limit.SILENT_PATIENCE
        if confirmed and rows >= patience:
            return Unlearnable(f"{diagnosis.cause}; {diagnosis.remedy}")
        reason = "not every channel has answered on its own yet"
    elif rows < shortest:
        reason = "waiting for the slowest response"
    # More of the same would not mend distortion. The nonlinear parts and the design must judge it.
    elif known.error > allowed and (patient or fit.misfit_is_noise.all()):
        reason = f"the step responses are still uncertain by {known.error:.1%}"
    elif patient and rival_needs_another_law(fit):
        reason = "a long lag and an integrator both fit, and would need different controllers"
    else:
        return _identified(record, fit)
    if rows >= min(limit.MAX_PERIODS, limit.GIVE_UP * usual):
        diagnosis = diagnosis or Diagnosis(f"{reason} after {rows} periods", misfit_remedy(fit))
        return Unlearnable(f"{diagnosis.cause}; {diagnosis.remedy}")
    # The error falls as the root of the rows, while what is allowed rises with a power of them.
    excess = min(known.error, limit.WORST_ERROR) / tolerance
    enough = min(rows * excess**2, usual * excess ** (1 / limit.RELAXATION))
    radius = max(np.abs(model.poles()).max() for model in (fit.model, fit.richer, *fit.draws))
    stable = radius < 1 - 1 / rows and known.response_error < limit.STABLE_ERROR
    heard = np.asarray((known.seen | known.hinted).any(axis=1))
    design = design_input(record, fit, scales, heard, rest)
    needed = int(max(enough, limit.FIT_MARGIN * shortest))
    return Unfinished(reason, design, diagnosis, needed, stable)


def check_as_it_stands(record: ExperimentRecord) -> Identified:
    """The model of an experiment that was stopped. Raises FitError if there is none."""
    if record.valid.sum() < limit.FIRST_FIT:
        raise FitError(f"a model needs at least {limit.FIRST_FIT} periods of test signal")
    fit, _, known, diagnosis = _judged(record)
    if diagnosis:
        raise FitError(f"so far, {diagnosis.cause}")
    if known.error > limit.WORST_ERROR:
        raise FitError(f"the step responses are still uncertain by {known.error:.0%}")
    return _identified(record, fit)


def _judged(record: ExperimentRecord) -> tuple[Fit, TimeScales, Uncertainty, Diagnosis | None]:
    fit = record.fit()
    scales = TimeScales.of(fit, record)
    known = uncertainty_along(fit, scales.horizons, record.envelope.largest, record.directions)
    return fit, scales, known, diagnose(record, fit, known)


def _identified(record: ExperimentRecord, fit: Fit) -> Identified:
    """Where the data have not decided, the lag claims less about what no record has shown."""
    undecided = rival_needs_another_law(fit)
    return Identified(record, record.fit(integrating=False) if undecided else fit)
