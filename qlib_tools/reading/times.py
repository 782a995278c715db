"""A column of times once it is read, and the time from one such column to another."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from qlib.model.checks import Floats
from qlib_tools.reading.headings import SECONDS
from qlib_tools.reading.questions import Question
from qlib_tools.reading.table import Mask
from qlib_tools.reading.timestamps import DAY

Kind = Literal["number", "elapsed", "clock", "date"]


@dataclass
class Times:
    """A column's values: bare numbers, or seconds from some start, from midnight or from 1970."""

    kind: Kind
    values: Floats  # as the local clock shows them; NaN where a cell cannot be read
    offsets: Floats | None = None  # seconds ahead of UTC
    days: Floats | None = None  # the start of each row's day, where the values count from that
    unit: str | None = None  # the unit in which numbers were written
    faults: dict[str, Mask] = field(default_factory=dict)  # why cells could not be read
    doubt: Question | None = None  # to raise unless another column settles the unit

    @property
    def bare(self) -> bool:
        return self.kind == "number"

    @property
    def on_calendar(self) -> bool:
        return self.kind in ("clock", "date")

    @property
    def is_stamp(self) -> bool:
        """Whether the values can only be instants: dates, clock times or Unix times."""
        return self.on_calendar or bool(unix_unit(self))

    def absolute(self) -> Floats:
        return self.values if self.offsets is None else self.values - self.offsets

    def refuse(self, rows: Mask, reason: str) -> None:
        if rows.any():
            self.faults[reason] = rows
            self.values = np.where(rows, np.nan, self.values)

    def with_unit(self, unit: str | None) -> "Times":
        """In seconds, if these are bare numbers in `unit`."""
        if not (self.bare and unit):
            return self
        return replace(self, kind="elapsed", values=in_seconds(self.values, unit), unit=unit)


def between(first: Times, second: Times) -> Floats | None:
    """The time from one column to another, or None if they are not written alike.

    Without dates, a clock that steps back by over 12 hours has passed midnight.
    """
    first, second = first.with_unit(second.unit), second.with_unit(first.unit)
    kinds = {first.kind, second.kind}
    if len(kinds) > 1 and kinds != {"clock", "date"}:
        return None
    both_zoned = first.offsets is not None and second.offsets is not None
    span = second.absolute() - first.absolute() if both_zoned else second.values - first.values
    if "clock" in kinds:
        wrapped = span % DAY
        backwards = (second.values % DAY < first.values % DAY) & (wrapped > DAY / 2)
        backwards |= wrapped > DAY - 60
        counts_on = (second.values >= DAY) & (span >= 0) & (kinds == {"clock"})  # as in 25:30
        span = np.where(counts_on, span, wrapped - DAY * backwards)
    size = max(np.fmax.reduce(np.abs(times.values), initial=0) for times in (first, second))
    return tidy(span, min(size, 1e3 * median(np.abs(first.values)) + DAY))


def median(values: Floats) -> float:
    """Of up to some thousands of the values that are known, or 0 if none is."""
    known = values[np.isfinite(values)]
    return float(np.median(known[:: known.size // 5000 + 1])) if known.size else 0.0


def unix_unit(times: Times) -> str | None:
    """The unit in which bare numbers would be Unix times between 2001 and 2096."""
    typical = median(times.values) if times.bare else 0
    return next((u for u in ("s", "ms", "us", "ns") if 1e9 < typical * SECONDS[u] < 4e9), None)


def tidy(values: Floats, magnitude: float) -> Floats:
    """Round away the error of arithmetic on numbers this large, so that ties stay ties."""
    decimals = int(-np.log10(4 * np.spacing(max(magnitude, 1e-30))))
    return np.round(values, decimals)


def in_seconds(values: Floats, unit: str) -> Floats:
    if unit == "s":
        return values
    with np.errstate(over="ignore", invalid="ignore"):
        seconds = values * SECONDS[unit]
        if unit == "d":  # spreadsheets keep days to about a millisecond
            return np.round(seconds, 3)
        # Each value to its own precision: one wild row must not blunt the others.
        scale = 10.0 ** (14 - np.floor(np.log10(np.maximum(np.abs(seconds), 1e-8))))
        return np.where(scale >= 1e6, np.round(seconds * scale) / scale, seconds)
