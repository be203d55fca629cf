"""What the commands that move a rig without the daemon share."""

import sys
from collections.abc import Callable
from typing import Any

from titod.cli.progress import repeating
from titod.cli.streams import warn
from titod.commissioning.session import Session
from titod.config.rig import RigFile
from titod.controllers.stages import T
from titod.daemon.state.saved import SavedState
from titod.errors import InputError, TitodError
from titod.hil_sim.plants.base import Plant
from titod.hil_sim.simulation import Simulation
from titod.support.plain_text import printable


def conduct(work: Session[T], plant: Plant | None) -> T:
    """On the wire, unless there is a simulated `plant`. Shows its progress meanwhile."""
    with repeating(_progress_printer(work)):
        try:
            return (
                work.simulated(Simulation(work.core, plant).step) if plant else work.on_the_wire()
            )
        except KeyboardInterrupt:
            safe = "; the rig is at its safe values" if work.rig.takeover is None else ""
            raise TitodError(f"interrupted{safe}") from None


def _progress_printer(work: Session[Any]) -> Callable[[], None]:
    shown, told = None, 0

    def show() -> None:
        nonlocal shown, told
        for news in work.news[told:]:
            print(printable(f"      {news}"), file=sys.stderr)
            told += 1
        progress, reason = work.progress()
        if (state := (round(progress, 1), reason)) != shown:
            print(printable(f"{progress:4.0%}  {reason}"), file=sys.stderr)
        shown = state

    return show


def confirm(rig: RigFile, *, asking: bool) -> None:
    """A latched trip is overridden only by a person who has just read its cause."""
    if cause := SavedState(rig).trip_cause():
        if not (asking and sys.stdin.isatty()):
            raise TitodError(
                f"the rig is tripped ({cause}), so nothing was moved. Remove the cause; then clear "
                "the trip with `titod run` and `titod ctl reset`, or answer at a terminal without "
                "--yes"
            )
        warn(f"the daemon left this rig tripped, and the experiment will move it: {cause}")
    if not asking:
        return
    try:
        answer = input("Move the rig? [y/N] ")
    except EOFError:
        raise InputError("nobody is there to confirm, so nothing was moved; add --yes") from None
    if answer.strip().lower() not in ("y", "yes"):
        raise TitodError("not confirmed, so nothing was moved")
