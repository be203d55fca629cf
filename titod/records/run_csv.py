"""The run CSV: `t,w1..wp,y1..yp,u1..um,mode`, then any more columns.

Numbers are written in full, so they read back exactly. The further column `event` holds what
happened in that period, as `kind: message`, joined by ` | `. The signals of a user's law follow.
"""

import csv
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from titod.errors import InputError
from titod.records.layout import About, signal_symbols, titled_signals
from titod.records.run import Run, RunEvent
from titod.support.output_file import output_file
from titod.support.plain_text import printable
from titod.support.text_file import read_text

MAX_MEGABYTES = 256
_ROWS_AT_ONCE = 10_000
_SIGNAL = "signal_"
_BETWEEN_EVENTS = " | "
# No field ever needs quoting, so that the simplest reader splits a row correctly.
_UNQUOTED = str.maketrans({",": ";", '"': "'", "|": "/"})


class NotARunCsv(InputError):
    """The file has no such header."""


def header(sensors: int, actuators: int) -> list[str]:
    return ["t", *signal_symbols(sensors, actuators), "mode"]


def write_run(path: Path, run: Run) -> None:
    """Atomically. Raises InputError."""
    with output_file(path) as stream:
        for text in run_text(run):
            stream.write(text.encode())


def run_text(run: Run) -> Iterator[str]:
    """The file, in pieces."""
    return recorded_text([run], None, list(run.signals))


def recorded_text(
    parts: Iterable[Run], about: About | None, signals: Sequence[str] = ()
) -> Iterator[str]:
    """With `about`, further columns have the clock, and each signal under its name and unit."""
    for number, run in enumerate(parts):
        if number == 0:
            titles = [*header(run.y.shape[1], run.u.shape[1]), "event"]
            titles += _named_titles(about) if about else []
            yield ",".join(titles + [_SIGNAL + re.sub(r"\W", "_", x) for x in signals]) + "\n"
        notes = _events_by_row(run)
        published = [run.signal(name) for name in signals]
        for first in range(0, len(run.t), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            values = np.hstack([run.w[rows], run.y[rows], run.u[rows]]).tolist()
            cells = [",".join(map(repr, row)) for row in values]
            # Fifteen digits hide the rounding in k times the period: 0.15, not 0.15000000000000002.
            times = [f"{t:.15g}" for t in run.t[rows].tolist()]
            events = [notes.get(first + k, "") for k in range(len(times))]
            columns: list[Iterable[str]] = [times, cells, run.mode[rows], events]
            if about and run.clock is not None:
                columns += [map(_iso_time, run.clock[rows].tolist()), cells]
            columns += [map(repr, column[rows].tolist()) for column in published]
            yield "".join(",".join(row) + "\n" for row in zip(*columns, strict=True))


def _named_titles(about: About) -> list[str]:
    """Each begins with its symbol, so that no user's text can pass for a spreadsheet's formula."""
    titles = (
        f"{symbol}: {name}" + f" ({unit})" * bool(unit)
        for symbol, (name, unit) in titled_signals(*about.channels).items()
    )
    return ["time", *(printable(title).translate(_UNQUOTED).replace(";", " ") for title in titles)]


def _iso_time(clock: float) -> str:
    return datetime.fromtimestamp(clock, UTC).astimezone().isoformat(timespec="milliseconds")


def _events_by_row(run: Run) -> dict[int, str]:
    notes = defaultdict(list)
    rows = np.searchsorted(run.t, [event.t for event in run.events], side="right") - 1
    for row, event in zip(rows.tolist(), run.events, strict=True):
        notes[max(row, 0)].append(printable(f"{event.kind}: {event.message}").translate(_UNQUOTED))
    return {row: _BETWEEN_EVENTS.join(texts) for row, texts in notes.items()}


def read_run(path: Path) -> Run:
    """Also as a spreadsheet saves it again. Raises InputError."""
    lines = read_text(path, MAX_MEGABYTES).split("\n")
    start, separator = _find_header(path, lines)
    reader = csv.reader(lines[start:], delimiter=separator, skipinitialspace=True)
    numbers: list[list[float]] = []
    modes: list[str] = []
    events: list[RunEvent] = []
    try:
        given = [name.strip() for name in next(reader)]
        names = [name.lower() for name in given]
        signals = {k: list[float]() for k, name in enumerate(names) if name.startswith(_SIGNAL)}
        p, m = _channel_counts(names)
        event_column = names.index("event") if "event" in names else None
        for cells in reader:
            if not "".join(cells).strip():
                continue
            row = _numbers(cells, names[: 1 + 2 * p + m], decimal_comma=separator != ",")
            if not np.isfinite(row[0]) or (numbers and row[0] <= numbers[-1][0]):
                raise ValueError("t must rise from row to row; sort the rows by t")
            numbers.append(row)
            modes.append(cells[len(row)].strip())
            for k, column in signals.items():
                cell = "".join(cells[k : k + 1])
                column += _numbers([cell, ""], [given[k]], decimal_comma=separator != ",")
            if event_column is not None and event_column < len(cells):
                events += _events(row[0], cells[event_column])
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}:{start + reader.line_num}: {error}") from None
    if not numbers:
        raise InputError(f"{path}: the run has a header but no rows")
    t, w, y, u = np.split(np.array(numbers), [1, 1 + p, 1 + 2 * p], axis=1)
    named = {given[k][len(_SIGNAL) :]: np.array(column) for k, column in signals.items()}
    return Run(t[:, 0], w, y, u, modes, events, signals=named)


def _find_header(path: Path, lines: Sequence[str]) -> tuple[int, str]:
    for index, line in enumerate(lines[:100]):
        if found := re.match(r' *"?t"? *([,;\t]) *"?w1\b', line, re.IGNORECASE):
            return index, found[1]
    raise NotARunCsv(
        f"{path}: not a run CSV: it needs the header t,w1..,y1..,u1..,mode that "
        "`titod simulate` and `titod export` write"
    )


def _channel_counts(names: Sequence[str]) -> tuple[int, int]:
    fixed = names[: names.index("mode")] if "mode" in names else names
    p, m = (sum(bool(re.fullmatch(rf"{x}\d+", name)) for name in fixed) for x in "wu")
    expected = header(p, max(m, 1))
    if names[: len(expected)] != expected:
        raise ValueError(f"the header must begin {','.join(expected)}")
    return p, m


def _numbers(cells: Sequence[str], names: Sequence[str], *, decimal_comma: bool) -> list[float]:
    if len(cells) <= len(names):
        raise ValueError(f"the row has {len(cells)} of {len(names) + 1} columns; mend or remove it")
    row = []
    for name, cell in zip(names, cells, strict=False):
        text = cell.replace(",", ".") if decimal_comma else cell
        try:
            row.append(float(text.replace("−", "-").strip() or "nan"))
        except ValueError:
            raise ValueError(f"{name} is '{printable(cell, 40)}', which is not a number") from None
    return row


def _events(t: float, cell: str) -> list[RunEvent]:
    parts = (text.strip().partition(": ") for text in cell.split(_BETWEEN_EVENTS) if text.strip())
    return [
        RunEvent(t, kind, text) if text else RunEvent(t, "note", kind) for kind, _, text in parts
    ]
