"""Validation of arguments.

Each check takes an argument's name and value. It returns the value as a plain Python or NumPy
type, or raises a QlibError that gives the name, what was expected and what was passed.
"""

import math
import reprlib
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qlib.model.errors import QlibError

Floats = NDArray[np.float64]


def refuse(name: str, wanted: str, value: Any) -> QlibError:
    """Return the QlibError "`name` must be `wanted`, got `value`", for the caller to raise."""
    shown = reprlib.repr(value.item() if isinstance(value, np.generic) else value)
    return QlibError(f"{name} must be {wanted}, got {shown}")


def _is_finite(value: Any) -> bool:
    """Return whether the value is a finite real number. True and False are not."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def positive(name: str, value: Any) -> float:
    """Return a finite number above 0 as a float."""
    if not (_is_finite(value) and value > 0):
        raise refuse(name, "a finite number above 0", value)
    return float(value)


def non_negative(name: str, value: Any) -> float:
    """Return a finite number of 0 or more as a float."""
    if not (_is_finite(value) and value >= 0):
        raise refuse(name, "a finite number, 0 or more", value)
    return float(value)


def fraction(name: str, value: Any) -> float:
    """Return a number strictly between 0 and 1 as a float."""
    if not (_is_finite(value) and 0 < value < 1):
        raise refuse(name, "a fraction between 0 and 1 (0.95 for 95%)", value)
    return float(value)


def whole(name: str, value: Any, least: int = 1) -> int:
    """Return a whole number of at least `least` as an int. A float such as 1e6 is accepted."""
    exact = isinstance(value, Integral) and not isinstance(value, bool)
    if not ((exact or (_is_finite(value) and value == int(value))) and value >= least):
        raise refuse(name, f"a whole number, {least} or more", value)
    return int(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    """Return a string that is one of the choices."""
    if not (isinstance(value, str) and value in choices):
        raise refuse(name, "one of " + ", ".join(map(repr, choices)), value)
    return value


def numbers(name: str, values: Any, least: int = 1) -> Floats:
    """Return a flat sequence of at least `least` finite numbers as a new array."""
    wanted = f"a flat sequence of numbers, at least {least} long"
    try:
        given = np.asarray(values)
        # Dates and durations would convert silently, to counts of an arbitrary unit.
        array = np.array(given, dtype=np.float64) if given.dtype.kind in "iufO" else None
    except (TypeError, ValueError):
        array = None
    if array is None or array.ndim != 1 or array.size < least:
        raise refuse(name, wanted, values)
    if not (finite := np.isfinite(array)).all():
        index = finite.argmin()
        raise refuse(f"{name}[{index}]", "a finite number", array[index])
    return array


def times(name: str, values: Any) -> Floats:
    """Return a flat sequence of finite, non-negative numbers as a new array."""
    array = numbers(name, values)
    if array.min() < 0:
        index = (array < 0).argmax()
        raise refuse(f"{name}[{index}]", "0 or more", array[index])
    return array


def require_same_length(first: str, first_size: int, second: str, second_size: int) -> None:
    """Raise QlibError unless the two named arguments have the same length."""
    if first_size != second_size:
        raise QlibError(
            f"{first} and {second} must have the same length, got {first_size} and "
            f"{second_size}; add the missing values, or remove the extra ones"
        )


def require_sum_of_one(name: str, probabilities: list[float]) -> None:
    """Raise QlibError unless the probabilities sum to 1, apart from rounding."""
    if abs((total := math.fsum(probabilities)) - 1) > 1e-9:
        raise QlibError(
            f"{name} must sum to 1, got {tuple(probabilities)} with sum {total:.12g}; "
            "divide each by the sum"
        )


def require_increasing(name: str, values: Floats, out_of_order: np.ufunc, remedy: str) -> None:
    """Raise QlibError if `out_of_order(value, previous value)` holds for any of the values."""
    if (wrong := out_of_order(values[1:], values[:-1])).any():
        i = wrong.argmax() + 1
        raise QlibError(
            f"{name} must be in increasing order, got {name}[{i}]={values[i]:.15g} after "
            f"{values[i - 1]:.15g}; {remedy}"
        )
