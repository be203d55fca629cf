"""Why a loop oscillates: a sticking valve, tight tuning or a cycle from outside."""

import math

import numpy as np

from titod.audit import thresholds
from titod.audit.classifier import CAUSES, trained
from titod.audit.hardware import at_limits
from titod.audit.loop import Finding, LoopData
from titod.audit.oscillation import Cycle, is_stepped
from titod.audit.signals import runs
from titod.audit.signs import Signs, output_swing, signs_of
from titod.support.durations import duration_text

_SMALL_STEPS = "Make small steps in manual. A valve that ignores some of them sticks."
_ADVICE = {
    "stiction": "Confirm it in manual, with steps smaller than the swing of the output: some "
    "will do nothing. Then service the valve or its positioner. Tuning only changes the period.",
    "tight_tuning": "Halve the gain. If the swing only gets slower, as on a level, restore the "
    "gain and double the integral time instead. `titod design --pid` gives gains from a model.",
    "outside_cycle": "Look for the same period upstream: another loop, a thermostat or a timer. "
    "Detuning this loop will not remove it.",
    "cannot_tell": "Hold the output in manual for three cycles. If the reading swings on, the "
    "cause is outside. If not, make small steps: a valve that ignores some sticks, and "
    "otherwise the tuning is too tight.",
}


def oscillation(cycle: Cycle, cause: Finding) -> Finding:
    loop = cycle.loop
    error, output = cycle.amplitude(loop.error), cycle.amplitude(loop.u)
    start = loop.start * loop.period
    return Finding(
        "oscillation",
        loop.name,
        f"It oscillates with a period of {duration_text(cycle.seconds)}: the error by "
        f"±{error:.2g}, and {loop.output_name} by ±{output:.2g}.",
        "",
        {"period": cycle.seconds, "amplitude": error, "output_amplitude": output}
        | {"autocorrelation": cycle.repeat, "cause": cause.kind}
        | {"from": start, "to": start + len(loop.y) * loop.period},
    )


def cause_of(loop: LoopData, cycle: Cycle | None, *, valve_shows: bool) -> Finding | None:
    """With no regular cycle, only stiction is looked for."""
    if cycle and (plain := _plain_cause(cycle, valve_shows=valve_shows)):
        return _finding(*plain, loop, {"period": cycle.seconds})
    if not valve_shows:
        return None
    loop = _as_in_training(loop, cycle)
    signs = signs_of(loop)
    chances = trained().probabilities(signs)
    evidence = {"period": cycle.seconds} if cycle else {}
    evidence |= {f"{kind}_probability": chances[kind] for kind in CAUSES[1:]}
    evidence["amplitude_spread"] = spread = signs["cycle.error_spread"]
    if chances["stiction"] >= thresholds.STICKS:
        evidence["band"] = math.exp(signs["response.rate.band"]) * output_swing(loop.u)
        summary = (
            f"The valve probably sticks, with a band of roughly {evidence['band']:.2g} in "
            f"{loop.output_name}: {_stiction_evidence(signs)}."
        )
        return _finding("stiction", summary, loop, evidence)
    if chances["stiction"] >= thresholds.DOUBTFUL:
        summary = f"Cannot tell whether the valve sticks, although {_stiction_evidence(signs)}."
        return Finding("cannot_tell", loop.name, summary, _SMALL_STEPS, evidence)
    return _finding(*_linear_cause(cycle, chances, spread), loop, evidence) if cycle else None


def _as_in_training(loop: LoopData, cycle: Cycle | None) -> LoopData:
    """A long log is averaged, and cut to its end if that would hide the cycle."""
    loop = cycle.loop if cycle else loop
    count = math.ceil(len(loop.y) / thresholds.MOST_SAMPLES)
    if cycle:
        count = min(count, max(int(cycle.samples / thresholds.SHAPE_SAMPLES), 1))
    return loop.averaged(count).rows(slice(-thresholds.MOST_SAMPLES, None))


def _limit_hits(cycle: Cycle) -> list[float]:
    """How often in a cycle the output meets each limit."""
    return [len(runs(rows)) * cycle.samples / len(rows) for rows in at_limits(cycle.loop)]


def _plain_cause(cycle: Cycle, *, valve_shows: bool) -> tuple[str, str] | None:
    loop = cycle.loop
    if not np.ptp(loop.u):
        return "outside_cycle", "The cycle comes from outside: the output does not move."
    if min(_limit_hits(cycle)) > 0.5 and cycle.amplitude(loop.w) < cycle.amplitude(loop.error) / 2:
        return (
            "tight_tuning",
            "The output swings from limit to limit, so the loop is unstable or works on and off.",
        )
    if not valve_shows:
        return "cannot_tell", "The sensor's steps hide the cause, and may be the cause."
    return None


def _linear_cause(cycle: Cycle, chances: dict[str, float], spread: float) -> tuple[str, str]:
    loop = cycle.loop
    is_followed = cycle.amplitude(loop.w) > thresholds.FOLLOWED * cycle.amplitude(loop.y)
    if is_followed and not is_stepped(loop.w):
        return "outside_cycle", "The cycle comes from outside: the setpoint has it too."
    if max(_limit_hits(cycle)) > 0.5:
        return (
            "tight_tuning",
            "The loop is probably unstable: its swing has grown until the output meets a limit. "
            "A large cycle from outside looks the same.",
        )
    seen = f"the valve shows no band, and the swing's size varies by {100 * spread:.0f} %"
    ringing = "A loop that rings by itself varies by about 50 %"
    if chances["outside_cycle"] >= thresholds.SURE:
        return "outside_cycle", f"The cycle probably comes from outside: {seen}. {ringing}."
    if chances["tight_tuning"] >= thresholds.SURE:
        return (
            "tight_tuning",
            f"The tuning is probably too tight: {seen}. {ringing}, and so does one upstream.",
        )
    return "cannot_tell", f"No cause stands out: {seen}."


def _stiction_evidence(signs: Signs) -> str:
    """The signs that are clear on their own, in words."""
    paces, views = ("quick", "middle", "slow"), ("reading", "rate", "harmonics")
    score = max(
        signs[f"{pace}.{kind}"] for pace in paces for kind in ("dead_band", "slip", "relay")
    )
    gain, still = max(signs[f"response.{view}.gain"] for view in views), signs["shape.still"]
    clear = {
        "the reading changes course just after the output has crossed a band": (
            math.expm1(score) > thresholds.CLEAR_SCORE
        ),
        "a valve with a band matches the reading better than a free one": (
            gain > thresholds.CLEAR_GAIN
        ),
        f"for {100 * still:.0f} % of the time the output moves and the reading does not": (
            still > thresholds.CLEAR_STILL
        ),
    }
    return "; ".join(words for words, holds in clear.items() if holds) or (
        "the swings resemble those of sticking valves, with no one clear sign"
    )


def _finding(kind: str, summary: str, loop: LoopData, evidence: dict[str, float]) -> Finding:
    if kind == "cannot_tell":
        summary = f"Cannot tell why it oscillates. {summary}"
    return Finding(kind, loop.name, summary, _ADVICE[kind], evidence)
