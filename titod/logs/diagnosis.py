"""Warnings about data that cannot support a model, and about a model that is not to be trusted."""

import itertools
from collections.abc import Iterator

import numpy as np

from titod.logs.poor_fit import FAR_BEYOND, about_fit
from titod.logs.study import Prediction, ScoredOn, Study, count_moves, jumps
from titod.logs.timing.time_column import is_named_time, one_way_share
from titod.models.arrays import Array
from titod.models.summary import Summary

_FEW_SAMPLES = 100
_FEW_MOVES = 4
_ALIKE = 0.95  # correlation
_FEW_LEVELS = 8
_WILD = 2.0  # times the range of the other readings
_CLIPPED_SHARE = 0.05
_ENOUGH_IN_RISE = 20  # samples
_WORTH_LENGTHENING = 10  # a period that can grow by less saves little time
_SHORT_REST = 5  # samples before a step; fewer show neither the noise nor a drift


def diagnose(study: Study, summary: Summary) -> list[str]:
    """`summary` is that of the study's model."""
    period, several = study.logs[0].period, len(study.predictions) > 1
    found = []
    for each in study.predictions:
        own = [*each.log.warnings, *_about_outputs(each, study), *_about_spikes(each)]
        where = f"{each.log.origin}: " * several
        found += [text if text.startswith(str(each.log.origin)) else where + text for text in own]
    found += _about_inputs(study)
    if study.scored_on == ScoredOn.WHOLE_LOG:
        found += _about_step_tests(study, summary)
    found += about_fit(study, summary.rise_time / period)
    return list(dict.fromkeys([*found, *_about_time_scale(study, summary)]))


def unknown_effects(study: Study) -> Iterator[str]:
    """Inputs whose effect the fitted rows cannot show."""
    names, part = study.logs[0].inputs, _fitted_part(study)
    moved = np.vstack([u - u[0] for u in _fitted_inputs(study)])
    moving = []
    for name, u in zip(names, moved.T, strict=True):
        if np.ptp(u) > 0:
            moving.append((name, u / np.ptp(u)))
        else:
            yield f"{name} never changes in {part}, so its effect is unknown; move it"
    for (name, u), (other_name, other) in itertools.combinations(moving, 2):
        if abs(np.corrcoef(u, other)[0, 1]) > _ALIKE:
            yield (
                f"{name} and {other_name} move together, so their effects cannot be told apart; "
                "move them independently"
            )


def _fitted_inputs(study: Study) -> list[Array]:
    rows = [(x, slice(None) if study.on_whole_logs else x.fitted) for x in study.predictions]
    return [each.log.u[part] for each, part in rows if each.fitted.any()]


def _fitted_part(study: Study) -> str:
    return "the fitted log" if study.on_whole_logs else "the first half"


def _about_inputs(study: Study) -> Iterator[str]:
    first, part, fitted = study.logs[0], _fitted_part(study), _fitted_inputs(study)
    if (count := sum(map(len, fitted))) < _FEW_SAMPLES:
        yield f"{part} has only {count} samples; log for longer"
    yield from unknown_effects(study)
    selection = first.rows.selection
    for j, (name, index) in enumerate(zip(first.inputs, selection.inputs, strict=True)):
        column, u = selection.table.columns[index], first.u[:, j]
        rises = one_way_share(u) == 1 and np.diff(u).all()
        if column.is_clock or (rises and (index == 0 or is_named_time(column))):
            yield f"the input {name} only rises, like a time or a row counter; is it an input?"
        span = max(np.ptp(u[:, j]) for u in fitted)
        if not span > 0 or study.scored_on == ScoredOn.WHOLE_LOG:
            continue
        if (moves := sum(count_moves(u[:, j], span) for u in fitted)) < _FEW_MOVES:
            yield f"{name} makes only {moves} move(s) in {part}; step it more often"
        if max(np.ptp(each.log.u[:, j]) for each in study.predictions) > FAR_BEYOND * span:
            yield f"{name} goes far beyond its range in {part}"


def _about_step_tests(study: Study, summary: Summary) -> Iterator[str]:
    yield (
        "a step test is scored on the data that it was fitted to, and shows the rig only for a "
        "step of this size from this point; to check the model, log a step back or one of another "
        "size, and give it to --validate"
    )
    for log in study.logs:
        rows = np.concatenate(list(map(jumps, log.u.T, study.input_spans)))
        where = f"{log.origin}: " * (len(study.logs) > 1)
        if not len(rows):
            continue
        if rows.min() < _SHORT_REST:
            yield f"{where}the log has only {rows.min():g} sample(s) before the step; start earlier"
        longest = float(np.diff([*np.sort(rows), len(log.u)]).max()) * log.period
        if summary.settling_time > longest and not study.fit.integrating.any():
            yield (
                f"{where}the step is held for {longest:.3g} s and the model takes "
                f"{summary.settling_time:.3g} s to settle, so its gain is extrapolated; log until "
                "the output is steady"
            )


def _about_outputs(each: Prediction, study: Study) -> Iterator[str]:
    log = each.log
    for name, y in zip(log.outputs, log.y[log.valid].T, strict=True):
        levels, counts = np.unique(y, return_counts=True)
        if len(levels) == 1:
            yield f"{name} never changes; check the sensor"
        elif len(levels) < _FEW_LEVELS:
            yield f"{name} takes only {len(levels)} values; make larger moves, or log more digits"
        else:
            # A rig at rest before the first move, or after a step test, is not at a limit.
            at_rest = (y[0], y[-1]) if study.scored_on == ScoredOn.WHOLE_LOG else (y[0],)
            for end, inward in ((0, 1), (-1, -2)):
                stuck = counts[end] > max(_CLIPPED_SHARE * len(y), 5 * counts[inward])
                if stuck and levels[end] not in at_rest:
                    yield f"{name} is often exactly {levels[end]:g}; is the sensor at its limit?"


def _about_spikes(each: Prediction) -> Iterator[str]:
    """The fit leaves them out, but `fit_percent` counts every reading."""
    log, rows = each.log, np.flatnonzero(each.log.valid)
    for name, y, predicted in zip(log.outputs, log.y[rows].T, each.y[rows].T, strict=True):
        errors = np.pad(y - predicted, 2, mode="reflect")
        around = np.median(np.lib.stride_tricks.sliding_window_view(errors, 5), axis=1)
        usual_range = np.ptp(np.quantile(y, [0.02, 0.98]))
        wild = rows[np.abs(y - predicted - around) > _WILD * usual_range]
        if usual_range > 0 and len(wild):
            yield (
                f"{name} has {len(wild)} wild reading(s), the first {wild[0] * log.period:g} s "
                "into the log; they lower the fit unless you empty those cells"
            )


def _about_time_scale(study: Study, summary: Summary) -> Iterator[str]:
    period = study.logs[0].period
    if study.fit.integrating.any():
        return
    too_short = summary.settling_time > max(map(len, _fitted_inputs(study))) * period
    if too_short and study.scored_on != ScoredOn.WHOLE_LOG:
        yield (
            f"the model takes {summary.settling_time:.3g} s to settle, longer than "
            f"{_fitted_part(study)}, so its gains are uncertain; "
            "log for longer"
        )
    elif study.logs[0].rows.timed_by:  # without time stamps, --period would rescale the time
        longer = min(summary.rise_time / _ENOUGH_IN_RISE, _shortest_hold(study) * period)
        if longer > _WORTH_LENGTHENING * period:
            yield f"the rig is slow for this period; --period {longer:.1g} fits as well, and sooner"


def _shortest_hold(study: Study) -> float:
    """In periods. A longer period would blur the inputs' moves."""
    holds = (np.diff(np.flatnonzero(np.diff(u))) for log in study.logs for u in log.u.T)
    return min((float(each.min()) for each in holds if len(each)), default=np.inf)
