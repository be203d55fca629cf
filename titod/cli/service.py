"""`titod service`: runs the install script that ships with the units."""

import argparse
import os
import subprocess
import sys
import sysconfig
from pathlib import Path

from titod.cli.command import CommandParser, Namespace
from titod.support.shipped_files import shipped


def configure(command: CommandParser) -> None:
    command.add_argument("action", choices=("install", "uninstall"))
    command.value(
        "--root FOLDER",
        "write below this folder and leave the running system alone; default: $DESTDIR",
        _folder,
    )


def run(args: Namespace) -> int:
    command = Path(sys.argv[0]).absolute()
    folder = str(command.parent) if command.name == "titod" else sysconfig.get_path("scripts")
    root = args.root or os.environ.get("DESTDIR", "")
    script = subprocess.run(
        ["/bin/sh", shipped("systemd") / "install.sh", args.action],
        env={**os.environ, "DESTDIR": root, "TITOD_BIN": folder},
        check=False,
    )
    return script.returncode


def _folder(text: str) -> str:
    if not text:  # from an unset shell variable; the script would take it for the running system
        raise argparse.ArgumentTypeError("must name a folder")
    return text
