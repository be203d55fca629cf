"""What commissioning tells the user, before the experiment and after it."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from titod.commissioning.conduct import Commissioning, Point
from titod.commissioning.parts import part_lines
from titod.commissioning.thresholds import LAW_SWINGS
from titod.commissioning.tuning import Tuned
from titod.commissioning.verification import loop_cycle
from titod.config.rig import RigFile
from titod.config.runtime import loop_settings, rig_channels
from titod.identification.experiment.envelope import Envelope
from titod.identification.experiment.thresholds import MAX_PERIODS
from titod.logs.model_report import SIGMAS, fit_facts
from titod.models.arrays import Array
from titod.models.margins import Margins
from titod.support.plain_text import printable, table

# Samples in the quickest output's rise, and in the cycle of the quickest resonance.
_FEWEST_IN_RISE, _FEWEST_IN_CYCLE = 2, 4
# Samples in a cycle at the loop's bandwidth. At the second, a period adds little to its delays.
_MOST_IN_LOOP, _ENOUGH_IN_LOOP = 1000, 250
_USUAL_PERIODS = 600
UNVERIFIED = (
    "These margins are the model's. The controller has not been tried on the rig, so it starts "
    "gently and earns its speed in use; `titod measure` measures it"
)


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.3g} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def plan_text(work: Commissioning, targets: Sequence[Array], place: str) -> str:
    rig, experiment = work.rig, work.experiment
    envelope, period = experiment.envelope, rig.rig.period
    lines = [f"Plan for {rig.rig.name}, on {place}:"]
    if experiment.feedback and work.file_feedback:
        lines.append(
            f"  the file's {experiment.feedback.kind} controller holds the setpoints, "
            f"with a test signal of at most {envelope.max_swing:.0%} of each actuator's range added"
        )
    if not experiment.feedback or (work.file_feedback and work.file_feedback.may_open_loop):
        if experiment.feedback:
            lines.append("  if the rig proves stable without it, or it does not hold the rig:")
        lines += _open_loop_plan(rig, envelope)
    lines += _room_plan(rig)
    lines.append("  if an actuator shows play, some small steps measure it")
    reach = 1.0 if experiment.feedback else min(LAW_SWINGS * envelope.max_swing, 1.0)
    lines.append(
        "  then the new controller is tried, with a small step on each setpoint and a test signal; "
        f"it may move each actuator by {reach:.0%} of its range"
    )
    if work.ends is not None:
        ranges = zip(rig.controlled_sensors, *work.ends, strict=True)
        steps = ", ".join(f"{x.name} from {a:g} to {b:g}" for x, a, b in ranges if a < b)
        lines.append(f"  then it steps the setpoints over the range, {steps}, and is tried again")
    for target in targets:
        lines.append(
            f"  then a controller takes the rig to {_readings(rig, target)}, using the actuators' "
            "whole range, and the experiment is repeated there"
        )
    if len(work.log):
        lines.append(f"  It goes on from the {len(work.log)} periods in the log.")
    lines.append(
        f"  It takes about {duration(_USUAL_PERIODS * period)}{' at each point' * bool(targets)}, "
        f"longer on a slow or noisy rig, and gives up after {duration(MAX_PERIODS * period)}. "
        "Ctrl-C " + ("ends as [takeover] says." if rig.takeover else "writes the safe values.")
    )
    return "\n".join(map(printable, lines))


def measurement_plan(rig: RigFile, kind: str, excitation: float, place: str) -> str:
    setpoints = loop_settings(rig).of_controlled().setpoint
    lines = [
        f"Plan for {rig.rig.name}, on {place}:",
        f"  the file's {kind} controller takes the rig to {_readings(rig, setpoints)}",
        *(
            f"  a growing signal is added to {x.name}, "
            + f"up to ± {excitation * (x.max - x.min):g} {x.unit}".rstrip()
            for x in rig.actuators
        ),
        *_room_plan(rig),
        f"  It takes about {duration(2 * _USUAL_PERIODS * len(rig.actuators) * rig.rig.period)}, "
        "and far longer on a slow or noisy loop. It ends "
        + ("as [takeover] says" if rig.takeover else "in the safe values")
        + ", also on Ctrl-C.",
    ]
    return "\n".join(map(printable, lines))


def _room_plan(rig: RigFile) -> Iterator[str]:
    for sensor in rig.sensors:
        if sensor.trip_low is not None or sensor.trip_high is not None:
            yield f"  the swing shrinks if {sensor.name} goes half way to a trip limit"
        elif sensor.control:
            yield f"  {sensor.name} has NO trip limits, so nothing but that swing bounds it"


def _open_loop_plan(rig: RigFile, envelope: Envelope) -> list[str]:
    centres = envelope.centre(envelope.largest)
    return [
        *(
            f"  {actuator.name} rests at {rest:g}, then switches with a growing swing, "
            f"from {centre - swing:g} to {centre + swing:g} {actuator.unit}".rstrip()
            + " at most"
            for actuator, rest, centre, swing in zip(
                rig.actuators, envelope.u_rest, centres, envelope.largest, strict=True
            )
        ),
        "  the actuators go further only to hold a sensor that runs away, such as a level",
    ]


def _readings(rig: RigFile, values: Array) -> str:
    pairs = zip(rig.controlled_sensors, values, strict=True)
    return ", ".join(f"{sensor.name} = {value:.4g}" for sensor, value in pairs)


def result_text(rig: RigFile, points: Sequence[Point]) -> str:
    channels, first = rig_channels(rig), points[0]
    facts, *further = map(point_facts, points)

    def matrix(title: str, cells: Sequence[Sequence[str]], names: Sequence[str]) -> str:
        rows = ((name, *row) for name, row in zip(names, cells, strict=True))
        return table([(title, *channels.actuators), *rows])

    def numbers(title: str, key: str) -> str:
        return matrix(title, [[f"{x:.4g}" for x in row] for row in facts[key]], channels.sensors)

    def gains(title: str, of: dict[str, Any]) -> str:
        pairs = zip(channels.sensors, of["integrating"], strict=True)
        cells = [
            [f"{gain:.4g} ± {SIGMAS * spread:.2g}" for gain, spread in zip(*row, strict=True)]
            for row in zip(of["gain"], of["gain_std"], strict=True)
        ]
        return matrix(title, cells, [name + ", per second" * ramps for name, ramps in pairs])

    columns = (facts[key] for key in ("noise", "orders", "step_response_std_percent"))
    sensors = zip(channels.sensors, *columns, first.agreement.fit_percent, strict=True)
    unseen = "fit in the verification" if first.verification else "fit on the log's end"
    lines = [
        f"± is about 95 %, and covers the first {duration(facts['step_response_time'])} of a step",
        _settling(facts, channels.sensors, channels.period),
        f"Zeros: {_zeros(facts)}",
        *(line for point in points for line in _loop_lines(rig, point, several=bool(further))),
        f"Period: {period_advice(facts, loop_cycle(first.tuned, channels), channels.period)}",
        *_remarks(rig, first),
    ]
    periods = sum(len(point.found.record) for point in points)
    return "\n\n".join(
        [
            f"The model is from {periods} periods, {duration(periods * channels.period)}.",
            table(
                [
                    ("sensor", "noise", "order", "step response", unseen),
                    *(
                        (x, f"{noise:.3g}", str(n), f"± {SIGMAS * spread:.1f} %", f"{fit:.1f} %")
                        for x, noise, n, spread, fit in sensors
                    ),
                ]
            ),
            gains("gain", facts),
            numbers("relative gain array", "relative_gain"),
            numbers("delay, s", "delay"),
            *(
                gains(f"gain at {_readings(rig, point.found.fit.y_mean)}", there)
                for point, there in zip(points[1:], further, strict=True)
            ),
            "\n".join(map(printable, lines)),
        ]
    )


def point_facts(point: Point) -> dict[str, Any]:
    record = point.found.record
    return fit_facts(point.tuned.fit, np.ptp(record.u, axis=0), len(record) * record.period)


def _loop_lines(rig: RigFile, point: Point, *, several: bool) -> list[str]:
    if (tried := point.verification) is None:
        return model_margin_lines(rig, point.tuned)
    peak, model = tried.peak_sensitivity, _on_model(rig, point.tuned).peak_sensitivity
    where = f" at {_readings(rig, point.found.fit.y_mean)}" * several
    return [
        f"Verified on the rig{where}: a small step takes {duration(tried.response_time)}, and the "
        f"model misses {tried.misfit:.0%} of the response",
        f"Peak sensitivity: {peak.value:.2f} as measured, from {peak.low:.2f} to {peak.high:.2f}; "
        f"the model predicts {model:.2f}",
        guaranteed_margins(peak.value),
        *_slowed(point.tuned),
    ]


def model_margin_lines(rig: RigFile, tuned: Tuned) -> list[str]:
    peak = _on_model(rig, tuned).peak_sensitivity
    return [
        f"Peak sensitivity: {peak:.2f}, and {tuned.worst_sensitivity:.2f} at worst on the other "
        "models that the data allow",
        guaranteed_margins(peak),
        *_slowed(tuned),
        UNVERIFIED,
    ]


def _on_model(rig: RigFile, tuned: Tuned) -> Margins:
    return tuned.design.margins(tuned.fit.model, rig_channels(rig))


def guaranteed_margins(peak_sensitivity: float) -> str:
    margins = Margins(0.0, peak_sensitivity, np.nan)
    return (
        f"Gain margin: at least {margins.gain_margin:.2f}; phase margin: at least "
        f"{margins.phase_margin:.0f}°"
    )


def _slowed(tuned: Tuned) -> list[str]:
    line = f"speed is lowered to {tuned.table['speed']:g}: the model is too unsure for more"
    return [line] * tuned.slowed


def _settling(facts: dict[str, Any], sensors: Sequence[str], period: float) -> str:
    if names := " and ".join(itertools.compress(sensors, facts["integrating"])):
        return f"Settling time: none seen; {names} integrates, or lags for longer than the record"
    if (radius := np.hypot(*np.transpose(facts["poles"])).max()) > 1:
        doubling = duration(period * np.log(2) / np.log(radius))
        return f"Settling time: none, since the rig is unstable; an error doubles in {doubling}"
    return f"Settling time: {duration(facts['settling_time'])}"


def _remarks(rig: RigFile, point: Point) -> Iterator[str]:
    fit = point.tuned.fit
    yield from part_lines(rig, point.tuned.table)
    if fit.rival is not None:
        yield "The data cannot tell the slowest lag from an integrator, so the gains are unsure"
    for seconds in fit.disturbance_periods:
        yield f"Disturbance: something other than the actuators repeats every {duration(seconds)}"
    for sensor, wild, linear, share in zip(
        rig.controlled_sensors, fit.wild.T, fit.misfit_is_noise, fit.distortion, strict=True
    ):
        if wild.any():
            yield f"Wild readings: {wild.sum()} of {sensor.name} left out"
        if not linear:
            yield f"Nonlinearity: {share:.0%} of {sensor.name} is unexplained; --range surveys it"


def _zeros(facts: dict[str, Any]) -> str:
    """Those that limit control. The many near the origin or on the negative axis are sampling's."""
    zeros = (complex(*pair) for pair in facts["zeros"])
    limiting = [z for z in zeros if abs(z) > 1 and z.real > 0 and z.imag >= 0]
    if not limiting:
        return "none that limits control"
    shown = (f"{z.real:.3g} ± {z.imag:.3g}j" if z.imag else f"{z.real:.4g}" for z in limiting)
    return f"z = {', '.join(shown)}, outside the unit circle: an inverse response limits the speed"


def period_advice(facts: dict[str, Any], in_loop: int, period: float) -> str:
    """A slow rig can have a quick loop, so a period is too short only if the loop is slow too."""
    poles = (complex(*pair) for pair in facts["poles"])
    turns = [abs(np.angle(z)) for z in poles if abs(z) > 0.8 and z.imag > 0]
    in_cycle = 2 * np.pi / max(turns) if turns else np.inf
    if in_cycle < _FEWEST_IN_CYCLE:
        return (
            f"{period:g} s is too long: a resonance has only {in_cycle:.1f} samples in a cycle; "
            f"try {period * in_cycle / 10:.2g} s"
        )
    if facts["rise_time"] < _FEWEST_IN_RISE * period:
        return f"{period:g} s is long: the rig rises within one period; try {period / 5:.2g} s"
    if (samples := min(in_loop, in_cycle * _ENOUGH_IN_LOOP / 20)) > _MOST_IN_LOOP:
        longer = float(f"{period * samples / _ENOUGH_IN_LOOP:.2g}")
        return f"{period:g} s is shorter than the loop needs; {longer:g} s would do as well"
    return f"{period:g} s suits the rig"
