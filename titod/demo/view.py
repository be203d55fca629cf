"""The demo in the terminal: live charts, or plain lines for a pipe or a log."""

import asyncio

import numpy as np
from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from titod.config.rig import RigFile
from titod.demo.chart import strip_chart
from titod.demo.journal import Journal
from titod.support.plain_text import printable

_COLOURS = ("bright_cyan", "yellow", "green", "magenta")
_PERIODS_SHOWN = 400
_FRAME_SECONDS = 0.2
_NOTES_SHOWN = 3
_LINES_ABOVE = 5  # the addresses, which should stay in view
_CHART_ROWS = 2, 10


async def show(rig: RigFile, journal: Journal, duration: float) -> None:
    """Until it is cancelled."""
    console = Console()
    if not console.is_terminal or console.is_dumb_terminal or console.options.ascii_only:
        await _print_lines(rig, journal)
    with Live(console=console, auto_refresh=False, vertical_overflow="crop") as live:
        while True:
            live.update(frame(rig, journal, duration, *console.size), refresh=True)
            await asyncio.sleep(_FRAME_SECONDS)


def frame(rig: RigFile, journal: Journal, duration: float, width: int, height: int) -> Group:
    window = _PERIODS_SHOWN * rig.rig.period
    periods, count = journal.latest(window), len(rig.sensors)
    x = np.array([period.t - max(journal.now - window, 0) for period in periods]) / window
    w, y = (np.array([getattr(p, key) for p in periods]).reshape(-1, count) for key in "wy")
    rows = int(np.clip((height - _LINES_ABOVE - _NOTES_SHOWN - 4) // count - 1, *_CHART_ROWS))
    clock = f"{journal.now:.0f} s" + (f" of {duration:g}" if duration else "")
    tripped = journal.status["mode"] == "tripped"
    parts = [_line(f"{clock}   {_state(journal)}", "bold red" if tripped else "bold")]
    for index in range(count):
        colour = _COLOURS[index % len(_COLOURS)]
        parts.append(_line(_reading(rig, journal, index), colour))
        parts.append(strip_chart(x, w[:, index], y[:, index], (width, rows), colour))
    parts.append(_line(_outputs(rig, journal)))
    parts.append(_line(journal.status["trip_cause"] or journal.status["belief"]["reason"], "bold"))
    parts += [_line(note, "dim") for note in journal.notes.last(_NOTES_SHOWN)]
    return Group(*parts)


async def _print_lines(rig: RigFile, journal: Journal) -> None:
    printed = 0
    while True:
        await asyncio.sleep(1 - journal.now % 1)
        lines, printed = journal.notes.after(printed, journal.notes.count)
        readings = [_reading(rig, journal, index) for index in range(len(rig.sensors))]
        lines.append(f"{journal.now:5.1f} s  {'  '.join(readings)}  {_state(journal)}")
        print("\n".join(map(printable, lines)), flush=True)


def _line(text: str, style: str = "") -> Text:
    return Text(printable(text), style, no_wrap=True, overflow="ellipsis")


def _state(journal: Journal) -> str:
    if not journal.in_touch:
        return "the daemon does not answer"
    status = journal.status
    return f"{status['mode']}, {status['controller']}, {status['belief']['state']}"


def _reading(rig: RigFile, journal: Journal, index: int) -> str:
    sensor = rig.sensors[index]
    if not journal.periods or not journal.in_touch:
        return sensor.name
    last = journal.periods[-1]
    value = f"{last.y[index]:6.2f} {sensor.unit}".rstrip()
    setpoint = f" (setpoint {last.w[index]:5.2f})" if sensor.control else ""
    return f"{sensor.name} {value}{setpoint}"


def _outputs(rig: RigFile, journal: Journal) -> str:
    u = journal.periods[-1].u if journal.periods else ()
    return "   ".join(f"{a.name} {x:6.2f} {a.unit}" for a, x in zip(rig.actuators, u, strict=False))
