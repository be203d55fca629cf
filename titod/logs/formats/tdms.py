"""LabVIEW's binary TDMS files."""

import io
from typing import Any

import numpy as np

from titod.errors import InputError
from titod.logs.formats.capped import capped
from titod.logs.formats.source import Found, Source
from titod.logs.limits import MAX_NUMBERS
from titod.logs.signal_table import Signal, SignalTable, as_numbers
from titod.logs.table import Column, Origin, Table
from titod.logs.timing.time_column import is_named_time, one_way_share
from titod.models.arrays import Array
from titod.support.units import seconds_in


def read(source: Source) -> Found:
    if source.data.startswith(b"TDSh"):
        raise InputError(f"{source.origin} is only an index; give the .tdms file beside it")
    if not source.data.startswith(b"TDSm"):
        return None
    import nptdms  # slow to import

    return capped(lambda: [_table(source, nptdms.TdmsFile)], source.origin, "TDMS file")


def _table(source: Source, reader: Any) -> Table:
    file = reader.open(io.BytesIO(source.data))
    groups = [group for group in file.groups() if any(map(len, group.channels()))]
    chosen = [group for group in groups if group.name == source.wanted_part] or groups
    if sum(len(channel) for group in chosen for channel in group.channels()) > MAX_NUMBERS:
        raise source.too_large()
    signals = [signal for group in chosen for signal in _signals(group, len(chosen) > 1)]
    if not signals:
        raise InputError(f"{source.origin} holds no channels of numbers")
    origin = Origin(source.origin.path, chosen[0].name) if len(chosen) == 1 else source.origin
    table = SignalTable(origin if source.wanted_part else source.origin, signals)
    if file.file_status.incomplete_final_segment:
        table.warnings.append(f"{source.origin} was cut short, so its last values may be lost")
    return table


def _signals(group: Any, qualified: bool) -> list[Signal]:
    channels = []
    for channel in group.channels():
        if len(channel) and channel.dtype.kind in "biufM":
            unit = str(channel.properties.get("unit_string", ""))
            aliases = [channel.name, f"{group.name}/{channel.name}"]
            title = f"{group.name}.{channel.name}" if qualified else channel.name
            column, values = Column.titled(title, unit, aliases), channel[:]
            if values.dtype.kind == "M":
                column = Column(column.name, aliases=column.aliases, is_clock=True)
                values = as_numbers(values)
            channels.append((column, values.astype(float), channel.properties))
    # LabVIEW gives plain arrays an increment of 1, so a channel of times is believed first.
    if any((c.is_clock or is_named_time(c)) and one_way_share(x) > 0.8 for c, x, _ in channels):
        return [Signal(column, values) for column, values, _ in channels]
    return [Signal(c, x, _waveform_times(about, len(x))) for c, x, about in channels]


def _waveform_times(about: dict[str, Any], count: int) -> Array | None:
    unit = seconds_in(str(about.get("wf_xunit_string") or "s"))
    step = float(about.get("wf_increment", 0.0))
    if not unit or not step > 0:
        return None
    start = about.get("wf_start_time")
    origin = float(as_numbers(start)) if isinstance(start, np.datetime64) else 0.0
    if step == 1 and origin <= 0:  # the defaults, which say nothing
        return None
    # A date in seconds has no digits left for a fast step, and the time of day has.
    times = float(about.get("wf_start_offset", 0.0)) + step * np.arange(count)
    return np.asarray(origin % 86400 + unit * times)
