"""What a log file has, and the command that would likely fit it."""

import re
import shlex
from collections.abc import Sequence
from typing import Any

import numpy as np

from titod.errors import InputError
from titod.logs.rows import read_rows
from titod.logs.selection import Selection
from titod.logs.table import Table, words_of
from titod.logs.timing.time_column import find_time_column, one_way_share, split_clock
from titod.models.arrays import Array
from titod.support.plain_text import printable, table

_INPUT = re.compile(
    r"[uq]\d*|in(put)?|pwm|duty|heat(er|ing)?|valve|pump|fan|cmd|command|drive|throttle|relay"
    r"|actuator|power|mv|op|switch|servo|number|excitation"
)
_OUTPUT = re.compile(
    r"[yzt]\d*|temp(erature)?|speed|rpm|level|position|angle|velocity|pressure|sensor|pv|response"
)
_SETPOINT = re.compile(r"w\d+|r|sp|set|setpoint|ref(erence)?|target|err(or)?")
_HELD_OUT = re.compile(r"(val|test)\w*\.")  # the usual names of data for validation
_MOST_PROPOSED = 4  # of each kind
_MOST_SHOWN = 60
_READ_IN_FULL = 30  # columns; of a wider table, a sample of the rows is enough


def contents(log_table: Table, period: float | None, options: Sequence[str]) -> dict[str, Any]:
    """For JSON, and for `contents_text`. The proposed command ends in `options`."""
    time = find_time_column(log_table, [])
    columns = [_column_facts(log_table, i, x, time) for i, x in enumerate(_values(log_table))]
    for index in split_clock(log_table, []).values():
        columns[index]["looks_like"] = "time"
    inputs, outputs = _proposal(log_table, [column["looks_like"] for column in columns])
    words = ["titod", "identify", str(log_table.origin)]
    for option, indices in (("--inputs", inputs), ("--outputs", outputs)):
        words += [option, ",".join(map(log_table.word_for, indices))]
    return {
        "log": str(log_table.origin),
        "columns": columns,
        "command": shlex.join([*words, *options]) if inputs else None,
        "warnings": _warnings(log_table, inputs, outputs, period),
    }


def contents_text(facts: dict[str, Any]) -> str:
    rows: list[Sequence[str]] = [("column", "unit", "from", "to", "looks like")]
    for column in facts["columns"][:_MOST_SHOWN]:
        ends = ("" if column[end] is None else f"{column[end]:.6g}" for end in ("min", "max"))
        name = f"{column['number']:>2} {printable(column['name'], 60)}"
        rows.append((name, printable(column["unit"], 20), *ends, column["looks_like"]))
    lines = [f"{printable(facts['log'])} has:", "", table(rows, words_last=True)]
    if (more := len(facts["columns"]) - _MOST_SHOWN) > 0:
        lines.append(f"and {more} more, which --json lists")
    if facts["command"]:
        lines += [
            "",
            "If those are its inputs and outputs, run:",
            f"  {printable(facts['command'])}",
        ]
    return "\n".join(lines) + "\n"


def _values(log_table: Table) -> list[Array]:
    values = [log_table.glimpse(index) for index in range(len(log_table.columns))]
    numeric = [index for index, x in enumerate(values) if np.isfinite(x).sum() > len(x) / 2]
    if log_table.glimpses_all or not 0 < len(numeric) <= _READ_IN_FULL:
        return values
    try:
        whole = dict(zip(numeric, log_table.read(numeric).values.T, strict=True))
    except InputError:
        return values
    return [whole.get(index, x) for index, x in enumerate(values)]


def _column_facts(log_table: Table, index: int, values: Array, time: int | None) -> dict[str, Any]:
    column, x = log_table.columns[index], values[np.abs(values) < 1e100]
    facts = {"number": index + 1, "name": column.name, "unit": column.unit}
    if (is_time := column.is_clock or column.is_date) or not len(x):
        return {
            **facts,
            "looks_like": "time" if is_time else "text, or empty",
            "min": None,
            "max": None,
        }
    low, high, steps = float(x.min()), float(x.max()), np.abs(np.diff(x))
    # Home Assistant's `number.valve` says more than its last word; a struct's name does not.
    words = words_of(column.name if log_table.changes_only else column.name.rpartition(".")[2])

    def named(pattern: re.Pattern[str]) -> bool:
        return any(
            pattern.fullmatch(word) or pattern.fullmatch(word.rstrip("0123456789"))
            for word in words
        )

    if low == high:
        kind = "constant"
    elif len(x) > 10 and (steps == 1).mean() > 0.98 and one_way_share(x) > 0.98 and index != time:
        kind = "row counter"
    elif index == time or (
        len(x) > 10 and one_way_share(x) == 1 and np.ptp(steps) < steps.mean() / 2
    ):
        kind = "time"
    elif named(_SETPOINT):
        kind = "setpoint, or error"
    elif column.group.rpartition(".")[2] in ("u", "y"):
        kind = "input" if column.group.endswith("u") else "output"
    elif named(_INPUT) != named(_OUTPUT):
        kind = "input" if named(_INPUT) else "output"
    else:
        kind = "input" if _moves_in_steps(steps, high - low) else "output"
    return {**facts, "looks_like": kind, "min": low, "max": high}


def _moves_in_steps(steps: Array, span: float) -> bool:
    """An input jumps and then stands. A coarse sensor stands too, but its jumps are small."""
    large = steps > 0.15 * span
    only_jumps = (steps[large] ** 2).sum() > 0.9 * (steps**2).sum()
    # Noise on a coarse sensor jumps too, but in most rows, and not from one end to the other.
    return bool(only_jumps and (large.mean() < 0.25 or steps[large].min() > 0.8 * span))


def _proposal(log_table: Table, kinds: Sequence[str]) -> tuple[list[int], list[int]]:
    signals = [index for index, kind in enumerate(kinds) if kind in ("input", "output")]
    # A MAT file may hold several experiments, each in a struct of its own.
    first = next((i for i in signals if not _HELD_OUT.match(log_table.columns[i].name)), None)
    together = [i for i in signals if first is not None and log_table.goes_with(i, first)]
    signals = together if len(together) > 1 else signals
    inputs, outputs = ([i for i in signals if kinds[i] == kind] for kind in ("input", "output"))
    if not (inputs and outputs):  # loggers usually put the inputs first
        both = inputs + outputs
        inputs, outputs = both[: len(both) // 2], both[len(both) // 2 :]
    return inputs[:_MOST_PROPOSED], outputs[:_MOST_PROPOSED]


def _warnings(
    log_table: Table, inputs: list[int], outputs: list[int], period: float | None
) -> list[str]:
    """With what the proposed command would still lack: the time between the rows."""
    if not inputs:
        return log_table.warnings
    time = find_time_column(log_table, inputs + outputs)
    try:
        guess = read_rows(Selection(log_table, inputs, outputs, time), period).guess
    except InputError as error:
        guess = str(error)
    return log_table.warnings + [guess] * bool(guess)
