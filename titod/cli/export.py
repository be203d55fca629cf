"""`titod export RECORDING --out RUN.csv`."""

import sys
from dataclasses import replace

from titod.cli.arguments import add_recording, add_stretch, is_standard_output, stretch
from titod.cli.command import CommandParser, Namespace, check_outputs
from titod.cli.streams import warn
from titod.errors import InputError
from titod.records.archive import Archive
from titod.records.recording import find_recordings, open_recording
from titod.records.run_csv import recorded_text
from titod.records.run_mat import write_mat
from titod.records.span import clock_text
from titod.support.output_file import output_file
from titod.support.plain_text import printable


def configure(command: CommandParser) -> None:
    add_recording(command)
    command.output("-o --out FILE", "FILE.csv or FILE.mat; else CSV is printed")
    command.add_argument("--format", choices=("csv", "mat"), help="in place of FILE's ending")
    command.flag("--plain", "no columns with time, names or units")
    add_stretch(command)
    command.value("--trial NAME", "only the latest trial with this name")


def run(args: Namespace) -> None:
    if is_standard_output(args.out):
        args.out = None
    as_mat = _format(args) == "mat"
    archive = _archive(args)
    check_outputs(args, *(piece.path for piece in archive.pieces))
    for warning in archive.warnings:
        warn(warning)
    if lost := archive.lost_periods():
        warn(f"{lost} periods were lost to the size cap or the disk")
    for gap in archive.restarts():
        warn(f"from {clock_text(gap.start)} to {clock_text(gap.end)} {gap.cause}")
    about = None if args.plain else archive.about
    text = recorded_text(archive.parts(), about, archive.signal_names())
    if args.out is None:
        sys.stdout.writelines(text)
        return
    if as_mat:
        write_mat(args.out, archive.run()[0], replace(archive.about, started=archive.origin))
    else:
        with output_file(args.out) as stream:
            stream.writelines(piece.encode() for piece in text)
    count = len(archive.pieces)
    source = archive.pieces[0].path if count == 1 else f"{count} recordings"
    print(f"wrote {archive.periods} periods of {source} to {args.out}", file=sys.stderr)


def _archive(args: Namespace) -> Archive:
    if args.trial is None:
        return Archive.of(args.recording, stretch(args))
    if args.start or args.end:
        raise InputError("give either --trial, or --start and --end")
    names: dict[str, None] = {}
    for path in reversed(find_recordings(args.recording)):
        with open_recording(path) as recording:
            for name, start, end in reversed(recording.trials()):
                if name == args.trial:
                    return Archive.of(path, (start, end))
                names[name] = None
    known = printable(", ".join(names), 500) or "none"
    raise InputError(
        f"there is no trial '{printable(args.trial, 80)}'; the recordings have {known}"
    )


def _format(args: Namespace) -> str:
    ending = args.out.suffix.lower() if args.out else ""
    if args.out is None and args.format == "mat":
        raise InputError("a MAT file cannot be printed; add --out FILE.mat")
    if args.format is None and ending not in ("", ".csv", ".txt", ".mat"):
        raise InputError(f"{args.out}: end the name in .csv or .mat, or add --format")
    return str(args.format or ("mat" if ending == ".mat" else "csv"))
