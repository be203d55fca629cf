"""Linear systems of python-control and scipy, taken without importing either."""

from dataclasses import replace
from typing import Any

import numpy as np

from titod.models.statespace import StateSpace
from titod.models.transfer import Transfer


def is_foreign_system(thing: object) -> bool:
    packages = {kind.__module__.partition(".")[0] for kind in type(thing).__mro__}
    return bool(packages & {"control", "scipy"}) and hasattr(thing, "dt")


def transfer_of(system: Any) -> Transfer:
    """The polynomials of a `control.TransferFunction`, as if they were in s."""
    num, den = ([[x.tolist() for x in row] for row in part] for part in (system.num, system.den))
    return Transfer(num, den, np.zeros((system.noutputs, system.ninputs)))


def state_space_of(system: Any) -> StateSpace:
    """Its period is 0 if it is sampled and does not say how often.

    Raises ValueError for a system that no state space can hold.
    """
    period = 0.0 if system.dt is True else float(system.dt) if system.dt else None
    if hasattr(system, "ninputs") and hasattr(system, "num"):
        model = transfer_of(system)
        if any(
            len(model.num[i][j]) > len(model.den[i][j]) for i, j in np.ndindex(model.delay.shape)
        ):
            raise ValueError("the transfer function is improper; give the derivative a filter")
        # The same matrices realise a fraction in s and in z.
        return replace(model.state_space(), period=period)
    system = system if hasattr(system, "A") else system.to_ss()
    a, b, c, d = (np.array(x, dtype=float) for x in (system.A, system.B, system.C, system.D))
    return StateSpace(a, b, c, d, period)
