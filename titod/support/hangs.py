"""Ends a call of a controller that does not return, and finds the user's own line in it."""

import signal
import sysconfig
import threading
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import FrameType

from titod.support.hung import Hung, call_users_code

_TITOD = str(Path(__file__).parents[1]) + "/"
_LIBRARIES = tuple(sysconfig.get_path(name) + "/" for name in ("stdlib", "purelib", "platlib"))
_CONTROLLERS_LIBRARIES = ("numpy", "scipy")
_INTERRUPT = signal.SIGRTMIN + 2


@contextmanager
def ending_hangs(seconds: float) -> Iterator[None]:
    """With no rig: raises `Hung` in a `call_users_code` after one to two times `seconds`.

    Only the main thread can be interrupted.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    main, ended, last_call = threading.get_ident(), threading.Event(), None

    def look(_: int, innermost: FrameType | None) -> None:
        nonlocal last_call
        stack = list(traceback.walk_stack(innermost))
        before = last_call
        last_call = next((f for f, _ in stack if f.f_code is call_users_code.__code__), None)
        if last_call is not None and last_call is before:
            raise Hung(hang_cause(seconds, users_place(files_and_lines(innermost))))

    def remind() -> None:
        while not ended.wait(seconds):
            signal.pthread_kill(main, _INTERRUPT)

    handler, reminder = (
        signal.signal(_INTERRUPT, look),
        threading.Thread(target=remind, daemon=True),
    )
    reminder.start()
    try:
        yield
    finally:
        ended.set()
        reminder.join()
        signal.signal(_INTERRUPT, handler)


def files_and_lines(innermost: FrameType | None) -> list[tuple[str, int]]:
    return [(frame.f_code.co_filename, line) for frame, line in traceback.walk_stack(innermost)]


def users_place(frames: Sequence[tuple[str, int]]) -> str:
    """As in ", at law.py:12". `frames` has files and lines, from the innermost outwards.

    Of the code that titod has called, that is the innermost line outside installed libraries. In an
    installed plugin it is the line that titod called, and in titod's own code the innermost.
    """
    own = next((n for n, (file, _) in enumerate(frames) if file.startswith(_TITOD)), len(frames))
    called = frames[:own]
    users = [each for each in called if not each[0].startswith((*_LIBRARIES, "<"))]
    chosen = users or called[-1:] or frames
    return ", at {}:{}".format(*chosen[0]) if chosen else ""


def is_import_or_built_in(frames: Sequence[tuple[str, int]]) -> bool:
    """Whether a module is being imported, or titod runs only its own code and its libraries."""
    files = [file for file, _ in frames]
    if any(file.startswith("<frozen importlib") for file in files):
        return True
    outermost = max((n for n, file in enumerate(files) if file.startswith(_TITOD)), default=None)
    return all(map(_is_built_in, files[:outermost]))


def _is_built_in(file: str) -> bool:
    is_own = file.startswith(_TITOD) and file != call_users_code.__code__.co_filename
    # A dataclass's methods, for one, come from "<string>".
    is_standard = file.startswith((_LIBRARIES[0], "<")) and "-packages/" not in file
    return is_own or is_standard or any(f"/{name}/" in file for name in _CONTROLLERS_LIBRARIES)


def hang_cause(seconds: float, place: str) -> str:
    return (
        f"the controller did not return within {seconds:.3g} s{place}; mend that code, or raise "
        "[guards] controller_time"
    )
