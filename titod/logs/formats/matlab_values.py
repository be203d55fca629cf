"""The signals in MATLAB's arrays, structs and objects, as the mat-io library hands them over."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from titod.logs.limits import MAX_COLUMNS, MAX_NESTING
from titod.logs.signal_table import Signal, as_numbers
from titod.logs.table import Column
from titod.logs.timing.stated import agreed_period, stated_period
from titod.models.arrays import Array
from titod.support.units import seconds_in

_OBJECT_REFERENCE = 0xDD000000  # begins the numbers that stand for an object
_MOST_ELEMENTS = 100  # of a cell or struct array that holds runs; a longer one holds rows


class Workspace:
    """Collects signals under names such as `run.y2`, and the names of what it cannot read."""

    def __init__(self) -> None:
        self.signals: list[Signal] = []
        self.passed_over: list[str] = []
        self.warnings: list[str] = []

    def add_all(
        self,
        fields: Mapping[str, Any],
        owner: str = "",
        period: float | None = None,
        depth: int = 0,
    ) -> None:
        """A scalar such as `Ts` is the period of the arrays beside it and below it."""
        scalars = {name: float(x.item()) for name, x in fields.items() if _is_numeric(x, size=1)}
        stated = {name: t for name, x in scalars.items() if (t := stated_period(name, x))}
        period = agreed_period(stated, self.warnings) if stated else period
        for name, value in fields.items():
            name = f"{owner}.{name}" if owner else name
            try:
                self._add(name, value, period, depth)
            except (LookupError, AttributeError, TypeError, ValueError):
                kind = getattr(value, "classname", None) or type(value).__name__
                self.passed_over.append(f"{name} ({kind})")

    def _add(self, name: str, value: Any, period: float | None, depth: int) -> None:
        """Raises one of several errors for a value that is not laid out as expected."""
        kind = getattr(value, "classname", None)
        if depth > MAX_NESTING or len(self.signals) > 2 * MAX_COLUMNS:
            raise ValueError(name)
        if hasattr(value, "iloc"):  # a pandas DataFrame
            self._add_table(name, value, period)
        elif isinstance(value, np.ndarray) and value.dtype.hasobject and value.size > 1:
            self._add_elements(name, value, period, depth)
        elif kind == "timeseries":
            self._add_timeseries(name, _fields(value))
        elif kind == "iddata":
            self._add_iddata(name, _fields(value))
        elif kind == "Simulink.SimulationOutput":
            self._add(name, _fields(value)["Data"], period, depth + 1)
        elif kind == "Simulink.SimulationData.Dataset":
            self.add_all(_logged_signals(value), name, period, depth + 1)
        elif kind:
            raise TypeError(kind)
        elif isinstance(value, np.ndarray) and value.size:
            self._add_array(name, value, period, depth)

    def _add_array(self, name: str, value: Any, period: float | None, depth: int) -> None:
        names = set(value.dtype.names or ())
        if {"time", "signals"} <= names:
            self._add_structure_with_time(name, _fields(value), period)
        elif names:
            self.add_all(_fields(value), name, period, depth + 1)
        elif value.dtype == object:
            self._add(name, value.item(), period, depth + 1)
        elif value.dtype == np.uint32 and value.ravel()[0] == _OBJECT_REFERENCE:
            self.passed_over.append(f"{name} (an object)")
        elif value.dtype.kind in "biufmM" and value.size > 1:
            matrix = np.atleast_2d(np.squeeze(value))
            upright = matrix if matrix.shape[0] >= matrix.shape[-1] else matrix.T
            self._add_columns(Column(name), upright, period=period)
        elif value.dtype.kind == "c" and value.size > 1:
            self.passed_over.append(f"{name} (complex)")

    def _add_elements(self, name: str, value: Any, period: float | None, depth: int) -> None:
        """Of a cell array, a struct array or an array of objects."""
        if value.dtype.kind == "T":  # strings
            return
        elements = value.ravel(order="F")
        if value.size <= _MOST_ELEMENTS:
            items = [
                elements[n : n + 1] if value.dtype.names else x for n, x in enumerate(elements)
            ]
            self.add_all({f"{name}{n}": x for n, x in enumerate(items, 1)}, "", period, depth + 1)
        elif value.dtype.names:
            columns = {
                field: np.array([x.item() for x in elements[field]])
                for field in value.dtype.names
                if all(_is_numeric(x, size=1) for x in elements[field])
            }
            self.add_all(columns, name, period, depth + 1)
        else:
            self.passed_over.append(f"{name} (cell)")

    def _add_columns(
        self,
        column: Column,
        matrix: Any,
        seconds: Array | None = None,
        period: float | None = None,
    ) -> None:
        """`matrix` has a row for each sample. Its columns are numbered: `y1`, also `y(1)`."""
        if matrix.ndim != 2 or matrix.shape[1] > MAX_COLUMNS:
            self.passed_over.append(f"{column.name} ({'x'.join(map(str, matrix.shape))})")
            return
        if seconds is not None and len(seconds) != len(matrix):
            raise ValueError(column.name)
        names = [*_shorter_names(column.name), *column.aliases]
        for number, values in enumerate(as_numbers(matrix).T, start=1):
            own = replace(column, aliases=tuple(names), is_clock=matrix.dtype.kind in "mM")
            if matrix.shape[1] > 1:
                aliases = tuple(f"{x}{end}" for x in names for end in (number, f"({number})"))
                own = replace(own, name=f"{column.name}{number}", aliases=aliases)
            own = replace(own, group=column.group or column.name)
            self.signals.append(Signal(own, values, seconds, period))

    def _add_timeseries(self, name: str, fields: Mapping[str, Any]) -> None:
        """Simulink's To File block keeps the values apart, and even times are not listed."""
        timing, storage, about = (_part(fields, x) for x in ("TimeInfo", "Storage_", "DataInfo"))
        data = _first_numeric(storage.get("Data"), fields.get("Data_"), fields.get("Data"))
        t = _first_numeric(timing.get("Time_"), fields.get("Time_"), fields.get("Time"))
        if t is None:
            start, step, count = (timing[x].item() for x in ("Start_", "Increment_", "Length"))
            t = start + step * np.arange(count)
        seconds = t.ravel() * _time_unit(timing.get("Units"))
        column = Column(name, _text(about.get("Units")), (_text(fields.get("Name")),))
        self._add_columns(column, _by_time(data, len(seconds)), seconds)

    def _add_iddata(self, name: str, fields: Mapping[str, Any]) -> None:
        if _text(fields.get("Domain")).lower() == "frequency":
            raise ValueError(name)
        unit, experiments = _time_unit(fields.get("TimeUnit")), _cells(fields["OutputData"])
        for run in range(len(experiments)):
            owner = name
            if len(experiments) > 1:
                owner += f".{_text(_nth(fields.get('ExperimentName'), run)) or run + 1}"
            step, instants = (_nth(fields.get(key), run) for key in ("Ts", "SamplingInstants"))
            period = step.item() * unit if _is_numeric(step) and step.item() > 0 else None
            seconds = instants.ravel() * unit if not period and _is_numeric(instants) else None
            for letter, side in (("u", "Input"), ("y", "Output")):
                data = _nth(fields[f"{side}Data"], run)
                names, units = (fields.get(f"{side}{key}") for key in ("Name", "Unit"))
                for n in range(data.shape[1] if _is_numeric(data) else 0):
                    short = f"{letter}{n + 1}"
                    column = Column(
                        f"{owner}.{_text(_nth(names, n)) or short}",
                        _text(_nth(units, n)),
                        tuple(_shorter_names(f"{owner}.{short}")),
                        f"{owner}.{letter}",
                    )
                    self._add_columns(column, data[:, [n]], seconds, period)

    def _add_table(self, name: str, frame: Any, period: float | None) -> None:
        """A table, or a timetable, whose index is its time."""
        index = frame.index.to_numpy()
        seconds = as_numbers(index) if index.dtype.kind in "mM" else None
        units = frame.attrs.get("VariableUnits") or frame.attrs.get("varUnits") or []
        for n, (title, series) in enumerate(frame.items()):
            if (values := series.to_numpy()).dtype.kind in "biufmM" and len(values) > 1:
                unit = units[n] if len(units) == frame.shape[1] else ""
                column = Column.titled(f"{name}.{title}", unit, [title])
                self._add_columns(column, values[:, None], seconds, period)

    def _add_structure_with_time(
        self, name: str, fields: Mapping[str, Any], period: float | None
    ) -> None:
        """Simulink's scopes and To Workspace blocks write it. The time may be empty."""
        seconds = as_numbers(fields["time"]).ravel() if _is_numeric(fields["time"]) else None
        signals = fields["signals"].ravel()
        for number in range(len(signals)):
            about = _fields(signals[number : number + 1])
            label, values = _text(about.get("label")) or _text(about.get("title")), about["values"]
            own = f"{name}.{label or f'signal{number + 1}'}" if len(signals) > 1 else name
            count = max(values.shape) if seconds is None else len(seconds)
            column = Column.titled(own, aliases=[label])
            self._add_columns(column, _by_time(values, count), seconds, period)


def _logged_signals(dataset: Any) -> dict[str, Any]:
    """The elements of a Simulink Dataset, by their names."""
    found = {}
    storage = _fields(dataset)["Storage"]
    if not storage.classname.endswith("RamDatasetStorage"):
        raise TypeError(storage.classname)  # it was streamed to the file, in a private format
    for number, element in enumerate(_cells(_fields(storage)["Elements"]), start=1):
        fields = _fields(element)
        name = _text(fields.get("Name"))
        found[name if name and name not in found else f"signal{number}"] = fields.get(
            "Values", element
        )
    return found


def _fields(value: Any) -> dict[str, Any]:
    """Of one struct or object."""
    if hasattr(value, "properties"):
        fields = dict(value.properties)
        # An object that saves itself does so as one struct.
        return fields | _fields(fields.pop("any")) if "any" in fields else fields
    return {name: value[name].item() for name in value.dtype.names}


def _cells(value: Any) -> list[Any]:
    is_cell = isinstance(value, np.ndarray) and value.dtype == object
    return list(value.ravel(order="F")) if is_cell else [value]


def _text(value: Any) -> str:
    is_text = isinstance(value, np.ndarray) and value.dtype.kind in "UT" and value.size
    return str(value.ravel().tolist()[0]).strip() if is_text else ""


def _nth(value: Any, index: int) -> Any:
    cells = _cells(value)
    return cells[index] if index < len(cells) else None


def _part(fields: Mapping[str, Any], name: str) -> dict[str, Any]:
    """The fields of a struct or an object in `fields`; none if it is absent or empty."""
    value: Any = fields.get(name)
    is_struct = isinstance(value, np.ndarray) and value.dtype.names and value.size == 1
    return _fields(value) if is_struct or hasattr(value, "properties") else {}


def _first_numeric(*values: Any) -> Any:
    return next(filter(_is_numeric, values), None)


def _time_unit(value: Any) -> float:
    unit = seconds_in(_text(value) or "s")
    if unit is None:
        raise ValueError(value)
    return unit


def _is_numeric(value: Any, size: int | None = None) -> bool:
    is_array = isinstance(value, np.ndarray) and value.dtype.kind in "biuf"
    return is_array and value.size > 0 and size in (None, value.size)


def _by_time(data: Any, samples: int) -> Any:
    """A row for each sample. Time is the first axis of a vector signal, and else the last."""
    if data.ndim == 2 and len(data) == samples:
        return data
    return np.moveaxis(data, -1, 0).reshape(data.shape[-1], -1, order="F")


def _shorter_names(name: str) -> list[str]:
    """`a.b.c` answers to `b.c` and `c`."""
    parts = name.split(".")
    return [".".join(parts[start:]) for start in range(len(parts))]
