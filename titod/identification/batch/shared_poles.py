"""Joins the copies of an unstable mode or an integrator that several outputs were fitted with.

No controller can stabilise two copies of one mode, as the inputs move both alike.
"""

from dataclasses import replace

import numpy as np

from titod.identification.batch.thresholds import SLOW_TAIL
from titod.models.reduction import balanced_truncation, hankel_values, split_modes
from titod.models.statespace import StateSpace

_SIGNIFICANT = 4.0  # standard deviations of a mode's Hankel singular value
_SMALLEST = 0.01  # of the largest


def with_unstable_modes_shared(systems: list[StateSpace], rows: int) -> list[StateSpace]:
    """The first is the fit of so many `rows`; the others show its uncertainty. All are scaled."""
    count = int((np.abs(systems[0].poles()) > 1 - 1e-9).sum())
    parts = []
    for system in systems:
        poles = system.poles()
        parts.append(
            split_modes(system, poles, np.abs(poles) >= np.sort(np.abs(poles))[-count] - 1e-12)
        )
    # Mirrored in a circle inside all of them, they are stable, and can be balanced.
    radius = min(float(np.abs(part.poles()).min()) for part, _ in parts) * (1 - 1 / rows)
    mirrored = [_mirrored(part, radius) for part, _ in parts]
    own, *others = (np.pad(hankel_values(x), (0, count))[:count] for x in mirrored)
    spread = np.sqrt(((np.array(others) - own) ** 2).mean(axis=0))
    clear = int(((own > _SIGNIFICANT * spread) & (own > _SMALLEST * own[0])).sum())
    # Any bias makes two copies differ a little, which leaves a zero that nearly cancels one.
    apart = np.abs(systems[0].zeros()[:, None] - parts[0][0].poles()).min(axis=1)
    kept = max(min(clear, count - int((apart * SLOW_TAIL * rows < 1).sum())), 1)
    if kept == count:
        return systems
    return [
        _mirrored(balanced_truncation(part, kept), radius) + rest
        for part, (_, rest) in zip(mirrored, parts, strict=True)
    ]


def _mirrored(system: StateSpace, radius: float) -> StateSpace:
    return replace(system, a=radius * np.linalg.inv(system.a))
