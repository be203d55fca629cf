"""`titod probe`."""

import asyncio
import contextlib
import itertools
import signal
import statistics
import sys
import time
from collections.abc import Iterator, Sequence

from rich.live import Live
from rich.text import Text

from titod.cli.command import CommandParser, Namespace, number
from titod.config.load import load_rig
from titod.config.rig import RigFile
from titod.daemon.host import signals
from titod.daemon.host.locks import claim
from titod.daemon.probe import ProbedDevice, latest_values, probing, shortest_period
from titod.support.plain_text import printable

_USUAL_COUNT = 10
# Often enough to look live whatever the rig's period, and no faster than a person can read.
_INTERVAL = 0.2
_START_SECONDS = 60.0


def configure(command: CommandParser) -> None:
    command.path("RIG", "the rig file")
    command.value(
        "--count N",
        f"end after N reads; else at Ctrl-C on a terminal, and after {_USUAL_COUNT} elsewhere",
        number(1, kind=int),
    )
    command.flag("--wait", f"give devices that are starting up to {_START_SECONDS:g} s to answer")
    command.epilog = "It exits with 1 if a device or a sensor failed in the last read."


def run(args: Namespace) -> int:
    rig = load_rig(args.rig)
    with claim(rig):
        count = args.count or (None if sys.stdout.isatty() else _USUAL_COUNT)
        devices = asyncio.run(_probe(rig, count, _START_SECONDS * args.wait))
    print(_page(rig, devices))
    return int(any(probed.problem or probed.refusals for probed in devices))


async def _probe(rig: RigFile, count: int | None, patience: float) -> list[ProbedDevice]:
    ended, deadline, reads = asyncio.Event(), time.monotonic() + patience, 0
    async with probing(rig) as devices:
        with (
            signals.handling(dict.fromkeys((*signals.ending(), signal.SIGHUP), ended.set)),
            Live(auto_refresh=False, transient=True) as live,
        ):
            while True:
                for probed in devices:  # in turn, so that no time includes another device's
                    await probed.read()
                reads += time.monotonic() > deadline or not any(x.problem for x in devices)
                if reads == count or ended.is_set():
                    break
                live.update(Text(f"{_page(rig, devices)}\nCtrl-C ends."), refresh=True)
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(ended.wait(), _INTERVAL)
    return devices


def _page(rig: RigFile, devices: Sequence[ProbedDevice]) -> str:
    values = latest_values(rig, devices)
    lines = [line for probed in devices for line in (*_device_lines(probed, values), "")]
    lines += [f"check {hint}" for probed in devices for hint in probed.hints()]
    if (period := shortest_period(devices)) is not None:
        verdict = "which is too short" if rig.rig.period < period else "which will do"
        lines.append(
            f"The shortest sound period is about {period:.3g} s, with the writes estimated. "
            f"The file has {rig.rig.period:g} s, {verdict}."
        )
    return "\n".join(printable(line, 1000).rstrip() for line in lines).rstrip()


def _device_lines(probed: ProbedDevice, values: Sequence[str]) -> Iterator[str]:
    device, sensors = probed.device, probed.wired.rig.sensors
    yield f"{device.name or 'driver'}: {device.kind} at {device.address}"
    if device.errors:
        yield f"  {device.errors} failed read(s){f': {probed.problem}' if probed.problem else ''}"
    if probed.problem is not None:
        return
    if not sensors:
        yield "  it has no sensor, and nothing is written to it"
    latest, width = probed.reads[-1], max((len(sensor.name) for sensor in sensors), default=0)
    for sensor, index, raw in itertools.zip_longest(sensors, probed.wired.sensors, latest.raw):
        shown = f"  {sensor.name:<{width}} {values[index]:>12} {sensor.unit:<6}"
        yield shown if raw is None else f"{shown} raw {raw}"
    yield from (f"  no value for {refusal}" for refusal in probed.refusals)
    for asked, times in probed.transaction_times().items():
        yield (
            f"  {asked}: {1000 * statistics.median(times):.2f} ms, "
            f"at most {1000 * max(times):.2f} ms in {len(times)} read(s)"
        )
    if sensors and getattr(probed.wired.section, "on_open", None):
        yield "  on_open is not written, so the device may be in another range than under titod run"
