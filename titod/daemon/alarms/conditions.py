"""What is wrong with a rig, judged from its status. docs/alarms.md lists the delays."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from titod.config.alarms import AlarmsSection
from titod.daemon.alarms.table import Condition
from titod.daemon.socket.protocol import Message
from titod.programmes.progress import ProgrammeRun
from titod.programmes.steps import Wait
from titod.support.durations import duration_text, parse_duration

_ON_DELAY, _OFF_DELAY = 3.0, 10.0
_FIRST_ANSWER_SECONDS = 15.0  # a board may reset when its port is opened
_DEVIATION_PERIODS, _LEAST_DEVIATION_SECONDS = 300, 30.0
_SHARE_OF_SPAN, _SHARE_OF_SETPOINT = 0.02, 0.05
# An error that shrinks by this share of itself within the delay is on its way to the setpoint.
_PROGRESS = 0.02
# A standing alarm clears only below this share of the tolerance.
_DEADBAND = 0.8


def faults(status: Message) -> Iterator[Condition]:
    """Those that one status shows by itself."""
    if (cause := status["trip_cause"]) is not None:
        unsure = "; the rig had not confirmed its safe values" * (status["health"]["wire"] != "ok")
        yield Condition("trip", "high", f"tripped: {cause}{unsure}")
    for device in status["health"]["devices"]:
        if device["state"] != "ok":
            name = device["name"]
            message = f"no contact with {name or 'the rig'}: {device['problem'] or 'no answer'}"
            delay = _ON_DELAY if device["state"] == "fault" else _FIRST_ANSWER_SECONDS
            yield Condition(_named("device", name), "high", message, delay, _OFF_DELAY)
    for name in status["open_loops"]:
        message = f"the sensor {name} has failed, and control goes on without it"
        yield Condition(_named("sensor", name), "high", message, _ON_DELAY, _OFF_DELAY)
    for passed in status["passed_soft_limits"]:
        name = _named("limit", passed["sensor"])
        yield Condition(name, "medium", passed["message"], 0, _OFF_DELAY)
    if status["mode"] == "auto" and (poor := status["belief"].get("poor_control")):
        yield Condition("control", "medium", f"poor control: {poor}", _ON_DELAY, _OFF_DELAY)
    run = status["programme"]
    if run is not None and (run["state"] == "stopped" or run.get("timed_out")):
        yield _stalled(run, run["reason"])


def _stalled(run: Message, why: str) -> Condition:
    message = f"{run['name']} has stalled at step {run['step']}: {why}"
    return Condition("programme", "medium", message)


@dataclass
class _Approach:
    """How far a reading is from where it should be, and when it last came closer."""

    size: float  # smoothed, so that an oscillation does not seem to end at each crossing
    now: float
    least: float = math.inf
    shrank_at: float = math.inf
    is_stuck: bool = False

    def follow(self, size: float, tolerance: float, delay: float, now: float) -> bool:
        """Whether it is stuck. It stays so until it is within the tolerance."""
        self.size += (size - self.size) * min(10 * (now - self.now) / delay, 1)
        self.now = now
        if self.size <= tolerance * (_DEADBAND if self.is_stuck else 1):
            self.least, self.shrank_at, self.is_stuck = math.inf, now, False
        elif self.size < (1 - _PROGRESS) * self.least:
            self.least, self.shrank_at = self.size, now
        self.is_stuck |= now - self.shrank_at >= delay
        return self.is_stuck


def _delay(status: Message, settings: AlarmsSection) -> float:
    usual = max(_DEVIATION_PERIODS * status["period"], _LEAST_DEVIATION_SECONDS)
    return float(usual) if settings.delay is None else parse_duration(settings.delay)


def shortfalls(
    run: ProgrammeRun | None, w: Sequence[float], y: Sequence[float]
) -> dict[int, float]:
    """By sensor, how far each reading that a running programme waits for has yet to go."""
    if run is None or run.state != "running":
        return {}
    found = {i: abs(y[i] - w[i]) for i in run.lagging}
    if isinstance(step := run.programme.timed(run.place.step), Wait):
        found |= {i: abs(y[i] - w[i]) - band for i, band in step.bands.items()}
        found |= {i: max(low - y[i], y[i] - high) for i, (low, high) in step.ranges.items()}
    return {i: size for i, size in found.items() if size > 0}


class Waits:
    """Finds a programme that waits, or is held back, for a reading that gets no closer."""

    def __init__(self) -> None:
        self._approaches: dict[tuple[int, int], _Approach] = {}  # by step and sensor

    def conditions(
        self, status: Message, missing: dict[int, float], settings: AlarmsSection, now: float
    ) -> list[Condition]:
        """`missing` is what `shortfalls` gives."""
        run, delay, before = status["programme"], _delay(status, settings), self._approaches
        self._approaches, found = {}, []
        for index, size in missing.items() if run and not status["experimenting"] else ():
            key, name = (run["step"], index), status["sensors"][index]["name"]
            approach = self._approaches[key] = before.get(key) or _Approach(size, now)
            if approach.follow(size, 0, delay, now):
                why = f"it waits for {name}, which has come no closer in {duration_text(delay)}"
                found.append(_stalled(run, why)._replace(off_delay=_OFF_DELAY))
        return found


class Deviations:
    """Finds the setpoints that are not held: far from their sensors, which get no closer."""

    def __init__(self) -> None:
        self._approaches: dict[str, _Approach] = {}
        self._setpoints: dict[str, float] = {}
        self._largest: dict[str, float] = {}

    def conditions(self, status: Message, settings: AlarmsSection, now: float) -> list[Condition]:
        if status["mode"] != "auto" or status["experimenting"] or status["controller"] == "manual":
            self._approaches.clear()
            return []
        delay = _delay(status, settings)
        causes = {x["sensor"]: f"; {x['cause']}" for x in status["belief"].get("out_of_reach", ())}
        found = []
        for sensor, w, y in zip(status["sensors"], status["w"], status["y"], strict=True):
            name, unit = sensor["name"], f" {sensor['unit']}".rstrip()
            if not (_is_number(w) and _is_number(y)) or name in status["open_loops"]:
                continue
            tolerance = settings.tolerance.get(name) or self._usual_tolerance(sensor, w)
            size = _error_size(sensor, w, y)
            approach = self._approaches.setdefault(name, _Approach(size, now))
            if abs(w - self._setpoints.get(name, w)) > tolerance:  # a step; a ramp is followed
                approach.size, approach.least = size, math.inf
            self._setpoints[name] = w
            if approach.follow(size, tolerance, delay, now):
                message = (
                    f"{name} is not held: it is {y:.4g}{unit} for a setpoint of {w:.4g}{unit}, and "
                    f"has come no closer in {duration_text(delay)}{causes.get(name, '')}"
                )
                found.append(Condition(_named("setpoint", name), "medium", message, 0, _OFF_DELAY))
        return found

    def _usual_tolerance(self, sensor: Message, w: float) -> float:
        if sensor["trip_low"] is not None and sensor["trip_high"] is not None:
            return float(_SHARE_OF_SPAN * (sensor["trip_high"] - sensor["trip_low"]))
        largest = self._largest[sensor["name"]] = max(self._largest.get(sensor["name"], 0), abs(w))
        return _SHARE_OF_SETPOINT * largest or math.inf


def _error_size(sensor: Message, w: float, y: float) -> float:
    size = abs(y - w)
    if wrap := sensor.get("wrap"):
        size = abs(math.remainder(size, wrap[1] - wrap[0]))
    low, high = sensor["band"] or (0, 0)
    return float(max(size - (high - low) / 2, 0))


def _is_number(value: float | None) -> bool:
    return value is not None and math.isfinite(value)


def _named(kind: str, name: str | None) -> str:
    return kind if name is None else f"{kind} {name}"
