"""`Times`, a parsed column, and the arithmetic and statistical comparisons between two of them.

An identity is an equation between columns, such as wait = start - arrival.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qlib.model.checks import Floats
from qlib_tools.reading.headings import SECONDS
from qlib_tools.reading.table import Column, Mask, matching

DAY = 86400.0
NEARLY_ALL = 0.85  # an identity must hold in this share of the rows, since real logs have odd ones
CLOCK_SLACK = 2  # seconds by which two systems' clocks may differ about one moment
FEW, ENOUGH = 5, 30  # the rows needed to judge the size of values, and their distribution
SAMPLE = 2000  # patterns are judged on about this many rows, which keeps a long log quick
COMMON_UNITS = ("ms", "s", "min", "h", "d")
_SCALES = np.unique([SECONDS[a] / SECONDS[b] for a in COMMON_UNITS for b in COMMON_UNITS])
# Databases write the years 1, 1753 and 9999 where they have no date.
PLACEHOLDER = "is outside the years 1800 to 2200, like a placeholder for a missing date"
YEAR_1800, YEAR_2200 = -62091 * DAY, 84006 * DAY


@dataclass
class Times:
    """The values of a column, with NaN where a cell cannot be read.

    `kind` is "number" for bare numbers, whose unit is not known. All other values are in seconds:
    "elapsed" from any origin, "clock" from midnight, and "date" from 1970 on the local clock.
    """

    column: Column
    kind: str
    values: Floats
    unit: str | None = None  # the unit in which numbers were written
    offsets: Floats | None = None  # seconds ahead of UTC
    days: Floats | None = None  # the start of each row's day, if the values count from it
    faults: dict[str, Mask] = field(default_factory=dict)  # the unread cells, by reason
    question: Exception | None = None  # to raise unless another column shows the unit

    @property
    def bare(self) -> bool:
        """Whether the values are numbers with no known unit."""
        return self.kind == "number"

    @property
    def on_calendar(self) -> bool:
        """Whether the values are clock times or dates."""
        return self.kind in ("clock", "date")

    @property
    def unix_unit(self) -> str | None:
        """The unit in which bare numbers would be Unix times between 2001 and 2096, if any."""
        typical = median(self.values) if self.bare else 0
        return next((u for u in ("s", "ms", "us", "ns") if 1e9 < typical * SECONDS[u] < 4e9), None)

    @property
    def is_timestamp(self) -> bool:
        """Whether the values can only be points in time: dates, clock times or Unix times."""
        return self.on_calendar or bool(self.unix_unit)

    @property
    def utc(self) -> Floats:
        """The values less their UTC offsets, if they have any."""
        return self.values if self.offsets is None else self.values - self.offsets

    @property
    def blank(self) -> Mask:
        """The cells that mean "no time", such as "", "None" or 9999-12-31, unlike mistyped ones."""
        unread = np.isnan(self.values)
        if not unread.any():
            return unread
        mistyped = matching(self.column.text, "[1-9]|^#|inf")
        return unread & (~mistyped | self.faults.get(PLACEHOLDER, False))

    def discard(self, rows: Mask, reason: str) -> None:
        """Set some values to NaN, and keep the reason for `require`."""
        if rows.any():
            self.faults[reason] = rows
            self.values = np.where(rows, np.nan, self.values)

    def checked(self, expected: str) -> "Times":
        """Discard the values that are not finite or are out of range, and return self."""
        self.discard(~np.isfinite(self.values), f"is not {expected}")
        if self.kind == "date":
            self.discard((self.values <= YEAR_1800) | (self.values >= YEAR_2200), PLACEHOLDER)
        self.discard(np.abs(self.values) >= 1e30, "is too large to be a time")
        return self

    def reject(self, rows: Mask, reason: str) -> None:
        """Mark rows of the table as bad because of their cell in this column."""
        self.column.table.reject(rows, reason, self.column)

    def require(self, rows: Any = True, signed: bool = True) -> None:
        """Mark as bad those of `rows` that could not be read or, unless `signed`, are negative."""
        for reason, faulty in self.faults.items():
            self.reject(faulty & rows, reason)
        if not signed:
            self.reject((self.values < 0) & rows, "is negative")

    def with_unit(self, unit: str | None) -> "Times":
        """Return these times in seconds, if they are bare numbers in `unit`."""
        if not (self.bare and unit):
            return self
        with np.errstate(over="ignore", invalid="ignore"):
            seconds = self.values * SECONDS[unit]
            if unit == "d":  # spreadsheets keep days to about a millisecond
                seconds = np.round(seconds, 3)
            elif unit != "s":  # round each value to 15 digits, so that 1.1 min is exactly 66 s
                scale = 10.0 ** (14 - np.floor(np.log10(np.maximum(np.abs(seconds), 1e-8))))
                seconds = np.where(scale >= 1e6, np.round(seconds * scale) / scale, seconds)
        return replace(self, kind="elapsed", values=seconds, unit=unit)


def between(first: Times, second: Times) -> Any:
    """Return the time from one column to another, or None if they are of different kinds.

    Without dates, a clock that steps back by over 12 hours has passed midnight.
    """
    first, second = first.with_unit(second.unit), second.with_unit(first.unit)
    kinds = {first.kind, second.kind}
    if len(kinds) > 1 and kinds != {"clock", "date"}:
        return None
    both_zoned = first.offsets is not None and second.offsets is not None
    span = second.utc - first.utc if both_zoned else second.values - first.values
    if "clock" in kinds:
        wrapped = span % DAY
        backwards = (second.values % DAY < first.values % DAY) & (wrapped > DAY / 2)
        backwards |= wrapped > DAY - 60
        counts_on = (second.values >= DAY) & (span >= 0) & (kinds == {"clock"})  # as in 25:30
        span = np.where(counts_on, span, wrapped - DAY * backwards)
    size = max(np.fmax.reduce(np.abs(times.values), initial=0) for times in (first, second))
    return rounded(span, min(size, 1e3 * median(np.abs(first.values)) + DAY))


def rounded(values: Floats, magnitude: float) -> Floats:
    """Return values without the floating-point error of arithmetic on numbers of this size."""
    return np.round(values, int(-np.log10(4 * np.spacing(max(magnitude, 1e-30)))))


def finite(values: Floats) -> Floats:
    """Return the values that are not NaN or infinite."""
    return values[np.isfinite(values)]


def thinned(values: Floats) -> Floats:
    """Return about `SAMPLE` evenly spaced values, or all if there are fewer."""
    return values[:: max(1, values.size // SAMPLE)]


def median(values: Floats) -> float:
    """Return the median of a sample of the finite values, or 0 if there are none."""
    known = thinned(finite(values))
    return float(np.median(known)) if known.size else 0.0


def most(rows: Mask) -> bool:
    """Return whether there are rows, and at least half are true."""
    return bool(rows.size and rows.mean() >= 0.5)


def resolution(values: Floats) -> float:
    """Return the step to which values are rounded: 60, 1, 0.1 and so on, or 0."""
    values = finite(thinned(values))
    for step in (60, 6, 1, 0.6, 0.1, 0.01, 0.001):  # 6 and 0.6 are decimals of a minute
        if np.allclose(values / step, np.round(values / step), rtol=0, atol=1e-4):
            return step
    return 0


def nearest_unit(seconds: float) -> str:
    """Return the common unit whose length is nearest to this many seconds, by ratio."""
    return min(COMMON_UNITS, key=lambda unit: abs(np.log(SECONDS[unit] / seconds)))


def exact_unit(seconds: float) -> str | None:
    """Return the unit that is this many seconds long, if there is one."""
    return next((unit for unit in SECONDS if np.isclose(SECONDS[unit], seconds, atol=0)), None)


def matching_scale(span: Floats, column: Floats) -> float | None:
    """Return the factor between units that makes `column` equal `span` up to rounding, if any."""
    span, column = thinned(span), thinned(column)
    known = np.isfinite(span + column)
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
    large = size > 3 * rounding
    close = error <= rounding + 0.001 * size
    agree = large.sum() >= 3 and min(close[large].mean(), close.mean()) >= NEARLY_ALL
    return scale if agree else None


def regular_step(values: Floats) -> float:
    """Return the step between distinct times that lie on a regular grid, or else 0."""
    steps = np.round(np.diff(np.unique(finite(values))), 3)
    if not steps.size or not (step := float(steps.min())):
        return 0
    on_grid = (steps % step == 0).mean() >= NEARLY_ALL
    return step if on_grid and (steps == step).mean() > 0.5 else 0
