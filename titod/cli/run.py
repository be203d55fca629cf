"""`titod run`."""

import signal
from pathlib import Path

from titod.cli.command import CommandParser, Namespace
from titod.support.start_up import lasting_imports


def configure(command: CommandParser) -> None:
    command.path("RIG", "the rig file")
    command.epilog = "SIGHUP reloads the file. SIGTERM and Ctrl-C write the safe values and exit."


def run(args: Namespace) -> None:
    start_daemon(args.rig)


def start_daemon(path: Path, *, watch: bool = False) -> None:
    # A signal that comes during the slow imports waits for the daemon's own handlers.
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP, signal.SIGTERM, signal.SIGINT})
    with lasting_imports():
        from titod.daemon.main import run_daemon

    run_daemon(path, watch=watch)
