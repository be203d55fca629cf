"""`titod watch`."""

from titod.cli.command import CommandParser, Namespace
from titod.cli.run import start_daemon


def configure(command: CommandParser) -> None:
    command.path("RIG", "the rig file")
    command.epilog = "It is `titod run` with devices that cannot write, whatever happens."


def run(args: Namespace) -> None:
    start_daemon(args.rig, watch=True)
