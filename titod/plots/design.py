"""A design on one sheet: setpoint steps, sensitivities, poles and any nonlinear parts."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from titod.controllers.analysis import Analysis
from titod.models.nonlinear.description import Drawing
from titod.plots.parts import above_parts, parts_height
from titod.plots.style import ALARM, COLOURS, INK, MUTED, figure_file, label, line_style

_COLUMNS = 4
_GUIDE: dict[str, Any] = {"color": MUTED, "linewidth": 0.8, "linestyle": "dashed"}


def plot_design(path: Path, analysis: Analysis, title: str, parts: Sequence[Drawing] = ()) -> None:
    blocks = -(-analysis.channels.outputs // _COLUMNS)
    with figure_file(path, (10, 3.6 + 4.2 * blocks + parts_height(parts))) as figure:
        verdict, colour = ("stable", INK) if analysis.stable else ("UNSTABLE", ALARM)
        figure.suptitle(f"{label(title)}: {verdict}", color=colour)
        halves = above_parts(figure, parts).subfigures(
            2, 1, height_ratios=[4.2 * blocks, 3.3], squeeze=False
        )
        above, below = halves[:, 0]
        _draw_steps(above, analysis, blocks)
        left, right = below.subplots(1, 2, width_ratios=[3, 2])
        _draw_sensitivities(left, analysis)
        _draw_poles(right, analysis)


def _draw_steps(figure: SubFigure, analysis: Analysis, blocks: int) -> None:
    channels, step = analysis.channels, analysis.step_response()
    p, t = channels.outputs, np.arange(len(step)) * channels.period
    columns = min(p, _COLUMNS)
    grid = figure.subplots(2 * blocks, columns, sharex=True, squeeze=False)
    for index in range(blocks * columns):
        block, column = divmod(index, columns)
        sensors, actuators = grid[2 * block : 2 * block + 2, column]
        if index >= p:
            sensors.remove()
            actuators.remove()
            continue
        sensors.set_title(f"Setpoint step: {label(channels.sensors[index])}")
        sensors.axhline(1, **_GUIDE)
        lines = [sensors.plot(t, step[:, i, index], **line_style(i))[0] for i in range(p)]
        held = [
            actuators.step(t, step[:, p + j, index], where="post", **line_style(j))[0]
            for j in range(channels.inputs)
        ]
        actuators.set_xlabel("time (s)")
        if not index:
            sensors.legend(lines, map(label, channels.sensors))
            actuators.legend(held, map(label, channels.actuators))
            sensors.set_ylabel("sensors")
            actuators.set_ylabel("actuators, without limits")


def _draw_sensitivities(axes: Axes, analysis: Analysis) -> None:
    frequencies, s, t = analysis.sensitivities()
    for values, name, colour in ((s, "sensitivity", COLOURS[0]), (t, "complementary", COLOURS[1])):
        decibels = 20 * np.log10(np.maximum(values, 1e-6))
        axes.semilogx(frequencies, decibels[:, 0], color=colour, label=name)
        axes.fill_between(frequencies, decibels[:, -1], decibels[:, 0], color=colour, alpha=0.15)
    axes.axhline(0, **_GUIDE)
    axes.set_ylim(bottom=-40)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(title="Singular values", xlabel="frequency (rad/s)", ylabel="dB")
    axes.legend()


def _draw_poles(axes: Axes, analysis: Analysis) -> None:
    if analysis.domain == "z":
        angle = np.linspace(0, 2 * np.pi, 200)
        axes.plot(np.cos(angle), np.sin(angle), **_GUIDE)
        axes.set_aspect("equal", adjustable="datalim")
    else:
        axes.axvline(0, **_GUIDE)
    # A far zero would squeeze everything else into a dot.
    zeros, reach = analysis.plant_zeros, 5 * np.abs(analysis.closed_loop_poles).max(initial=1.0)
    for roots, name, marker, colour in (
        (analysis.plant_poles, "plant poles", "+", MUTED),
        (zeros[np.abs(zeros) < reach], "plant zeros", "o", MUTED),
        (analysis.closed_loop_poles, "closed loop", "x", COLOURS[0]),
    ):
        axes.plot(roots.real, roots.imag, marker, color=colour, fillstyle="none", label=name)
    axes.set(title=f"Poles and zeros in {analysis.domain}", xlabel="real", ylabel="imaginary")
    axes.legend()
