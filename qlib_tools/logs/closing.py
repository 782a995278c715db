"""When the place was closed, which its arrivals alone must show.

It is closed at the times of day when next to nobody ever comes, and in any other pause that is far
too long to be a lull. docs/log-tool/logs.md gives the rules and their reasons.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from qlib.model.checks import Floats
from qlib_tools.reading import Log

HOUR, DAY = 3600.0, 86400.0
_QUARTER, _QUARTERS = 900.0, 96  # the day is judged in quarters of an hour
_TRICKLE_SHARE, _TRICKLE_AN_HOUR = 0.05, 5  # strays at night are below both
_LULL_SHARE = 0.25  # of the usual rate: what chance must not be able to pass off as closed
_CHANCE = 1e-4  # of taking a lull for a closing
_HABIT = 3  # days with customers that it takes to show opening hours
_SERVICES = 3  # mean service times in the shortest closing: less, and work goes on through it

Flags = NDArray[np.bool_]


def spans_days(log: Log) -> bool:
    """Whether the log is long enough to be folded by the time of day."""
    return bool(log.unit) and 2 * DAY < log.arrivals[-1] <= 1e5 * DAY


def clock(log: Log) -> Floats:
    """The arrivals on the wall clock if the log spans days, and otherwise on a steady one."""
    return log.written_arrivals if spans_days(log) else log.written_arrivals[0] + log.arrivals


def whole_periods(times: Floats, width: float) -> NDArray[np.intp]:
    """The same as `times // width`, but as integers and several times as fast."""
    return np.floor(times / width).astype(np.intp)


@dataclass(frozen=True, eq=False)
class OpenTime:
    """A log's time without its closings.

    `gaps` are those between arrivals, counted in open time. `unbroken` marks the log's own gaps
    that no closing touches. `quarters` says which quarters of an hour are open each day, and
    `pauses` has the start and end of each other closing, on a clock that runs only in those.
    """

    gaps: Floats
    unbroken: Flags
    quarters: Flags
    pauses: Floats
    duration: float

    @property
    def closings(self) -> int:
        return int(np.count_nonzero(np.diff(self.unbroken.astype(np.int8), prepend=1) < 0))

    def until(self, times: Floats) -> Floats:
        """The open time up to each of some times on the log's `clock`, from an arbitrary origin."""
        running = _running_time(times, self.quarters)
        if not self.pauses.size:
            return running
        lengths = self.pauses[:, 1] - self.pauses[:, 0]
        paused = np.column_stack([lengths.cumsum() - lengths, lengths.cumsum()])
        return running - np.interp(running, self.pauses.ravel(), paused.ravel())


def find_open_time(log: Log) -> OpenTime:
    gaps, times, service = np.diff(log.arrivals), clock(log), log.mean_service
    unbroken, quarters = np.ones(gaps.size, bool), np.ones(_QUARTERS, bool)
    customers = None  # those who came in open hours, if any hours are closed
    days = 1 + int(np.count_nonzero(np.diff(whole_periods(times, DAY)))) if spans_days(log) else 1
    if days >= _HABIT:
        quarter = whole_periods(times, _QUARTER) % _QUARTERS
        shortest = max(HOUR, _SERVICES * service, 2 * float(np.median(gaps[gaps > 0])))
        quarters = _open_quarters(quarter, days, shortest)
    if not quarters.all():
        customers = np.flatnonzero(quarters[quarter])
        running = _running_time(times, quarters)
        closed = times - running
        unbroken = np.diff(closed) < 1e-3
        # Subtracting closed time from true gaps keeps a change of clocks out of them.
        gaps = np.maximum(np.diff(log.arrivals[customers] - closed[customers]), 0)
        times = running[customers]

    paused = np.flatnonzero(gaps >= _shortest_pause(gaps, service, HOUR if log.unit else 0))
    unbroken[paused if customers is None else customers[paused]] = False
    count = gaps.size
    gaps = np.delete(gaps, paused) if paused.size else gaps
    if not gaps.any():  # what is left is only instants, so the pauses are the process itself
        gaps, everywhere = np.diff(log.arrivals), np.ones(_QUARTERS, bool)
        return OpenTime(gaps, gaps >= 0, everywhere, np.empty((0, 2)), float(log.arrivals[-1]))
    # A pause stands for one ordinary gap, and the rest of it is closed.
    ends = times[paused + 1]
    pauses = np.column_stack([np.minimum(times[paused] + gaps.mean(), ends), ends])
    duration = log.arrivals[-1] if unbroken.all() else count * gaps.mean()
    return OpenTime(gaps, unbroken, quarters, pauses, float(duration))


def _running_time(times: Floats, quarters: Flags) -> Floats:
    """The times on a clock that stops during the closed quarters of each day."""
    if quarters.all():
        return times
    so_far = _QUARTER * np.append(0, quarters.cumsum())
    days, time_of_day = np.divmod(times, DAY)
    return days * so_far[-1] + np.interp(time_of_day, _QUARTER * np.arange(so_far.size), so_far)


def _open_quarters(quarter: NDArray[np.intp], days: int, shortest: float) -> Flags:
    """Which quarters of an hour are open, given the one in which each customer came."""
    counts = np.bincount(quarter, minlength=_QUARTERS)
    usual = (counts * (counts - 1.0)).sum() / counts.sum()  # others in a customer's own quarter
    trickle = min(4 * _TRICKLE_SHARE * usual, _TRICKLE_AN_HOUR * days)
    quiet_hour = sum(np.roll(counts, -step) for step in range(4)) <= trickle
    quiet = np.any([np.roll(quiet_hour, step) for step in range(4)], axis=0)
    quiet &= counts <= 2 * _TRICKLE_SHARE * usual + 1
    busiest = int(counts.argmax())  # start there, so that no quiet run is cut at midnight
    order = np.roll(np.arange(_QUARTERS), -busiest)
    quiet[busiest] = False
    is_open = np.ones(_QUARTERS, bool)
    for first, end in np.flatnonzero(np.diff(quiet[order], prepend=0, append=0)).reshape(-1, 2):
        run = order[first:end]
        chance = stats.poisson.cdf(counts[run].sum(), _LULL_SHARE * usual * run.size)
        if run.size * _QUARTER >= shortest and chance < _CHANCE:
            is_open[run] = False
    return is_open


def _shortest_pause(gaps: Floats, service: float, floor: float) -> float:
    """The shortest gap that is a closing: the first that the shorter ones cannot explain.

    The longest of n exponential gaps seldom exceeds log(n / chance) times their mean. Where the
    rate varies, the mean time to the next arrival takes the place of the mean: lulls dominate it.
    """
    floor = max(floor, _SERVICES * service)
    if gaps.max() < floor:
        return math.inf
    ordered = np.sort(gaps)
    first = max(
        int(np.searchsorted(ordered, floor)),
        int(np.searchsorted(ordered, 0, side="right")) + 1,
        gaps.size // 2 + 1,
    )
    shorter = np.arange(first, gaps.size)  # how many gaps lie below each candidate
    total, squares = ordered.cumsum()[shorter - 1], (ordered**2).cumsum()[shorter - 1]
    lull = np.maximum(total / shorter, squares / (2 * total))
    # With few gaps that mean is itself uncertain, which this form of the logarithm allows for.
    multiple = shorter * np.expm1(math.log(gaps.size / _CHANCE) / shorter)
    # Bursts that are over before their work is done are batches, and the time between is needed.
    sessions = gaps.size - shorter + 1
    lasting = total / sessions >= 2 * service
    cleared = ordered[shorter] >= 2 * service * gaps.size / sessions
    closing = (ordered[shorter] > multiple * lull) & (lasting | cleared)
    return float(ordered[shorter[closing.argmax()]]) if closing.any() else math.inf
