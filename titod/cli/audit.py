"""`titod audit LOG --setpoint COL --reading COL --output COL`."""

import argparse
import json
import math
import textwrap
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from titod.audit.findings import audit_facts, audit_loops
from titod.audit.loop import LoopData
from titod.audit.sources import LoopColumns, loops_of_archive, loops_of_log, usual_columns
from titod.cli.arguments import add_stretch, stretch
from titod.cli.command import CommandParser, Namespace, check_outputs, positive_time, time_or_zero
from titod.cli.streams import warn
from titod.errors import InputError
from titod.logs.formats.known import locate, open_tables
from titod.logs.table import Origin
from titod.records.archive import Archive
from titod.records.recording import is_recording
from titod.records.span import Span
from titod.support.durations import duration_text
from titod.support.plain_text import printable


def configure(command: CommandParser) -> None:
    command.path("LOG", "any that `identify` reads, or a recording")
    command.value("--setpoint COL", "by name or number; A,B for two loops; else it is steady")
    command.value("--reading COL", "the measurement, likewise")
    command.value("--output COL", "the controller's output, likewise")
    command.value("--limits LOW,HIGH", "of the outputs; else from the data", _limits)
    command.value("--delay S", "the dead time; else from the data", time_or_zero)
    command.value("--time COL", "the time column, or none; else it is looked for")
    command.value("--period S", "between the rows of a log with no time", positive_time)
    command.value("--sheet NAME", "the sheet of a workbook, by name or number", default="")
    add_stretch(command)
    command.flag("--json", "print one JSON object")
    command.figure("--plot PNG", "draw each loop; also .svg or .pdf")


def run(args: Namespace) -> None:
    origin = locate(args.log, args.sheet)
    check_outputs(args, origin.path)
    audits = audit_loops(
        [
            replace(loop, limits=args.limits or loop.limits, delay=args.delay)
            for loop in _loops(origin, args)
        ]
    )
    facts = audit_facts(audits)
    print(json.dumps(facts, allow_nan=False) if args.json else "\n".join(_lines(facts)), flush=True)
    if args.plot:
        from titod.audit.plot import plot_audit

        plot_audit(args.plot, audits)


def _loops(origin: Origin, args: Namespace) -> list[LoopData]:
    span = stretch(args)
    path, is_named = origin.path, bool(args.setpoint or args.reading or args.output)
    if not is_named and (path.is_dir() or path.suffix.lower() == ".toml" or is_recording(path)):
        archive = Archive.of(path, span)
        for warning in archive.warnings:
            warn(warning)
        return loops_of_archive(archive)
    if isinstance(span, Span):
        raise InputError(f"{origin}: for a log, give --start and --end in seconds from its start")
    tables = open_tables(origin)
    columns = None if is_named else usual_columns(tables, args.time)
    if args.reading and args.output:
        columns = LoopColumns(args.setpoint, args.reading, args.output, args.time)
    if columns is None:
        raise InputError(
            f"{origin}: name the loop's columns with --setpoint, --reading and --output; "
            f"{tables[0].choices()}"
        )
    loops, warnings = loops_of_log(tables, columns, args.period)
    for warning in warnings:
        warn(warning)
    return [loop.between(*span) for loop in loops]


def _lines(facts: dict[str, Any]) -> Iterator[str]:
    def paragraph(text: str, indent: str = "  ") -> str:
        return textwrap.fill(printable(text), 100, initial_indent=indent, subsequent_indent="    ")

    for number, loop in enumerate(facts["loops"]):
        yield "\n" * bool(number) + printable(
            f"{loop['name']}, by {loop['output']}: {loop['verdict']}"
        )
        if loop["harris_index"] is not None:
            yield paragraph(
                f"Over {duration_text(loop['samples'] * loop['period'])} the RMS error is "
                f"{loop['rms_error']:.3g}. The Harris index is {loop['harris_index']:.2f}, where 1 "
                f"is the least variance that the {loop['delay_source']} delay of "
                f"{duration_text(loop['delay'])} allows."
            )
        for finding in facts["findings"]:
            if finding["loop"] == loop["name"]:
                yield paragraph(finding["summary"], "  - ")
                if finding["advice"]:
                    yield paragraph(f"What to do: {finding['advice']}", "    ")


def _limits(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(","))
    except ValueError:
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise argparse.ArgumentTypeError("give the lower and the upper limit, as in 0,100")
    return low, high
