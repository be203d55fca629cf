"""Logs that hold arrays of numbers, each with its own length and perhaps its own times."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from titod.errors import InputError
from titod.logs.table import Cells, Column, Origin, Table
from titod.models.arrays import Array


@dataclass(frozen=True, eq=False)
class Signal:
    column: Column
    values: Array
    seconds: Array | None = None  # the time of each value, if the signal carries its own
    period: float | None = None  # otherwise, the spacing that the file states


def as_numbers(values: Any) -> Array:
    """Of a numpy array or scalar. Dates and durations become seconds."""
    if values.dtype.kind == "M":
        values = values - np.datetime64("2000-01-01")
    if values.dtype.kind == "m":
        values = values / np.timedelta64(1, "s")
    return np.asarray(values).astype(float, casting="same_kind", copy=False)


class SignalTable(Table):
    def __init__(self, origin: Origin, signals: Sequence[Signal]) -> None:
        super().__init__(origin, [signal.column for signal in signals])
        self._signals = signals

    def place(self, line: int) -> str:
        return f"{self.origin}, row {line}"

    def glimpse(self, index: int) -> Array:
        return self._signals[index].values

    def goes_with(self, index: int, other: int) -> bool:
        owners = {self.columns[i].name.rpartition(".")[0] for i in (index, other)}
        timed = all(self._signals[i].seconds is not None for i in (index, other))
        return len(owners) == 1 and (timed or len(self.glimpse(index)) == len(self.glimpse(other)))

    def beside(self, indices: Sequence[int]) -> list[int]:
        """Of the same length; those in the same struct come first."""
        chosen = [self._signals[index] for index in indices]
        if any(signal.seconds is not None for signal in chosen):
            return []

        def distance(index: int) -> int:
            owner = self.columns[index].name.rpartition(".")[0]
            is_above = all(signal.column.name.startswith(f"{owner}.") for signal in chosen)
            return -len(owner) if is_above else len(owner)

        lengths = {len(signal.values) for signal in chosen}
        others = super().beside(indices)
        return sorted((i for i in others if lengths <= {len(self.glimpse(i))}), key=distance)

    def read(self, indices: Sequence[int]) -> Cells:
        chosen = [self._signals[index] for index in indices]
        times = [signal.seconds for signal in chosen if signal.seconds is not None]
        same_times = all(np.array_equal(t, times[0], equal_nan=True) for t in times)
        if len(times) == len(chosen) and not same_times:
            return _one_after_another(chosen, times)
        periods = {signal.period for signal in chosen if signal.period}
        if len({len(signal.values) for signal in chosen}) > 1 or len(periods) > 1 or not same_times:
            sizes = ", ".join(
                f"{self.name(index)} has {len(signal.values)} values"
                + (f" {signal.period:g} s apart" if signal.period else "")
                for index, signal in zip(indices, chosen, strict=True)
            )
            raise InputError(f"{self.origin}: {sizes}; choose signals that were logged together")
        values = np.column_stack([signal.values for signal in chosen])
        rows = np.arange(1, len(values) + 1)
        return Cells(values, rows, [], max(periods, default=None), times[0] if times else None)


def _one_after_another(signals: Sequence[Signal], times: Sequence[Array]) -> Cells:
    owner = np.repeat(np.arange(len(signals)), [len(t) for t in times])
    written = owner[:, None] == np.arange(len(signals))
    readings = np.concatenate([signal.values for signal in signals])
    rows = np.concatenate([np.arange(1, len(t) + 1) for t in times])
    values = np.where(written, readings[:, None], np.nan)
    return Cells(values, rows, seconds=np.concatenate(times), written=written)
