"""Picks the command. Only its own module is imported, so `--help` and `ctl` start quickly."""

import importlib
import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext, suppress

from titod import __version__
from titod.cli.command import CommandParser
from titod.cli.streams import drop_unwritable_output, prepare_streams
from titod.errors import TitodError
from titod.support.start_up import lasting_imports

# Each is a module here with `configure(command)` and `run(args)`, which may give an exit code.
COMMANDS = {
    "demo": "run the emulator, a broker, the daemon and the dashboard together",
    "init": "write a commented rig file from a preset",
    "check": "validate a rig file and its design, without touching hardware",
    "probe": "show the sensors and the timing of a rig, and write nothing",
    "commission": "experiment on a rig, fit a model and write a tuned rig file",
    "measure": "measure the frequency response and margins of a running loop",
    "run": "control a rig",
    "watch": "follow a rig that somebody else controls, and write nothing",
    "ctl": "talk to the running daemon",
    "safe": "write the safe values once, with no daemon",
    "web": "serve the dashboard of a running daemon",
    "notify": "send a message to the [notify] URLs of a rig",
    "lab": "serve one page for all the rigs of a lab",
    "users": "add, change and remove the users of the dashboard",
    "emulate": "serve [plant] in real time on the wires of the rig file",
    "simulate": "run [scenario] against [plant] at full speed",
    "design": "print a controller's coefficients, poles and margins",
    "compare": "run several controllers on one plant and scenario",
    "identify": "fit a model to a log or a recording",
    "audit": "say how each loop in a log or a recording is doing, and what to do",
    "hil": "test the real daemon against the emulator, with faults",
    "export": "write a recording as CSV or MAT",
    "replay": "run a recording through the controller again",
    "report": "write an HTML page about a recording or a run",
    "schema": "print the rig file's JSON Schema",
    "service": "install the systemd units",
}
_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    # The matrices are small: BLAS threads would only add jitter. Read when numpy is imported.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    prepare_streams()
    try:
        with lasting_imports() if argv is None else nullcontext():
            args = parser_for(arguments[0] if arguments else "").parse_args(arguments)
        exit_code = args.run(args) or 0
        sys.stdout.flush()
        return exit_code
    except TitodError as error:
        return _fail(str(error), error.exit_code)
    except BrokenPipeError:
        return 1
    except OSError as error:  # what the system refuses, such as room for the output
        where = f"{error.filename}: " if error.filename else ""
        return _fail(f"{where}{error.strerror or error}", 1)
    except KeyboardInterrupt:
        return _INTERRUPTED
    finally:
        drop_unwritable_output()


def _fail(message: str, exit_code: int) -> int:
    with suppress(OSError):
        print(f"titod: {message}", file=sys.stderr)
    return exit_code


def parser_for(chosen: str) -> CommandParser:
    parser = CommandParser(
        prog="titod", description="A self-tuning controller for coupled laboratory rigs."
    )
    parser.add_argument("--version", action="version", version=f"titod {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if name == chosen:
            module = importlib.import_module(f"titod.cli.{name}")
            module.configure(command)
            command.set_defaults(run=module.run)
    return parser
