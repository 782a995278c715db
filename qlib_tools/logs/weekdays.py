"""A log cut into days and periods, and its days sorted into kinds that can share a roster."""

import datetime as dt
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from qlib.model.checks import Floats
from qlib_tools.logs.closing import DAY, HOUR, Flags, whole_periods
from qlib_tools.logs.reliability import ENOUGH_DAYS, full_days
from qlib_tools.logs.wording import listed
from qlib_tools.reading import Log
from qlib_tools.reading.timetables import WEEKDAYS, weekday

_TRICKLE = 0.05  # of the usual rate
_UNLIKE = 3.5  # times the difference between two days of one kind
_MATERIAL = 0.1  # of the customers
_SURGE, _BEYOND_LUCK = 2, 8  # times the usual count, and standard deviations above it
_RARE = 0.1  # of the days
_USUAL_SCATTER, _ITS_WEIGHT = 0.15, 2  # of an hour's rate from day to day; in days of evidence

Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Calendar:
    """Each row's `day`, as a place in `dates`, and its `time` since that day began.

    A day begins `dawn` after midnight. `dates` are counted as the log's own clock counts them.
    """

    log: Log
    width: float
    dawn: float
    dates: Indices
    day: Indices
    time: Floats

    def totals(self, weights: NDArray | None, width: float | None = None) -> Floats:
        """The sum of a value of each row, by day and period."""
        width = width or self.width
        size = round(DAY / width)
        cells = self.day * size + whole_periods(self.time, width)
        return np.bincount(cells, weights, self.dates.size * size).reshape(-1, size).astype(float)

    def label(self, day: int) -> str:
        if self.log.dated:
            return str(dt.date(1970, 1, 1) + dt.timedelta(int(self.dates[day])))
        return f"day {self.dates[day] - self.dates[0] + 1}"


@dataclass(frozen=True, eq=False)
class Kind:
    """Some `days` of a calendar, their `weekdays`, and whether each period `is_open`.

    `surges` marks, by day and period, the crowds that came too seldom to staff for every day.
    """

    days: Indices
    weekdays: tuple[int, ...]
    is_open: Flags
    surges: Flags

    @property
    def name(self) -> str:
        firsts = [day for day in self.weekdays if (day - 1) % 7 not in self.weekdays]
        if not firsts:
            return "every day"
        if len(firsts) == 1 and len(self.weekdays) > 2:
            return f"{WEEKDAYS[firsts[0]]} to {WEEKDAYS[(firsts[0] + len(self.weekdays) - 1) % 7]}"
        return listed([WEEKDAYS[day] for day in self.weekdays])


def cut_into_days(log: Log, width: float) -> Calendar:
    """A day begins at midnight, unless the place is open then and closed at some other time."""
    times = log.written_arrivals
    hours = np.bincount(whole_periods(times, HOUR) % 24, log.counts, 24)
    quiet = hours <= _TRICKLE * hours.mean()
    through_midnight = min(hours[23], hours[0]) > hours.mean() / 4 and quiet.any()
    dawn = HOUR * int(hours.argmin()) // width * width if through_midnight else 0.0
    day, time = np.divmod(times - dawn, DAY)
    dates, index = np.unique(day.astype(np.intp), return_inverse=True)
    return Calendar(log, width, dawn, dates, index, np.minimum(time, DAY - 1e-6))


def find_kinds(calendar: Calendar) -> list[Kind]:
    """The kinds of day, that with the most customers first."""
    log = calendar.log
    hourly = calendar.totals(log.counts, HOUR)
    weekdays = np.array([weekday(date) if log.dated else 0 for date in calendar.dates.tolist()])
    usable = _usable_days(hourly, weekdays)
    groups = [np.flatnonzero(usable & (weekdays == day)) for day in np.unique(weekdays[usable])]
    groups = _merge_alike(groups, hourly)
    came = calendar.totals(log.counts)
    served = calendar.totals(~log.abandoned) if log.counts is None else came
    return [
        Kind(
            days,
            tuple(np.unique(weekdays[days]).tolist()) if log.dated else (),
            _open_periods(came[days].mean(axis=0), served[days].mean(axis=0), calendar.width),
            _rare_surges(came[days]),
        )
        for days in sorted(groups, key=lambda days: -hourly[days].sum())
    ]


def _usable_days(hourly: Floats, weekdays: Indices) -> Flags:
    """Not those with a few strays, nor, where work never stops, those that the log cuts short."""
    counts = hourly.sum(axis=1)
    usable = full_days(counts)
    for day in np.unique(weekdays):  # a weekday that is always that quiet is a kind of its own
        same = (weekdays == day) & (counts > 0)
        if same.sum() > 1 and not usable[same].any():
            usable |= same
    usual = hourly.sum(axis=0) / hourly.sum()
    if len(hourly) > 2 and usual.min() > _TRICKLE / 24:
        usable[0] &= usual[hourly[0].cumsum() == 0].sum() < _MATERIAL
        usable[-1] &= usual[::-1][hourly[-1, ::-1].cumsum() == 0].sum() < _MATERIAL
    return usable


def _merge_alike(groups: list[Indices], hourly: Floats) -> list[Indices]:
    """Join the two closest groups of days, until all differ by far more than their own days do.

    Square roots give busy and quiet hours the same luck, and absolute differences keep one surge
    from setting its weekday apart.
    """
    roots = np.sqrt(hourly)
    scatter = sum(
        np.abs(roots[days] - roots[days].mean(axis=0)).sum() * np.sqrt(1 - 1 / days.size)
        for days in groups
    )
    repeats = sum(days.size - 1 for days in groups)
    rates = hourly[np.concatenate(groups)].mean(axis=0)
    assumed = np.sqrt((np.minimum(rates, 1) + _USUAL_SCATTER**2 * rates) / (2 * np.pi)).sum()
    noise = (scatter + _ITS_WEIGHT * assumed) / (repeats + _ITS_WEIGHT)

    def unlikeness(pair: tuple[int, int]) -> float:
        one, other = groups[pair[0]], groups[pair[1]]
        apart = np.abs(roots[one].mean(axis=0) - roots[other].mean(axis=0)).sum()
        moved = np.abs(hourly[one].mean(axis=0) - hourly[other].mean(axis=0)).sum()
        luck = noise * np.sqrt(1 / one.size + 1 / other.size)
        return min(apart / (_UNLIKE * luck), moved / (_MATERIAL * rates.sum()))

    while len(groups) > 1:
        pair = min(combinations(range(len(groups)), 2), key=unlikeness)
        if unlikeness(pair) > 1:
            break
        joined = np.sort(np.concatenate([groups[i] for i in pair]))
        groups = [joined, *(days for i, days in enumerate(groups) if i not in pair)]
    return groups


def _rare_surges(counts: Floats) -> Flags:
    """A period's count is set against its usual share of that day, so a busy day is no surge."""
    usual = np.median(counts, axis=0)
    busy = usual >= usual.mean()
    busyness = np.median((counts[:, busy] + 1) / (usual[busy] + 1), axis=1, keepdims=True)
    usual = usual * np.maximum(busyness, 1)
    high = counts > np.maximum(_SURGE * usual, usual + _BEYOND_LUCK * np.sqrt(usual + 1))
    return high & (high.sum(axis=0) <= max(1, _RARE * len(counts))) & (len(counts) >= ENOUGH_DAYS)


def _open_periods(came: Floats, served: Floats, width: float) -> Flags:
    """Closed is an hour or more with a trickle at most: under one an hour, or mostly unserved."""
    trickle = served <= _TRICKLE * (served**2).sum() / (served.sum() or 1)
    quiet = trickle & ((served < width / HOUR) | (served < came / 2))
    quiet[came.argmax()] = False
    steps = range(min(int(np.ceil(HOUR / width)), came.size))
    quiet_hour = np.all([np.roll(quiet, -step) for step in steps], axis=0)
    return ~np.any([np.roll(quiet_hour, step) for step in steps], axis=0)
