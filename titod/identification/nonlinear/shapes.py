"""The parts that are tried, each as a function of a few numbers of about the size 1."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations, product
from typing import Any

import numpy as np

from titod.identification.nonlinear.thresholds import SLOPE_BEYOND, STEEPEST_POWER
from titod.models.arrays import Array, ComplexArray
from titod.models.nonlinear.curve import Curve, DeadZone
from titod.models.nonlinear.flow import Flow
from titod.models.nonlinear.friction import Friction

Slot = tuple[str, int]  # a field of `Parts`, or a term of a sensor's response, and the channel
FLOW: Slot = ("flow", 0)
TRANSPORT = ("delay", "lag", "gain")  # what can vary with it
ACTUATOR_LAG, STATIC = "actuator_lag", ("dead_zones", "actuator_curves")
EXPONENTIAL = "exponential"
_NARROWEST = 0.12  # of half the data's range: a narrower dead zone could mend any one level
_KNOTS = np.linspace(-1, 1, 5)


@dataclass(frozen=True, eq=False)
class Shape:
    slot: Slot  # a model has one shape in each
    build: Callable[..., Any]  # from the numbers
    starts: Sequence[Sequence[float]]  # the best of these is refined
    low: Sequence[float]
    high: Sequence[float]
    stepped: int = 0  # so many of the first numbers act in steps, and are found by trying
    rarity: int = 0  # it must earn its place as if it had so many more numbers
    twin: str = ""  # actuators' shapes of the same name are also tried together


@dataclass(frozen=True)
class Extent:
    """Of one signal."""

    low: float  # what the data cover
    high: float
    rest: float  # the working point, where a curve has the slope 1
    ends: tuple[float, float]  # what a curve is to cover
    filled: bool  # the data lie all over their range, and not at a few levels

    @classmethod
    def of(cls, signal: Array, rest: float, limits: tuple[float, float] | None = None) -> "Extent":
        """With no `limits`, a curve reaches twice the data's range beyond each end."""
        low, high = float(min(signal.min(), rest)), float(max(signal.max(), rest))
        least, most = limits or (3 * low - 2 * high, 3 * high - 2 * low)
        counts = np.histogram(signal, 2 * len(_KNOTS))[0]
        filled = bool(counts.min() >= max(5, 0.005 * len(signal)))
        return cls(low, high, float(rest), (min(least, low), max(most, high)), filled)

    @property
    def half(self) -> float:
        return (self.high - self.low) / 2


def friction_shapes(index: int, extent: Extent) -> Iterator[Shape]:
    slot, half = ("friction", index), extent.half
    sizes = np.geomspace(0.01, 0.6, 5)
    yield Shape(slot, lambda x: Friction(x * half), sizes[:, None].tolist(), [1e-3], [1.5])
    yield Shape(
        slot,
        lambda x, share: Friction(x * half, share=share),
        [(x, 0.05) for x in (0.15, 0.35, 0.7, 1.2)],
        (0.02, 0.01),
        (1.8, 0.5),
        rarity=1,
    )

    def sticky(slides: float, breakaway: float, trail: float) -> Friction:
        band, jump = (breakaway * half * (1 + sign * trail) for sign in (1, -1))
        return Friction(band, jump, slides=bool(slides))

    starts = list(product([1], np.geomspace(0.015, 0.8, 10).tolist(), (0.0, 0.4)))
    starts += product([0], np.geomspace(0.03, 0.8, 18).tolist(), [0.0])
    yield Shape(slot, sticky, starts, (0, 0, 0), (1, 2, 0.9), stepped=2, rarity=-1)


def dead_zone_shapes(index: int, extent: Extent) -> Iterator[Shape]:
    """Anywhere in the data, and about zero for an actuator that reverses."""

    def zone(low: float, high: float, slope: float = 0.0) -> DeadZone:
        a, b = (extent.low + (1 + x) * extent.half for x in (low, max(high, low + _NARROWEST)))
        return DeadZone(a, b, slope)

    edges = [x for x in combinations(np.linspace(-1, 1, 7).tolist(), 2) if x[1] - x[0] < 1.1]
    edges += [(x - 0.07, x + 0.07) for x in np.linspace(-0.75, 0.75, 7).tolist()]
    yield Shape(("dead_zones", index), zone, edges, (-1, -1), (1, 1), rarity=1)
    inner = [(*x, 0.7) for x in edges if -1 < x[0] < x[1] - 0.2 < 0.8]
    yield Shape(("dead_zones", index), zone, inner, (-0.9, -0.9, 0), (0.9, 0.9, 0.7), rarity=1)
    if min(-extent.low, extent.high) > _NARROWEST * extent.half:
        reach = max(-extent.low, extent.high)

        def about_zero(size: float, slope: float = 0.0) -> DeadZone:
            return DeadZone(-size * reach, size * reach, slope)

        slot, sizes = ("dead_zones", index), (0.2, 0.45, 0.75)
        yield Shape(slot, about_zero, [[x] for x in sizes], [0.02], [1], twin="dead")
        yield Shape(slot, about_zero, [(x, 0.5) for x in sizes], (0.02, 0), (0.9, 0.7), twin="weak")


def curve_shapes(slot: Slot, extent: Extent) -> Iterator[Shape]:
    """An exponential, as of an equal-percentage valve; a parabola; and a quadratic spline."""
    inside = np.linspace(extent.low, extent.high, 17)
    below, above = (
        np.linspace(edge, end, 7)[1:] if abs(end - edge) > 0.05 * extent.half else np.zeros(0)
        for edge, end in zip(inside[[0, -1]], extent.ends, strict=True)
    )
    x = np.unique(np.r_[below, inside, above])
    middles = (np.r_[(x[1:] + x[:-1]) / 2, extent.rest] - extent.low) / extent.half - 1

    inner, widths = np.clip(middles, -1, 1), np.diff(x, prepend=x[0])
    at_rest = int(np.searchsorted(middles[:-1], middles[-1]))
    outwards = np.arange(at_rest)[::-1], np.arange(at_rest, len(x) - 1)
    knots = np.delete(np.arange(len(_KNOTS)), np.abs(_KNOTS - middles[-1]).argmin())

    def curve(slope: Callable[..., Array], *numbers: float, power: int = 1) -> Curve:
        trend, edge = slope(middles, *numbers), slope(inner, *numbers)
        bounds = SLOPE_BEYOND[0] ** power * edge, SLOPE_BEYOND[1] ** power * edge
        slopes = np.minimum(np.maximum(trend, np.minimum(*bounds)), np.maximum(*bounds))
        for side in outwards:  # past a peak it does not rise again, so control has one branch
            past = side[np.maximum.accumulate(slopes[side] < 0)]
            slopes[past] = np.minimum(slopes[past], 0.0)
        y = (widths * np.append(0.0, slopes[:-1])).cumsum() / max(slopes[-1], 0.02)
        return Curve(x, y + (extent.rest - np.interp(extent.rest, x, y)))

    def spline(t: Array, *numbers: float) -> Array:
        slopes = np.ones(len(_KNOTS))
        slopes[knots] += numbers
        return Curve(_KNOTS, slopes)(t)

    def inverse_slope(t: Array, *logs: float) -> Array:
        return np.asarray(np.exp(1 - spline(t, *logs).clip(-6, 8)))

    def by_reading(*numbers: float) -> Curve:
        """Its knots are readings, so they stay within the data however steep it is."""
        inverse = curve(inverse_slope, *numbers, power=-1)
        return Curve(inverse.y, inverse.x)

    exponential = partial(curve, lambda t, k: np.exp(np.minimum(k * t, 20)))
    yield Shape(slot, exponential, [[0]], [-3], [3], twin=EXPONENTIAL)
    yield Shape(slot, partial(curve, lambda t, k: 1 + k * (t - middles[-1])), [[0]], [-5], [5])
    if slot[0] == "sensor_curves":
        yield Shape(slot, by_reading, [[0] * 4], [-3] * 4, [3] * 4)
    elif extent.filled:
        yield Shape(slot, partial(curve, spline), [[0] * 4], [-6] * 4, [20] * 4)


def actuator_lag_shape(index: int) -> Shape:
    """The pole of a short lag ahead of a dead zone or a curve.

    Control does without it. But a fit that did would favour a flow, which can imitate it.
    """
    return Shape((ACTUATOR_LAG, index), float, [[0.2]], [0], [0.7])


def fold_shape(index: int, extent: Extent, way: int) -> Shape:
    """A reading that turns back at its lowest value, as a rectified one does, or at its highest."""
    turn, span = extent.low if way > 0 else extent.high, 2 * extent.half
    reach = np.geomspace(0.02, 3, 16)
    reach = np.r_[-reach[::-1], 0, reach]

    def curve(level: float, rounding: float) -> Curve:
        rise = level + np.hypot(reach, rounding) - rounding
        return Curve(turn + span * reach, turn + way * span * rise)

    return Shape(("sensor_curves", index), curve, [(0.0, 0.05)], (-0.3, 0), (0.3, 2))


def flow_shapes(signal: int, extent: Extent, period: float, *, measured: bool) -> Iterator[Shape]:
    """A flow that stops anywhere outside the data, and one in proportion to the signal."""
    rooms = extent.high - extent.rest, extent.rest - extent.low
    furthest, rarity = max(rooms), 2 * measured

    def flow(kept: float, change: float = furthest / (extent.rest or 1.0)) -> Flow:
        """`kept` is its lag's pole, and `change` is from the working point to the data's end."""
        zero = round(extent.rest - furthest / (change or 1e-9), 9) + 0.0
        return Flow(signal, extent.rest, zero, {}, -period / math.log(kept) if kept else 0.0)

    down, up = (1.1 * furthest / max(room, 0.1 * furthest) for room in rooms)
    yield Shape(FLOW, flow, [(0.1, -0.2), (0.1, 0.2)], (0, -down), (0.97, up), rarity=rarity)
    if extent.low > -0.02 * extent.half and extent.rest > 0:
        yield Shape(FLOW, flow, [[0.1]], [0], [0.97], rarity=rarity)


def transport_shapes(index: int, delay: float, lag: float, *, gains: bool) -> Iterator[Shape]:
    """For a sensor with about this dead time and lag, in seconds, or 0.

    They are kept near those, or a flow would imitate other parts with a lag that the rig lacks.
    """

    def lags(log: float, power: float, share: float) -> dict[str, float]:
        first = math.exp(log) * lag
        return {"lag": first, "gain_power": power, "second_lag": first * share * (share > 0.01)}

    most = STEEPEST_POWER
    if delay:
        yield Shape(("delay", index), lambda x: {"delay": x * delay}, [[1.0]], [0.3], [2.5])
    if lag:
        starts = [(-0.2, -0.5, 0.15)]
        yield Shape(("lag", index), lags, starts, (-1.2, -most, 0), (0.5, most, 1), rarity=-1)
    if gains:
        powers = [[-1], [1]]
        yield Shape(("gain", index), lambda x: {"gain_power": x}, powers, [-most], [most], rarity=1)


def pole_shape(index: int, poles: ComplexArray, rows: int) -> Shape:
    """The numbers are logarithms of rates. Poles too quick to matter are left to the numerators.

    An integrator begins as a lag that outlasts the data, from where it can go either way.
    """
    real = [
        -math.log(min(x.real, 1 - 0.5 / rows))
        for x in poles
        if abs(x.imag) < 1e-9 and x.real > 0.05
    ]
    pairs = -np.log(poles[poles.imag >= 1e-9])
    first = np.log([*real, *np.maximum(pairs.real, 1e-4), *np.abs(pairs.imag)]).clip(-14, 1.1)

    def denominator(*logs: float) -> Array:
        rates, a, n = list(map(math.exp, logs)), np.ones(1), len(real)
        for rate in rates[:n]:
            a = np.convolve(a, (1, -math.exp(-rate)))
        for decay, turn in zip(rates[n : n + len(pairs)], rates[n + len(pairs) :], strict=True):
            a = np.convolve(a, (1, -2 * math.exp(-decay) * math.cos(turn), math.exp(-2 * decay)))
        return a

    return Shape(
        ("poles", index), denominator, [first.tolist()], [-14] * len(first), [1.1] * len(first)
    )


def drift_shape(index: int) -> Shape:
    """The rate in radians per period, below which the random walk outweighs the white noise."""
    return Shape(("drift", index), math.exp, [[-2]], [-6], [0])
