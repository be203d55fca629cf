"""`titod replay RECORDING [--rig OTHER]`."""

import json

from titod.cli.arguments import add_recording
from titod.cli.command import CommandParser, Namespace, check_outputs
from titod.cli.progress import ProgressLine
from titod.config.load import load_rig
from titod.loop.guards.thresholds import CONTROLLER_SECONDS
from titod.records.recording import open_recording
from titod.records.replay import replay
from titod.records.replay_verdict import compare, verdict_lines
from titod.records.run_csv import write_run
from titod.support.hangs import ending_hangs
from titod.support.plain_text import printable


def configure(command: CommandParser) -> None:
    add_recording(command)
    command.path("--rig OTHER", "show what this rig file would have proposed")
    command.output("-o --out RUN.csv", "write the run with the replay's outputs")
    command.flag("--json", "print the comparison as JSON")


def run(args: Namespace) -> int:
    other = load_rig(args.rig) if args.rig else None
    with open_recording(args.recording) as recording:
        check_outputs(args, recording.path)
        # Any reload may bring a user's law.
        with ending_hangs(CONTROLLER_SECONDS[1]), ProgressLine("replaying") as progress:
            result = replay(recording, other, progress.show)
        verdict = compare(result, recording.rig(), same_rig=other is None)
    if args.out:
        write_run(args.out, result.run)
    if args.json:
        print(json.dumps({"recording": str(recording.path), **verdict}, indent=2))
    else:
        title = f"{recording.path}" + (f", replayed with {args.rig}" if other else "")
        print(*map(printable, [title, *verdict_lines(verdict)]), sep="\n")
    return int(verdict["reproduced"] is False)
