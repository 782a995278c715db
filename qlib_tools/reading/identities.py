"""Whether two measures of the same time agree, such as a wait column and start less arrival."""

import numpy as np

from qlib.model.checks import Floats
from qlib_tools.reading.headings import SECONDS
from qlib_tools.reading.table import Mask

UNITS = ("ms", "s", "min", "h", "d")
_SCALES = np.unique([SECONDS[first] / SECONDS[second] for first in UNITS for second in UNITS])
ROWS = 2000  # a pattern is judged on so many rows, which keeps a long log quick
NEARLY_ALL = 0.85  # an identity must hold in this share of them, as real logs have odd rows
CLOCK_SLACK = 2  # seconds by which two systems' clocks may round one moment differently
FEW, ENOUGH = 5, 30  # the rows needed to judge the size of values, and their distribution
_RELATED, _DRIFTING = 0.4, 0.9  # correlations that so many rows seldom reach by chance
_BY_CHANCE = 8  # with so many rows expected, none turns up once in 3,000 logs
_SLIPS = 0.02  # the share of those that may turn up all the same, as slips
_WILD = 1000  # times the 97th percentile: beyond any tail, but not beyond a mistyped year


def most(rows: Mask) -> bool:
    return bool(rows.size and 2 * rows.sum() >= rows.size)


def spread_sample(values: Floats) -> Floats:
    return values[:: max(1, values.size // ROWS)]


def resolution(values: Floats) -> float:
    """The step to which values are rounded: 60, 1, 0.1 and so on, or 0."""
    values = spread_sample(values)
    values = values[np.isfinite(values)]
    for step in (60, 6, 1, 0.6, 0.1, 0.01, 0.001):  # 6 and 0.6 are decimals of a minute
        if np.allclose(values / step, np.round(values / step), rtol=0, atol=1e-4):
            return step
    return 0


def nearest_unit(seconds: float) -> str:
    return min(UNITS, key=lambda unit: abs(np.log(SECONDS[unit] / seconds)))


def unit_of_length(seconds: float) -> str | None:
    return next((unit for unit in SECONDS if np.isclose(SECONDS[unit], seconds, atol=0)), None)


def matching_scale(span: Floats, column: Floats) -> float | None:
    """The change of unit that makes `column` equal `span`, up to rounding, if there is one."""
    span, column = spread_sample(span), spread_sample(column)
    known = np.isfinite(span) & np.isfinite(column)
    span, column = span[known], column[known]
    positive = (span > 0) & (column > 0)
    if positive.sum() < 2:
        return None
    ratio = np.median(span[positive] / column[positive])
    scale = float(_SCALES[np.abs(np.log(_SCALES / ratio)).argmin()])
    error, size = np.abs(span - scale * column), np.maximum(span, scale * column)
    if (error <= 1e-6 * size)[size > 0].mean() >= NEARLY_ALL:
        return scale
    # Rows near zero would agree with anything, so they are no evidence.
    rounding = resolution(span) + scale * resolution(column)
    telling = size > 3 * rounding
    close = error <= rounding + 0.001 * size
    agree = telling.sum() >= 3 and min(close[telling].mean(), close.mean()) >= NEARLY_ALL
    return scale if agree else None


def related(first: Floats, second: Floats) -> bool:
    """Whether two columns rise and fall together, or there is too little to tell."""
    pairs = np.array([spread_sample(first), spread_sample(second)])
    pairs = pairs[:, (pairs > 0).all(axis=0)]
    if pairs.shape[1] < ENOUGH or not np.ptp(pairs[0]):
        return True
    return np.ptp(pairs[1]) > 0 and np.corrcoef(np.log(pairs))[0, 1] > _RELATED


def wild(values: Floats) -> Mask:
    """The few values, such as a mistyped year makes, that dwarf even a heavy tail."""
    typical = np.sort(spread_sample(values[values > 0]))
    if typical.size < ENOUGH:
        return np.zeros(values.size, dtype=bool)
    return values > _WILD * typical[int(0.97 * typical.size) - 1]


def drifts(values: Floats) -> bool:
    """Whether numbers rise or fall down the table, as instants do and durations do not."""
    if np.unique(values).size <= max(3, values.size / 2):
        return False
    ranks = values.argsort().argsort()
    return abs(np.corrcoef(ranks, np.arange(values.size))[0, 1]) > _DRIFTING


def largest_fitting_unit(part: Floats, whole: Floats) -> str:
    """The largest unit in which most of the bare numbers `part` fit within the seconds `whole`."""
    part, whole = spread_sample(part), spread_sample(whole)
    known = np.isfinite(part) & np.isfinite(whole) & (part > 0)
    room = whole[known] + resolution(whole)
    least = part[known] - min(resolution(part), 1) / 2
    for unit in ("h", "min", "s"):
        if most(least * SECONDS[unit] <= room):
            return unit
    return "ms" if known.any() else "s"


def includes(whole: Floats, part: Floats) -> bool:
    """Whether `whole` is never less than `part`, as it often would be if they were unrelated."""
    whole, part = spread_sample(whole), spread_sample(part)
    known = (whole > 0) & np.isfinite(part)
    whole, part = whole[known], part[known]
    by_chance = np.searchsorted(np.sort(whole), part).sum() / max(whole.size, 1)
    return by_chance >= _BY_CHANCE and (whole < part).sum() <= by_chance * _SLIPS
