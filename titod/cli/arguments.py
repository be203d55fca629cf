"""Arguments that several commands take."""

import argparse
from pathlib import Path


def add_recording(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recording",
        type=Path,
        metavar="RECORDING",
        help="a .sqlite file; or a folder or a rig file, for its newest recording",
    )
