"""Put arrivals, starts and departures on one time line: dates, midnight and daylight saving."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from qlib.model.checks import Floats
from qlib.model.errors import QlibError
from qlib_tools.reading.messages import as_hh_mm, counted, option
from qlib_tools.reading.quantities import read_amounts
from qlib_tools.reading.questions import Question
from qlib_tools.reading.table import Column, Roles
from qlib_tools.reading.times import DAY, Times, between, finite, median, rounded
from qlib_tools.reading.timestamps import read_days, read_instants

_CLOSED = DAY / 4  # a pause this long is taken for closing hours
_BIG_STEP_BACK = -DAY / 12  # smaller steps back are rows slightly out of order
_ONE_DAY = f"if they are all of one day, give {option('day_starts', '00:00')} or a later hour"
# The month and earliest day of each Sunday on which Europe or North America changes its clocks.
_SUNDAYS = ((3, 8), (3, 25), (10, 25), (11, 1))


def first_instant(roles: Roles) -> Column:
    """Return the column that sets the time line: that of the arrivals, if the log has them."""
    return next(roles[role] for role in ("arrival", "gaps", "start", "departure") if role in roles)


def read_timeline(roles: Roles) -> dict[str, Times]:
    """Return the times of "arrival" and, if the log has them, of "start" and "departure".

    If the log has no arrivals, "arrival" holds the earliest times that it does have.
    """
    first = first_instant(roles)
    arrivals = _sum_gaps(first) if first is roles.get("gaps") else _dated(first, roles.get("date"))
    instants = {"arrival": arrivals}
    for role, date in ("start", None), ("departure", roles.get("departure_date")):
        if role in roles:
            instants[role] = (
                arrivals if roles[role] is first else _dated(roles[role], date, arrivals)
            )
    for times in instants.values():
        if times.question:
            raise times.question
    return instants


def _sum_gaps(column: Column) -> Times:
    """Return the running total of the gaps between arrivals. The first or last may be blank."""
    gaps = read_amounts(column)
    required = ~gaps.blank
    until_next = required[0] and not required[-1]  # each gap is then the time to the next arrival
    required[slice(-1) if until_next else slice(1, None)] = True
    gaps.require(required, signed=False)
    total = np.cumsum(np.fmax(np.roll(gaps.values, int(until_next)), 0))
    return replace(gaps, values=rounded(total, total[-1] * np.sqrt(total.size)), faults={})


def _dated(column: Column, date: Column | None, arrivals: Times | None = None) -> Times:
    """Return a column's times with their dates and UTC offsets. The arrivals are read first."""
    times, zone = read_instants(column, arrivals), column.options.timezone
    if arrivals is None:
        times.require()
    if date and times.kind == "clock":
        days = read_days(date)
        days.require(arrivals is None)
        times.days = days.values + DAY * _is_next_day(times, days.values)
        if days.kind == "date":
            faults = days.faults | times.faults
            values = times.days + times.values
            times = replace(times, kind="date", values=values, days=None, faults=faults)
    elif date and times.kind != "date" and _restarts_daily(times.values, date):
        restart = f"{column} starts again on each day of {date}"
        if times.bare:
            unit = "s" if np.nanmax(times.values) > 1440 else "min"
            raise Question(f"{restart}; give its unit with {option('unit')}", unit=unit)
        column.table.note(f"Took it that {restart}.")
        days = read_days(date)
        days.require()
        times.days = days.values
    if zone and times.offsets is None:
        after = None
        if arrivals and arrivals.kind == "date":
            after = arrivals.utc
            if times.kind == "clock":
                times.values, times.kind = arrivals.values + between(arrivals, times), "date"
        if times.kind == "date":
            times.offsets = _utc_offsets(times.values, zone, after)
            times.reject(
                np.isnan(times.offsets) & np.isfinite(times.values),
                "is skipped or repeated when the clocks change, so it needs a UTC offset",
            )
    return times


def _restarts_daily(values: Floats, date: Column) -> bool:
    """Return whether numbers start again on each day, and do not count on across the days."""
    steps = np.diff(finite(values))
    if (steps >= 0).all() or (steps <= 0).all() or median(values) > DAY:
        return False
    ranges = pd.Series(values).groupby(date.codes).agg(["min", "max"]).sort_values("min")
    return (ranges["min"] < ranges["max"].shift()).any()


def _is_next_day(times: Times, days: Floats) -> Floats | bool:
    """Return which rows are after midnight but carry the date on which their shift began."""
    clock, day_starts = times.values, times.column.options.day_starts
    if day_starts is not None:
        return clock < day_starts
    steps = np.where(np.diff(days) == 0, np.diff(clock), np.nan)
    back = steps < _BIG_STEP_BACK
    if 0 < back.sum() <= (steps >= 0).sum() and steps[back].max() < _CLOSED - DAY:
        raise Question(
            "the clock seems to pass midnight while the date stays; if dates are those on which a "
            f"shift began, give its start as {option('day_starts', '18:00')}, or else give 00:00",
            day_starts=as_hh_mm(clock[1:][back].max() // 3600 * 3600 + DAY / 2),
        )
    return False


def _utc_offsets(values: Floats, timezone: str, after: Floats | None) -> Floats:
    """Return the seconds by which each local time is ahead of UTC, or NaN if that is unknown.

    An hour comes twice when the clocks go back. A time in that hour is taken as the first that
    follows `after`, which is in UTC. Without `after`, the order of the rows decides.
    """
    local = pd.to_datetime(np.floor(values), unit="s")

    def offsets(summer: bool) -> Floats:
        zoned = local.tz_localize(timezone, np.full(local.size, summer), nonexistent="NaT")
        return (local - zoned.tz_convert(None)).total_seconds().to_numpy()

    second, first = np.sort([offsets(True), offsets(False)], axis=0)
    if after is not None:
        return np.where(values - first >= after - 60, first, second)
    twice = np.flatnonzero(first > second)
    if np.nansum(np.sign(np.diff(values))) < 0:  # newest first
        twice = twice[::-1]
    for night in np.unique(values[twice] // DAY):
        rows = twice[values[twice] // DAY == night]
        back = -np.diff(values[rows])
        if back.size and (back > back.max() / 2).sum() == 1:
            rows = rows[back.argmax() + 1 :]
            first[rows] = second[rows]
        else:
            first[rows] = np.nan
    return first


def clock_change(times: Times, rows: np.ndarray) -> str | None:
    """Return the first date on which these rows have local times near a likely change of clocks."""
    if times.kind == "date" and times.offsets is None:
        early = times.values[rows & (times.values % DAY < DAY / 6)]
        for date in pd.to_datetime(np.unique(early // DAY), unit="D"):
            in_week = (date.month == month and 0 <= date.day - day < 7 for month, day in _SUNDAYS)
            if date.weekday() == 6 and any(in_week):
                return str(date.date())
    return None


def continuous(times: Times) -> Floats:
    """Return the local times of the good rows, with the days added that clock times leave out."""
    table = times.column.table
    if date := clock_change(times, table.good):
        table.assume(
            f"Took the times as written, though many clocks changed in the night of {date}; "
            f"if these did, give {option('timezone')}."
        )
    if times.days is not None:
        return (times.values + times.days)[table.good]
    clock, options = times.values[table.good], table.options
    if times.kind != "clock":
        return clock
    if options.day_starts is not None:
        return clock + DAY * (clock < options.day_starts)
    if options.in_order:
        return clock + DAY * np.cumsum(np.diff(clock, prepend=0) < 0)
    return clock if clock.max() > DAY else _infer_days(clock, times.column)


def _infer_days(clock: Floats, column: Column) -> Floats:
    """Return undated clock times in seconds from the first midnight, or ask how they are ordered.

    A step back on the clock is either midnight or a row out of order. Rows that are nearly in
    order are followed through midnight. Shuffled rows start after the longest pause.
    """
    steps, ordered = np.diff(clock, prepend=clock[0]), np.sort(clock)
    pauses = np.diff(ordered, prepend=ordered[0])
    over_midnight, longest = DAY - np.ptp(clock), pauses.max()
    opens = ordered[pauses.argmax()]
    overnight = longest >= max(_CLOSED, 2 * over_midnight)
    if (steps >= 0).all() or ((steps <= 0).all() and not overnight):
        if overnight:
            column.table.assume(
                f"Took the clock times as one day with a pause until {as_hh_mm(opens)}; if they "
                f"are one night, give {option('day_starts', as_hh_mm(opens))}."
            )
        return clock
    back = steps[steps < _BIG_STEP_BACK]
    few_back = 0 < back.size < clock.size / 4
    if few_back and 3600 <= ordered[0] <= ordered[-1] < 13 * 3600 and back.max() < -9 * 3600:
        raise QlibError(f"the clock seems to start again after noon; add am and pm, or {_ONE_DAY}")
    line = clock + DAY * np.round((np.unwrap(clock, period=DAY) - clock) / DAY)
    line -= line.min() // DAY * DAY
    forward = np.diff(line, prepend=line[0]) * np.sign(line[-1] - line[0])
    crossings = np.abs(forward[np.abs(steps) > DAY / 2])
    followed = crossings.size and crossings.max() <= _CLOSED and forward.min() > _BIG_STEP_BACK
    if not followed:
        line = clock + DAY * (clock < opens) * overnight
    unclear = not (followed or overnight or over_midnight >= longest)
    if unclear or _covers_hours_twice(line) or _covers_hours_twice(line[::-1]):
        step = steps.argmin()
        new_days = few_back and (steps < 0).sum() == back.size
        raise Question(
            f"the clock times step back (from {as_hh_mm(clock[step - 1])} to "
            f"{as_hh_mm(clock[step])}), and without dates a new day cannot be told from unsorted "
            f"rows; {_ONE_DAY}; if each step back is a new day, give {option('in_order', True)}",
            **({"in_order": True} if new_days else {"day_starts": "00:00"}),
        )
    if nights := int(line.max() // DAY):
        column.table.assume(
            f"Took the clock times to pass {counted(nights, 'midnight')}; {_ONE_DAY}."
        )
    return line


def _covers_hours_twice(line: Floats) -> bool:
    """Return whether long sorted stretches overlap in time, as two days or two tills would."""
    steps = np.diff(line)
    if (steps < 0).sum() > 0.25 * (steps != 0).sum():
        return False
    stretches = np.split(line, np.flatnonzero(steps < -np.ptp(line) / 4) + 1)
    return any(
        np.quantile(later, 0.1, method="higher") < np.quantile(earlier, 0.9, method="lower")
        for earlier, later in pairwise(s for s in stretches if s.size >= 4)
    )
