"""A log cut into days and periods, with its weekdays clustered into kinds that share a roster."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import grey_opening

from qlib.model.checks import Floats
from qlib_tools.logs.grouping import ENOUGH_DAYS, day_labels, full_days
from qlib_tools.logs.opening_hours import DAY, HOUR, Flags, Indices, period_index
from qlib_tools.logs.rendering import and_list
from qlib_tools.reading import Log
from qlib_tools.reading.timetables import WEEKDAYS, weekday

_NEGLIGIBLE = 0.05  # of the usual arrival rate
_MATERIAL = 0.1  # of a day's customers
_DISTINCT = 3.5  # two kinds differ by this many times as much as two days of one kind
_PRIOR_SCATTER = 0.15  # the assumed variation of an hour's rate from day to day,
_PRIOR_DAYS = 2  # which counts as this many days of evidence
_SURGE_FACTOR, _SURGE_DEVIATIONS = 2, 8  # times the usual count, and standard deviations above it
_RARE = 0.1  # of the days


class DayKind(NamedTuple):
    """Days that share a roster: their places in the calendar, and the names of their weekdays.

    `is_open` has a flag for each period. `surges` marks, by day and period, the crowds that came
    too seldom to be staffed for every day.
    """

    days: Indices
    weekdays: tuple[str, ...]
    is_open: Flags
    surges: Flags

    @property
    def name(self) -> str:
        """The weekdays in words, such as "Monday to Friday"."""
        numbers = [WEEKDAYS.index(day) for day in self.weekdays]
        firsts = [day for day in numbers if (day - 1) % 7 not in numbers]
        if not firsts:
            return "every day"
        if len(firsts) == 1 and len(numbers) > 2:
            return f"{WEEKDAYS[firsts[0]]} to {WEEKDAYS[(firsts[0] + len(numbers) - 1) % 7]}"
        return and_list(self.weekdays)


class Calendar:
    """A log cut into days, and into periods of one `width`.

    Each row has a `day`, which is a place in `labels`, and a `time` since that day began. A day
    begins `day_start` after midnight: 0, unless the place is open at midnight and closed at some
    other time. `arrivals` counts the customers by day and period.
    """

    def __init__(self, log: Log, width: float) -> None:
        self.log, self.width = log, width
        hours = np.bincount(period_index(log.written_arrivals, HOUR) % 24, log.counts, 24)
        closes = hours.min() <= _NEGLIGIBLE * hours.mean()
        night_shift = closes and min(hours[23], hours[0]) > hours.mean() / 4
        self.day_start = HOUR * hours.argmin() // width * width if night_shift else 0.0
        day, time = np.divmod(log.written_arrivals - self.day_start, DAY)
        self._dates, self.day = np.unique(day.astype(int), return_inverse=True)
        self.time, self.labels = np.minimum(time, DAY - 1e-6), day_labels(log, self._dates)
        self.arrivals = self.totals(log.counts)

    def totals(self, values: NDArray | None, width: float | None = None) -> Floats:
        """Return the sum of a value of each row, or else the number of rows, by day and period."""
        width = width or self.width
        size = round(DAY / width)
        cells = self.day * size + period_index(self.time, width)
        return np.bincount(cells, values, len(self.labels) * size).reshape(-1, size).astype(float)

    def kinds(self) -> list[DayKind]:
        """Return the kinds of day, the one with most customers first. Without dates, only one."""
        log, hourly = self.log, self.totals(self.log.counts, HOUR)
        weekdays = np.array([weekday(date) if log.dated else 0 for date in self._dates])
        usable = _usable_days(hourly, weekdays)
        groups = [np.flatnonzero(usable & (weekdays == day)) for day in np.unique(weekdays[usable])]
        served = self.totals(~log.abandoned) if log.counts is None else self.arrivals
        return [
            DayKind(
                days,
                tuple(WEEKDAYS[day] for day in np.unique(weekdays[days]) if log.dated),
                _open_periods(
                    self.arrivals[days].mean(axis=0), served[days].mean(axis=0), self.width
                ),
                _rare_surges(self.arrivals[days]),
            )
            for days in sorted(_cluster(groups, hourly), key=lambda days: -hourly[days].sum())
        ]


def _usable_days(hourly: Floats, weekdays: Indices) -> Flags:
    """Return the days to make a roster from.

    A day with under a tenth of the usual customers is left out, unless its weekday is always that
    quiet. Where work never stops, so is a first or last day that the log covers only in part.
    """
    counts = hourly.sum(axis=1)
    usable = full_days(counts)
    for day in np.unique(weekdays):
        same = (weekdays == day) & (counts > 0)
        if same.sum() > 1 and not usable[same].any():
            usable |= same
    usual = hourly.sum(axis=0) / hourly.sum()
    if len(hourly) > 2 and usual.min() > _NEGLIGIBLE / 24:
        usable[0] &= usual[hourly[0].cumsum() == 0].sum() < _MATERIAL
        usable[-1] &= usual[::-1][hourly[-1, ::-1].cumsum() == 0].sum() < _MATERIAL
    return usable


def _cluster(groups: list[Indices], hourly: Floats) -> list[Indices]:
    """Return the groups of days after agglomerative clustering of their hourly counts.

    The closest two are joined until all differ by `_DISTINCT` times as much as days of one weekday
    do, and by a material share of the customers. Square roots give busy and quiet hours the same
    variance. Absolute differences keep a single surge from setting its weekday apart.
    """
    roots = np.sqrt(hourly)
    scatter = sum(
        np.abs(roots[days] - roots[days].mean(axis=0)).sum() * np.sqrt(1 - 1 / days.size)
        for days in groups
    )
    repeats = sum(days.size - 1 for days in groups)
    rates = hourly[np.concatenate(groups)].mean(axis=0)
    prior = np.sqrt((np.minimum(rates, 1) + _PRIOR_SCATTER**2 * rates) / (2 * np.pi)).sum()
    noise = (scatter + _PRIOR_DAYS * prior) / (repeats + _PRIOR_DAYS)

    def distance(pair: tuple[Indices, Indices]) -> float:
        one, other = pair
        apart, moved = (
            np.abs(values[one].mean(axis=0) - values[other].mean(axis=0)).sum()
            for values in (roots, hourly)
        )
        error = noise * np.sqrt(1 / one.size + 1 / other.size)
        return min(apart / (_DISTINCT * error), moved / (_MATERIAL * rates.sum()))

    while len(groups) > 1 and distance(pair := min(combinations(groups, 2), key=distance)) <= 1:
        joined = np.union1d(*pair)
        groups = [joined, *(days for days in groups if days[0] not in joined)]
    return groups


def _rare_surges(counts: Floats) -> Flags:
    """Return, by day and period, the counts far above the usual that occur on few of the days.

    The usual count is scaled up on a day that is busy throughout, so such a day is no surge.
    """
    usual = np.median(counts, axis=0)
    busy = usual >= usual.mean()
    scale = np.median((counts[:, busy] + 1) / (usual[busy] + 1), axis=1, keepdims=True)
    usual = usual * np.maximum(scale, 1)
    high = counts > np.maximum(
        _SURGE_FACTOR * usual, usual + _SURGE_DEVIATIONS * np.sqrt(usual + 1)
    )
    return high & (high.sum(axis=0) <= max(1, _RARE * len(counts))) & (len(counts) >= ENOUGH_DAYS)


def _open_periods(came: Floats, served: Floats, width: float) -> Flags:
    """Return which periods are open, given the mean numbers who came and were served in each.

    A period is closed if it serves a negligible share of the usual number, and either serves under
    one an hour or loses most who come. A closure must last an hour or more.
    """
    negligible = served <= _NEGLIGIBLE * (served**2).sum() / (served.sum() or 1)
    quiet = negligible & ((served < width / HOUR) | (served < came / 2))
    quiet[came.argmax()] = False
    return ~grey_opening(quiet, int(np.ceil(HOUR / width)), mode="wrap")  # drops shorter runs
