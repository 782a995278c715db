"""Opening hours, inferred from long gaps between arrivals.

A log does not state its opening hours, so two rules infer them. The place is closed at the times
of day when almost nobody ever comes (`_open_quarters`), and during any other gap that is far too
long to be a quiet spell (`_shortest_pause`). Under both rules, a closure lasts at least three mean
service times, and at least an hour if the log has a unit.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from qlib.model.checks import Floats
from qlib_tools.reading import Log

HOUR, DAY = 3600.0, 86400.0
_QUARTER, _QUARTERS = 900.0, 96  # opening hours are found to the quarter of an hour
_CLOSED_SHARE = 0.05  # a closed hour has at most this share of the usual arrivals,
_CLOSED_ARRIVALS = 5  # and at most this many
_QUIET_SHARE = 0.25  # an hour with this share of the usual arrivals is quiet, but open
_FALSE_CLOSURE = 1e-4  # the accepted probability of taking a quiet spell for a closure
_FEWEST_DAYS = 3  # needed to infer daily opening hours
_FEWEST_SERVICES = 3  # mean service times in a closure; work continues through a shorter one

Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]


def spans_days(log: Log) -> bool:
    """Return whether the log is long enough to be grouped by the time of day."""
    return bool(log.unit) and 2 * DAY < log.arrivals[-1] <= 1e5 * DAY


def clock_times(log: Log) -> Floats:
    """Return the arrival times. They follow daylight saving only if the log spans days."""
    return log.written_arrivals if spans_days(log) else log.written_arrivals[0] + log.arrivals


def period_index(times: Floats, width: float) -> Indices:
    """Return `times // width` as integers, several times as fast as that operator."""
    return np.floor(times / width).astype(np.intp)


@dataclass(frozen=True, eq=False)
class OpenTime:
    """The time of a log with its closures removed.

    Attributes
    ----------
    gaps : array
        The interarrival times, counted in open time.
    uninterrupted : array of bool
        For each of the log's own interarrival times, whether it is free of closures.
    quarters : array of bool
        Which quarters of an hour are open every day.
    pauses : array
        The start and end of each other closure, on a clock that runs only in those quarters.
    duration : float
        The total open time.
    """

    gaps: Floats
    uninterrupted: Flags
    quarters: Flags
    pauses: Floats
    duration: float

    @property
    def closures(self) -> int:
        """The number of times that the place closed."""
        return int((np.diff(self.uninterrupted.astype(np.int8), prepend=1) < 0).sum())

    @property
    def closed_hours(self) -> NDArray:
        """The times of day at which each daily closure starts and ends, a row for each."""
        return _QUARTER * (_runs_of(~self.quarters, self.quarters.argmax()) % _QUARTERS)

    def until(self, times: Floats) -> Floats:
        """Return the open time up to each of some `clock_times`, from an arbitrary origin."""
        running = _running_time(times, self.quarters)
        if not self.pauses.size:
            return running
        lengths = self.pauses[:, 1] - self.pauses[:, 0]
        paused = np.column_stack([lengths.cumsum() - lengths, lengths.cumsum()])
        return running - np.interp(running, self.pauses.ravel(), paused.ravel())


def find_open_time(log: Log) -> OpenTime:
    """Return the log's open time: first without daily closures, then without other long pauses."""
    gaps, times = np.diff(log.arrivals), clock_times(log)
    always_open = OpenTime(
        gaps, gaps >= 0, np.ones(_QUARTERS, bool), np.empty((0, 2)), float(log.arrivals[-1])
    )
    uninterrupted, quarters = gaps >= 0, always_open.quarters
    shortest = max(HOUR if log.unit else 0, _FEWEST_SERVICES * log.mean_service)
    customers = None  # those who came in opening hours, if any hours are closed
    days = 1 + np.count_nonzero(np.diff(period_index(times, DAY))) if spans_days(log) else 1
    if days >= _FEWEST_DAYS:
        quarter = period_index(times, _QUARTER) % _QUARTERS
        quarters = _open_quarters(quarter, int(days), max(shortest, 2 * np.median(gaps[gaps > 0])))
    if not quarters.all():
        customers = np.flatnonzero(quarters[quarter])
        running = _running_time(times, quarters)
        closed = times - running
        uninterrupted = np.diff(closed) < 1e-3
        # Subtracting closed time from true gaps keeps daylight saving changes out of them.
        gaps = np.maximum(np.diff(log.arrivals[customers] - closed[customers]), 0)
        times = running[customers]

    paused = np.flatnonzero(gaps >= _shortest_pause(gaps, log.mean_service, shortest))
    uninterrupted[paused if customers is None else customers[paused]] = False
    if uninterrupted.all():
        return always_open
    open_gaps = np.delete(gaps, paused)
    if not open_gaps.any():  # only batches remain, so the pauses are the true interarrival times
        return always_open
    # A pause counts as one ordinary gap, and the rest of it as closed.
    ends, mean = times[paused + 1], float(open_gaps.mean())
    pauses = np.column_stack([np.minimum(times[paused] + mean, ends), ends])
    return OpenTime(open_gaps, uninterrupted, quarters, pauses, gaps.size * mean)


def _running_time(times: Floats, quarters: Flags) -> Floats:
    """Return the times on a clock that stops during the closed quarters of each day."""
    if quarters.all():
        return times
    so_far = _QUARTER * np.append(0, quarters.cumsum())
    days, time_of_day = np.divmod(times, DAY)
    return days * so_far[-1] + np.interp(time_of_day, _QUARTER * np.arange(so_far.size), so_far)


def _runs_of(flags: Flags, origin: np.intp) -> Indices:
    """Return the start and end of each run of True in a day, searching from `origin`.

    A run may cross midnight, and then has places beyond the length of `flags`.
    """
    changes = np.diff(np.roll(flags, -origin), prepend=0, append=0)
    return origin + np.flatnonzero(changes).reshape(-1, 2)


def _open_quarters(quarter: Indices, days: int, shortest: float) -> Flags:
    """Return which quarters of an hour are open, given the one in which each customer came.

    A run of nearly empty quarters is closed if it lasts at least `shortest`, and if a Poisson test
    shows that a merely quiet time would have had more arrivals.
    """
    counts = np.bincount(quarter, minlength=_QUARTERS)
    usual = (counts * (counts - 1.0)).sum() / counts.sum()  # others in a customer's own quarter
    most = min(4 * _CLOSED_SHARE * usual, _CLOSED_ARRIVALS * days)
    empty_hour = sum(np.roll(counts, -step) for step in range(4)) <= most
    empty = np.any([np.roll(empty_hour, step) for step in range(4)], axis=0)
    empty &= counts <= 2 * _CLOSED_SHARE * usual + 1
    empty[counts.argmax()] = False
    is_open = np.ones(_QUARTERS, bool)
    for first, end in _runs_of(empty, counts.argmax()):
        run = np.arange(first, end) % _QUARTERS
        chance = stats.poisson.cdf(counts[run].sum(), _QUIET_SHARE * usual * run.size)
        is_open[run] = run.size * _QUARTER < shortest or chance >= _FALSE_CLOSURE
    return is_open


def _shortest_pause(gaps: Floats, service: float, floor: float) -> float:
    """Return the shortest gap, `floor` or longer, that is an outlier among the shorter gaps.

    The longest of n exponential gaps exceeds log(n / p) times their mean with probability about p.
    Where the rate varies, the mean residual time to the next arrival replaces the mean, since quiet
    periods dominate it. The result is infinite if no gap is a closure.
    """
    if gaps.max() < floor:
        return math.inf
    ordered = np.sort(gaps)
    first = max((gaps < floor).sum(), (gaps == 0).sum() + 1, gaps.size // 2 + 1)
    shorter = np.arange(first, gaps.size)  # how many gaps lie below each candidate
    total, squares = ordered.cumsum()[shorter - 1], (ordered**2).cumsum()[shorter - 1]
    mean = np.maximum(total / shorter, squares / (2 * total))
    # With few gaps that mean is itself uncertain, which this form of the logarithm allows for.
    multiple = shorter * np.expm1(math.log(gaps.size / _FALSE_CLOSURE) / shorter)
    # Bursts that end before their work is done are batches, and the time between them is open.
    sessions = gaps.size - shorter + 1
    lasting = total / sessions >= 2 * service
    cleared = ordered[first:] >= 2 * service * gaps.size / sessions
    closed = (ordered[first:] > multiple * mean) & (lasting | cleared)
    return ordered[first:][closed].min(initial=math.inf)
