"""Loads the C kernels, which do the arithmetic that every period needs.

Each C file lies beside the Python file that explains and calls it. Installing titod compiles them.
In a checkout they are compiled again whenever they have been edited.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np

from titod.kernels.build import build, library_path


@cache
def _library() -> ctypes.PyDLL:
    path = library_path()
    return ctypes.PyDLL(str(path if path.exists() else build()))


def kernel(name: str) -> Callable[[tuple[object, ...]], float]:
    """The C function of this name, which takes a tuple of float arrays, numbers and objects.

    It raises ArithmeticError for a singular matrix, and ValueError for arrays of the wrong shape.
    """
    make = _library()[name]
    make.argtypes, make.restype = [ctypes.py_object], ctypes.py_object
    function: Callable[[tuple[object, ...]], float] = make(np.ndarray)
    return function
