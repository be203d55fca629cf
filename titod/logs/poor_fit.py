"""Why a model follows an output poorly: noise, too few moves, a nonlinearity or a missing input."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from titod.errors import FitError, InputError
from titod.identification import filters
from titod.identification.batch.disturbances import plainly_wild
from titod.logs.log import Log, sampled_log
from titod.logs.rows import read_rows
from titod.logs.study import Prediction, ScoredOn, Study, count_moves
from titod.logs.timing.time_column import one_way_share
from titod.models.arrays import Array

POOR_FIT = 50.0  # percent
FAR_BEYOND = 3.0  # times the range of an input in the fitted rows
_FAIR_FIT = 70.0  # below this, a missing input is still worth naming
_GOOD_FIT = 85.0
_NO_FIT = 25.0  # the inputs explain so little that the errors may be a nonlinear answer to them
_FEWEST_MOVES = 2
_NOISE_SHARE = 0.6  # of the errors' variance
_QUIET = 0.3  # the scored rows' movement, as a share of the fitted rows'
_EXPLAINED = 0.7  # of the errors' variance, for a cause to be named
_SLOW_DRIFT = 0.01  # radians per period; what is slower is the integral action's job
_MOST_OTHER_COLUMNS = 12
_LAGS = (0.0, 0.6, 0.9, 0.98, 0.997)  # poles, whose sums can imitate most smooth responses
_NONLINEAR = (
    "no linear model of these inputs follows it; look for a nonlinearity such as a dead band, a "
    "limit, or a sensor that ignores the sign, which --nonlinear can fit"
)


def about_fit(study: Study, rise_periods: float) -> Iterator[str]:
    scored = [each for each in study.predictions if each.scored.any()]
    others = None
    for output, percent in enumerate(study.fit_percent):
        if percent >= _FAIR_FIT or not any(np.ptp(each.log.y[:, output]) > 0 for each in scored):
            continue
        worst = max(scored, key=lambda each: _errors(each, output).var())
        verdict = f"the fit to {worst.log.outputs[output]} is "
        verdict += f"{'poor' if percent < POOR_FIT else 'only fair'}, {round(percent)} %: "
        if cause := _cause_in_the_log(study, worst, output):
            if percent < POOR_FIT:
                yield verdict + cause
            continue
        if others is None or others[0] is not worst:
            others = worst, _other_columns(worst.log)
        cause = _missing_input(worst, output, others[1], rise_periods)
        if study.fitted_percent[output] < _NO_FIT:
            cause = f"{_NONLINEAR}; or else {cause}"
        yield verdict + cause


def check_validates(study: Study) -> None:
    """Noise and slow drift are not held against the model. Raises FitError."""
    scored = [each for each in study.predictions if each.scored.any()]
    for output in np.flatnonzero(study.fit_percent < POOR_FIT):
        missed = moved = 0.0
        for each in scored:
            rows = each.scored & each.log.valid
            rows[rows] = ~plainly_wild(each.log.y[rows, output])
            y, errors = (x[rows, output] for x in (each.log.y, each.log.y - each.y))
            moves, left = (filters.high_pass(x - x[:5].mean(), _SLOW_DRIFT) for x in (y, errors))
            missed += left.var() - study.fit.noise[output] ** 2
            moved += moves.var()
        if missed > moved * (1 - POOR_FIT / 100) ** 2:
            raise FitError(
                f"the fit to {scored[0].log.outputs[output]} is only "
                f"{study.fit_percent[output]:.0f} % on the {study.scored_on}; nothing is written"
            )


def _cause_in_the_log(study: Study, each: Prediction, output: int) -> str | None:
    errors, rows = _errors(each, output), each.log.valid
    predicted, scored = each.y[rows, output], each.scored[rows]
    if np.diff(errors).var() / 2 > _NOISE_SHARE * errors.var() and _is_lively(each, output):
        return "what the model misses is noise, which is large beside these moves; make larger ones"
    fitted = study.fitted_percent[output]
    if study.scored_on != ScoredOn.WHOLE_LOG and not _is_lively(each, output):
        return (
            f"it fits the first half to {fitted:.0f} %, but the inputs move too little in the "
            "second to judge it; move them throughout"
        )
    if (np.ptp(each.log.u, axis=0) > FAR_BEYOND * study.input_spans).any():
        return f"the {study.scored_on} has far larger moves than the model has seen; fit it too"
    if study.scored_on == ScoredOn.SECOND_HALF and fitted > _GOOD_FIT and _has_few_moves(study):
        return (
            f"it fits the first half to {fitted:.0f} %, but that has too few moves to pin the "
            "model down; --refit uses the whole log"
        )
    if not study.fit.misfit_is_noise[output] and fitted < _FAIR_FIT:
        return _NONLINEAR
    if _share_explained(errors[scored], predicted[scored, None]) > _EXPLAINED:
        return (
            f"the gain in the {study.scored_on} is not that of the fitted rows, so the rig is "
            "nonlinear or has changed; keep to one operating point"
        )
    return None


def _missing_input(
    each: Prediction, output: int, others: dict[str, Array], rise_periods: float
) -> str:
    errors, log = _errors(each, output), each.log
    known = _lagged(log.u)[log.valid]
    shares = {
        name: _share_explained(errors, _lagged(x[:, None])[log.valid], known)
        for name, x in others.items()
    }
    if shares and shares[best := max(shares, key=shares.__getitem__)] > _EXPLAINED:
        return (
            f"what the model misses moves with the column {best}, which may be a missing input; "
            "if it acts on the rig, add it to --inputs"
        )
    width = int(np.clip(3 * rise_periods, 3, len(errors) // 8))
    sums = np.concatenate([[0], np.cumsum(errors)])
    shifts = np.abs(sums[2 * width :] - 2 * sums[width:-width] + sums[: -2 * width])
    when = np.flatnonzero(log.valid)[shifts.argmax() + width] * log.period
    return (
        "the likely cause is an input that is not in the log, such as a load or the ambient, "
        f"which changes most near {when:.4g} s; log it and add it to --inputs, or hold it steady"
    )


def _has_few_moves(study: Study) -> bool:
    halves = [each.log.u[each.fitted].T for each in study.predictions]
    moves = np.sum([list(map(count_moves, u, study.input_spans)) for u in halves], axis=0)
    return bool((moves[study.input_spans > 0] < _FEWEST_MOVES).any())


def _errors(each: Prediction, output: int) -> Array:
    return (each.log.y - each.y)[each.log.valid, output]


def _is_lively(each: Prediction, output: int) -> bool:
    """Whether the inputs move the output in the scored rows about as much as in the others."""
    return bool(each.y[each.scored, output].std() >= _QUIET * each.y[:, output].std())


def _other_columns(log: Log) -> dict[str, Array]:
    """Those that the user did not choose and that vary, at the log's samples."""
    selection = log.rows.selection
    table, taken = selection.table, [*selection.signals, selection.time]
    size = len(table.glimpse(selection.outputs[0]))
    free = [
        index
        for index in range(len(table.columns))
        if index not in taken
        and np.isfinite(values := table.glimpse(index)).mean() > 0.5
        and (len(values) == size or table.time_index is not None)
        and np.nanstd(values) > 0
        and not (one_way_share(values) == 1 and len(np.unique(values)) > size / 2)  # a time
    ][:_MOST_OTHER_COLUMNS]
    try:
        wider = replace(selection, inputs=selection.inputs + free)
        more = sampled_log(read_rows(wider, log.rows.given_period), log.period) if free else log
    except InputError:
        return {}
    columns = dict(zip(more.inputs, more.u.T, strict=True))
    return {x: columns[x] for x in more.inputs[len(log.inputs) :] if len(more.u) == len(log.u)}


def _lagged(signals: Array) -> Array:
    """Through a first-order lag for each of several poles, from rest at the first row."""
    moves = signals - signals[0]
    return np.hstack([filters.all_pole(np.array([1, -pole]), moves) for pole in _LAGS])


def _share_explained(errors: Array, shapes: Array, known: Array | None = None) -> float:
    """Of the variance of `errors` that a constant and the `known` shapes leave."""
    base = [np.ones((len(errors), 1))] + ([] if known is None else [known])
    before, after = (
        filters.least_squares(np.hstack(x), errors)[1] for x in (base, [*base, shapes])
    )
    return 1 - after / max(before, 1e-300)
