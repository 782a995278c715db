"""A log's customers grouped by the hour and by the day in which they came."""

import datetime as dt
import math
from dataclasses import InitVar, dataclass

import numpy as np
from numpy.typing import NDArray

from qlib.model.checks import Floats
from qlib_tools.logs.closing import DAY, HOUR, OpenTime, clock, spans_days, whole_periods
from qlib_tools.reading import Log
from qlib_tools.reading.messages import clock_face


@dataclass(eq=False)
class Groups:
    """What a group is called, each group's label, and the group of each customer."""

    name: str
    labels: list[str]
    index: InitVar[NDArray[np.intp]]

    def __post_init__(self, index: NDArray[np.intp]) -> None:
        # Customers come in order, so it is enough to keep where the group changes, and to what.
        self._starts = np.append(0, np.flatnonzero(index[1:] != index[:-1]) + 1)
        self._groups = index[self._starts]
        self._customers = index.size

    def of_customers(self) -> NDArray[np.intp]:
        return np.repeat(self._groups, np.diff(self._starts, append=self._customers))

    def counts(self) -> NDArray[np.intp]:
        lengths = np.diff(self._starts, append=self._customers)
        return np.bincount(self._groups, lengths, len(self.labels)).astype(np.intp)

    def sums(self, values: NDArray) -> Floats:
        """Add up a value of each customer within groups, or do so for each row of such values."""
        totals = np.zeros((*values.shape[:-1], len(self.labels)))
        stretches = np.add.reduceat(values, self._starts, axis=-1, dtype=float)
        np.add.at(totals.T, self._groups, stretches.T)
        return totals

    def means(self, values: NDArray) -> Floats:
        """Each group's mean of the values that are not NaN; NaN if it has none."""
        known = ~np.isnan(values)
        return ratio(self.sums(np.where(known, values, 0)), self.sums(known))


@dataclass(eq=False)
class Periods(Groups):
    """Hours, or the like. `time` is what a period's work is spread over: its open time, if any."""

    time: Floats
    closed: NDArray[np.bool_]


def ratio(totals: NDArray, counts: NDArray) -> Floats:
    """Totals over counts, and NaN where the count is 0."""
    return totals / np.where(counts > 0, counts, np.nan)


def period_name(width: float, unit: str | None) -> str:
    if not unit:
        return f"{width:g} units of time"
    return "hour" if width == HOUR else f"{width / 60:g} min" if width >= 60 else f"{width:g} s"


def find_periods(log: Log, open_time: OpenTime) -> Periods:
    """Hours of the day if the log spans days, and otherwise consecutive periods."""
    times, folded = clock(log), spans_days(log)
    width = HOUR if folded else _round_width(log)
    origin, cycle = times.min(), DAY if folded else width
    first = origin - origin % cycle
    since_first = times - first if folded else log.arrivals + origin % width
    cell = whole_periods(since_first + 1e-9 * width, width)
    edges = first + width * np.arange(cell.max() + 2)
    inside = np.clip(edges, origin, times.max())
    size = 24 if folded else edges.size - 1
    elapsed, is_open, visits = (
        np.bincount(np.arange(values.size) % size, values, size)
        for values in (np.diff(inside), np.diff(open_time.until(inside)), np.bincount(cell) > 0)
    )
    closed = (is_open < 1e-6 * width) & (elapsed > 0) & bool(open_time.closings)
    # A period counts for the part that is open, but in a sliver one customer looks like a flood.
    sliver = min(width / 3, 5 * open_time.gaps.mean()) if open_time.closings else width / 3
    time = np.maximum(np.where(closed, elapsed, is_open), sliver * np.maximum(visits, 1))
    if folded:
        labels = [clock_face(HOUR * h) if log.on_clock else f"{h} h" for h in range(24)]
        return Periods("hour of the day", labels, cell % 24, time, closed)
    labels = _labels(log, edges[:-1] - origin, width)
    return Periods(period_name(width, log.unit), labels, cell, time, closed)


def _round_width(log: Log) -> float:
    """An hour, or less for a short log. Without a unit, about a twelfth of the log."""
    span = log.arrivals[-1]
    if log.unit and 60 <= span <= 2 * DAY:
        return next(w for w in (HOUR, 1800, 900, 600, 300, 120, 60, 30, 15) if span >= 3 * w)
    power = 10.0 ** math.floor(math.log10(span / 16))
    return next(power * step for step in (1, 2, 5, 10) if power * step >= span / 16)


def _labels(log: Log, starts: Floats, width: float) -> list[str]:
    """Name periods by their starts, which are counted from the first arrival."""
    if log.on_clock:
        near = np.minimum(np.searchsorted(log.arrivals, starts), log.customers - 1)
        faces = np.round(log.written_arrivals[near] - log.arrivals[near] + starts, 3)
        return [clock_face(t) + (f":{t % 60:02.3g}" if width < 60 else "") for t in faces]
    written = np.round((log.written_arrivals[0] + starts) / width) * width + 0.0
    if not log.unit:
        return [f"{t:.12g}" for t in written]
    scale, name = (HOUR, "h") if width == HOUR else (60, "min") if width >= 60 else (1, "s")
    return [f"{t / scale:.12g} {name}" for t in written]


def find_days(log: Log) -> Groups:
    """The days on which anyone came. If midnight is busy, a day starts in the quietest hour."""
    if not log.unit or log.arrivals[-1] > 1e5 * DAY:
        return Groups("day", ["day 1"], np.zeros(log.arrivals.size, np.intp))
    hours = whole_periods(log.written_arrivals, HOUR)
    counts = np.bincount(hours % 24, minlength=24)
    busy_midnight = min(counts[23], counts[0]) > max(counts.mean() / 4, 2 * counts.min())
    day = (hours - (counts.argmin() if busy_midnight else 0)) // 24
    if log.arrivals[-1] < DAY and not log.on_clock:  # its zero is no midnight
        day = np.zeros_like(day)
    first = int(day.min())
    visited = np.bincount(day - first) > 0
    numbers = np.flatnonzero(visited).tolist()
    if log.dated:
        labels = [str(dt.date(1970, 1, 1) + dt.timedelta(first + n)) for n in numbers]
    else:
        labels = [f"day {n + 1}" for n in numbers]
    return Groups("day", labels, (visited.cumsum() - 1)[day - first])


def equal_stretches(log: Log, count: int) -> Groups:
    """Consecutive stretches with equally many customers."""
    index = np.arange(log.customers) * count // log.customers
    return Groups("stretch", [f"stretch {n + 1}" for n in range(count)], index)
