"""Learns about the sensors that are not controlled, from the same experiment."""

from typing import Any

import numpy as np

from titod.commissioning.experiment_log import ExperimentLog
from titod.commissioning.tuning import Tuned
from titod.config.model import model_table
from titod.config.monitored import limited_sensors
from titod.config.rig import RigFile
from titod.controllers.design import Design
from titod.controllers.feedforward import filter_for_response, response_periods
from titod.errors import TitodError
from titod.identification.batch.fit import Fit, fit_model
from titod.identification.batch.responses import step_response
from titod.identification.batch.uncertainty import step_spread
from titod.identification.batch.validation import fit_percent, free_run
from titod.identification.filters import bridged
from titod.models.arrays import Array

# With a model that explains less, the planner would give way to something that it cannot move.
_LEAST_FIT_PERCENT = 30.0
# A disturbance's step response must be this many times its own uncertainty to be fed forward.
_CLEAR_EFFECT = 4.0


def learn_monitored(rig: RigFile, log: ExperimentLog, tuned: Tuned) -> list[str]:
    """Adds to `tuned.table`, and returns a remark on each sensor for the user.

    What cannot be learnt leaves the rig file's own table for that sensor as it was.
    """
    remarks = [_learn_limited(rig, log, index, tuned.table) for index in limited_sensors(rig)]
    names = {i: sensor.name for i, sensor in enumerate(rig.sensors) if sensor.disturbance}
    filters = _feedforward_tables(rig, log, list(names), tuned.design) if names else {}
    for index, name in names.items():
        if index not in filters:
            remarks.append(f"{name} had no clear effect in the experiment, and is learnt later")
            continue
        tuned.table.setdefault("feedforward", {})[name] = filters[index]
        pairs = zip(rig.actuators, filters[index]["gains"], strict=True)
        loads = ", ".join(f"{row[-1]:+.3g} of {actuator.name}" for actuator, row in pairs)
        remarks.append(f"{name} is fed forward: +1 of it acts like {loads}")
    return remarks


def _learn_limited(rig: RigFile, log: ExperimentLog, index: int, table: dict[str, Any]) -> str:
    name = rig.sensors[index].name
    try:
        fit, percent = _fit(rig, log, [], [index])
    except TitodError as error:
        return f"{name} has no new model, so its soft limits may not be kept: {error}"
    if not percent[0] >= _LEAST_FIT_PERCENT:
        return f"{name} hardly answers the actuators, so its soft limits may not be kept"
    table.setdefault("monitored", {})[name] = model_table(fit.model)
    return (
        f"{name} is kept within its soft limits by a model that explains {percent[0]:.0f} % of it"
    )


def _feedforward_tables(
    rig: RigFile, log: ExperimentLog, sensors: list[int], design: Design
) -> dict[int, dict[str, Any]]:
    """The disturbances are fitted as further inputs, which tells their effect from the test's."""
    inputs = len(rig.actuators)
    readings = np.vstack(log.rows(1, sensors))[:, inputs:]
    ranges = np.fmax.reduce(readings) - np.fmin.reduce(readings)
    moved = {index: float(size) for index, size in zip(sensors, ranges, strict=True) if size > 0}
    if not moved or design.gains is None:
        return {}
    try:
        fit, _ = _fit(rig, log, list(moved), rig.controlled)
    except TitodError:
        return {}
    periods, tables = response_periods(design.gains), {}
    steps, spreads = step_response(fit.model, periods), step_spread(fit, periods)
    for column, (index, size) in enumerate(moved.items(), inputs):
        effect, doubt = (np.linalg.norm(x[:, :, column] / fit.noise) for x in (steps, spreads))
        if effect > _CLEAR_EFFECT * doubt:
            found = filter_for_response(design, steps[:, :, column], size, fit.noise)
            gains = [[float(f"{gain:.4g}") for gain in row] for row in found.gains]
            if np.any(gains):
                tables[index] = {"lags": list(found.lags), "gains": gains}
    return tables


def _fit(
    rig: RigFile, log: ExperimentLog, further_inputs: list[int], outputs: list[int]
) -> tuple[Fit, Array]:
    """Of the first operating point, and how many percent of each output it explains."""
    stretches = log.rows(1, further_inputs + outputs)
    u, y = np.hsplit(np.vstack(stretches), [len(rig.actuators) + len(further_inputs)])
    starts = np.cumsum([len(rows) for rows in stretches[:-1]], dtype=int).tolist()
    valid = np.isfinite(y.sum(axis=1) + u.sum(axis=1))
    u = bridged(u, np.isfinite(u))  # a disturbance goes on acting while it is not read
    closed_loop = log.stretches(1)[-1].closed_loop
    fit = fit_model(u, y, rig.rig.period, valid=valid, starts=starts, drifting=closed_loop)
    return fit, fit_percent(y, free_run(fit, u, y, valid, starts))
