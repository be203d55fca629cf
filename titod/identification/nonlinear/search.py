"""Chooses the parts: one at a time, for as long as each predicts unseen rows better."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from titod.identification import filters
from titod.identification.batch.responses import pulse_response
from titod.identification.nonlinear import shapes
from titod.identification.nonlinear import thresholds as limit
from titod.identification.nonlinear.regression import Evidence, Term, Trial, whitened
from titod.identification.nonlinear.shapes import (
    ACTUATOR_LAG,
    FLOW,
    STATIC,
    TRANSPORT,
    Extent,
    Shape,
    Slot,
)
from titod.models.arrays import Array, ComplexArray
from titod.models.delays import Delays, output_part, split_delays
from titod.models.nonlinear.parts import PER_CHANNEL, Parts
from titod.models.statespace import StateSpace
from titod.models.summary import relative_gain_array

_SPARE_POLE = 0.55  # so that no part stands in for a lag that the model lacks
_SPARE_DELAYS = 4  # a long delay may have been misjudged by the linear fit
_ANSWERED, _SETTLING = 0.2, 0.7  # shares of the peak of a pulse response
_SHORTEST_TIMES = 1, 2.5  # periods, of a dead time and a lag that are worth varying
_REVERSAL = 0.1  # of a signal's swing, on each side of zero
_STEPS, _QUICK_STEPS = 12, 3
_BREAKAWAY_REACHES = 1.5, 1.1  # factors to each side, of a coarse search and a fine one
_FLAT = 0.2  # where a sensor's curve has less than this slope, its reading says little
_SHARED = FLOW[0], ACTUATOR_LAG  # these terms only serve others

Candidate = tuple[Shape, ...]  # shapes that join together


@dataclass(frozen=True, eq=False)
class Observed:
    """Row k holds y(k) and the u(k) that followed it."""

    u: Array
    y: Array  # NaN where there is no good reading
    starts: Sequence[int]  # the first row of each further record
    rest: Array  # the commands at the working point
    rest_y: Array  # and the readings there
    limits: tuple[Array, Array]  # of the commands
    free_run: bool = False  # the model is to need no readings, so no sensor can be its flow
    shows_friction: bool = True  # large moves alone do not
    least_effect: float = limit.LEAST_EFFECT  # a smaller misfit is not looked into


def is_searchable(data: Observed, model: StateSpace) -> bool:
    """An unstable model has no free run, and a large problem would take too long."""
    small = max(model.d.shape) <= limit.MOST_CHANNELS and len(data.u) <= limit.MOST_ROWS
    return small and bool(np.abs(model.poles()).max(initial=0.0) < 1 + 1e-9)


def best_trial(
    data: Observed, model: StateSpace, declared: Parts, *, searches: bool = True
) -> Trial:
    """With the `declared` parts, and those that a search adds."""
    first = first_trial(data, model, declared)
    return with_best_parts(first, data, declared) if searches else first


def first_trial(
    data: Observed,
    model: StateSpace,
    known: Parts,
    more: Sequence[Term] = (),
    responses: Array | None = None,
) -> Trial:
    """With the `known` parts and `more`. The sampled `model` gives orders, delays and first poles.

    `responses` guess what goes into the curves of `more`.
    """
    rows = np.arange(len(data.u))
    judged = np.isfinite(data.y.T)
    y = filters.bridged(data.y, judged.T).T
    terms, taps = [], np.zeros((*model.d.shape, 2))
    for i, (late, poles) in enumerate(_delays_and_poles(model)):
        terms += [
            shapes.pole_shape(i, np.append(poles, _SPARE_POLE), len(rows)),
            shapes.drift_shape(i),
        ]
        taps[i, :, 0] = np.maximum(late - 1 - np.minimum(late // 6, _SPARE_DELAYS), 1)
        taps[i, :, 1] = late + len(poles) + 3 - taps[i, :, 0]
        for start in (0, *data.starts):  # these rows answer inputs from before the record
            judged[i, start : start + int(taps[i].sum(axis=1).max())] = False
    starts, period = np.array([0.0, *data.starts]), model.period or 1.0
    times = _dead_times_and_lags(model, data.u) * period
    evidence = Evidence(data.u, y.T, 1.0 * judged, starts, period, data.rest, taps, times, known)
    guess = y if responses is None else responses.T.copy()
    for i, curve in known.sensor_curves.items():
        guess = np.where(np.arange(len(y))[:, None] == i, curve.rising().inverse(y[i]), guess)
    own = [*(Term(x, x.starts[0]) for x in terms), *more]
    return Trial(evidence, {x.shape.slot: x for x in own}, list(guess)).polished(_STEPS)


def _dead_times_and_lags(model: StateSpace, u: Array) -> Array:
    """Of each sensor's strongest path, in periods; 0 for a time too short to matter.

    They are read off the early response, which a spurious slow pole does not change. They are NaN
    if that does not begin to settle, or if it rings, as nothing does that a flow carries. So they
    are on an ill-conditioned rig, where making up for a flow would take huge moves.
    """
    paths = pulse_response(model, len(u) // 3 + 2) * u.std(axis=0)
    strongest = np.abs(paths.cumsum(axis=0)).max(axis=0).argmax(axis=1)
    pulses = paths[:, np.arange(model.outputs), strongest]
    peaks = np.abs(pulses).max(axis=0) + 1e-300
    late = (np.abs(pulses) > _ANSWERED * peaks).argmax(axis=0) - 1
    times = np.column_stack([late, np.abs(pulses.cumsum(axis=0)).max(axis=0) / peaks])
    times = np.where(times > _SHORTEST_TIMES, times, 0.0)
    rings = np.minimum(pulses.max(axis=0), -pulses.min(axis=0)) > _ANSWERED * peaks
    settles = np.abs(pulses[-1]) < _SETTLING * peaks
    relative_gains = relative_gain_array(paths.sum(axis=0))
    is_separable = np.abs(relative_gains).max() < limit.LARGEST_RELATIVE_GAIN
    return np.where((settles & ~rings & is_separable)[:, None], times, np.nan)


def _delays_and_poles(model: StateSpace) -> Iterator[tuple[Delays, ComplexArray]]:
    """Of each sensor. A model from a rig file may have its delays mixed into its other states."""
    core, delays = split_delays(model)
    for i, late in enumerate(delays):
        own = output_part(core, i)
        pulses = np.abs(pulse_response(own, own.states + 2))[1:, 0]
        mixed_in = (pulses > 1e-9 * pulses.max(axis=0)).argmax(axis=0)
        yield late + mixed_in, np.array(sorted(own.poles(), key=abs)[mixed_in.max() :], complex)


def with_best_parts(first: Trial, data: Observed, declared: Parts) -> Trial:
    """Parts join while they fit better, and then stay only if they predict better.

    That order lets in parts that show their worth only together. No other part takes the place of
    a `declared` one.
    """
    candidates = [x for x in _candidates(first, data) if not _is_declared(x[0].slot, declared)]
    candidates += _twins(candidates)
    # Friction can hide a curve at first, and a dead zone would then take its place.
    curves = [x for x in candidates if x[0].twin == shapes.EXPONENTIAL]
    trial, shortlist = first, candidates
    for _ in range(limit.MOST_ROUNDS):
        if _is_explained(trial, data.least_effect):
            break
        tried = {x: _added(trial, x) for x in shortlist if _may_join(trial, x)}
        gains = {x: trial.cost - tried[x].cost for x in tried}
        hopeful = [x for x in tried if gains[x] > limit.HOPEFUL * _needed(tried[x], trial)]
        hopeful.sort(key=lambda x: _priced(tried[x]))
        close = [x for x in hopeful if gains[x] > limit.CLOSE * gains[hopeful[0]]]
        finalists = [_refined(tried[x]) for x in close[: limit.FINALISTS]]
        if better := [x for x in finalists if trial.cost - x.cost > _needed(x, trial)]:
            trial = min(better, key=_priced)
            flows = [x for x in candidates if FLOW in trial.terms and x[0].slot == FLOW]
            shortlist = list(dict.fromkeys(hopeful[: limit.SHORTLIST] + flows + curves))
        elif shortlist is candidates:
            break
        else:
            shortlist = candidates
    trial = _simplest(_pruned(trial), candidates)
    return trial if trial is not first and _is_better(trial, first) else first


def _is_explained(trial: Trial, least_effect: float) -> bool:
    """What the model misses is small, or is the sensors' white noise."""
    room, evidence = 0.0, trial.evidence
    for i in np.flatnonzero(trial.costs > least_effect**2 * _movement(trial)).tolist():
        curve, z = trial.parts.sensor_curves.get(i), trial.sensors[i].response
        missed = (evidence.y[:, i] - (curve(z) if curve else z))[evidence.judged[i] > 0]
        # The second is not raised by brief misfits, but is less exact.
        noises = np.diff(missed).var() / 2, 1.2 * filters.noise_level(missed[:, None])[0] ** 2
        room += max(np.log(trial.costs[i] / (len(missed) * min(noises) + 1e-200)), 0.0)
    return room < limit.LEAST_GAIN


def with_fewer_parts(trial: Trial) -> Iterator[Trial]:
    """The trial, and then what is left to try if no law can be made: the surest parts go last."""
    yield trial
    for keys in TRANSPORT, ("actuator_curves", "sensor_curves"), PER_CHANNEL:
        if slots := [x for x in trial.terms if x[0] in keys]:
            trial = _without(trial, slots).polished(_STEPS)
            yield trial


def found_parts(trial: Trial) -> Parts:
    """Lags and gains are trusted to follow the flow only some way beyond the data.

    A law that is wrong about them amplifies its moves by the error.
    """
    parts, flow = trial.own_parts, trial.own_parts.flow
    if flow and any(x.lag or x.gain_power for x in flow.sensors.values()):
        edges = np.percentile(trial.shares, (0, 100))
        least, most = (edges**limit.FLOW_BEYOND).tolist()
        # The first response goes as this power of the flow, and may fall as far as a curve's slope.
        for power in (x.gain_power + bool(x.lag) for x in flow.sensors.values()):
            reach = limit.SLOPE_BEYOND[0] ** (1 / max(abs(power), 0.01))
            least = max(least, edges[0] * reach) if power > 0 else least
            most = min(most, edges[1] / reach) if power < 0 else most
        least, most = max(min(least, 1.0), flow.least), min(max(most, 1.0), flow.most)
        parts = replace(parts, flow=replace(flow, least=least, most=most))
    return parts


def linear_signals(trial: Trial) -> tuple[Array, Array]:
    """The u and y of the linear model between the parts."""
    y = trial.evidence.y.copy()
    for i, fit in enumerate(trial.sensors):
        curve = trial.parts.sensor_curves.get(i)
        if curve and curve.slopes.min() > 0:
            y[:, i] = curve.inverse(y[:, i])
        elif curve:
            slope, missed = curve.slope(fit.response), y[:, i] - curve(fit.response)
            y[:, i] = fit.response + missed * slope / np.maximum(slope**2, _FLAT**2)
        y[:, i] -= trial.flow_effect(i)
    return trial.parts.delivered(trial.evidence.u), y


def _candidates(trial: Trial, data: Observed) -> Iterator[Candidate]:
    evidence, m = trial.evidence, len(data.rest)
    extents = list(map(Extent.of, evidence.u.T, data.rest, zip(*data.limits, strict=True)))
    extents += map(Extent.of, evidence.y.T, data.rest_y)
    for index, extent in enumerate(extents):
        if not extent.half > 0:
            continue
        if index < m:
            yield from zip(shapes.friction_shapes(index, extent)) if data.shows_friction else ()
            curves = shapes.curve_shapes(("actuator_curves", index), extent)
            static = [*shapes.dead_zone_shapes(index, extent), *curves]
            yield from product(static, [shapes.actuator_lag_shape(index)])
        else:
            yield from zip(shapes.curve_shapes(("sensor_curves", index - m), extent))
        reverses = min(-extent.low, extent.high) > _REVERSAL * extent.half  # a flow does not
        if not reverses and (index < m or not data.free_run):
            yield from _flow_candidates(trial, index, extent)


def _flow_candidates(trial: Trial, signal: int, extent: Extent) -> Iterator[Candidate]:
    """With each thing that may vary, and with all lags and delays at once, as in a pipe."""
    m, period = trial.v.shape[1], trial.evidence.period
    varying: list[Shape] = []
    for i, times in enumerate(trial.evidence.times.tolist()):
        # A flow is compensated only where the response settles. A sensor's own reading would
        # imitate its curve, and so would the gain of the only actuator.
        if np.isfinite(times).all() and signal != m + i:
            varying += shapes.transport_shapes(i, *times, gains=m > 1)
    flows = list(shapes.flow_shapes(signal, extent, period, measured=signal >= m))
    yield from product(flows, varying)
    if len(together := [x for x in varying if x.slot[0] != "gain"]) > 1:
        yield flows[0], *together


def _twins(candidates: Sequence[Candidate]) -> list[Candidate]:
    """Like actuators that move together hide each other's parts from a search for one."""
    alike: dict[str, Candidate] = {}
    for shape, *_ in candidates:
        if shape.twin and shape.slot[0] != "sensor_curves":
            alike[shape.twin] = (*alike.get(shape.twin, ()), shape)
    return [x for x in alike.values() if len(x) > 1]


def _is_declared(slot: Slot, declared: Parts) -> bool:
    return bool(declared.flow) if slot == FLOW else slot[1] in getattr(declared, slot[0])


def _may_join(trial: Trial, candidate: Candidate) -> bool:
    """All that varies follows one flow. A shape that is in can still move to other steps."""
    first, present = candidate[0], trial.terms.get(candidate[0].slot)
    if first.slot != FLOW:
        return present is None or present.shape is not first or bool(first.stepped)
    if present is None:
        return len(first.low) > 1  # the simpler flow is tried at the end
    return present.shape is first and not any(x.slot in trial.terms for x in candidate[1:])


def _added(trial: Trial, candidate: Candidate) -> Trial:
    key, index = candidate[-1].slot
    rivals = [("lag", index), ("gain", index)] if key in ("lag", "gain") else []
    new = [x for x in candidate if not (x.slot[0] in _SHARED and x.slot in trial.terms)]
    own = [[Term(x, start) for start in x.starts] for x in new]
    starts = list(zip(*own, strict=True) if new[-1].twin else product(*own))
    if new[0].stepped and (present := trial.terms.get(new[0].slot)):
        # Large steps have shown how far the stem trails. The breakaway has many local optima.
        trail = present.built.trail * present.built.share / new[0].build(1, 1, 0).breakaway
        tried = product(np.geomspace(1.2, 8, 28).tolist(), (1.0, 0.7))
        starts += [(Term(new[0], (1, x * y * trail, 1 / x)),) for x, y in tried if trail]
    best = min((trial.with_terms(*x, without=rivals) for x in starts), key=lambda x: x.cost)
    return best.polished(_QUICK_STEPS, trial, beat=trial.cost)


def _refined(trial: Trial) -> Trial:
    trial = trial.polished(_STEPS)
    for reach in _BREAKAWAY_REACHES:
        for term in [x for x in trial.terms.values() if x.shape.stepped]:
            trial = _with_best_breakaway(trial, term, reach).polished(_QUICK_STEPS, trial)
    return trial


def _with_best_breakaway(trial: Trial, term: Term, reach: float) -> Trial:
    """A breakaway is known only between two steps of the command, and the larger is the safer."""
    slid, breakaway, trail = term.numbers
    # Either the trail or the whole band may be what the data have pinned down.
    numbers = (
        (slides, breakaway * x, min(max(share, 0.0), 0.9))
        for x in np.geomspace(reach, 1 / reach, 9).tolist()
        for slides, share in ((1, trail / x), (0, trail / x), (slid, (1 + trail) / x - 1))
    )
    tried = [trial.with_terms(Term(term.shape, x)) for x in numbers]
    allowed = min(x.cost for x in tried) + 2 / len(trial.v)
    return next((x for x in tried if x.cost <= allowed), trial)


def _complexity(trial: Trial) -> int:
    return sum(len(x.numbers) + x.shape.rarity for x in trial.terms.values())


def _priced(trial: Trial) -> float:
    return trial.cost + limit.CHANCE_PER_PARAMETER * _complexity(trial) / len(trial.v)


def _needed(trial: Trial, rival: Trial) -> float:
    """The gain over a rival that chance would not give."""
    more = max(_complexity(trial) - _complexity(rival), 0)
    least = limit.LEAST_GAIN_BESIDE_FLOW if FLOW in rival.terms else limit.LEAST_GAIN
    chance = (limit.CHANCE + limit.CHANCE_PER_PARAMETER * more) / len(trial.v)
    return chance if _extends_the_flow(trial, rival) else max(least, chance)


def _extends_the_flow(trial: Trial, rival: Trial) -> bool:
    """Where one thing follows a flow, more is likely to, and so needs less proof."""
    return FLOW in rival.terms and any(x[0] in TRANSPORT for x in trial.terms.keys() - rival.terms)


def _gain(trial: Trial, rival: Trial) -> float:
    return float(np.log(rival.unseen_costs / trial.unseen_costs).sum())


def _is_better(trial: Trial, rival: Trial) -> bool:
    explained = (rival.costs - trial.costs) > limit.LEAST_EFFECT**2 * _movement(rival)
    needed = 0.0 if _extends_the_flow(trial, rival) else _needed(trial, rival)
    return bool(explained.any()) and _gain(trial, rival) > needed


def _movement(trial: Trial) -> Array:
    """Each sensor's sum of squares, whitened as its errors are."""
    y, judged = trial.evidence.y, trial.evidence.judged
    drifts = [trial.terms["drift", i].built for i in range(len(judged))]
    white = list(map(whitened, (y - y[0]).T.copy()[:, None], judged, drifts))
    return np.asarray(np.square(white).sum(axis=(1, 2)), dtype=float)


def _without(trial: Trial, slots: Sequence[Slot]) -> Trial:
    """Nor with a flow or an actuator's lag that is then idle."""
    left = [x for x in trial.terms if x not in slots]
    needed = {FLOW for key, _ in left if key in TRANSPORT}
    needed |= {(ACTUATOR_LAG, j) for key, j in left if key in STATIC}
    idle = [x for x in left if x[0] in _SHARED and x not in needed]
    return trial.with_terms(without=[*slots, *idle])


def _pruned(trial: Trial) -> Trial:
    """Without the parts that do not predict better than the others do alone, the weakest first."""
    slots, simpler = [x for x in trial.terms if x[0] in (*PER_CHANNEL, *TRANSPORT)], []
    if len(slots) < 2:
        return trial  # the last one is judged against the linear model
    for slot in slots:
        simpler.append(_without(trial, [slot]).polished(_QUICK_STEPS, trial))
    simpler.sort(key=_priced)
    simpler[0] = simpler[0].polished(_STEPS)
    needless = next((x for x in simpler if not _is_better(trial, x)), None)
    return trial if needless is None else _pruned(needless.polished(_STEPS))


def _simplest(trial: Trial, candidates: Sequence[Candidate]) -> Trial:
    """With each part in its simplest shape that is as good."""
    for shape in dict.fromkeys(x[0] for x in candidates if x[0].slot in trial.terms):
        present = trial.terms[shape.slot]
        same = (
            shape.slot != FLOW or Term(shape, shape.starts[0]).built.signal == present.built.signal
        )
        if same and len(shape.low) < len(present.numbers):
            starts = (trial.with_terms(Term(shape, x)) for x in shape.starts)
            simpler = min(starts, key=lambda x: x.cost).polished(_QUICK_STEPS, trial)
            if simpler.cost > trial.cost + limit.HOPELESS:
                continue
            simpler = _refined(simpler)
            # Stiction that is taken for backlash hunts, while the reverse does little harm.
            keeps = _gain(trial, simpler) > _needed(trial, simpler)
            if present.shape.stepped:
                gain = max(_gain(trial, simpler), _priced(simpler) - _priced(trial))
                keeps = gain > limit.CHANCE / len(trial.v)
            trial = trial if keeps else simpler
    return trial
