"""A run as a MAT file, for MATLAB and Octave."""

import io
from pathlib import Path
from typing import Any, cast

import numpy as np
import scipy.io

from titod.loop.messages import Mode
from titod.records.layout import About
from titod.records.run import Run
from titod.support.output_file import output_file

_MODE_NAMES = [Mode.SAFE.value, Mode.MANUAL.value, Mode.AUTO.value, Mode.TRIPPED.value]


def write_mat(path: Path, run: Run, about: About) -> None:
    """One row for each period. `mode` counts from 1 into `mode_names`."""
    codes = {name: code for code, name in enumerate(_MODE_NAMES, start=1)}
    variables: dict[str, Any] = {
        "t": run.t,
        "time": about.started + run.t if run.clock is None else run.clock,
        "w": run.w,
        "y": run.y,
        "u": run.u,
        "mode": np.array([codes[mode] for mode in run.mode], dtype=np.uint8),
        "mode_names": _cells(_MODE_NAMES),
        "rig": about.name,
        "period": about.period,
        "started": about.started,
        "sensors": _cells(about.sensors),
        "sensor_units": _cells(about.sensor_units),
        "actuators": _cells(about.actuators),
        "actuator_units": _cells(about.actuator_units),
        "events": np.array(run.events, dtype=object).reshape(-1, 3),
    }
    if run.signals:
        variables["signal_names"] = _cells(list(run.signals))
        variables["signals"] = np.column_stack(list(run.signals.values()))
    content = io.BytesIO()  # the writer seeks, which a pipe cannot
    scipy.io.savemat(cast(Any, content), variables, oned_as="column", do_compression=True)
    with output_file(path) as stream:
        stream.write(content.getbuffer())


def _cells(texts: list[str]) -> np.ndarray:
    return np.array(texts, dtype=object)
