"""`titod report RECORDING`."""

import argparse
import math
from pathlib import Path

from titod.errors import InputError
from titod.output_file import check_output, write_text
from titod.web.report.page import report_page
from titod.web.report.subject import read_subject


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source",
        type=Path,
        metavar="RECORDING",
        help="a .sqlite file or a run CSV; or a folder or a rig file, for its newest recording",
    )
    parser.add_argument(
        "-o", "--out", type=Path, metavar="FILE", help="else its name with .html, in this folder"
    )
    parser.add_argument("--rig", type=Path, help="gives a run CSV its names, units and settings")
    parser.add_argument(
        "--start", type=float, default=-math.inf, metavar="S", help="the first t to show"
    )
    parser.add_argument(
        "--end", type=float, default=math.inf, metavar="S", help="stop before this t"
    )


def run(args: argparse.Namespace) -> int:
    if not args.start < args.end:
        raise InputError("--start must be before --end")
    subject = read_subject(args.source, args.rig, args.start, args.end)
    out = args.out or Path(f"{subject.path.stem}.html")
    inputs = [path for path in (args.source, subject.path, args.rig) if path is not None]
    check_output(out, inputs)
    write_text(out, report_page(subject), inputs)
    print(f"wrote {out}")
    return 0
