"""Arguments that several commands take."""

import math
import time
from pathlib import Path

from titod.cli.command import CommandParser, Namespace, number
from titod.errors import InputError
from titod.records.span import Span, parse_span


def add_recording(command: CommandParser) -> None:
    command.path("RECORDING", "a .sqlite file; or a folder or a rig file, for its newest recording")


def add_stretch(command: CommandParser) -> None:
    command.value(
        "--start WHEN",
        'a clock time, such as 03:00, "yesterday 22:00", "last night" or "last 7 days"; '
        "or a number, for t in the newest recording",
    )
    command.value("--end WHEN", "stop before this; likewise")


def stretch(args: Namespace) -> tuple[float, float] | Span:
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


def add_plot_and_seed(command: CommandParser) -> None:
    command.figure("--plot PNG", "draw it; also .svg or .pdf")
    command.value("--seed N", "of the noise; else the file's", number(0, kind=int))


def is_standard_output(path: Path | None) -> bool:
    return str(path) in ("-", "/dev/stdout")
