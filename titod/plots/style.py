"""The look of every figure, and how one is saved."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.rcsetup
from matplotlib.figure import Figure

from titod.support.output_file import check_figure_path, figure_format, output_file

# Okabe and Ito's palette, which colour-blind readers can tell apart. Its yellow is too pale.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000")
DASHES = ("solid", "dashed", "dashdot", "dotted")
INK, MUTED, GRID, ALARM = "#1b2430", "#5b6675", "#e2e6eb", "#c43b00"

_STYLE: Any = {
    "axes.edgecolor": MUTED,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.labelcolor": INK,
    "axes.linewidth": 0.6,
    "axes.prop_cycle": matplotlib.rcsetup.cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "figure.constrained_layout.use": True,
    "figure.titlesize": 11,
    "font.size": 9,
    "grid.color": GRID,
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "savefig.dpi": 130,
    "svg.fonttype": "none",
    "svg.hashsalt": "titod",
    "text.color": INK,
    # A channel named "$x$" is a name, not a formula.
    "text.parse_math": False,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
}


@contextmanager
def styled() -> Iterator[None]:
    """Make, draw and save a figure inside this block. The user's matplotlibrc has no say."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", message=r"Glyph \d+ .* missing from")
        yield


@contextmanager
def figure_file(path: Path, size: tuple[float, float]) -> Iterator[Figure]:
    """A figure of `size` inches, written to `path` if the block ends well. Raises InputError."""
    check_figure_path(path)
    with styled():
        figure = Figure(figsize=size)
        yield figure
        picture = rendered(figure, figure_format(path))
    with output_file(path) as stream:
        stream.write(picture)


def rendered(figure: Figure, file_format: str) -> bytes:
    buffer = BytesIO()
    # Without a date and a maker's line, the same run gives the same file.
    metadata = {"svg": dict.fromkeys(["Creator", "Date", "Format", "Type"])}.get(file_format)
    figure.savefig(buffer, format=file_format, metadata=metadata)
    return buffer.getvalue()


def label(name: str, unit: str = "") -> str:
    """A user's name and unit on one line, without control characters."""
    text = f"{name} ({unit})" if unit else name
    return "".join(character if character.isprintable() else " " for character in text)


def line_style(index: int) -> dict[str, Any]:
    """The colour of the index-th of several lines, with dashes once the colours are used up."""
    lap, place = divmod(index, len(COLOURS))
    return {"color": COLOURS[place], "linestyle": DASHES[lap % len(DASHES)]}
