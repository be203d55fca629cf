"""Arguments that several commands take."""

import argparse
import math
from pathlib import Path

from titod.errors import InputError


def add_recording(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recording",
        type=Path,
        metavar="RECORDING",
        help="a .sqlite file; or a folder or a rig file, for its newest recording",
    )


def add_stretch(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--start", type=float, default=-math.inf, metavar="S", help="begin at this t")
    add("--end", type=float, default=math.inf, metavar="S", help="stop before this t")


def stretch(args: argparse.Namespace) -> tuple[float, float]:
    if not args.start < args.end:
        raise InputError("--start must be before --end")
    return args.start, args.end


def add_plot_and_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--plot", type=Path, metavar="PNG", help="draw it; also .svg or .pdf")
    parser.add_argument("--seed", type=_seed, metavar="N", help="of the noise; else the file's")


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError("must be a whole number, 0 or more")
    return int(text)


def is_standard_output(path: Path | None) -> bool:
    return str(path) in ("-", "/dev/stdout")
