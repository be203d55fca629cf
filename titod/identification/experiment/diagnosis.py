"""Names what keeps a rig from being learnt. Only the raw data can show that a channel is dead."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from titod.identification.batch.fit import Fit
from titod.identification.batch.uncertainty import Uncertainty
from titod.identification.experiment import thresholds as limit
from titod.identification.experiment.record import ExperimentRecord
from titod.identification.filters import noise_level
from titod.models.arrays import Mask

_BLOCKS = 20  # into which a record is cut, to see slow movement under the noise


@dataclass(frozen=True)
class Diagnosis:
    cause: str
    remedy: str
    final: bool = False  # more data will not change it


def diagnose(record: ExperimentRecord, fit: Fit, known: Uncertainty) -> Diagnosis | None:
    unheard, unfelt = known.seen.sum(axis=1) == 0, known.seen.sum(axis=0) == 0
    if not (unheard.any() or unfelt.any()):
        return _coupling(record, fit, known)
    answered = known.seen | known.hinted
    silent, idle = answered.sum(axis=1) == 0, answered.sum(axis=0) == 0
    dead = silent & ~_moved(record)
    sensors, actuators = record.sensors, record.actuators
    if dead.all():
        return Diagnosis(
            f"no sensor ({_listed(sensors, dead)}) answers any actuator "
            f"({_listed(actuators, idle)})",
            "check the power and the wiring; if there is a dead zone or a coarse sensor, move "
            "`start` or raise `excitation`; an actuator that is only on or off needs `relay`",
            final=True,
        )
    problems = []
    if dead.any():
        problems.append(f"dead sensor: {_listed(sensors, dead)} never moved beyond its noise")
    # An actuator is cleared of everything that moved only if the others explain it.
    if idle.any() and (fit.misfit[~dead] < limit.UNEXPLAINED).all() and (silent == dead).all():
        problems.append(f"dead actuator: {_listed(actuators, idle)} moves no sensor")
    if problems:
        return Diagnosis("; ".join(problems), "check the wiring and the register map", final=True)
    if silent.any():
        return Diagnosis(
            f"{_listed(sensors, silent)} moves, but not with the actuators",
            "a disturbance hides their effect, or they have none; quieten the rig, raise "
            "`excitation`, or lengthen the period if the rig answers very late",
        )
    if idle.any():
        return Diagnosis(
            f"the effect of {_listed(actuators, idle)} is lost in disturbances",
            "quieten the rig, or raise `excitation`",
        )
    names = _listed(sensors, unheard) or _listed(actuators, unfelt)
    weak = fit.misfit_is_noise.all()
    cause = "the response is too weak to measure" if weak else "no linear model describes it"
    return Diagnosis(f"{names} works, but {cause}", misfit_remedy(fit))


def misfit_remedy(fit: Fit) -> str:
    if fit.misfit_is_noise.all():
        return "noise or disturbances are in the way; quieten the rig, or raise `excitation`"
    return "the rig is nonlinear here; move `start` away from any dead zone, limit or gain peak"


def _coupling(record: ExperimentRecord, fit: Fit, known: Uncertainty) -> Diagnosis | None:
    condition = known.gain_condition
    unsure = known.gain_error > limit.WEAK_GAIN_ERROR and condition > limit.SUSPECT_CONDITION
    if not (unsure or condition > limit.MAX_CONDITION):
        return None
    if fit.misfit.max() > limit.AIMED_MISFIT:
        cause = f"the model cannot yet tell {' and '.join(record.sensors)} apart"
        return Diagnosis(cause, misfit_remedy(fit))
    return Diagnosis(
        f"{' and '.join(record.sensors)} cannot be controlled apart",
        "no move of the actuators within the swing separates them measurably; raise `excitation`, "
        "give a sensor control = false, or move a sensor or an actuator",
        final=True,
    )


def _moved(record: ExperimentRecord) -> Mask:
    """Whether each sensor has done more than white noise does."""
    y, rows = record.cleaned_y, len(record) // _BLOCKS
    means = y[: rows * _BLOCKS].reshape(_BLOCKS, rows, -1).mean(axis=1)
    noise = noise_level(record.y[record.valid])
    return np.asarray((means.std(axis=0) > 3 * noise / np.sqrt(rows)) & (np.ptp(y, axis=0) > 0))


def _listed(names: Sequence[str], chosen: Mask) -> str:
    return " and ".join(name for name, used in zip(names, chosen, strict=True) if used)
