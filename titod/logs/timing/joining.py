"""Puts signals that were logged at different moments into common rows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from titod.errors import InputError
from titod.logs.limits import MIN_ROWS
from titod.logs.timing.sampling import held_mean, near_readings
from titod.logs.timing.stamps import in_order
from titod.models.arrays import Array, Mask

_USUALLY = 0.7  # of the rows with an output; fewer with every input are not mere dropouts
_POLL_QUANTILE = 0.2  # of the steps between changes, which are multiples of the polling period
_MOST_REPEATS = 50  # for each logged change, on average
_MUCH = 0.05  # of the rows


@dataclass(frozen=True, eq=False)
class Joined:
    stamps: Array  # rising
    values: Array
    warnings: list[str]


def are_apart(written: Mask, inputs: int) -> bool:
    """Whether rows with an output usually lack an input. The first columns are the inputs."""
    with_output = written[written[:, inputs:].any(axis=1), :inputs]
    return bool(len(with_output) and with_output.all(axis=1).mean() < _USUALLY)


def join(
    stamps: Array,
    values: Array,
    written: Mask,
    inputs: int,
    changes_only: bool,
    place_of_row: Callable[[int], str],
) -> Joined:
    """One row for each reading of the output that has most.

    Each input is held until its next reading, and averaged over the row. The other outputs
    are interpolated. Rows from before every signal has begun are left out. Raises InputError.
    """
    series, warnings = list[tuple[Array, Array]](), list[str]()
    if untimed := int((written.any(axis=1) & np.isnan(stamps)).sum()):
        warnings.append(f"{untimed} row(s) have no time, and were left out")
    for position, (column, mask) in enumerate(zip(values.T, written.T, strict=True)):
        rows = np.flatnonzero(mask & np.isfinite(stamps))
        if position < inputs:
            if (unknown := rows[np.isnan(column[rows])]).size:
                warnings.append(
                    f"{place_of_row(unknown[0])}: an input has no value here; in "
                    f"{len(unknown)} such row(s) it is taken as held"
                )
            rows = rows[np.isfinite(column[rows])]
            rows = rows[np.argsort(stamps[rows], kind="stable")]
            series.append((stamps[rows], column[rows]))
            continue
        ordered = in_order(stamps, rows, place_of_row)
        warnings += ordered.warnings
        t, y = ordered.stamps + ordered.start, column[ordered.rows]
        series.append(_with_repeats(t, y) if changes_only else (t, y))
    common = max((t for t, _ in series[inputs:]), key=len)
    slack = float(np.median(np.diff(common))) / 2
    begins = max(t[0] for t, _ in series)
    ends = np.inf if changes_only else min(t[-1] for t, _ in series[inputs:])
    kept = common[(common >= begins - slack) & (common <= ends + slack)]
    if len(kept) < MIN_ROWS:
        raise InputError(
            f"{place_of_row(0)}: the signals have only {len(kept)} readings in the time that they "
            "share; export a stretch that covers them all, from a change of each input onwards"
        )
    if len(kept) < (1 - _MUCH) * len(common):
        warnings.append(
            f"{len(common) - len(kept)} of {len(common)} readings were left out, because they are "
            "from before the first value of another signal, or from after its last"
        )
    columns = [_held(t, u, kept) for t, u in series[:inputs]]
    columns += [_interpolated(t, y, kept) for t, y in series[inputs:]]
    return Joined(kept, np.column_stack(columns), list(dict.fromkeys(warnings)))


def _with_repeats(t: Array, y: Array) -> tuple[Array, Array]:
    """Puts back the readings that were not logged because they equalled the one before."""
    steps = np.diff(t)
    poll = max(float(np.quantile(steps, _POLL_QUANTILE)), float(steps.mean()) / _MOST_REPEATS)
    firsts = np.concatenate([[0], np.cumsum(np.maximum(np.round(steps / poll), 1))])
    rows = np.arange(firsts[-1] + 1)
    return np.interp(rows, firsts, t), y[np.searchsorted(firsts, rows, side="right") - 1]


def _held(t: Array, u: Array, stamps: Array) -> Array:
    rows = np.arange(len(stamps) + 1, dtype=float)
    edges = np.append(stamps, 2 * stamps[-1] - stamps[-2])
    return held_mean(np.interp(t, edges, rows), u, rows[:-1])


def _interpolated(t: Array, y: Array, stamps: Array) -> Array:
    inside = np.clip(stamps, t[0], t[-1])
    return np.where(near_readings(t, inside), np.interp(inside, t, y), np.nan)
