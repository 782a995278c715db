"""Put the arrivals on one time line, and measure the start and the departure from them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from qlib.model.checks import Floats
from qlib.model.errors import QlibError
from qlib_tools.reading import clocks, identities
from qlib_tools.reading.columns import Columns
from qlib_tools.reading.messages import option
from qlib_tools.reading.questions import Question
from qlib_tools.reading.table import Mask
from qlib_tools.reading.times import Times, between, median, tidy
from qlib_tools.reading.timestamps import DAY

_NOUNS = {"number": "bare numbers", "elapsed": "elapsed times", "clock": "clock times"}


class Stage(NamedTuple):
    """The start or the departure of each customer."""

    column: int
    times: Times
    since_arrival: Floats
    never: Mask  # where the log says that it did not happen


def first_instant(roles: Mapping[str, int]) -> int:
    """The column that sets the time line: that of the arrivals, if the log has them."""
    return next(roles[role] for role in ("arrival", "gaps", "start", "departure") if role in roles)


def read_instants(columns: Columns, roles: Mapping[str, int]) -> dict[str, Times]:
    """The arrival, and the start and departure if there are any, each with its date."""
    if "gaps" in roles and "arrival" not in roles:
        arrivals = _running_total(columns, roles["gaps"])
    else:
        arrivals = _with_date(columns, first_instant(roles), roles.get("date"), None)
    instants = {"arrival": arrivals}
    for role, date in (("start", None), ("departure", roles.get("departure_date"))):
        if role in roles and roles[role] == first_instant(roles):
            instants[role] = arrivals
        elif role in roles:
            instants[role] = _with_date(columns, roles[role], date, arrivals)
    if doubt := next((times.doubt for times in instants.values() if times.doubt), None):
        raise doubt
    return instants


def _running_total(columns: Columns, index: int) -> Times:
    """Each gap is the time since the customer before, so the first may be blank."""
    gaps = columns.amounts(index)
    blank = columns.blank(index, gaps)
    rows = np.arange(blank.size)
    if blank[-1] and not blank[0]:  # then each is the time until the next
        gaps.values, rows = np.roll(gaps.values, 1), rows[::-1]
    columns.require(index, gaps, (rows > 0) | ~blank)
    columns.table.reject(gaps.values < 0, index, "is negative")
    total = np.cumsum(np.where(gaps.values > 0, gaps.values, 0))
    return replace(gaps, values=tidy(total, total[-1] * np.sqrt(total.size)), faults={})


def _with_date(columns: Columns, index: int, date: int | None, arrivals: Times | None) -> Times:
    times, zone = columns.instants(index, arrivals), columns.options.timezone
    if arrivals is None:
        columns.require(index, times)
    if date is not None and times.kind == "clock":
        days = columns.midnights(date)
        if arrivals is None:
            columns.require(date, days)
        late = clocks.past_their_date(times.values, days.values, columns.options.day_starts)
        if days.kind == "date":
            times = replace(times, kind="date", values=days.values + DAY * late + times.values)
            times.faults = {**days.faults, **times.faults}
        else:
            times.days = days.values + DAY * late
    elif date is not None and times.kind != "date" and _starts_again(columns, times, date):
        restart = (
            f"{columns.table.name(index)} starts again on each day of {columns.table.name(date)}"
        )
        if times.bare:
            unit = "s" if np.nanmax(times.values) > 1440 else "min"
            raise Question(f"{restart}; give its unit with {option('unit')}", unit=unit)
        columns.table.notes.append(f"Took it that {restart}.")
        days = columns.midnights(date)
        columns.require(date, days)
        times.days = days.values
    if zone and times.offsets is None:
        if arrivals and (arrivals.kind, times.kind) == ("date", "clock"):
            local = arrivals.values + _span(replace(arrivals, offsets=None), times)
            times = replace(times, kind="date", values=local)
        if times.kind == "date":
            after = arrivals.absolute() if arrivals and arrivals.kind == "date" else None
            times.offsets = clocks.offsets(times.values, zone, after)
            unknown = np.isnan(times.offsets) & np.isfinite(times.values)
            reason = "is skipped or repeated when the clocks change, so it needs a UTC offset"
            columns.table.reject(unknown, index, reason)
    return times


def _starts_again(columns: Columns, times: Times, date: int) -> bool:
    """Whether numbers start again on each day, and do not count on across the days."""
    steps = np.diff(times.values[np.isfinite(times.values)])
    if (steps >= 0).all() or (steps <= 0).all() or median(times.values) > DAY:
        return False
    ranges = pd.Series(times.values).groupby(columns.table.labels(date)[1]).agg(["min", "max"])
    ranges = ranges.sort_values("min")
    return bool((ranges["min"].to_numpy()[1:] < ranges["max"].to_numpy()[:-1]).any())


def _span(first: Times, second: Times) -> Floats:
    span = between(first, second)
    assert span is not None  # `stages` has refused columns that are not written alike
    return span


def stages(
    columns: Columns, roles: Mapping[str, int], instants: Mapping[str, Times]
) -> dict[str, Stage]:
    """The start and the departure, where the log has them."""
    arrivals, found = instants["arrival"], {}
    first = columns.table.name(first_instant(roles))
    later = [role for role in instants if role != "arrival"]
    all_zero = np.logical_and.reduce([_zeros(instants[role]) for role in later])
    for role in later:
        index, times = roles[role], instants[role]
        second = columns.table.name(index)
        if (span := between(arrivals, times)) is None:
            held = [_NOUNS.get(t.kind, "dates") for t in (arrivals, times)]
            raise QlibError(
                f"{first} holds {held[0]} but {second} holds {held[1]}; write both alike, "
                f"or give a duration to {option('service')}"
            )
        zoned = {t.offsets is None for t in (arrivals, times) if t.kind == "date"}
        if len(zoned) > 1:
            raise QlibError(
                f"only one of {first} and {second} has UTC offsets; "
                f"name the zone of the other with {option('timezone')}"
            )
        never = columns.blank(index, times) | _zero_for_never(times, span, all_zero)
        found[role] = Stage(index, times, np.where(never, np.nan, span), never)
    return found


def _zeros(times: Times) -> Mask:
    """Some systems write 0, -1, 0:00:00 or 1970-01-01 for what never happened."""
    if not times.on_calendar:
        return times.values <= 0
    return (times.values % DAY == 0) | ((np.abs(times.values) < DAY) & (times.kind == "date"))


def _zero_for_never(times: Times, span: Floats, all_zero: Mask) -> Mask:
    """The zeros that cannot be real times and, if there are such, the rows of only zeros."""
    if not (zero := _zeros(times)).any():
        return zero
    longest = np.fmax.reduce(span[~zero], initial=0)
    far = (span > max(2 * longest, 3600)) & (zero.sum() > 1 or longest > 0)
    never = zero & ((span < 0) | (far & (times.kind == "clock")))
    return never | (all_zero & (never.sum() > 1) & (span > 0))


def time_in_service(arrivals: Times, start: Stage, departure: Stage) -> Floats:
    if start.times.kind == "clock" and arrivals.kind == departure.times.kind == "date":
        return tidy(departure.since_arrival - start.since_arrival, 1e3 * DAY)
    return np.where(start.never | departure.never, np.nan, _span(start.times, departure.times))


def why_early(earlier: Times, later: Times, rows: Mask, role: str) -> str:
    """The end of a sentence about a time that comes before the `role` which it should follow."""
    if "clock" in (earlier.kind, later.kind):
        return f"is before the {role}, or over 12 hours after it, which needs a date"
    local = earlier.kind == "date" and earlier.offsets is None
    if local and clocks.night_of_change(earlier.values[rows]):
        remedy = f"give {option('timezone')} or UTC offsets"
        return f"is before the {role} (if the clocks went back, {remedy})"
    return f"is before the {role}"


def rounding(times: Times) -> float:
    """By how much two systems that round differently may disagree about one moment."""
    return 0 if times.bare else max(identities.CLOCK_SLACK, identities.resolution(times.values))


def on_one_line(columns: Columns, times: Times) -> Times:
    """The good rows' arrivals, with the days added that clock times leave out."""
    table, options = columns.table, columns.options
    values = times.values[table.good]
    if times.days is not None:
        values = values + times.days[table.good]
    elif times.kind == "clock":
        values, note = clocks.unroll(values, options.day_starts, options.in_order)
        table.notes += [note] if note else []
    elif times.kind == "date" and times.offsets is None:
        table.notes += clocks.cautions(values)
    offsets = None if times.offsets is None else times.offsets[table.good]
    return Times(times.kind, values, offsets, unit=times.unit)
