"""`titod web RIG`."""

import asyncio

from titod.cli.command import CommandParser, Namespace
from titod.cli.streams import warn
from titod.config.load import load_rig
from titod.config.rig import RigFile
from titod.web.options import Options, is_loopback
from titod.web.server import serving, until_stopped


def configure(command: CommandParser) -> None:
    command.path("RIG", "the rig file that the daemon runs")
    add_server_options(command)
    command.epilog = "Each option replaces its key in [web]. The default is 127.0.0.1, port 8470."


def add_server_options(command: CommandParser) -> None:
    command.value(
        "--host HOST", "the address to listen on; any but loopback needs a token or users"
    )
    command.value("--port PORT", "the port, or 0 for any free one", int)
    command.flag("--read-only", "refuse every command")
    command.path("--token-file FILE", "ask for the token that this file holds")
    command.path("--users-file FILE", "let these users sign in, with their roles")


def server_options(rig: RigFile, args: Namespace) -> Options:
    keys = ("host", "port", "read_only", "token_file", "users_file")
    options = Options.of_rig(rig, **{key: getattr(args, key) for key in keys})
    if options.tls is None and not is_loopback(options.host):
        warn("without cert_file in [web] the token and passwords travel unencrypted")
    return options


def run(args: Namespace) -> None:
    rig = load_rig(args.rig)
    asyncio.run(until_stopped(serving(rig, options=server_options(rig, args)), announce))


def announce(address: str) -> None:
    print(f"dashboard: {address}", flush=True)
