"""The generic 2DOF scheme: u = P₊⁻¹ (Rr w − Rn (y − P u)), equations 25 to 29 of the paper."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from titod.controllers.youla.split import Split, without_lags
from titod.models.arrays import Array
from titod.models.statespace import StateSpace


def youla_parameter(parts: Split, reference: StateSpace, lag_times: Array) -> StateSpace:
    """Q = P₊⁻¹ R, from the disturbance at the outputs to −u."""
    return parts.inverse() @ credited(parts, reference, lag_times)


def credited(parts: Split, reference: StateSpace, lag_times: Array) -> StateSpace:
    """R without the lags that P₋ supplies anyway, so that P Q = R where the plant allows it."""
    return without_lags(reference, lag_times, most=parts.lags)[0]


def controller(
    parts: Split, tracking: StateSpace, disturbance: StateSpace, lag_times: Array
) -> StateSpace:
    """From [w; y] to u. Its feedback part is C = Q (I − P Q)⁻¹."""
    plant, p = parts.plant, parts.plant.outputs
    take_w, take_y, take_u = np.vsplit(np.eye(3 * p), 3)
    # One copy of the model serves twice: its output is P u, and its state feeds P₊⁻¹.
    model = StateSpace(
        plant.a,
        plant.b @ take_u,
        np.vstack([np.zeros_like(plant.c), -plant.c, parts.feedback]),
        np.vstack([take_w, take_y - plant.d @ take_u, 0 * take_u]),
        plant.period,
    )
    aim = credited(parts, tracking, lag_times).between(parts.forward, take_w)
    correct = credited(parts, disturbance, lag_times).between(-parts.forward, take_y)
    return _fed_back((aim + correct + StateSpace.static(take_u, plant.period)) @ model)


def _fed_back(system: StateSpace) -> StateSpace:
    """The system with its outputs joined to its last inputs."""
    b, b_loop = np.hsplit(system.b, [-system.outputs])
    d, d_loop = np.hsplit(system.d, [-system.outputs])
    through = linalg.inv(np.eye(system.outputs) - d_loop)
    c, d = through @ system.c, through @ d
    return replace(system, a=system.a + b_loop @ c, b=b + b_loop @ d, c=c, d=d)
