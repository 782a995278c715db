"""Turn times into whole numbers of ticks, so that 0.1 + 0.2 ties with 0.3 in every engine."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from qlib.model.checks import Floats

ROUNDING = 4 * np.finfo(float).eps  # the relative noise that a few operations leave in a number


def common_denominator(values: Floats, noise: Floats) -> int | None:
    """The factor that makes all values whole to within their noise, if there is a modest one."""
    limit = min(1e9, 0.01 / max(noise.max(), 1e-300))  # beyond it, any number would look whole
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
    exact = Fraction(value)
    for digits in range(1, 10):
        near = exact.limit_denominator(10**digits)
        if near.denominator > limit:
            break
        if near.denominator > 1 and abs(float(near - exact)) <= noise:
            return near.denominator
    return None
