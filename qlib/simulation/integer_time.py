"""Rescaling of times to integers, so that simultaneous events stay simultaneous.

In floating point 0.1 + 0.2 is not 0.3, so rounding would decide whether a departure comes before
an arrival at the "same" time. The engines therefore work in scaled time: the user's times
multiplied by a `scale` that makes them integers, whose sums are exact.
"""

from fractions import Fraction

import numpy as np

from qlib.model.checks import Floats

ROUNDING = 4 * np.finfo(float).eps  # the relative error after a few floating-point operations


def common_denominator(values: Floats, noise: Floats) -> int | None:
    """Return a factor, up to 1e9, that makes all the values integers; or None.

    Each value is taken to have a rounding error of up to its `noise`.
    """
    limit = min(1e9, 0.01 / max(noise.max(), 1e-300))  # beyond it, any number looks whole
    factor = 1
    for count in (256, values.size):  # a sample first: continuous times fail on it at once
        some, slack = values[:count], noise[:count]
        while (off := np.abs(some * factor - np.rint(some * factor)) > slack * factor).any():
            first = off.argmax()
            more = _denominator(some[first] * factor, slack[first] * factor, limit / factor)
            if more is None:
                return None
            factor *= more
    return factor


def _denominator(value: float, noise: float, limit: float) -> int | None:
    """Return the denominator, from 2 to `limit`, of a simple fraction within `noise` of `value`."""
    exact = Fraction(value)
    for digits in range(1, 10):
        near = exact.limit_denominator(10**digits)
        if near.denominator > limit:
            break
        if near.denominator > 1 and abs(float(near - exact)) <= noise:
            return near.denominator
    return None
