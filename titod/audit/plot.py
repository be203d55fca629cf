"""For each loop: its trends, the error's autocorrelation, and the reading against the output."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import SubFigure

from titod.audit.findings import LoopAudit
from titod.audit.signals import autocorrelation
from titod.plots.runs import thinned
from titod.plots.style import COLOURS, GRID, INK, MUTED, figure_file, label

_CYCLES_SHOWN = 8
_MOST_POINTS = 2000


def plot_audit(path: Path, audits: Sequence[LoopAudit]) -> None:
    with figure_file(path, (11, 4.4 * len(audits))) as figure:
        parts = figure.subfigures(len(audits), squeeze=False)
        for part, audit in zip(parts.ravel(), audits, strict=True):
            _draw(part, audit)


def _draw(figure: SubFigure, audit: LoopAudit) -> None:
    whole, cycle = audit.whole, audit.cycle
    kinds = ", ".join(finding.kind.replace("_", " ") for finding in audit.findings)
    figure.suptitle(label(f"{whole.name}: {kinds or audit.verdict}"))
    (reading, echo), (output, against) = figure.subplots(2, 2, width_ratios=(3, 1))
    t = np.arange(len(whole.y), dtype=float) * whole.period
    reading.plot(*thinned(t, whole.y), linewidth=0.8)
    reading.plot(*thinned(t, whole.w), color=INK, linewidth=0.8, linestyle="dashed")
    reading.set_ylabel(label(whole.name))
    output.plot(*thinned(t, whole.u), color=COLOURS[1], linewidth=0.8)
    output.set(xlabel="time (s); shaded rows were not judged", ylabel=label(whole.output_name))
    output.sharex(reading)
    if (loop := audit.judged) is None:
        return
    for axes in (reading, output):
        axes.axvspan(0, t[loop.start], color=GRID, zorder=0)
        axes.axvspan(t[loop.start + len(loop.y) - 1], t[-1], color=GRID, zorder=0)
        axes.set_xlim(0, t[-1])
    loop = cycle.loop if cycle else loop
    count = min(round(_CYCLES_SHOWN * cycle.samples) if cycle else _MOST_POINTS, len(loop.y))
    curve = autocorrelation(loop.error - loop.error.mean())[: count // 2]
    echo.plot(*thinned(t[: len(curve)], curve))
    echo.set(xlabel="lag (s)", ylabel="error's autocorrelation", ylim=(-1, 1))
    if cycle:
        echo.axvline(cycle.seconds, color=MUTED, linestyle="dotted")
    shown = slice(-count, None, 1 + count // _MOST_POINTS)
    against.plot(loop.u[shown], loop.y[shown], color=COLOURS[2], linewidth=0.5)
    against.set(xlabel=label(whole.output_name), ylabel=label(whole.name))
