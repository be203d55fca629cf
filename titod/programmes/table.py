"""A table of setpoints against time, as spreadsheets save it.

The reader of logs leaves out rows that it cannot read. Here that would move a rig along another
path than the one meant, so every row after the heading must be whole.
"""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from titod.config.channels import Sensor
from titod.config.problems import suggestion
from titod.errors import InputError
from titod.logs.numbers import NumberStyle, decimal_mark
from titod.logs.table import Column
from titod.models.arrays import Array
from titod.programmes.steps import Profile, Track
from titod.support.durations import LONGEST_SECONDS, unit_seconds
from titod.support.plain_text import printable
from titod.support.text_file import read_text

MAX_ROWS = 50_000
MAX_MEGABYTES = 8
_TITLE_LINES = 50
_LONGEST_LINE = 4000
_TIME_NAMES = ("t", "time", "elapsed", "elapsed time")
_NOTE_NAMES = re.compile(r"(note|comment|remark|description|label)s?", re.IGNORECASE)
_CLOCK = re.compile(r"(\d{1,5}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_TIME_WITH_UNIT = re.compile(r"(.*\d)\s*([a-z]+)", re.IGNORECASE)
# As in #DIV/0!, #WERT! or ####. It begins like a comment, but stands in a row.
_SPREADSHEET_ERROR = re.compile(r"#[^\s\d]\S*")
_THOUSANDS = re.compile(r"(?<![\d.,])[1-9]\d{0,2}([.,])\d{3}(?![\d.,eE])")


@dataclass(frozen=True)
class _TableHeading:
    line: int  # its last, from 0
    separator: str
    time: int  # its column
    time_unit: float  # in seconds
    sensors: dict[int, int]  # by column
    notes: set[int]  # columns of text for people


def read_profile(path: Path, sensors: Sequence[Sensor], *, stepped: bool) -> Profile:
    """With `stepped`, each row holds until the next. Raises InputError."""
    lines = read_text(path, MAX_MEGABYTES).split("\n")
    if max(map(len, lines)) > _LONGEST_LINE:
        raise InputError(f"{path}: a line is over {_LONGEST_LINE} characters; give one row a line")
    heading = _find_heading(path, lines, sensors)
    rows = dict(_rows(path, lines, heading))
    if not rows:
        raise InputError(f"{path}: there are no rows under the heading")
    mark = _decimal_mark(path, rows, heading.separator)
    times = _times(path, rows, heading, mark)
    columns = {}
    for column, sensor in heading.sensors.items():
        # An empty cell leaves that sensor on its line between the rows around it.
        filled = {line: row for line, row in rows.items() if row[column]}
        if not filled:
            raise InputError(f"{path}: the column of {sensors[sensor].name} is empty; remove it")
        style = NumberStyle(mark, sensors[sensor].unit or None)
        values = np.array(
            [_number(f"{path}:{line}", row[column], column, style) for line, row in filled.items()]
        )
        knots = times[[bool(row[column]) for row in rows.values()]]
        if stepped:
            knots, values = np.repeat(knots, 2)[1:], np.repeat(values, 2)[:-1]
        if knots[-1] < times[-1]:
            knots, values = np.append(knots, times[-1]), np.append(values, values[-1])
        columns[sensor] = Track(knots, values)
    return Profile(printable(path.name, 64), columns)


def _find_heading(path: Path, lines: Sequence[str], sensors: Sequence[Sensor]) -> _TableHeading:
    names = [sensor.name for sensor in sensors]
    for number, line in enumerate(lines[:_TITLE_LINES]):
        for separator in "\t;, ":
            titles = _cells(line.lstrip("# "), separator)
            times = [column for column, title in enumerate(titles) if _time_unit(title)]
            # With blanks as separators, a later "time" is only a word in a title row.
            if not times or sum(map(bool, titles)) < 2 or (separator == " " and times[0]):
                continue
            below = _cells("".join(lines[number + 1 : number + 2]), separator)
            units = dict(enumerate(cell.strip("()[] ") for cell in below))
            # A sensor may be called T, so a title that names no sensor is the likelier time.
            time, last = min(times, key=lambda i: Column.titled(titles[i]).name in names), number
            if units.get(time) and unit_seconds(units[time]):
                last += 1
                row = f"{path}:{last + 1}"
                titles = [_with_unit(row, x, units.get(i, "")) for i, x in enumerate(titles)]
            notes = {column for column, title in enumerate(titles) if _is_notes(title, names)}
            place = f"{path}:{number + 1}"
            found = {
                column: _sensor(place, title, sensors)
                for column, title in enumerate(titles)
                if title and column not in (time, *notes)
            }
            if not found or len(set(found.values())) < len(found):
                raise InputError(f"{place}: give one column for each sensor that is to move")
            time_unit = _time_unit(titles[time]) or 1.0
            return _TableHeading(last, separator, time, time_unit, found, notes)
    example = ",".join(["time (s)", *(sensor.name for sensor in sensors if sensor.control)])
    raise InputError(f"{path}: the table needs a heading, such as {example}")


def _with_unit(place: str, title: str, unit: str) -> str:
    """The title, with the unit that the row below gives it."""
    stated = Column.titled(title).unit
    if not (title and unit.strip("-–")):
        return title
    if not stated:
        return f"{title} ({unit})"
    if (unit_seconds(stated) or _bare(stated)) != (unit_seconds(unit) or _bare(unit)):
        raise InputError(
            f"{place}: the column '{printable(title, 40)}' has a second unit here, "
            f"{printable(unit, 20)}; remove one of them"
        )
    return title


def _is_notes(title: str, sensors: Sequence[str]) -> bool:
    return bool(_NOTE_NAMES.fullmatch(title)) and title not in sensors


def _time_unit(title: str) -> float | None:
    """For a heading such as `time`, `Time (min)`, `t/s` or `minutes`; None for any other."""
    column = Column.titled(title)
    name, unit = column.name.strip().lower(), column.unit
    if (
        not unit
        and (found := re.fullmatch(r"(.+?) ?[/_ ] ?(\w+)", name))
        and unit_seconds(found[2])
    ):
        name, unit = found[1], found[2]
    if name in _TIME_NAMES:
        return 1.0 if ":" in unit else unit_seconds(unit)
    return unit_seconds(name) if len(name) > 2 and not unit else None


def _sensor(place: str, title: str, sensors: Sequence[Sensor]) -> int:
    column, names = Column.titled(title), [sensor.name for sensor in sensors]
    if title in names:
        return names.index(title)
    matches = [i for i, name in enumerate(names) if name == column.name] or [
        i for i, name in enumerate(names) if name.casefold() == column.name.casefold()
    ]
    if len(matches) != 1:
        hint = suggestion(column.name, names)
        raise InputError(f"{place}: the column '{printable(title, 40)}' names no sensor; {hint}")
    sensor = sensors[matches[0]]
    if column.unit.strip("-–") and sensor.unit and _bare(column.unit) != _bare(sensor.unit):
        raise InputError(
            f"{place}: {sensor.name} is in {sensor.unit}, not {printable(column.unit, 20)}; "
            "convert the column"
        )
    return matches[0]


def _bare(unit: str) -> str:
    return re.sub(r"°|º|deg| ", "", unit)


def _cells(line: str, separator: str) -> list[str]:
    line = line.replace("\0", " ").strip(" ")
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _rows(
    path: Path, lines: Sequence[str], heading: _TableHeading
) -> Iterator[tuple[int, list[str]]]:
    """(line number, cells)."""
    used, count = {heading.time, *heading.sensors}, 0
    for number, line in enumerate(lines[heading.line + 1 :], heading.line + 2):
        cells = _cells(line, heading.separator)
        if not any(cells) or _is_comment(cells):
            continue
        if any(cell for column, cell in enumerate(cells) if column not in used | heading.notes):
            raise InputError(
                f"{path}:{number}: this row has a cell under no heading; if the decimal mark is a "
                "comma, separate the cells with semicolons"
            )
        if (count := count + 1) > MAX_ROWS:
            raise InputError(f"{path} has over {MAX_ROWS:,} rows; keep the corners of the path")
        yield number, [cell if i in used else "" for i, cell in enumerate(cells + [""] * max(used))]


def _is_comment(cells: Sequence[str]) -> bool:
    is_row = _SPREADSHEET_ERROR.fullmatch(cells[0]) and any(cells[1:])
    return cells[0].startswith("#") and not is_row


def _decimal_mark(path: Path, rows: dict[int, list[str]], separator: str) -> str:
    """Where no number decides it, the mark that goes with the separator."""
    if mark := decimal_mark(cell for row in rows.values() for cell in row):
        return mark
    usual = "," if separator == ";" else "."
    for number, row in rows.items():
        for found in filter(None, map(_THOUSANDS.search, row)):
            if found[1] != usual:
                whole, fraction = found[0].split(found[1])
                raise InputError(
                    f"{path}:{number}: '{found[0]}' can be read in two ways; write it as "
                    f"{whole}{fraction} or {whole}{usual}{fraction}"
                )
    return usual


def _seconds(place: str, cell: str, heading: _TableHeading, mark: str) -> float:
    if clock := _CLOCK.fullmatch(cell):
        hours, minutes, seconds = (float(part.replace(",", ".")) for part in clock.groups())
        return 3600 * hours + 60 * minutes + seconds
    if ":" in cell:
        raise InputError(
            f"{place}: '{printable(cell, 30)}' is not a clear time; give the hours, minutes and "
            "seconds since the table's start, as in 0:10:00"
        )
    unit = heading.time_unit
    if (found := _TIME_WITH_UNIT.fullmatch(cell)) and (own_unit := unit_seconds(found[2])):
        cell, unit = found[1], own_unit
    return unit * _number(place, cell, heading.time, NumberStyle(mark))


def _times(path: Path, rows: dict[int, list[str]], heading: _TableHeading, mark: str) -> Array:
    cells = {f"{path}:{number}": row[heading.time] for number, row in rows.items()}
    times = np.array([_seconds(place, cell, heading, mark) for place, cell in cells.items()])
    place, first = next(iter(cells.items()))
    if ":" in first and times[0] >= 3600:
        raise InputError(
            f"{place}: {first} looks like a time of day, but times count from the table's start; "
            "begin with a row at 0:00:00, whose other cells may be empty"
        )
    wrong = (np.diff(times, prepend=0.0) < 0) | (times > LONGEST_SECONDS)
    if wrong.any():
        raise InputError(
            f"{path}:{list(rows)[wrong.argmax()]}: times count from the table's start, never go "
            "back, and are at most a year"
        )
    return np.asarray(times.round(9), dtype=float)


def _number(place: str, cell: str, column: int, style: NumberStyle) -> float:
    try:
        value = style.read(cell)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{place}: '{printable(cell, 30)}' in column {column + 1} is not a number")
    return value
