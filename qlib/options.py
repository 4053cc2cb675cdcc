"""Checks on the options that several methods share."""

import math
from collections.abc import Iterable
from numbers import Integral, Real

import numpy as np

from qlib.errors import MethodError


def whole_number(name: str, value: object, least: int = 1) -> int:
    """`value` as an int, if it is a whole number of at least `least` (1e6 counts as whole)."""
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not is_whole or int(value) < least:  # type: ignore[call-overload]
        raise MethodError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)  # type: ignore[call-overload]


def positive_number(name: str, value: object, *, or_zero: bool = False) -> float:
    """`value` as a float, if it is finite and positive."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (0 < number < math.inf or (or_zero and number == 0)):
        raise MethodError(f"{name} must be a finite number {'of at least' if or_zero else 'above'} 0, not {value!r}")
    return number


def time_points(times: Iterable[float] | float) -> np.ndarray:
    """The `times` option as sorted, distinct floats."""
    listed = times if isinstance(times, Iterable) else [times]
    points = np.unique([positive_number("each of times", time, or_zero=True) for time in listed])
    if not points.size:
        raise MethodError("times is empty: list at least one time, or leave it out for the steady state")
    return points
