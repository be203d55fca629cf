"""Parts from the large moves of a rig in use, and their judgement on later ones."""

from dataclasses import replace

import numpy as np

from titod.identification import filters
from titod.identification.batch.measurements import record_slices
from titod.identification.batch.responses import path_responses
from titod.identification.nonlinear import thresholds as limit
from titod.identification.nonlinear.search import (
    Observed,
    first_trial,
    found_parts,
    with_best_parts,
)
from titod.identification.nonlinear.transport import delayed, lagged
from titod.models.arrays import Array
from titod.models.nonlinear.curve import Curve, DeadZone
from titod.models.nonlinear.parts import Parts
from titod.models.statespace import StateSpace


def linear_response(model: StateSpace, v: Array) -> Array:
    """From a steady first row, and counted from the working point where the model settles."""
    z = path_responses(model, v - v[0]).sum(axis=2)
    return np.asarray(z + model.gain() @ v[0] if model.is_stable() else z, dtype=float)


def response(parts: Parts, model: StateSpace, u: Array, y: Array, rest: Array) -> Array:
    """What goes into the sensors' curves, counted from the working point `rest`."""
    delivered, period = parts.delivered(u), model.period or 1.0
    z = linear_response(model, v := delivered - parts.steady(rest))
    if flow := parts.flow:
        shares = flow.shares(np.hstack([delivered, y]), period)
        for i, transport in flow.sensors.items():
            own = linear_response(model, lagged(v, flow.trusted(shares), transport, period))
            z[:, i] = delayed(own.T[[i]], shares, transport, period)[0]
    return z


def misfit(parts: Parts, model: StateSpace, data: Observed, rows: int, drift: float) -> Array:
    """Of each sensor, in the last `rows`: the error in free run, as a share of its movement.

    What is slower than `drift`, in radians per period, counts as a load.
    """
    latest = record_slices(len(data.u), data.starts)[-1]
    u, y = data.u[latest], data.y[latest]
    z, slopes, linear = response(parts, model, u, y, data.rest), np.ones(y.shape), y.copy()
    for i, curve in parts.sensor_curves.items():
        linear[:, i] = curve.rising().inverse(y[:, i])
        slopes[:, i] = curve.rising().slope(linear[:, i])
    errors, moves = (filters.high_pass(x - x[0], drift) for x in (linear - z, y))
    # A sensor that was held still has little but noise to show, which no model can miss.
    noise = filters.noise_level(y)
    sizes = np.maximum(moves[-rows:].std(axis=0), limit.TELLING * noise) + 1e-300
    return np.asarray((errors * slopes)[-rows:].std(axis=0) / sizes, dtype=float)


def refined(model: StateSpace, data: Observed, present: Parts, declared: Parts) -> Parts:
    """The parts that these data ask for, to go with the same linear model.

    Friction stays as it is. So does a dead zone, which they may have missed, unless it is bettered.
    """
    kept = Parts(present.friction, present.dead_zones)
    data = replace(data, shows_friction=False, least_effect=limit.LEAST_EFFECT_IN_USE)
    trial = with_best_parts(first_trial(data, model, kept | declared), data, declared)
    new = found_parts(trial)
    zones = {j: x for j, x in new.dead_zones.items() if _is_placed(x, data.u[:, j])}
    found = kept | replace(new, dead_zones=zones)
    curves = dict(found.actuator_curves)
    for j, zone in found.dead_zones.items():
        if j not in present.dead_zones and zone.slope and zone.low < data.rest[j] < zone.high:
            # The model was fitted inside this zone, and has the gain that holds there.
            ends = np.array([x[j] for x in data.limits])
            curve = curves.get(j) or Curve(ends, ends)
            curves[j] = Curve(curve.x, data.rest[j] + (curve.y - data.rest[j]) / zone.slope)
    return replace(found, actuator_curves=curves)


def _is_placed(zone: DeadZone, commands: Array) -> bool:
    inside = np.histogram(commands, 3, (zone.low, zone.high))[0]
    return zone.low == -zone.high or bool(inside.min() >= limit.ZONE_ROWS)
