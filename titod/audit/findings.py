"""Runs every check on some loops, and puts the findings together."""

import itertools
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from titod.audit import causes, hardware, thresholds
from titod.audit.interaction import upset
from titod.audit.loop import Finding, LoopData
from titod.audit.oscillation import Cycle, find_cycle
from titod.audit.performance import Performance, performance, sluggishness
from titod.audit.signals import longest_run, runs
from titod.models.arrays import Mask

FORMAT_VERSION = 1


@dataclass(eq=False)
class LoopAudit:
    whole: LoopData
    judged: LoopData | None = None  # the longest stretch that can be judged
    cycle: Cycle | None = None
    cause: Finding | None = None  # of the cycle, or stiction that makes none
    performance: Performance | None = None
    others: list[Finding] = field(default_factory=list)

    @property
    def findings(self) -> list[Finding]:
        if self.cause is None:
            return self.others
        swing = [causes.oscillation(self.cycle, self.cause)] if self.cycle else []
        return [*swing, self.cause, *self.others]

    @property
    def verdict(self) -> str:
        kinds = {finding.kind for finding in self.findings}
        return "needs attention" if kinds - {"cannot_tell"} else "cannot tell" if kinds else "good"


def audit_loops(loops: Sequence[LoopData]) -> list[LoopAudit]:
    audits = [_audit(loop) for loop in loops]
    for source, victim in itertools.permutations(audits, 2):
        if source.judged and victim.judged and (found := upset(source.judged, victim.judged)):
            _blame(source, victim, found)
    return audits


def audit_facts(audits: Sequence[LoopAudit]) -> dict[str, Any]:
    """Strict JSON, as docs/audit.md describes it."""
    unknown = dict.fromkeys(Performance.__dataclass_fields__)
    loops = [
        {"name": each.whole.name, "output": each.whole.output_name, "verdict": each.verdict}
        | {"period": each.whole.period, "samples": len(each.judged.y) if each.judged else 0}
        | {"rms_error": float(np.sqrt(np.mean(each.judged.error**2))) if each.judged else None}
        | (asdict(each.performance) if each.performance else unknown)
        for each in audits
    ]
    findings = [asdict(finding) for each in audits for finding in each.findings]
    return {"version": FORMAT_VERSION, "loops": loops, "findings": findings}


def _audit(whole: LoopData) -> LoopAudit:
    result, (loop, usable) = LoopAudit(whole), _bridged(whole)
    if (frozen := hardware.frozen_rows(loop)).any():
        result.others.append(hardware.frozen_sensor(loop, frozen))
    loop = loop.rows(longest_run(usable & ~frozen))
    if len(loop.y) < thresholds.FEWEST_SAMPLES:
        reason = f"it has {len(loop.y)} usable samples in a row, of the "
        reason += f"{thresholds.FEWEST_SAMPLES} needed"
        result.others.append(_cannot_tell(loop, reason, "Log for longer, under control."))
        return result
    result.judged = loop
    coarse, limited = hardware.coarse_sensor(loop), hardware.saturation(loop)
    valve_shows = not coarse or coarse.evidence["quantisation_factor"] < thresholds.HIDES_VALVE
    result.cycle, last = find_cycle(loop), None
    if not (result.cycle or np.ptp(loop.u) or limited):
        reason = f"{loop.output_name} never moves, so the loop is at rest or in manual"
        last = _cannot_tell(loop, reason, "Log it in automatic, with a step of the setpoint.")
    elif valve_shows and not result.cycle:
        last = hardware.seized_valve(loop)
    if result.cycle or (np.ptp(loop.u) and not last):
        result.cause = causes.cause_of(loop, result.cycle, valve_shows=valve_shows)
    kind = result.cause.kind if result.cause else None
    if kind == "stiction" and not result.cycle:
        result.cycle = find_cycle(loop, thresholds.UNEVEN)
    # In a cycle that is forced on the loop, any share of the period fits as a delay.
    is_forced = kind == "stiction" or (result.cycle is not None and kind != "tight_tuning")
    result.performance = performance(loop, delay_shows=not is_forced)
    if not (result.cycle or is_forced or last or coarse or limited) and result.performance:
        last = sluggishness(loop, result.performance)
    result.others += filter(None, (coarse, limited, last))
    return result


def _bridged(loop: LoopData) -> tuple[LoopData, Mask]:
    """With short holes interpolated, and the rows that then have every signal."""
    signals = np.array([loop.w, loop.y, loop.u], dtype=float)
    usable, rows = np.isfinite(signals).all(axis=0), np.arange(len(loop.y))
    if usable.any():
        signals = np.array([np.interp(rows, rows[usable], x[usable]) for x in signals])
        for start, stop in runs(~usable):
            usable[start:stop] = stop - start <= thresholds.LONGEST_HOLE
    w, y, u = np.where(usable, signals, np.nan)
    return replace(loop, w=w, y=y, u=u), usable


def _cannot_tell(loop: LoopData, reason: str, advice: str) -> Finding:
    return Finding("cannot_tell", loop.name, f"Cannot tell how it is doing: {reason}.", advice)


def _blame(source: LoopAudit, victim: LoopAudit, found: Finding) -> None:
    """Another loop's moves can look like a sticking valve, and a sticking valve upsets others."""
    cycles = [x.cycle.seconds for x in (source, victim) if x.cycle]
    is_shared = len(cycles) == 2 and abs(cycles[0] / cycles[1] - 1) < thresholds.SAME_PERIOD
    is_answer = any(x.evidence.get("source") == victim.whole.name for x in source.findings)
    if is_shared and _stiction(victim) > _stiction(source):
        return
    if is_shared and not is_answer:
        victim.cause = replace(found, summary=f"{found.summary} It has the same cycle.")
        return
    is_regular = victim.cycle is not None and victim.cycle.strength >= 1
    if not is_regular and found.evidence["share"] > thresholds.UPSET_ALONE:
        victim.cycle = victim.cause = None
    victim.others = [x for x in victim.others if x.kind != "sluggish"] + [found]


def _stiction(audit: LoopAudit) -> float:
    sticks = audit.cause and audit.cause.kind == "stiction"
    return audit.cause.evidence["stiction_probability"] if audit.cause and sticks else 0.0
