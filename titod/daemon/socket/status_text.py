"""A status as `titod ctl status` prints it. Standard library only."""

from collections.abc import Iterator, Sequence

from titod.daemon.socket.protocol import Message
from titod.support.durations import duration_text
from titod.support.plain_text import printable

_COEFFICIENTS_IN_A_LINE = 4


def status_text(status: Message) -> str:
    lines = [
        *_summary(status),
        *_programme(status),
        "",
        *_signals(status),
        "",
        *_health(status["health"]),
    ]
    return "\n".join(printable(line).rstrip() for line in lines)


def _summary(status: Message) -> Iterator[str]:
    belief = status["belief"]
    yield f"{status['name']}: {status['mode']}, at {status['t']:.1f} s"
    if status.get("watching"):
        yield "watching    somebody else controls the rig, and nothing is written"
    elif (is_taken := status.get("taken_over")) is not None:
        yield f"takeover    {'titod' if is_taken else 'somebody else'} controls the rig"
    if status["trip_cause"] is not None:
        yield f"cause       {status['trip_cause']}"
    for alarm in status.get("alarms", ()):
        gone = ", but gone for now" * (alarm["state"] != "cleared" and not alarm["present"])
        yield f"alarm       {alarm['name']}, {alarm['state']}{gone}: {alarm['message']}"
    if problem := (status.get("notify") or {}).get("problem"):
        yield f"notify      {problem}"
    progress = "" if belief["progress"] is None else f" ({belief['progress']:.0%})"
    reason = f": {belief['reason']}" if belief["reason"] else ""
    yield f"controller  {status['controller']}, {belief['state']}{progress}{reason}"
    yield from _model(belief)
    for finding in belief.get("out_of_reach", ()):
        yield f"planner     {finding['message']}"
    if belief.get("fallbacks"):
        yield f"planner     {belief['fallbacks']} solves did not finish"
    yield from _estimate(belief.get("parameters", ()))
    if upset := belief.get("upset"):
        yield f"last upset  taken for a {upset['kind']}, {upset['age']:.3g} s ago"
    for interlock in status.get("interlocks", ()):
        state = {True: "closed", False: "open", None: "not read"}[interlock["closed"]]
        yield f"interlock   {interlock['name']} is {state}"
    for one in status.get("feedforward", ()):
        pairs = zip(status["actuators"], one["gains"], strict=True)
        loads = ", ".join(f"{gains[-1]:+.3g} of {actuator['name']}" for actuator, gains in pairs)
        yield f"disturbance +1 of {one['sensor']} acts like {loads}"
    if status["open_loops"]:
        yield f"open loops  {', '.join(status['open_loops'])}"


def _model(belief: Message) -> Iterator[str]:
    if belief.get("in_charge"):
        yield f"in charge   {belief['in_charge']}"
    if belief.get("detuning", 1) > 1:
        yield f"detuned     the law is {belief['detuning']:.2g} times gentler than designed"
    if belief.get("poor_control"):
        yield f"monitor     poor control: {belief['poor_control']}"
    for change in belief.get("changes", ()):
        yield f"changed     {change['message']}"
    for part in belief.get("parts", {}).get("parts", ()):
        yield f"nonlinear   {part['text']}"


def _programme(status: Message) -> Iterator[str]:
    for ramp in status.get("ramps", ()):
        left = duration_text(ramp["seconds_left"])
        yield f"ramp        {ramp['sensor']} to {ramp['to']:g}, {left} left"
    if not (run := status.get("programme")):
        return
    reason = f": {run['reason']}" if run["reason"] else ""
    yield f"programme   {run['name']}, {run['state']}{reason}"
    if run["state"] not in ("finished", "aborted"):
        lap = f", lap {run['lap']} of {run['laps']}" if run["lap"] else ""
        left = "at least " * run["may_wait"] + duration_text(run["seconds_left"])
        yield f"            step {run['step']} of {run['steps']}{lap}: {run['activity']}"
        yield f"            {run['progress']:.0%} done, {left} left"


def _estimate(parameters: Sequence[Message]) -> Iterator[str]:
    coefficients = []
    for parameter in parameters:
        if parameter["kind"] == "coefficient":
            coefficients.append(f"{parameter['name']:>4} = {_value(parameter['value']):<11}")
        else:
            value = f"x {parameter['value']:.2f} ± {parameter['spread']:.2f}"
            yield f"estimate    {value}  {parameter['name']}"
    for first in range(0, len(coefficients), _COEFFICIENTS_IN_A_LINE):
        yield "estimate  " + "".join(coefficients[first : first + _COEFFICIENTS_IN_A_LINE])


def _signals(status: Message) -> Iterator[str]:
    rows = [("", "sensor", "setpoint", "value", "")]
    for number, (sensor, w, y) in enumerate(
        zip(status["sensors"], status["w"], status["y"], strict=True), 1
    ):
        rows.append((str(number), sensor["name"], _value(w), _value(y), sensor["unit"]))
    own = status.get("would_write")
    rows.append(("", "actuator", "titod would" if own else "", "value", ""))
    for number, (actuator, u) in enumerate(zip(status["actuators"], status["u"], strict=True), 1):
        would = _value(own[number - 1]) if own else ""
        rows.append((str(number), actuator["name"], would, _value(u), actuator["unit"]))
    width = max(len(row[1]) for row in rows)
    for label, name, setpoint, value, unit in rows:
        yield f"{label:>2} {name:<{width}} {setpoint:>11} {value:>11} {unit}"


def _health(health: Message) -> Iterator[str]:
    timing = f"periods     {health['periods']} served, {health['overruns']} skipped"
    if (late := health["lateness"])["median"] is not None:
        timing += f"; late by {late['median'] * 1e3:.2f} ms, p99 {late['p99'] * 1e3:.2f} ms"
    yield timing
    yield f"wire        {health['wire']}, {health['wire_errors']} errors{_why(health, 'wire')}"
    for device in health.get("devices", ()):
        if device["name"] is not None:
            yield f"  {device['name']:<9} {device['state']}, {device['errors']} errors"
    dropped = "" if health["broker"] == "off" else f", {health['dropped_telemetry']} dropped"
    yield f"broker      {health['broker']}{dropped}{_why(health, 'broker')}"
    recording = f"{health['recording'] or 'off'}, {health['dropped_records']} dropped"
    yield f"recording   {recording}{_why(health, 'recording')}"
    if health["state_problem"]:
        yield f"state       {health['state_problem']}"


def _why(health: Message, part: str) -> str:
    problem = health[f"{part}_problem"]
    return f": {problem}" if problem else ""


def _value(value: float | None) -> str:
    return "-" if value is None else f"{value:.5g}"
