"""`titod identify LOG... --inputs A,B --outputs C,D`."""

import argparse
import json
import math
import sys
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from titod.audit.feedback import feedback_warnings
from titod.cli.command import CommandParser, Namespace, check_outputs, number, positive_time
from titod.cli.progress import ProgressLine, repeating
from titod.cli.streams import warn
from titod.commissioning.experiment_log import ExperimentLog
from titod.commissioning.report import model_margin_lines
from titod.commissioning.rewrite import write_tuned
from titod.commissioning.tuning import starting_tuning, tune
from titod.config.load import parse_rig
from titod.config.load import read_text as read_rig_text
from titod.config.rig import RigFile
from titod.config.runtime import rig_channels
from titod.errors import DesignError, FitError, InputError
from titod.identification.batch.thresholds import MAX_DELAY, MAX_ORDER
from titod.identification.experiment.thresholds import SHORTEST_STRETCH
from titod.logs import for_rig
from titod.logs.adjusting import after_rest, in_common_units
from titod.logs.formats.known import locate, open_tables
from titod.logs.limits import MAX_LOGS, MAX_MEGABYTES
from titod.logs.listing import contents, contents_text
from titod.logs.log import Log, sampled_log
from titod.logs.model_report import model_facts, model_toml, report_lines
from titod.logs.nonlinear import with_parts
from titod.logs.poor_fit import check_validates
from titod.logs.rows import LogRows, read_rows
from titod.logs.selection import NO_TIME, ColumnChoice, ColumnsNotNamed, select
from titod.logs.study import Study, study_logs, with_long_delays
from titod.logs.table import Origin, Table
from titod.models.nonlinear.parts import Parts
from titod.support.output_file import write_text
from titod.support.plain_text import printable
from titod.support.text_file import read_text

_MANY_ROWS = 20_000  # with fewer, progress is shown only at a terminal


def configure(command: CommandParser) -> None:
    command.path(
        "LOG",
        "text, a serial capture, a workbook, MAT, LabVIEW, JSON Lines or a recording; "
        "FILE:PART is one sheet, struct or group; several are fitted together",
        dest="logs",
        nargs="+",
    )
    command.value("--inputs A,B", "columns, by name or by number from 1; else u1, u2...")
    command.value("--outputs C,D", "columns, likewise; else y1, y2...")
    command.flag("--list", "only list the columns, and propose a command")
    command.value("--sheet NAME", "the sheet of a workbook, by name or number", default="")
    command.value(
        "--period S",
        "the model's period, to which a log with time stamps is resampled; "
        "for a log with none, the time between its rows",
        positive_time,
    )
    command.value("--time COLUMN", f"the time column, or {NO_TIME}; else it is looked for")
    command.values(
        "--unit COLUMN=UNIT",
        "a column's unit, such as time=ms or 'pwm=0.392 %%'; may be repeated",
        _unit,
    )
    command.value(
        "--inputs-before A,B",
        "for a log that begins at a step: the inputs at which the rig was steady before",
        _numbers,
    )
    command.values(
        "--validate LOG", "score the model on this log, and fit it on the whole of the others", Path
    )
    command.value(
        "--order N", "the order of each output; else from the data", number(1, MAX_ORDER, int)
    )
    command.value(
        "--delay N", "the delay in whole periods; else from the data", number(0, MAX_DELAY, int)
    )
    command.flag("--closed-loop", "a controller drove the inputs")
    command.flag("--nonlinear", "also fit curves, friction and varying delays")
    command.flag("--refit", "after judging the fit, fit on the whole log")
    command.path("--rig RIG", "fit for this rig's channels, units and period")
    command.flag("--json", "print the result as JSON")
    command.output(
        "-o --out FILE.toml",
        "write a [controller.model]; with --rig, that rig file with a tuned [controller]",
    )
    command.figure("--plot FILE", "draw the fit, as .png, .svg or .pdf")


def run(args: Namespace) -> None:
    origins = [locate(path, args.sheet) for path in (*args.logs, *args.validate)]
    _check_options(args, origins)
    if args.list:
        _show_contents([table for origin in origins for table in open_tables(origin)], args)
        return
    rig_text = read_rig_text(args.rig) if args.rig else ""
    rig = parse_rig(rig_text, args.rig) if args.rig else None
    all_rows = [_rows(origin, args, rig) for origin in origins]
    check_outputs(args, *(x.selection.table.origin.path for x in all_rows))  # a folder's recording
    count = sum(rows.count for rows in all_rows)
    is_long = count >= _MANY_ROWS or sys.stderr.isatty()
    with (
        ProgressLine(f"fitting {count} rows") as line,
        repeating(line.show) if is_long else nullcontext(),
    ):
        study = _study(all_rows, args, rig)
        if args.delay is None:
            study = with_long_delays(study, partial(_study, all_rows, args, rig))
    study = replace(study, fit=study.fit.at_period(rig.rig.period)) if rig else study
    facts, steady = model_facts(study), feedback_warnings(study.logs)
    facts["warnings"] = [*steady, *facts["warnings"]]
    print(json.dumps(facts, indent=2) if args.json else "\n".join(report_lines(facts)), flush=True)
    for warning in facts["warnings"]:
        warn(warning)
    if args.plot:
        from titod.plots.fit import plot_fit  # matplotlib is slow to import

        plot_fit(args.plot, study)
    if args.out and rig:
        for_rig.check_supports_control(study, steady)
        check_validates(study)
        report = _write_tuned(rig, rig_text, study, args.out)
        print(report, file=sys.stderr if args.json else sys.stdout)
    elif args.out:
        check_validates(study)
        write_text(args.out, model_toml(facts))


def _study(
    all_rows: Sequence[LogRows], args: Namespace, rig: RigFile | None, period: float = 0.0
) -> Study:
    logs = _logs(all_rows, args, rig, period)
    fitted = logs[: len(args.logs)]
    choices: dict[str, Any] = {
        "order": args.order,
        "delay": args.delay,
        # As in commissioning: a controller needs the quick response, which drift would hide.
        "drifting": args.closed_loop or rig is not None or any(log.closed_loop for log in logs),
    }
    study = study_logs(
        [part for log in fitted for part in _as_commissioning_fits(log, rig)] if rig else fitted,
        logs[len(args.logs) :],
        refit=args.refit or rig is not None,
        **choices,
    )
    declared = starting_tuning(rig).declared_parts(rig_channels(rig)) if rig else Parts()
    if args.nonlinear or declared:
        return with_parts(study, declared, searches=args.nonlinear, **choices)
    return study


def _as_commissioning_fits(log: Log, rig: RigFile) -> list[Log]:
    """Commissioning's own log is cut at its breaks, and only its first point is kept."""
    with suppress(InputError):
        own = ExperimentLog.read(log.origin.path, rig) if log.rows.timed_by == "t" else None
        if own is not None and len(own) == len(log.u):
            parts = (
                replace(log, u=log.u[x], y=log.y[x], valid=log.valid[x]) for x in own.places(1)
            )
            return [part for part in parts if len(part.u) >= SHORTEST_STRETCH] or [log]
    return [log]


def _write_tuned(rig: RigFile, text: str, study: Study, out: Path) -> str:
    """Gives what to tell the user."""
    channels, tuning = rig_channels(rig), starting_tuning(rig)
    try:
        tuned = tune(
            channels, tuning.with_fitted(study.parts, channels), study.fit, study.input_spans / 2
        )
    except DesignError as error:
        raise FitError(f"the model was fitted, but no safe controller was found: {error}") from None
    write_tuned(rig, text, tuned.table | {"verified": False}, out)
    lines = [*model_margin_lines(rig, tuned), "", f"Wrote {out}. Next: titod run {out}"]
    return "\n".join(["", *map(printable, lines)])


def _rows(origin: Origin, args: Namespace, rig: RigFile | None) -> LogRows:
    actuators = [actuator.name for actuator in rig.actuators] if rig else []
    sensors = [sensor.name for sensor in rig.controlled_sensors] if rig else []
    controlled = [sensor.control for sensor in rig.sensors] if rig else []
    names = args.inputs, args.outputs, args.time, dict(args.unit)
    wanted = ColumnChoice(*names, actuators, sensors, controlled)
    tables = open_tables(origin)
    try:
        return read_rows(select(tables, wanted), args.period)
    except ColumnsNotNamed:
        _show_contents(tables, args)
        raise


def _logs(
    all_rows: Sequence[LogRows], args: Namespace, rig: RigFile | None, period: float
) -> list[Log]:
    """At one period, and in the units of the rig or else of the first."""
    for_the_rig = for_rig.fitting_period(rig, all_rows) if rig else None
    period = period or for_the_rig or args.period or max(rows.timing.step for rows in all_rows)
    logs = [sampled_log(rows, period) for rows in all_rows]
    first = logs[0]
    if args.inputs_before:
        logs = [after_rest(log, args.inputs_before) for log in logs]
    for log in logs:
        if log.u.shape[1] != first.u.shape[1] or log.y.shape[1] != first.y.shape[1]:
            raise InputError(
                f"{log.origin} and {first.origin} differ in their numbers of inputs or outputs; "
                "name the same ones in both with --inputs and --outputs"
            )
    if rig:
        return [for_rig.in_rig_terms(log, rig) for log in logs]
    return in_common_units(logs)


def _show_contents(tables: Sequence[Table], args: Namespace) -> None:
    given = {"--period": args.period, "--rig": args.rig, "--out": args.out, "--plot": args.plot}
    options = [word for key, value in given.items() if value for word in (key, str(value))]
    listed = [contents(table, args.period, options) for table in tables]
    if args.json:
        print(json.dumps({"contents": listed}, indent=2), flush=True)
    else:
        print("\n".join(map(contents_text, listed)), end="", flush=True)
    for facts in listed:
        for warning in facts["warnings"]:
            warn(warning)


def _unit(text: str) -> tuple[str, str]:
    column, _, unit = text.rpartition("=")
    if not (column.strip() and unit.strip()):
        raise argparse.ArgumentTypeError("write it as COLUMN=UNIT, such as time=ms")
    return column.strip(), unit.strip()


def _numbers(text: str) -> list[float]:
    try:
        numbers = list(map(float, text.split(",")))
    except ValueError:
        numbers = [math.nan]
    if not all(abs(number) < 1e100 for number in numbers):
        raise argparse.ArgumentTypeError("give one number for each input, with commas between")
    return numbers


def _check_options(args: Namespace, origins: list[Origin]) -> None:
    if len(origins) > MAX_LOGS:
        raise InputError(f"give at most {MAX_LOGS} logs")
    places = [(origin.path.resolve(), origin.part) for origin in origins]
    for origin, place in zip(origins, places, strict=True):
        if places.count(place) > 1:
            raise InputError(f"{origin} is given twice; a log is either fitted or for validation")
    check_outputs(args, *(origin.path for origin in origins))
    if args.out and not args.rig:
        _keep_rig_file(args.out)


def _keep_rig_file(path: Path) -> None:
    """`--out rig.toml` looks as if it would add the model to that file."""
    if path.is_file() and "[[actuators]]" in read_text(path, MAX_MEGABYTES):
        raise InputError(f"{path} is a rig file; to tune it, give --rig {path} --out TUNED.toml")
