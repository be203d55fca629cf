"""titod's own recordings, which are read in place and may be of any size."""

from pathlib import Path

import numpy as np

from titod.logs.signal_table import Signal, SignalTable
from titod.logs.table import Column, Origin, Table
from titod.records.layout import Named, titled_signals
from titod.records.recording import is_recording, open_recording


def read_in_place(path: Path) -> Table | None:
    """The columns of `titod export`. A folder or a rig file stands for its newest recording."""
    if not (path.is_dir() or path.suffix.lower() == ".toml" or is_recording(path)):
        return None
    with open_recording(path) as recording:
        run, about = recording.run(), recording.about
    columns = [Column("t", "s"), *run_columns(*about.channels)]
    values = np.column_stack([run.t, run.w, run.y, run.u]).T
    signals = [Signal(c, x, period=about.period) for c, x in zip(columns, values, strict=True)]
    return SignalTable(Origin(recording.path), signals)


def run_columns(sensors: Named, actuators: Named) -> list[Column]:
    """They answer to w1, y1 and u1 as well."""
    titles = titled_signals(sensors, actuators).items()
    return [Column(name, unit, (symbol,), symbol[0]) for symbol, (name, unit) in titles]
