"""Runs a program that the kernel signals when the thread that started it ends, however it ends."""

import ctypes
import os
import sys
from collections.abc import Sequence

_PR_SET_PDEATHSIG = 1


def python_command(module: str, *arguments: object) -> list[str]:
    """`python -m module`, ignoring modules in the working directory."""
    return [sys.executable, "-P", "-m", module, *map(str, arguments)]


def tethered(command: Sequence[str], signal_number: int) -> list[str]:
    """The command line to run in place of `command`, whose program must be a path."""
    return [sys.executable, "-I", "-S", __file__, str(os.getpid()), str(signal_number), *command]


if __name__ == "__main__":
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(sys.argv[2]))  # it is kept across exec
    if os.getppid() == int(sys.argv[1]):
        os.execv(sys.argv[3], sys.argv[3:])
