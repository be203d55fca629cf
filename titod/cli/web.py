"""`titod web RIG`."""

import argparse
import asyncio
from pathlib import Path

from titod.cli.streams import warn
from titod.config.load import load_rig
from titod.web.options import Options, is_loopback
from titod.web.server import serve_until_stopped


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rig", type=Path, metavar="RIG", help="the rig file that the daemon runs")
    parser.add_argument("--host", help="the address to listen on; any but loopback needs a token")
    parser.add_argument("--port", type=int, help="the port, or 0 for any free one")
    parser.add_argument("--read-only", action="store_true", help="refuse every command")
    parser.add_argument(
        "--token-file", type=Path, metavar="FILE", help="ask for the token that this file holds"
    )
    parser.epilog = "Each option replaces its key in [web]. The default is 127.0.0.1, port 8470."


def run(args: argparse.Namespace) -> int:
    rig = load_rig(args.rig)
    options = Options.of_rig(
        rig, host=args.host, port=args.port, read_only=args.read_only, token_file=args.token_file
    )
    if options.tls is None and not is_loopback(options.host):
        warn("without cert_file in [web] the token travels unencrypted")
    asyncio.run(serve_until_stopped(rig, options, _announce))
    return 0


def _announce(address: str) -> None:
    print(f"dashboard: {address}", flush=True)
