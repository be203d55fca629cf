"""A rig file can hold numbers that are valid one by one and still too much for the algebra."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from titod.config.load import problem_at
from titod.errors import DesignError


@contextmanager
def refusing_overflow() -> Iterator[None]:
    """numpy and scipy report values that are not finite as ValueError or its LinAlgError."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (ValueError, ArithmeticError) as error:
        raise DesignError(
            f"the calculation broke down ({error}); look for a number that is far too large or "
            "too small"
        ) from None


@contextmanager
def calculating_from(path: Path, section: str) -> Iterator[None]:
    """Whatever the algebra refuses becomes an InputError at that section of the file."""
    try:
        with refusing_overflow():
            yield
    except DesignError as error:
        raise problem_at(path, (section,), str(error)) from None
