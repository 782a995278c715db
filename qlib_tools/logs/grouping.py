"""The rows of a log grouped by period of the day and by day, with sums and means of each group."""

import math

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qlib.model.checks import Floats
from qlib_tools.logs.opening_hours import (
    DAY,
    HOUR,
    Flags,
    Indices,
    OpenTime,
    clock_times,
    period_index,
    spans_days,
)
from qlib_tools.reading import Log
from qlib_tools.reading.messages import as_hh_mm

ENOUGH_DAYS = 5  # fewer say too little about how days differ
_MOST_BOOTSTRAPPED = 200_000  # customers; a longer log of few days is cut into stretches instead


class Groups:
    """A division of a log's rows into groups.

    `name` says what a group is, such as "day". `index` has each row's place in `labels`.
    `customers` counts those of each group: one for each row, or an interval report's `counts`.
    """

    def __init__(
        self, name: str, labels: list[str], index: Indices, counts: Floats | None = None
    ) -> None:
        self.name, self.labels = name, labels
        # Rows are in order of time, so it is enough to keep where the group changes, and to what.
        self._starts = np.append(0, np.flatnonzero(index[1:] != index[:-1]) + 1)
        self._groups = index[self._starts]
        self.customers = np.bincount(index, counts, len(labels))

    def sums(self, values: NDArray) -> Floats:
        """Return each group's sum of a value of each row. `values` may have a row for each run."""
        totals = np.zeros((*values.shape[:-1], len(self.labels)))
        stretches = np.add.reduceat(values, self._starts, axis=-1, dtype=float)
        np.add.at(totals.T, self._groups, stretches.T)
        return totals

    def means(self, values: NDArray, weights: NDArray | None = None) -> Floats:
        """Return each group's mean of the values that are not NaN, or NaN if it has none."""
        known = ~np.isnan(values)
        if weights is not None:
            values, known = values * weights, known * weights
        return ratio(self.sums(np.where(known, values, 0)), self.sums(known))


# Periods of the day; the time over which each one's work arrives; and whether each is closed.
Periods = tuple[Groups, Floats, Flags]


def ratio(totals: NDArray, counts: NDArray) -> Floats:
    """Return totals / counts, with NaN where the count is 0."""
    return totals / np.where(counts > 0, counts, np.nan)


def _period_name(width: float, unit: str | None) -> str:
    """Return what a period of this width is called, such as "hour" or "15 min"."""
    if not unit:
        return f"{width:g} units of time"
    return "hour" if width == HOUR else f"{width / 60:g} min" if width >= 60 else f"{width:g} s"


def find_intervals(log: Log, length: float) -> Periods:
    """Return the intervals of a report, grouped by the time of day if it spans days."""
    starts, name = log.written_arrivals, _period_name(length, log.unit)
    on_clock = log.on_clock and length < DAY
    if on_clock and spans_days(log):
        starts, name = starts % DAY, f"{name} of the day"
    starts, index = np.unique(starts.round(6), return_inverse=True)
    labels = [as_hh_mm(t) if on_clock else f"{t - starts[0]:.12g}" for t in starts]
    opened = np.bincount(index, log.counts != 0)  # an interval with no arrivals counts as closed
    return Groups(name, labels, index, log.counts), length * np.maximum(opened, 1), opened == 0


def find_periods(log: Log, open_time: OpenTime) -> Periods:
    """Return the 24 hours of the day if the log spans days, and otherwise consecutive periods."""
    times, daily = clock_times(log), spans_days(log)
    width = HOUR if daily else _round_width(log)
    origin = times.min()
    first = origin - origin % (DAY if daily else width)
    since_first = times - first if daily else log.arrivals + origin % width
    index = period_index(since_first + 1e-9 * width, width)
    edges = first + width * np.arange(index.max() + 2)
    inside = np.clip(edges, origin, times.max())
    size = 24 if daily else edges.size - 1
    elapsed, opened, visits = (
        np.bincount(np.arange(values.size) % size, values, size)
        for values in (np.diff(inside), np.diff(open_time.until(inside)), np.bincount(index) > 0)
    )
    closed = (opened < 1e-6 * width) & (elapsed > 0) & (open_time.closures > 0)
    # A period counts only for its open part. If that is tiny, one customer would give a huge load.
    least = min(width / 3, 5 * open_time.gaps.mean()) if open_time.closures else width / 3
    time = np.maximum(np.where(closed, elapsed, opened), least * np.maximum(visits, 1))
    if daily:
        labels = [as_hh_mm(HOUR * h) if log.on_clock else f"{h} h" for h in range(24)]
        return Groups("hour of the day", labels, index % 24), time, closed
    labels = _period_labels(log, edges[:-1] - origin, width)
    return Groups(_period_name(width, log.unit), labels, index), time, closed


def _round_width(log: Log) -> float:
    """Return an hour, or less for a short log. Without a unit, about a twelfth of the log."""
    span = log.arrivals[-1]
    if log.unit and 60 <= span <= 2 * DAY:
        return next(w for w in (HOUR, 1800, 900, 600, 300, 120, 60, 30, 15) if span >= 3 * w)
    power = 10.0 ** math.floor(math.log10(span / 16))
    return next(power * step for step in (1, 2, 5, 10) if power * step >= span / 16)


def _period_labels(log: Log, starts: Floats, width: float) -> list[str]:
    """Return each period's start as the log writes times. `starts` count from the first arrival."""
    if log.on_clock:
        near = np.minimum(np.searchsorted(log.arrivals, starts), log.customers - 1)
        times = np.round(log.written_arrivals[near] - log.arrivals[near] + starts, 3)
        return [as_hh_mm(t) + (f":{t % 60:02.3g}" if width < 60 else "") for t in times]
    written = np.round((log.written_arrivals[0] + starts) / width) * width + 0.0
    if not log.unit:
        return [f"{t:.12g}" for t in written]
    scale, name = (HOUR, "h") if width == HOUR else (60, "min") if width >= 60 else (1, "s")
    return [f"{t / scale:.12g} {name}" for t in written]


def find_days(log: Log) -> Groups:
    """Return the days on which anyone came, or ten equal stretches of a huge log with few days."""
    index, numbers = pd.factorize(_day_numbers(log), sort=True)
    days = Groups("day", day_labels(log, numbers), index, log.counts)
    huge = log.counts is None and log.customers > _MOST_BOOTSTRAPPED
    if huge and full_days(days.customers).sum() < ENOUGH_DAYS:
        index = np.arange(log.customers) * 10 // log.customers
        return Groups("stretch", [f"stretch {n + 1}" for n in range(10)], index)
    return days


def _day_numbers(log: Log) -> Indices:
    """Return the day of each row. If midnight is busy, a day starts in the quietest hour."""
    has_midnight = log.on_clock or log.arrivals[-1] >= DAY
    if not (log.unit and has_midnight) or log.arrivals[-1] > 1e5 * DAY:
        return np.zeros(log.arrivals.size, np.intp)
    hours = period_index(log.written_arrivals, HOUR)
    counts = np.bincount(hours % 24, minlength=24)
    busy_midnight = min(counts[23], counts[0]) > max(counts.mean() / 4, 2 * counts.min())
    return (hours - (counts.argmin() if busy_midnight else 0)) // 24


def day_labels(log: Log, numbers: Indices) -> list[str]:
    """Return the dates of days numbered from 1970, or "day 1" and so on if the log has no dates."""
    if log.dated and log.arrivals[-1] <= 1e5 * DAY:
        return [str(date) for date in numbers.astype("datetime64[D]")]
    return [f"day {number + 1}" for number in numbers - numbers[0]]


def full_days(customers: NDArray) -> Flags:
    """Return which days have at least a tenth of the usual customers.

    That leaves out fragments, such as the minutes after a log's last midnight.
    """
    return customers >= 0.1 * np.average(customers, weights=customers)
