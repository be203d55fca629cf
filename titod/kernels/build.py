"""Compiles the C kernels. The package's build runs this too, so it imports nothing from titod."""

import os
import shutil
import subprocess
import sys
import zlib
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_FOLDERS = ("controllers", "controllers/*", "identification/*", "kernels")
# Without fused multiply-adds, every processor gives the same sums.
_FLAGS = ("-std=c11", "-O3", "-ffp-contract=off", "-fno-math-errno", "-shared", "-fPIC")
_ALIASING = "-fno-strict-aliasing"  # the pool of numbers holds other types too
# Left to itself, Zig uses instructions that an older processor with the same wheel may lack.
_ZIG = ("-m", "ziglang", "cc", "-mcpu=baseline")


def _files(ending: str) -> list[Path]:
    return sorted(path for folder in _FOLDERS for path in _PACKAGE.glob(f"{folder}/*.{ending}"))


def library_path() -> Path:
    """Named after the sources, so that a library made from others is never loaded."""
    text = b"".join(path.read_bytes() for path in _files("[ch]"))
    return _PACKAGE / "kernels" / f"kernels-{zlib.crc32(text):08x}.so"


def system_compiler() -> str | None:
    """A compiler that has the C library's headers too."""
    compiler = shutil.which("cc")
    if compiler is None:
        return None
    trial = [compiler, "-E", "-include", "math.h", "-x", "c", os.devnull]
    return None if subprocess.run(trial, capture_output=True).returncode else compiler


def build() -> Path:
    """With the system's compiler, or else with that of the `ziglang` package."""
    library, compiler = library_path(), system_compiler()
    command = [compiler] if compiler else [sys.executable, *_ZIG]
    unfinished = library.with_suffix(f".{os.getpid()}")
    subprocess.run(
        [*command, *_FLAGS, _ALIASING, "-I", _PACKAGE, *_files("c"), "-o", unfinished, "-lm"],
        check=True,
    )
    unfinished.replace(library)
    for outdated in set(library.parent.glob("kernels-*.so")) - {library}:
        outdated.unlink(missing_ok=True)
    return library
