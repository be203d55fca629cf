"""Setpoints, measurements and actuators against time, for one run or several."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from titod.config.rig import RigFile
from titod.config.runtime import half_bands
from titod.models.arrays import Array
from titod.plots.style import ALARM, COLOURS, INK, MUTED, figure_file, label, line_style
from titod.records.run import Run

_MOST_POINTS = 4000
_MOST_MARKS = 200
_MOST_SIGNALS = 16
_GAP_PERIODS = 10
_LARGEST = 1e100
_CLOCK_STEPS = (1, 5, 15, 30, 60, 120, 300, 900, 1800, 3600, 7200, 10800, 21600, 43200)
_SETPOINT: dict[str, Any] = {"color": INK, "linewidth": 0.9, "linestyle": (0, (4, 2))}
_LIMIT: dict[str, Any] = {"color": ALARM, "linewidth": 0.8, "linestyle": (0, (6, 2, 1, 2))}
_SOFT_LIMIT: dict[str, Any] = {"color": COLOURS[1], "linewidth": 0.8, "linestyle": (0, (2, 2))}
_BAND: dict[str, Any] = {"color": COLOURS[2], "alpha": 0.15, "linewidth": 0}
_MARK: dict[str, Any] = {"color": MUTED, "linewidth": 0.8, "linestyle": "dotted"}
_UNMARKED = ("mode", "command", "refused", "broker", "daemon", "alarm")
_SHADES = {"tripped": "#fbe0d2", "manual": "#fdf1cf", "safe": "#eceff3"}


@dataclass(frozen=True)
class Axis:
    """How one channel is shown."""

    name: str
    unit: str = ""
    low: float | None = None
    high: float | None = None
    controlled: bool = True
    soft: tuple[float | None, float | None] = (None, None)
    band: float = 0.0  # on each side of the setpoint

    @property
    def label(self) -> str:
        return textwrap.fill(label(self.name, self.unit), 18, max_lines=3, placeholder="…")


@dataclass(frozen=True)
class Layout:
    sensors: Sequence[Axis]
    actuators: Sequence[Axis]

    @classmethod
    def of_rig(cls, rig: RigFile) -> "Layout":
        return cls(
            [
                Axis(
                    s.name,
                    s.unit,
                    s.trip_low,
                    s.trip_high,
                    s.control,
                    (s.soft_low, s.soft_high),
                    band,
                )
                for s, band in zip(rig.sensors, half_bands(rig), strict=True)
            ],
            [Axis(a.name, a.unit, a.min, a.max) for a in rig.actuators],
        )

    @classmethod
    def of_run(cls, run: Run) -> "Layout":
        """The names of a run CSV's columns."""
        return cls(
            [Axis(f"y{index + 1}") for index in range(run.y.shape[1])],
            [Axis(f"u{index + 1}") for index in range(run.u.shape[1])],
        )

    @property
    def of_model(self) -> "Layout":
        """Without the sensors that are only monitored."""
        return Layout([axis for axis in self.sensors if axis.controlled], self.actuators)

    @property
    def size(self) -> tuple[float, float]:
        """Of the figure, in inches."""
        return 10, 0.9 + 1.7 * len(self.sensors) + 1.15 * len(self.actuators)


def plot_run(path: Path, run: Run, rig: RigFile | None = None) -> None:
    plot_runs(path, {"measured": run}, rig)


def plot_runs(path: Path, runs: Mapping[str, Run], rig: RigFile | None = None) -> None:
    """Runs of one rig and scenario over each other, each under its name. Raises InputError."""
    layout = Layout.of_rig(rig) if rig else Layout.of_run(next(iter(runs.values())))
    width, height = layout.size
    height += 1.15 * len(_signal_names(runs))
    with figure_file(path, (width, height)) as figure:
        draw_runs(figure, runs, layout)
        if rig:
            figure.suptitle(label(rig.rig.name), x=0.01, ha="left", fontweight="bold")


def draw_runs(figure: Figure, runs: Mapping[str, Run], layout: Layout) -> None:
    p, m = len(layout.sensors), len(layout.actuators)
    signals = _signal_names(runs)
    heights = [3] * p + [2] * (m + len(signals))
    grid = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)
    plots: list[Axes] = list(grid[:, 0])
    legend: list[tuple[str, Artist]] = [("setpoint", Line2D([], [], **_SETPOINT))]
    for index, (name, run) in enumerate(runs.items()):
        style = line_style(index)
        for axes, values in zip(plots[:p], run.y.T, strict=True):
            axes.plot(*thinned(run.t, values), **style)
        for axes, values in zip(plots[p : p + m], run.u.T, strict=True):
            own = style if len(runs) > 1 else {"color": COLOURS[2]}
            axes.plot(*thinned(run.t, values), drawstyle="steps-post", **own)
        for axes, signal in zip(plots[p + m :], signals, strict=True):
            if signal in run.signals:
                axes.plot(*thinned(run.t, run.signals[signal]), **style)
        legend.append((label(name), Line2D([], [], **style)))
    longest = max(runs.values(), key=lambda run: len(run.t))
    for axes, axis, values in zip(plots[:p], layout.sensors, longest.w.T, strict=True):
        t, w = thinned(longest.t, values)
        axes.plot(t, w, drawstyle="steps-post", **_SETPOINT)
        if axis.band:
            axes.fill_between(t, w - axis.band, w + axis.band, step="post", **_BAND)
    if any(axis.band for axis in layout.sensors):
        legend.append(("band", Patch(**_BAND)))
    limits: dict[str, Artist] = {}
    shown = [*layout.sensors, *layout.actuators, *map(Axis, signals)]
    for axes, axis in zip(plots, shown, strict=True):
        limits |= _finish(axes, axis)
    legend += limits.items()
    if len(runs) == 1:
        legend += _shade_modes(plots, longest) + _mark_events(plots, longest)
    plots[-1].set_xlabel("time (s)")
    figure.align_ylabels(plots)
    names, handles = zip(*legend, strict=True)
    figure.legend(handles, names, loc="outside lower center", ncols=min(len(names), 7))


def shade_gaps(figure: Figure, gaps: Sequence[tuple[float, float]]) -> None:
    """Hatches the stretches that have no periods."""
    for axes in figure.axes:
        for start, end in gaps[:_MOST_MARKS]:
            axes.axvspan(
                start, end, facecolor="white", edgecolor=MUTED, hatch="//", lw=0.5, zorder=3
            )


def label_clock(axes: Axes, origin: float) -> None:
    """Marks an axis of seconds with the local time of day. `origin` is the Unix time of its 0."""
    ends = [datetime.fromtimestamp(origin + t) for t in axes.get_xlim()]
    seconds = (ends[1] - ends[0]).total_seconds()
    step = next(
        (x for x in _CLOCK_STEPS if seconds / x <= 8), math.ceil(seconds / 8 / 86400) * 86400
    )
    midnight = ends[0].replace(hour=0, minute=0, second=0, microsecond=0)
    first, last = ((end - midnight).total_seconds() / step for end in ends)
    ticks = [midnight + timedelta(seconds=k * step) for k in range(math.ceil(first), int(last) + 1)]
    clock = "%H:%M:%S" if any(tick.second for tick in ticks) else "%H:%M"
    days = [None, *(tick.date() for tick in ticks)]
    texts = [
        f"{x:{clock}}" + f"\n{x:%Y-%m-%d}" * (x.date() != day)
        for x, day in zip(ticks, days, strict=False)
    ]
    axes.set_xticks([tick.timestamp() - origin for tick in ticks], texts)
    axes.set_xlabel(f"time ({ends[0].astimezone():%Z})")


def _signal_names(runs: Mapping[str, Run]) -> list[str]:
    names = dict.fromkeys(name for run in runs.values() for name in run.signals)
    return list(names)[:_MOST_SIGNALS]


def drawable(values: Array) -> Array:
    """With NaN for what a diverged run leaves: values that would overflow any arithmetic."""
    return np.where(np.abs(values) < _LARGEST, values, np.nan)


def thinned(t: Array, values: Array) -> tuple[Array, Array]:
    """A few thousand rows that keep every peak: the lowest and highest of each stretch."""
    # No line is drawn across periods that were lost.
    spacing = np.diff(t)
    # An outline's rows come in pairs, so the usual spacing is the longer of each two.
    usual = np.median(np.maximum(spacing[1:], spacing[:-1])) if len(t) > 2 else np.inf
    gaps = np.flatnonzero(spacing > _GAP_PERIODS * usual) + 1
    t, values = np.insert(t, gaps, t[gaps - 1] + usual), np.insert(drawable(values), gaps, np.nan)
    stride = -(-2 * len(t) // _MOST_POINTS)
    if stride <= 2:
        return t, values
    stretches = np.pad(values, (0, -len(t) % stride), mode="edge").reshape(-1, stride)
    missing = np.isnan(stretches)
    lowest = np.where(missing, np.inf, stretches).argmin(axis=1)
    highest = np.where(missing, -np.inf, stretches).argmax(axis=1)
    starts = np.arange(len(stretches)) * stride
    rows = np.unique(np.concatenate([starts + lowest, starts + highest, [0, len(t) - 1]]))
    rows = np.union1d(rows, np.flatnonzero(np.diff(np.isnan(values)))[:_MOST_POINTS] + 1)
    return t[rows], values[rows]


def _finish(axes: Axes, axis: Axis) -> dict[str, Artist]:
    """Name the axis and draw the limits that are near the data. Gives those for the legend."""
    axes.set_ylabel(axis.label)
    axes.margins(x=0)
    bottom, top = axes.get_ylim()
    reach = (top - bottom) / 4
    kinds = ("limit", (axis.low, axis.high), _LIMIT), ("soft limit", axis.soft, _SOFT_LIMIT)
    return {
        name: axes.axhline(limit, **style)
        for name, limits, style in kinds
        for limit in limits
        if limit is not None and bottom - reach <= limit <= top + reach
    }


def _shade_modes(plots: Sequence[Axes], run: Run) -> list[tuple[str, Artist]]:
    modes = np.asarray(run.mode, dtype=str)
    times = np.append(run.t, run.t[-1:])
    legend: list[tuple[str, Artist]] = []
    for mode, shade in _SHADES.items():
        edges = np.flatnonzero(np.diff(modes == mode, prepend=False, append=False))
        spans = [(start, end - start) for start, end in times[edges].reshape(-1, 2)]
        if spans:
            legend.append((mode, Patch(color=shade)))
            for axes in plots:
                whole = axes.get_xaxis_transform()
                bars = axes.broken_barh(spans, (0, 1), transform=whole, color=shade, zorder=0)
                bars.set_linewidth(0)
    return legend


def _mark_events(plots: Sequence[Axes], run: Run) -> list[tuple[str, Artist]]:
    times = sorted({event.t for event in run.events if event.kind not in _UNMARKED})
    if not 0 < len(times) <= _MOST_MARKS:
        return []
    for axes in plots:
        for time in times:
            axes.axvline(time, **_MARK)
    return [("event", Line2D([], [], **_MARK))]
