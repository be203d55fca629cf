"""`titod report RECORDING`."""

import math
from pathlib import Path

from titod.cli.arguments import add_stretch, is_standard_output, stretch
from titod.cli.command import CommandParser, Namespace, check_outputs, positive_time
from titod.support.output_file import write_text
from titod.web.report.own_log import LogColumns
from titod.web.report.page import report_page
from titod.web.report.subject import MOST_ROWS, read_subject


def configure(command: CommandParser) -> None:
    command.path(
        "RECORDING",
        "a rig file or a folder, for its last day; a .sqlite file; a run CSV; or your own log",
    )
    command.output("-o --out FILE", "else its name with .html, in this folder")
    command.path("--rig RIG", "gives a run CSV its names, units and settings")
    add_stretch(command)
    command.flag("--full", "read every period of a long span, which takes longer")
    add = command.add_argument_group(
        "for your own log; columns are names, or numbers from 1"
    ).add_argument
    add("--inputs", metavar="A,B", help="the actuators' columns; else they are guessed")
    add("--outputs", metavar="C,D", help="the sensors' columns; likewise")
    add("--setpoints", metavar="E,F", help="one for each of the first outputs")
    add("--time", metavar="COLUMN", help="the time column, or none; else it is looked for")
    add(
        "--period",
        type=positive_time,
        metavar="S",
        help="the time between rows, if no column has it",
    )


def run(args: Namespace) -> None:
    columns = LogColumns(args.inputs, args.outputs, args.setpoints, args.time, args.period)
    most_rows = math.inf if args.full else MOST_ROWS
    subject = read_subject(args.recording, args.rig, stretch(args), columns, most_rows)
    args.out = args.out or Path(f"{subject.path.stem}.html")
    pieces = subject.archive.pieces if subject.archive else []
    check_outputs(args, subject.path, *(piece.path for piece in pieces))
    write_text(args.out, report_page(subject))
    if not is_standard_output(args.out):
        print(f"wrote {args.out}")
