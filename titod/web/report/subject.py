"""What a report is about, whichever kind of file it came from."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from titod.config.described_parts import rig_parts
from titod.config.load import load_rig
from titod.config.model import model_from_table
from titod.config.rig import RigFile
from titod.errors import InputError
from titod.models.nonlinear.description import Drawing
from titod.plots.runs import Layout, drawable, label_clock
from titod.records.archive import Archive
from titod.records.commands import rig_to_json
from titod.records.recording import (
    ModelChange,
    RecordedEstimate,
    is_recording,
    open_recording,
)
from titod.records.run import Run
from titod.records.run_csv import NotARunCsv, read_run
from titod.records.span import Span, clock_text
from titod.web.programme_runs import clock_at
from titod.web.report.markup import number
from titod.web.report.own_log import LogColumns, read_own_log

MOST_ROWS = 1_500_000  # a night at 20 Hz
_OUTLINE_ROWS = 4000
_MOST_ESTIMATES = 4000
_DAY = 86400.0
_WHOLE = (-math.inf, math.inf)
_PACKED = (".zip", ".gz", ".bz2", ".xz")
_NOT_TEXT = (".mat", ".tdms", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", *_PACKED)


@dataclass(frozen=True, eq=False)
class Subject:
    path: Path
    name: str
    run: Run
    layout: Layout
    period: float
    started: float | None = None  # Unix time
    version: str | None = None  # of the titod that recorded it
    # Each with the time from which it held.
    settings: Sequence[tuple[float, dict[str, Any]]] = ()
    models: Sequence[ModelChange] = ()
    estimates: Sequence[RecordedEstimate] = ()
    parts: Sequence[Drawing] = ()  # the nonlinear ones, at the end
    warnings: Sequence[str] = ()
    archive: Archive | None = None
    block: int = 1  # above 1, `run` has only the lows and highs of each so many periods
    on_clock: bool = False  # times are told by the clock, and not in seconds

    def when(self, t: float) -> str:
        return clock_text(clock_at(self.run, t)) if self.on_clock else number(t, "s", 7)

    def label_time(self, axes: Axes) -> None:
        if self.on_clock and self.archive is not None:
            label_clock(axes, self.archive.origin)

    def every_period(self, start: float, end: float) -> Iterator[Run]:
        """Of a stretch of `t`, in parts."""
        if self.block == 1 or self.archive is None:
            yield self.run.between(start, end)
            return
        with suppress(InputError):  # the stretch may lie in a gap
            span = Span(clock_at(self.run, start), clock_at(self.run, end))
            part = Archive.of_span(self.archive.source, span)
            for run in part.parts():
                yield replace(run, t=run.t + part.origin - self.archive.origin)


def read_subject(
    path: Path,
    rig_path: Path | None = None,
    stretch: tuple[float, float] | Span = _WHOLE,
    columns: LogColumns | None = None,
    most_rows: float = MOST_ROWS,
) -> Subject:
    """`rig_path` gives a run CSV its names, units and settings. Raises InputError."""
    columns = columns or LogColumns()
    of_rig = path.is_dir() or path.suffix.lower() == ".toml"
    if of_rig or path.suffix.lower() == ".sqlite" or is_recording(path):
        if rig_path is not None:
            raise InputError(f"the recording {path} holds its own settings; leave out --rig")
        if of_rig and stretch == _WHOLE:
            return of_archive(_last_day(path), most_rows)
        return of_archive(Archive.of(path, stretch), most_rows, isinstance(stretch, Span))
    if isinstance(stretch, Span):
        raise InputError(f"{path} is no recording, so give --start and --end in seconds")
    if columns == LogColumns():
        with suppress(NotARunCsv):
            run = _usable(_read_text_run(path).between(*stretch), path)
            if rig_path is None:
                return Subject(path, path.stem, run, Layout.of_run(run), run.period)
            return _of_run_and_rig(path, run, load_rig(rig_path))
    run, layout, warnings = read_own_log(path, columns)
    run = _usable(run.between(*stretch), path)
    return Subject(path, path.stem, run, layout, run.period, warnings=warnings)


def _read_text_run(path: Path) -> Run:
    if path.suffix.lower() in _NOT_TEXT:
        raise NotARunCsv(path)
    return read_run(path)


def _last_day(source: Path) -> Archive:
    """The newest recording in full, and what others have of the day before its end."""
    try:
        newest = Archive.of(source, _WHOLE).pieces[0].span
    except InputError:  # a run that died at once must not hide the others
        newest = Archive.of_span(source, Span()).pieces[-1].span
    archive = Archive.of_span(source, Span(min(newest.start, newest.end - _DAY)))
    return replace(archive, span=Span())


def _of_run_and_rig(path: Path, run: Run, rig: RigFile) -> Subject:
    p, m = run.y.shape[1], run.u.shape[1]
    if (len(rig.sensors), len(rig.actuators)) != (p, m):
        raise InputError(
            f"{path} has {p} sensors and {m} actuators, but {rig.path} has {len(rig.sensors)} "
            f"and {len(rig.actuators)}; give the rig file that made this run"
        )
    settings, period = rig_to_json(rig), rig.rig.period
    controller = settings.get("controller") or {}
    models = []
    if controller.get("model"):
        model = model_from_table(controller["model"], period)
        models = [ModelChange(0, controller["kind"], "given", f"in {rig.path.name}", 0, model, {})]
    subject = Subject(path, rig.rig.name, run, Layout.of_rig(rig), period)
    return replace(
        subject, settings=[(0, settings)], models=models, parts=rig_parts(rig, rig.controller)
    )


def of_archive(archive: Archive, most_rows: float = MOST_ROWS, on_clock: bool = True) -> Subject:
    run, block = archive.run(math.inf if archive.periods <= most_rows else _OUTLINE_ROWS)
    assert run.clock is not None
    settings: list[tuple[float, dict[str, Any]]] = []
    models: list[ModelChange] = []
    estimates: list[RecordedEstimate] = []
    for piece in archive.pieces:
        start, end = (seq * piece.about.period for seq in (piece.first, piece.last + 0.5))
        row = min(int(np.searchsorted(run.clock, piece.span.start)), len(run.t) - 1)
        shift = float(run.t[row]) - start if piece is not archive.pieces[0] else 0.0
        with open_recording(piece.path) as recording:
            own = [(0.0, rig_to_json(recording.rig()))] + [
                (command.t, command.arguments["rig"])
                for command in recording.commands()
                if command.name == "reload" and command.refusal is None and command.t < end
            ]
            rig, learnt = recording.rig(own[-1][1]), recording.learnt_at(piece.last)
            changes = [x for x in recording.models() if x.t < end]
            moves = [x for x in recording.estimates(_MOST_ESTIMATES) if x.t < end]
        own = own[_in_force([t for t, _ in own], start) :]
        if settings and own[0][1] == settings[-1][1]:
            del own[0]
        settings += [(t + shift, keys) for t, keys in own]
        if piece.about.signal_columns == archive.about.signal_columns:
            changes = changes[_in_force([x.t for x in changes], start) :]
            models += [x._replace(t=x.t + shift) for x in changes]
        moves = moves[_in_force([x.t for x in moves], start) :]
        estimates += [x._replace(t=x.t + shift) for x in moves]
    last = archive.pieces[-1]
    return Subject(
        path=last.path,
        name=last.about.name,
        run=_usable(run, last.path),
        layout=Layout.of_rig(rig),
        period=last.about.period,
        started=archive.pieces[0].about.started,
        version=last.about.titod_version,
        settings=settings,
        models=models,
        estimates=estimates,
        parts=rig_parts(rig, rig.controller, learnt),
        warnings=_warnings(archive, block),
        archive=archive,
        block=block,
        on_clock=on_clock,
    )


def _in_force(times: Sequence[float], start: float) -> int:
    return max(sum(t <= start for t in times) - 1, 0)


def _usable(run: Run, path: Path) -> Run:
    if not len(run.t):
        raise InputError(f"{path} has no periods to report on; check --start and --end")
    return replace(run, w=drawable(run.w), y=drawable(run.y), u=drawable(run.u))


def _warnings(archive: Archive, block: int) -> list[str]:
    warnings = list(archive.warnings)
    if not archive.pieces[-1].finished:
        warnings.append("The daemon was still running, or had ended without closing the recording.")
    if lost := archive.lost_periods():
        warnings.append(f"{lost} periods of the recording were lost to its size cap or the disk.")
    if block > 1:
        warnings.append(
            f"This span has {archive.periods} periods, so it is drawn from the lowest and highest "
            "values, without the figures of steps and channels. A shorter span has them, and so "
            "has `titod report --full`."
        )
    return warnings
