"""The parameter planes of a sequential design: one panel for each step."""

import itertools
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from titod.controllers.design import Design
from titod.controllers.sequential.controller import SequentialDesign
from titod.controllers.sequential.plane import Plane, design_steps, equation_roots
from titod.errors import DesignError
from titod.models.arrays import Array
from titod.plots.style import ALARM, COLOURS, INK, figure_file

_STABLE = "#e1f3ec"
_EQUATIONS = (("ωe", COLOURS[0], "solid"), ("ωo", COLOURS[1], "dashed"))
_COLUMNS = 3
_GRID_POINTS = 240
_NEIGHBOURS = (0.7, 1.0, 1.3)  # constant-ω lines, as multiples of a root at the chosen point
_ROOTS_DRAWN = 2
# Along each line in turn, so that lines which nearly coincide keep their labels apart.
_LABEL_PLACES = (0.93, 0.84, 0.75, 0.66, 0.57, 0.39, 0.3)


def draw_parameter_planes(design: Design, path: Path) -> None:
    if not isinstance(design, SequentialDesign) or design.model is None:
        raise DesignError('only kind = "sequential" has parameter planes')
    planes = design_steps(design.model, design.input_scaling, design.layers)
    rows = -(-len(planes) // _COLUMNS)
    with figure_file(path, (4.2 * _COLUMNS, 3.8 * rows + 0.4)) as figure:
        for index, plane in enumerate(planes, 1):
            _draw(figure.add_subplot(rows, _COLUMNS, index), plane)
        keys = [
            Patch(color=_STABLE, label="stable"),
            Line2D([], [], color=ALARM, label="stability boundary"),
            *(
                Line2D([], [], color=c, ls=s, label=f"constant {n}, rad/s")
                for n, c, s in _EQUATIONS
            ),
            Line2D([], [], color=INK, marker="o", ls="", label="this design"),
        ]
        figure.legend(handles=keys, loc="outside lower center", ncols=len(keys))


def _draw(axes: Axes, plane: Plane) -> None:
    low, high = _window(plane)
    x, y = np.meshgrid(*np.linspace(low, high, _GRID_POINTS).T)
    points = np.stack([x, y], axis=-1)
    axes.contourf(x, y, plane.stable(points), levels=[0.5, 1.5], colors=[_STABLE])
    _draw_boundary(axes, plane, low, high)
    roots = equation_roots(plane.characteristic(plane.chosen))
    places = itertools.cycle(_LABEL_PLACES)
    for equation, found in enumerate(roots):
        real = found[(found.imag == 0) & (found.real > 0)].real
        for frequency in np.outer(real[:_ROOTS_DRAWN], _NEIGHBOURS).ravel():
            ends = _segment(plane.lines(frequency)[equation], low, high)
            if len(ends):
                _draw_line(axes, ends, equation, frequency, next(places))
    axes.plot(*plane.chosen, "o", color=INK)
    loops = ", ".join(str(j + 1) for j in plane.closed)
    closed = f"loop {loops} alone" if len(plane.closed) == 1 else f"loops {loops} closed"
    axes.set_title(f"Layer {plane.closed[-1] + 1}, {closed}")
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.set(xlabel=plane.names[0], ylabel=plane.names[1])
    axes.grid(False)


def _window(plane: Plane) -> tuple[Array, Array]:
    """From beyond the origin to three times the chosen point."""
    # A parameter near zero gets the range in which it matters as much as the other.
    frequency = np.abs(np.roots(plane.characteristic(plane.chosen))).mean()
    effects = np.abs([np.polyval(f, 1j * frequency) for f in plane.polynomials[1:]]) + 1e-300
    matching = (np.abs(plane.chosen) * effects).max() / effects
    small = np.abs(plane.chosen) < 1e-2 * matching
    reach = np.where(small, np.minimum(matching, np.abs(plane.chosen).max()), np.abs(plane.chosen))
    reach = np.where(reach > 0, reach, 1.0)
    return plane.chosen - 2 * reach, plane.chosen + 2 * reach


def _draw_boundary(axes: Axes, plane: Plane, low: Array, high: Array) -> None:
    sizes = np.abs(np.roots(plane.characteristic(plane.chosen)))
    sizes = sizes[sizes > 0] if sizes.any() else np.ones(1)
    curve = plane.boundary(np.geomspace(sizes.min() / 100, sizes.max() * 30, 1500))
    # The curve passes through infinity; a line across that jump would be no boundary.
    curve[(np.abs(curve - plane.chosen) > 5 * (high - low)).any(axis=1)] = np.nan
    axes.plot(*curve.T, color=ALARM)
    # A real root crosses at s = 0, where the even equation holds with ω = 0.
    axes.plot(*_segment(plane.lines(0.0)[0], low, high).T, color=ALARM)


def _draw_line(axes: Axes, ends: Array, equation: int, frequency: float, place: float) -> None:
    _, colour, dashes = _EQUATIONS[equation]
    axes.plot(*ends.T, color=colour, linestyle=dashes, linewidth=0.7)
    left, right = sorted(ends[[0, -1]], key=lambda end: end[0])
    x, y = left + place * (right - left)
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.6, "alpha": 0.8}
    axes.text(
        x, y, f"{frequency:.3g}", color=colour, size=7, ha="center", va="center", bbox=backing
    )


def _segment(line: Array, low: Array, high: Array) -> Array:
    """The ends of c0 + c1 x + c2 y = 0 within the window; none if it misses."""
    corners = np.array([low, [high[0], low[1]], high, [low[0], high[1]], low])
    values = line[0] + corners @ line[1:]
    ends = [
        corners[k] + (corners[k + 1] - corners[k]) * values[k] / (values[k] - values[k + 1])
        for k in range(4)
        if (values[k] > 0) != (values[k + 1] > 0)
    ]
    return np.array(ends).reshape(-1, 2)
