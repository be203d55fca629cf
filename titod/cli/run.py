"""`titod run`."""

import argparse
import signal
from pathlib import Path

from titod.support.start_up import lasting_imports


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rig", type=Path, metavar="RIG", help="the rig file")
    parser.epilog = "SIGHUP reloads the file. SIGTERM and Ctrl-C write the safe values and exit."


def run(args: argparse.Namespace) -> int:
    return start_daemon(args.rig)


def start_daemon(path: Path, *, watch: bool = False) -> int:
    # A signal that comes during the slow imports waits for the daemon's own handlers.
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP, signal.SIGTERM, signal.SIGINT})
    with lasting_imports():
        from titod.daemon.main import run_daemon

    run_daemon(path, watch=watch)
    return 0
