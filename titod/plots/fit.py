"""Logs beside what their model predicts, and its step responses with their uncertainty."""

from pathlib import Path

import numpy as np
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from titod.logs.model_report import SIGMAS, described_parts, step_responses
from titod.logs.study import Study, percent_on
from titod.models.summary import summarise
from titod.plots.parts import above_parts, parts_height
from titod.plots.runs import thinned
from titod.plots.style import COLOURS, GRID, MUTED, figure_file, label

_MOST_LOGS = 4  # side by side; more would be too narrow to read
_BAND = 0.25  # opacity


def plot_fit(path: Path, study: Study) -> None:
    p, m = study.fit.model.outputs, study.fit.model.inputs
    heights = (0.8 + 2 * p + m, 0.8 + 1.5 * p)
    width = max(9, 4 * min(len(study.predictions), _MOST_LOGS), 1.6 * m)
    parts = described_parts(study)
    with figure_file(path, (width, sum(heights) + parts_height(parts))) as figure:
        above, below = above_parts(figure, parts).subfigures(2, height_ratios=heights)  # type: ignore[misc]
        _draw_logs(above, study)
        _draw_steps(below, study)
        keys = {
            "measured": Line2D([], [], color=MUTED, linewidth=0.7),
            "model, from the inputs alone": Line2D([], [], color=COLOURS[0]),
            f"± {SIGMAS} standard deviations": Patch(color=COLOURS[0], alpha=_BAND, linewidth=0),
        }
        if not all(each.fitted.all() for each in study.predictions):
            keys["not used for the fit"] = Patch(color=GRID, alpha=0.5)
        figure.legend(keys.values(), keys, loc="outside lower center", ncols=len(keys))
        figure.draw_without_rendering()  # the layout changes the ticks, and must then be redone


def _draw_logs(figure: SubFigure, study: Study) -> None:
    """Of many logs the last are shown, and those for validation come last."""
    shown = study.predictions[-_MOST_LOGS:]
    p, m = study.fit.model.outputs, study.fit.model.inputs
    grid = figure.subplots(
        p + m, len(shown), squeeze=False, sharex="col", height_ratios=[2] * p + [1] * m
    )
    for each, plots in zip(shown, grid.T, strict=True):
        log, t = each.log, np.arange(len(each.y), dtype=float) * each.log.period
        measured = np.where(log.valid[:, None], log.y, np.nan)
        percents = percent_on([each], "scored" if each.scored.any() else "fitted")
        for i, axes in enumerate(plots[:p]):
            axes.plot(*thinned(t, measured[:, i]), color=MUTED, linewidth=0.7)
            axes.plot(*thinned(t, each.y[:, i]), color=COLOURS[0])
            axes.set_title(f"fit {percents[i]:.1f} %", loc="right")
        for j, axes in enumerate(plots[p:]):
            axes.plot(*thinned(t, log.u[:, j]), color=COLOURS[1], drawstyle="steps-post")
        for axes in plots:
            if not each.fitted.all():
                axes.axvspan(t[each.fitted.argmin()], t[-1], color=GRID, alpha=0.5, zorder=0)
            axes.set_xlim(0, t[-1])
        plots[0].set_title(label(Path(str(log.origin)).name), loc="left")
        plots[-1].set_xlabel("time (s)")
    log = study.logs[0]
    names = map(label, log.outputs + log.inputs, log.output_units + log.input_units)
    for axes, name in zip(grid[:, 0], names, strict=True):
        axes.set_ylabel(name)


def _draw_steps(figure: SubFigure, study: Study) -> None:
    summary = summarise(study.fit.model, study.input_spans)
    step, spread = step_responses(study.fit, summary, study.seconds)
    log, t = study.logs[0], np.arange(len(step)) * (study.fit.model.period or 1.0)
    grid = figure.subplots(*step.shape[1:], squeeze=False, sharex=True)
    for (i, j), axes in np.ndenumerate(grid):
        response, band = step[:, i, j], SIGMAS * spread[:, i, j]
        axes.fill_between(t, response - band, response + band, alpha=_BAND, linewidth=0)
        axes.plot(t, response, color=COLOURS[0])
        axes.set_xlim(0, t[-1])
    for axes, name, unit in zip(grid[0], log.inputs, log.input_units, strict=True):
        axes.set_title(label(f"step of {f'1 {unit}'.strip()} in {name}"))
    for axes, name, unit in zip(grid[:, 0], log.outputs, log.output_units, strict=True):
        axes.set_ylabel(label(name, unit))
    for axes in grid[-1]:
        axes.set_xlabel("time after the step (s)")
