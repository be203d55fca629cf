"""Tells a load at the sensors, such as a bump to a stage, from a load at the actuators.

The observer takes every upset for the second kind, which would go on growing. After a jump of
the readings that makes the loop overshoot. So a jump that lasts is left to the planner, as a step
of the setpoints is.
"""

import numpy as np

from titod.controllers.planner import settings as limits
from titod.controllers.planner.observer import LoadObserver
from titod.models.arrays import Array


def is_jump(innovation: Array, noise: list[float]) -> bool:
    """Of the scaled readings' difference from their prediction, and their standard deviations."""
    return bool((np.abs(innovation) > limits.JUMP_SIGMAS * np.array(noise)).any())


def absorb_jump(observer: LoadObserver, jump: Array, y: Array, noise: list[float]) -> bool:
    """In the period after the innovation `jump`, before the scaled readings `y` are taken in.

    If they have stayed, the estimate moves by a steady state and load that explain them.
    """
    gains = observer.gains
    (a, _, c), n = gains.with_loads(), len(gains.a)
    without = observer.estimate - a @ gains.observer @ jump
    second = y - c @ without
    allowed = limits.LASTING_JUMP * np.abs(jump) + limits.LASTING_SIGMAS * np.array(noise)
    if (np.abs(second - jump) > allowed).any():
        return False
    steady = np.vstack([(a - np.eye(len(a)))[:n], c])
    shift = np.linalg.lstsq(steady, np.append(np.zeros(n), (jump + second) / 2))[0]
    observer.estimate[:] = without + shift
    observer.start_from_estimate()
    return True
