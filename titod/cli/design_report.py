"""What `titod design` prints: one table of facts, as JSON or as text."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from titod.config.described_parts import rig_parts
from titod.config.review import FRAGILE_SENSITIVITY
from titod.config.rig import RigFile
from titod.controllers.analysis import Analysis
from titod.controllers.design import Design
from titod.models.arrays import ComplexArray
from titod.support.plain_text import printable, table

FORMAT_VERSION = 1
Facts = dict[str, Any]

_NO_LAW = "this file fixes no linear law: the controller is manual, or learns its model first"
_FROM_PLANT = "the controller has no model, so the loop is analysed with [plant]"
_NOT_ANALYSED: Facts = {
    "stable": None,
    "domain": None,
    "closed_loop_poles": [],
    "sampled_poles": [],
    "plant_poles": [],
    "plant_zeros": [],
    "controller_poles": [],
    "margins": None,
    "integrity": [],
}


def design_facts(rig: RigFile, design: Design | None, analysis: Analysis | None) -> Facts:
    """Always the same keys, and strict JSON: what is infinite or unknown is null."""
    notes = [*design.notes] if design else [_NO_LAW]
    if design and analysis and design.model is None:
        notes.append(_FROM_PLANT)
    if analysis and analysis.stable and analysis.margins.peak_sensitivity > FRAGILE_SENSITIVITY:
        notes.append("the peak sensitivity is high: a small error in the model can be unstable")
    notes += [part.text for part in rig_parts(rig, rig.controller)]
    coefficients = design.coefficients if design else {}
    return {
        "version": FORMAT_VERSION,
        "rig": rig.rig.name,
        "kind": rig.require(rig.controller, "controller").kind,
        "period": rig.rig.period,
        "sensors": [sensor.name for sensor in rig.controlled_sensors],
        "actuators": [actuator.name for actuator in rig.actuators],
        "coefficients": {name: _plain(np.asarray(x).tolist()) for name, x in coefficients.items()},
        **(_loop_facts(analysis) if analysis else _NOT_ANALYSED),
        "notes": notes,
    }


def _loop_facts(analysis: Analysis) -> Facts:
    margins, stable = analysis.margins, analysis.stable
    figures = ("peak_sensitivity", "peak_complementary", "gain_margin", "phase_margin")
    return {
        "stable": stable,
        "domain": analysis.domain,
        "closed_loop_poles": _pairs(analysis.closed_loop_poles),
        "sampled_poles": _pairs(analysis.sampled_poles),
        "plant_poles": _pairs(analysis.plant_poles),
        "plant_zeros": _pairs(analysis.plant_zeros),
        "controller_poles": _pairs(analysis.feedback.poles()),
        "margins": {
            "spectral_radius": float(np.abs(analysis.sampled_poles).max(initial=0.0)),
            **{name: _plain(getattr(margins, name)) if stable else None for name in figures},
        },
        "integrity": [
            {
                "closed": list(pattern.closed),
                "stable": pattern.stable,
                "spectral_radius": pattern.spectral_radius,
                "resting": pattern.resting,
            }
            for pattern in analysis.integrity
        ],
    }


def _pairs(roots: ComplexArray) -> list[list[float]]:
    return [[float(root.real) + 0.0, float(root.imag) + 0.0] for root in np.sort(roots)[::-1]]


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return [_plain(entry) for entry in value]
    if isinstance(value, complex):
        return _plain([value.real, value.imag])
    return value if math.isfinite(value) else None


def design_text(facts: Facts) -> str:
    verdict = {True: ": stable", False: ": UNSTABLE", None: ""}[facts["stable"]]
    parts = [printable(f"{facts['rig']}: {facts['kind']} every {facts['period']:g} s{verdict}")]
    if facts["coefficients"]:
        lines = (line for item in facts["coefficients"].items() for line in _coefficient(*item))
        powers = any(np.ndim(values) > 2 for values in facts["coefficients"].values())
        parts.append(
            "\n".join(["Coefficients" + "; [k] is that of the k-th power" * powers, *lines])
        )
    if facts["stable"] is not None:
        parts += [_root_lists(facts), _margins(facts), _integrity(facts)]
    parts.append("\n".join(f"Note: {printable(note).rstrip('.')}." for note in facts["notes"]))
    return "\n\n".join(filter(None, parts))


def _coefficient(name: str, values: Any) -> Iterator[str]:
    array = np.array(values, dtype=float)
    if array.ndim > 2:
        for power, matrix in enumerate(array):
            yield from _coefficient(f"{name}[{power}]", matrix)
        return
    rounding = 1e-12 * np.nanmax(np.abs(array), initial=0.0)
    for index, row in enumerate(np.atleast_2d(np.where(np.abs(array) <= rounding, 0.0, array))):
        yield f"  {'' if index else printable(name):<20}" + "".join(f"{x:13.6g}" for x in row)


def _root_lists(facts: Facts) -> str:
    lists = (
        ("Closed-loop poles", "closed_loop_poles", facts["domain"], "unstable"),
        ("Plant poles", "plant_poles", facts["domain"], "unstable"),
        ("Plant zeros", "plant_zeros", facts["domain"], "non-minimum phase"),
        ("Controller poles", "controller_poles", "z", "unstable by itself"),
    )
    return "\n".join(
        _titled(f"{title}, in {domain}", _roots(facts[key], domain, outside))
        for title, key, domain, outside in lists
    )


def _roots(pairs: list[list[float]], domain: str, outside: str) -> str:
    """One line for each real root or complex pair, with how often it occurs."""
    counts: Counter[str] = Counter()
    decimals = 6 if domain == "z" else 11  # so that rounding near the origin reads as 0
    for re, im in pairs:
        re, im = round(re, decimals) + 0.0, round(im, decimals)
        real = abs(im) <= 1e-7 * abs(re)
        beyond = re > 1e-9 if domain == "s" else math.hypot(re, im) > 1 + 1e-6
        if real or im > 0:
            counts[f"{re:.7g}" + f" ± {im:.7g}j" * (not real) + f"  {outside}" * beyond] += 1
    return "\n".join(x + f"  ({n} times)" * (n > 1) for x, n in counts.items()) or "none"


def _margins(facts: Facts) -> str:
    margins = facts["margins"]
    rows = [("largest pole magnitude", f"{margins['spectral_radius']:.7g}")]
    if facts["stable"]:
        gain = margins["gain_margin"]
        rows += [
            ("peak sensitivity", f"{margins['peak_sensitivity']:.3g}"),
            ("peak complementary sensitivity", f"{margins['peak_complementary']:.3g}"),
            ("gain margin, at least", "unlimited" if gain is None else f"x {gain:.3g}"),
            ("phase margin, at least", f"{margins['phase_margin']:.3g} degrees"),
        ]
    return _titled("The sampled loop, as it runs", table(rows, words_last=True))


def _integrity(facts: Facts) -> str:
    rows = [("loops open", "largest pole", "integrators at rest", "")]
    for pattern in facts["integrity"]:
        loops = zip(facts["sensors"], pattern["closed"], strict=True)
        opened = ", ".join(name for name, closed in loops if not closed)
        verdict = "stable" if pattern["stable"] else "UNSTABLE"
        radius, resting = f"{pattern['spectral_radius']:.6f}", str(pattern["resting"])
        rows.append((opened or "none", radius, resting, verdict))
    return _titled("Integrity", table(rows, words_last=True))


def _titled(title: str, body: str) -> str:
    return "\n  ".join([title, *body.splitlines()])
