"""Arguments that several commands take."""

import argparse
import math
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from titod.errors import InputError
from titod.records.span import Span, parse_span
from titod.support.output_file import check_figure_path, check_output

_FIGURE_OPTIONS = ("--plot", "--parameter-plane")


def add_recording(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recording",
        type=Path,
        metavar="RECORDING",
        help="a .sqlite file; or a folder or a rig file, for its newest recording",
    )


def add_stretch(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--start",
        metavar="WHEN",
        help='a clock time, such as 03:00, "yesterday 22:00", "last night" or "last 7 days"; '
        "or a number, for t in the newest recording",
    )
    add("--end", metavar="WHEN", help="stop before this; likewise")


def stretch(args: argparse.Namespace) -> tuple[float, float] | Span:
    """Two values of t, or a span of clock time."""
    start, end = _seconds(args.start, -math.inf), _seconds(args.end, math.inf)
    if start is None or end is None:
        if (args.start and start is not None) or (args.end and end is not None):
            raise InputError("give --start and --end both as clock times, or both as seconds")
        return parse_span(args.start, args.end, time.time())
    if not start < end:
        raise InputError("--start must be before --end")
    return start, end


def _seconds(text: str | None, otherwise: float) -> float | None:
    try:
        return float(text) if text else otherwise
    except ValueError:
        return None


def add_plot_and_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--plot", type=Path, metavar="PNG", help="draw it; also .svg or .pdf")
    parser.add_argument(
        "--seed", type=whole_number(), metavar="N", help="of the noise; else the file's"
    )


def whole_number(low: int = 0, high: float = math.inf) -> Callable[[str], int]:
    def number(text: str) -> int:
        if not (text.isdecimal() and low <= int(text) <= high):
            span = f" from {low} to {high}" if high < math.inf else f", {low} or more"
            raise argparse.ArgumentTypeError(f"must be a whole number{span}")
        return int(text)

    return number


def check_outputs(args: argparse.Namespace, inputs: Sequence[Path], *options: str) -> None:
    """Of the files that these options name. Call it before any long work. Raises InputError."""
    named = dict[Path, str]()
    for option in options:
        if path := getattr(args, option.removeprefix("--").replace("-", "_")):
            (check_figure_path if option in _FIGURE_OPTIONS else check_output)(path, inputs)
            if (first := named.setdefault(path.resolve(), option)) != option:
                raise InputError(f"{path} is both {first} and {option}; name two files")


def is_standard_output(path: Path | None) -> bool:
    return str(path) in ("-", "/dev/stdout")
