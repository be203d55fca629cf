"""Each part in words, with its size, and as a line to draw."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from titod.models.arrays import Array
from titod.models.nonlinear.curve import Curve
from titod.models.nonlinear.flow import Flow
from titod.models.nonlinear.friction import Friction
from titod.models.nonlinear.parts import Parts


class Drawing(NamedTuple):
    channel: str
    text: str
    x_label: str
    y_label: str
    x: Array
    y: Array


def described(
    parts: Parts, actuators: Sequence[str], sensors: Sequence[str], units: Mapping[str, str] = {}
) -> Iterator[Drawing]:
    """`units` are by the channel's name."""

    def amount(value: float, name: str) -> str:
        return f"{value:#.2g} {units.get(name, '')}".replace(". ", " ").strip()

    def value(value: float, name: str) -> str:
        return f"{value:.3g} {units.get(name, '')}".strip()

    for index, friction in sorted(parts.friction.items()):
        name = actuators[index]
        band = amount(friction.band, name)
        text = {
            "stiction": f"sticks: band {band}, jump {amount(friction.jump, name)}",
            "backlash": f"has backlash: {band}",
            "hysteresis": f"has hysteresis: band {band}, on {friction.share:.0%} of its effect",
        }[friction.kind]
        yield Drawing(name, f"{name} {text}", f"move of {name}", "position", *_loop(friction))
    for index, zone in sorted(parts.dead_zones.items()):
        name, curve = actuators[index], zone.curve()
        text = f"{name} has a dead zone: from {zone.low:.3g} to {value(zone.high, name)}"
        text += f", with {zone.slope:.0%} of its effect left" if zone.slope else ""
        yield Drawing(name, text, name, "delivered", curve.x, curve.y)
    for index, curve in sorted(parts.actuator_curves.items()):
        name = actuators[index]
        ends = [value(x, name) for x in curve.rising().x[[0, -1]]]
        yield Drawing(name, _curved(name, curve, ends), name, "delivered", curve.x, curve.y)
    for index, curve in sorted(parts.sensor_curves.items()):
        name = sensors[index]
        ends = [value(y, name) for y in curve.rising().y[[0, -1]]]
        yield Drawing(name, _curved(name, curve, ends), "linear response", name, curve.x, curve.y)
    if flow := parts.flow:
        signal = [*actuators, *sensors][flow.signal]
        where = f"with {signal} at {value(flow.nominal, signal)}"
        for index in sorted(flow.sensors):
            yield _varying(flow, index, sensors[index], signal, where)


def drawings(parts: Iterable[Drawing]) -> dict[str, Any]:
    """For `status`, ready for JSON."""
    listed = [x._asdict() | {"x": x.x.tolist(), "y": x.y.tolist()} for x in parts]
    return {"parts": listed} if listed else {}


def _loop(friction: Friction) -> tuple[Array, Array]:
    sweep = np.linspace(-1.5, 1.5, 61) * friction.band
    commands = np.r_[sweep[::-1], sweep, sweep[::-1]]
    return commands[len(sweep) :], friction.positions(commands)[len(sweep) :]


def _curved(name: str, curve: Curve, ends: Sequence[str]) -> str:
    slopes, (first, last) = curve.rising().slopes, curve.slopes[[0, -1]]
    if np.isclose(first, -last):
        turn = curve.y.min() if last > 0 else curve.y.max()
        return f"{name} is rectified: it turns back at {turn:.3g}, and does not show the sign"
    text = (
        f"{name} has a curve: its gain goes from {slopes[0]:.2g} times the model's at {ends[0]} "
        f"to {slopes[-1]:.2g} times at {ends[1]}"
    )
    for end, side, peak in zip(ends, ("below", "above"), curve.near_side(), strict=True):
        text += f", and changes its sign {side} {end}" if np.isfinite(peak) else ""
    return text


def _varying(flow: Flow, index: int, name: str, signal: str, where: str) -> Drawing:
    transport, shares = flow.sensors[index], np.geomspace(0.25, 2, 25)
    times = {"delay": transport.delay, "lag": transport.lag, "second lag": transport.second_lag}
    sizes = [f"{key} {seconds:.3g} s" for key, seconds in times.items() if seconds]
    sizes += [f"gain as the flow to the power {transport.gain_power:.2g}"] * bool(
        transport.gain_power
    )
    text = f"{name} varies with the flow: {', '.join(sizes)} {where}; no flow at {flow.zero:.3g}"
    signals = flow.zero + shares * (flow.nominal - flow.zero)
    if total := sum(times.values()):
        label = " + ".join(key for key, seconds in times.items() if seconds) + ", s"
        return Drawing(name, text, signal, label, signals, total / shares)
    return Drawing(
        name, text, signal, "gain over the model's", signals, shares**transport.gain_power
    )
