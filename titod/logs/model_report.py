"""What `titod identify` says about a model: as JSON, as text, and as a `[controller.model]`."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import tomlkit

from titod.config.model import exact_table, published_model
from titod.identification.batch.fit import Fit
from titod.identification.batch.responses import step_response
from titod.identification.batch.uncertainty import gain_or_slope, gain_spread, step_spread
from titod.logs.diagnosis import diagnose
from titod.logs.study import Prediction, ScoredOn, Study, percent_on
from titod.models.arrays import Array, ComplexArray
from titod.models.nonlinear.description import Drawing, described
from titod.models.summary import Summary, relative_gain_array, summarise
from titod.support.plain_text import printable

SIGMAS = 2  # shown after ±, which makes about 95 %
_SCORES = {
    ScoredOn.SECOND_HALF: "on the second half",
    ScoredOn.VALIDATION: "on the validation log",
    ScoredOn.WHOLE_LOG: "on the same data, since this is a step test",
}
_LONGEST_STEP = 5000  # samples


def step_responses(fit: Fit, summary: Summary, seconds: float) -> tuple[Array, Array]:
    """The unit step responses and their standard deviations, as (samples, outputs, inputs).

    They last until the model has settled, but no longer than the `seconds` of the longest record.
    """
    if not fit.integrating.any():
        seconds = min(seconds, 1.5 * summary.settling_time)
    samples = int(np.clip(seconds / (fit.model.period or 1.0), 10, _LONGEST_STEP))
    return step_response(fit.model, samples), step_spread(fit, samples)


def fit_facts(fit: Fit, spans: Array, seconds: float) -> dict[str, Any]:
    """What `commission` and `identify` both state, of a record with these spans of the inputs."""
    summary, period = summarise(fit.model, spans), fit.model.period or 1.0
    step, spread = (x * spans for x in step_responses(fit, summary, seconds))
    largest, gain = np.abs(step).max(axis=(0, 2)), gain_or_slope(fit.model, fit.integrating)
    return {
        "shared_states": fit.shared,
        "orders": list(fit.orders),
        "integrating": fit.integrating.tolist(),
        "noise": fit.noise.tolist(),
        "operating_point": {"u": fit.u_mean.tolist(), "y": fit.y_mean.tolist()},
        "gain": gain.tolist(),
        "gain_std": gain_spread(fit).tolist(),
        "step_response_std_percent": (
            100 * spread.max(axis=(0, 2)) / np.where(largest > 0, largest, 1.0)
        ).tolist(),
        "step_response_time": len(step) * period,
        "relative_gain": relative_gain_array(gain).tolist(),
        "delay": (np.array(fit.delays) * period).tolist(),
        "rise_time": summary.rise_time,
        "settling_time": summary.settling_time,
        "poles": _pairs(summary.poles),
        "zeros": _pairs(summary.zeros),
    }


def described_parts(study: Study) -> list[Drawing]:
    log = study.logs[0]
    units = dict(zip(log.inputs + log.outputs, log.input_units + log.output_units, strict=True))
    return list(described(study.parts, log.inputs, log.outputs, units))


def model_facts(study: Study) -> dict[str, Any]:
    fit, log = study.fit, study.logs[0]
    logs = list(map(_log_facts, study.predictions))
    return {
        "log": str(log.origin),
        "inputs": log.inputs,
        "outputs": log.outputs,
        "input_units": log.input_units,
        "output_units": log.output_units,
        "time": logs[0]["time"],
        "rows": sum(each.rows.count for each in study.logs),
        "samples": sum(int(each.valid.sum()) for each in study.logs),
        "period": fit.model.period or log.period,
        "logs": logs,
        "fit_percent": study.fit_percent.tolist(),
        "first_half_fit_percent": study.fitted_percent.tolist(),
        "fitted_on": "whole log" if study.on_whole_logs else "first half",
        "scored_on": study.scored_on.value,
        **fit_facts(fit, study.input_spans, study.seconds),
        **published_model("model", fit.model),
        "parts": study.parts.table(log.inputs, log.outputs),
        "part_texts": [x.text for x in described_parts(study)],
        "warnings": diagnose(study, summarise(fit.model, study.input_spans)),
    }


def report_lines(facts: dict[str, Any]) -> Iterator[str]:
    inputs, outputs = facts["inputs"], facts["outputs"]
    for log in facts["logs"]:
        yield from _log_lines(log, several=len(facts["logs"]) > 1)
    form = ", with states that the outputs share" * facts["shared_states"]
    yield (
        f"\nModel from the {facts['fitted_on']}{form}; fit in free run "
        f"{_SCORES[ScoredOn(facts['scored_on'])]}."
    )
    keys = ("fit_percent", "orders", "noise", "step_response_std_percent")
    scores = [
        [f"{percent:.1f} %", order, noise, f"± {SIGMAS * spread:.1f} %"]
        for percent, order, noise, spread in zip(*(facts[key] for key in keys), strict=True)
    ]
    yield from _table("Output", outputs, ["fit", "order", "noise", "step response"], scores)
    gains = [
        [f"{gain:.4g} ± {SIGMAS * spread:.2g}" for gain, spread in zip(*row, strict=True)]
        for row in zip(facts["gain"], facts["gain_std"], strict=True)
    ]
    rows = [x + ", per second" * y for x, y in zip(outputs, facts["integrating"], strict=True)]
    yield from _table("Steady-state gain", rows, inputs, gains)
    if min(len(inputs), len(outputs)) > 1:
        yield from _table("Relative gain", outputs, inputs, facts["relative_gain"])
    yield from _table("Delay (s)", outputs, inputs, facts["delay"])
    if facts["part_texts"]:
        yield "\nNonlinear parts, around that linear model"
        yield from (f"  {printable(text)}" for text in facts["part_texts"])
    yield f"\n± is {SIGMAS} standard deviations: about 95 %."
    if any(facts["integrating"]):
        yield "An output with a gain per second integrates, or lags for longer than the log."
    else:
        yield f"Rise time {facts['rise_time']:.4g} s, settling time {facts['settling_time']:.4g} s"
    outside = [complex(*zero) for zero in facts["zeros"] if abs(complex(*zero)) > 1]
    shown = [f"{z.real:.4g}" + f" ± {z.imag:.4g}j" * (z.imag > 0) for z in outside if z.imag >= 0]
    yield f"Zeros outside the unit circle: {', '.join(shown) or 'none'}"


def model_toml(facts: dict[str, Any]) -> str:
    fits = ", ".join(f"{percent:.1f} %" for percent in facts["fit_percent"])
    logs = ", ".join(log["log"] for log in facts["logs"] if not log["validation"])
    comments = [
        f"Fitted on the {facts['fitted_on']} of {logs}; free-run fit {fits}.",
        f"It is for [rig] period = {facts['period']!r}, and the channels in this order.",
        f"Actuators: {', '.join(facts['inputs'])}. Sensors: {', '.join(facts['outputs'])}.",
        *(f"Warning: {warning}" for warning in facts["warnings"]),
    ]
    lines = [*(f"# {printable(comment)}" for comment in comments), "[controller.model]"]
    lines.append("verified = false  # not yet tried on the rig: with adapt = true it starts gently")
    for key, value in (exact_table(facts, "model") or {}).items():
        if isinstance(value, list):
            lines += [f"{key} = [", *(f"  {json.dumps(matrix)}," for matrix in value), "]"]
        else:
            lines.append(f"{key} = {json.dumps(value)}")
    if facts["parts"]:
        lines += ["", tomlkit.dumps({"controller": {"fitted_parts": facts["parts"]}}).rstrip()]
    return "\n".join(lines) + "\n"


def _log_facts(each: Prediction) -> dict[str, Any]:
    log, is_scored = each.log, each.scored.any()
    return {
        "log": str(log.origin),
        "validation": not each.fitted.any(),
        "time": log.rows.timed_by or None,
        "rows": log.rows.count,
        "samples": int(log.valid.sum()),
        "period": log.period,
        "fit_percent": percent_on([each], "scored" if is_scored else "fitted").tolist(),
        "notes": log.notes,
    }


def _log_lines(log: dict[str, Any], several: bool) -> Iterator[str]:
    timed = f", timed by {log['time']}" if log["time"] else ""
    fits = f"; fit {', '.join(f'{x:.1f} %' for x in log['fit_percent'])}" * several
    yield (
        f"{printable(log['log'])}{', for validation' * log['validation']}: {log['rows']} rows"
        f"{timed}; {log['samples']} samples at a period of {log['period']:g} s{fits}"
    )
    yield from (f"  {note}" for note in log["notes"])


def _pairs(roots: ComplexArray) -> list[list[float]]:
    return [[root.real, root.imag] for root in roots[np.isfinite(roots)].tolist()]


def _table(
    title: str, rows: Sequence[str], columns: Sequence[str], values: Sequence[Sequence[object]]
) -> Iterator[str]:
    cells = [[title, *columns]]
    for name, row in zip(rows, values, strict=True):
        cells.append([f"  {name}", *(f"{x:.4g}" if isinstance(x, float) else str(x) for x in row)])
    first = max(20, *(len(row[0]) for row in cells))
    width = max(8, *(len(cell) for row in cells for cell in row[1:]))
    yield ""
    for label, *rest in cells:
        yield label.ljust(first) + "".join(cell.rjust(width + 2) for cell in rest)
