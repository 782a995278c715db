"""Parse dates, clock times and UTC offsets, and decide the order of day and month."""

import datetime as dt
import re
import warnings
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from qlib.model.checks import Floats
from qlib_tools.reading import quantities
from qlib_tools.reading.headings import colon_unit
from qlib_tools.reading.messages import option, quoted
from qlib_tools.reading.quantities import fields, floats
from qlib_tools.reading.questions import Question
from qlib_tools.reading.table import Column, matching
from qlib_tools.reading.times import DAY, PLACEHOLDER, YEAR_1800, YEAR_2200, Times, finite, median

SPREADSHEET_1970 = 25569  # a spreadsheet's number for 1 January 1970
DATE_ORDERS = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}
_ZONES_BY_HOURS = {
    0: "z utc gmt wet",
    1: "west bst cet",
    2: "cest eet",
    3: "eest",
    9: "jst",
    10: "aest",
    11: "aedt",
    12: "nzst",
    13: "nzdt",
    -4: "edt",
    -5: "est cdt",
    -6: "cst mdt",
    -7: "mst pdt",
    -8: "pst",
}
_ZONES = {zone: hours for hours, zones in _ZONES_BY_HOURS.items() for zone in zones.split()}
_DATE = r"\d[-/]\w+[-/]\d|\.\d\d?\.|\pL.*\d{4}|年"
_DATE_OR_CLOCK = rf"\d:\d|{_DATE}"
_BEFORE_COLON = r"^(?P<date>|.*\D)(?P<h>\d{1,4})$"
_AFTER_COLON = r"^(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d(?:[.,]\d+)?))?(?P<tail>(?:[^\d:.,].*|, .*)?)$"
_AFTER_CLOCK = re.compile(
    rf"\s*(?:(?P<half>[ap])\.? ?m\b\.?|uhr|h\b)?\s*(?:(?P<zone>{'|'.join(_ZONES)})\b)?"
    r"\s*(?:(?P<sign>[-+])(?P<h>[01]?\d)(?::?(?P<m>[0-5]\d))?\b)?(?:\[.*\])?(?P<rest>.*)"
)
_JOINER = r"^, |(?<=\w)(?:(?<=\d)t|,? at|[ ,_-]+)$"  # between a date and its time
_NUMERIC_DATE = re.compile(
    r"(?:[a-z]{2,9}[.,]? )?(\d{1,4})([-/.]| ?[年년]) ?(\d\d?)"
    r"(?:\2| ?[月월]) ?(\d{1,4})(?:\.| ?[日일])?"
)


class _Stamps(NamedTuple):
    """A column split into dates and times. Each distinct date is kept, and parsed, only once."""

    dates: list[str]
    date_index: Any  # for each row, the position of its date
    clock: Floats  # seconds from midnight; NaN without a time, and infinite if it is malformed
    offsets: Floats  # seconds ahead of UTC, or NaN
    has_seconds: bool


def read_instants(column: Column, like: Times | None = None) -> Times:
    """Return a column as points in time. `like` is another such column of the same log."""
    if column.typed and column.cells.dtype.kind == "M":
        return _from_datetimes(column)
    if not column.mostly(_DATE_OR_CLOCK) or colon_unit(column.heading) == "min":
        times = quantities.read_amounts(column)
        if column.typed and column.cells.dtype.kind == "m" and not (times.values < 0).any():
            times.kind = "clock"
        return _clock_without_colons(times, like) or times
    if pc.min(pc.binary_length(column.text)).as_py() >= len("2026-03-02 08:15"):
        with suppress(pa.ArrowInvalid):  # Arrow parses ISO 8601 without offsets quickly
            seconds = np.asarray(column.text.cast(pa.timestamp("us")).cast(pa.int64())) / 1e6
            return Times(column, "date", seconds).checked("a date and time")
    dates, date_index, clock, offsets, has_seconds = _split(column)
    dated, timed = np.array(list(map(bool, dates)))[date_index], ~np.isnan(clock)
    if (dated & timed).sum() < (~dated & timed).sum():
        values = np.where(dated, np.nan, clock)
        if not has_seconds and (clock >= 2 * DAY).sum() > max(1, clock.size / 20):  # as in 75:10
            return quantities.colon_durations(column, values / 60, timed, None)
        if (late := clock >= DAY).any() and not _counts_past_midnight(clock):
            values[late] = np.nan
        times = Times(column, "clock", values).checked("a clock time")
    else:
        clock = clock if timed.sum() > dated.sum() / 2 else np.where(timed, clock, 0)
        times = Times(column, "date", np.where(clock <= DAY, _midnights(column) + clock, np.nan))
        if np.isnan(times.values).any():
            times.discard(matching(column.text, "^(9999|0001)-"), PLACEHOLDER)
        times.checked("a date and time")
    zoned, known = ~np.isnan(offsets), np.isfinite(times.values)
    if zoned.any() and zoned.sum() >= known.sum() / 2:
        times.offsets = offsets
        times.discard(known & ~zoned, "has no UTC offset, unlike the other rows")
    else:
        times.discard(known & zoned, "has a UTC offset, unlike the other rows")
    return times


def read_days(column: Column) -> Times:
    """Return the start of each day in a column of dates, or of days numbered 1, 2 and so on."""
    kind = "date"
    if column.mostly(_DATE_OR_CLOCK):
        days = _midnights(column)
    elif column.typed and column.cells.dtype.kind == "M":
        days = _from_datetimes(column).values // DAY * DAY
    else:
        numbers = quantities.read_numbers(column, "," if column.mostly(",") else ".").values
        numbers = np.where((numbers % 1 == 0) & (np.abs(numbers) < 1e8), numbers, np.nan)
        if median(numbers) > 80000 or column.mostly(r"^\d{6}$"):
            days = _dates_without_separators(column, numbers)
        elif median(numbers) > 20000:
            days = (numbers - SPREADSHEET_1970) * DAY
        else:
            kind, days = "clock", numbers * DAY
    return Times(column, kind, days).checked("a date")


def _from_1970(moments: Any) -> Floats:
    """Return datetimes of any resolution as seconds from 1970, with NaN for NaT."""
    return (np.asarray(moments, "datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")


def _from_datetimes(column: Column) -> Times:
    """Return a DataFrame's column of datetimes. Those of the year 1900 are bare clock times."""
    cells, offsets = column.cells, None
    if cells.dt.tz is None:
        local = _from_1970(cells)
    else:
        utc = _from_1970(cells.dt.tz_convert(None))
        real = (utc > YEAR_1800) & (utc < YEAR_2200)  # a zone could push a placeholder out of range
        local = np.where(real, _from_1970(cells.where(real).dt.tz_localize(None)), utc)
        offsets = np.round(local - utc)
    times = Times(column, "date", local, offsets=offsets).checked("a date and time")
    if (cells.dropna().dt.year <= 1900).all():
        times.kind, times.values = "clock", times.values % DAY
    return times


def _distinct(text: Any) -> tuple[Any, Any]:
    """Return the distinct cells, and the position of each row's cell among them."""
    coded = pc.dictionary_encode(text)
    coded = coded.combine_chunks() if isinstance(coded, pa.ChunkedArray) else coded
    return coded.dictionary, np.asarray(coded.indices)


def _split(column: Column) -> _Stamps:
    """Split each cell at its first colon, since each half repeats far more often than the whole."""
    if column.stamps:
        return column.stamps
    text = column.text
    timed = pc.match_substring(text, ":")
    if not pc.all(timed).as_py():
        text = pc.if_else(timed, text, pc.binary_join_element_wise(text, " 0:", ""))
    halves = pc.split_pattern(text, ":", max_splits=1)
    (heads, head_index), (ends, end_index) = (_distinct(pc.list_element(halves, i)) for i in (0, 1))
    before, after = fields(heads, _BEFORE_COLON), fields(ends, _AFTER_COLON)
    seconds = floats(pc.replace_substring(after["s"], ",", "."))
    past_hour = 60 * floats(after["m"]) + np.nan_to_num(seconds)
    tails, tail_index = _distinct(after["tail"])
    tail_index = tail_index[end_index]
    noons, offsets, rests = zip(*map(_parse_tail, tails.to_pylist()), strict=True)
    hours, noon = floats(before["h"])[head_index], np.array(noons)[tail_index]
    hours = np.where(np.isnan(noon), hours, np.where(hours <= 12, hours % 12 + noon, np.nan))
    clock = np.nan_to_num(3600 * hours + past_hour[end_index], nan=np.inf)
    dates, date_index = _distinct(before["date"])
    date_index = date_index[head_index]
    if any(rests):  # the date, or its year, follows the time
        parts = dates.take(date_index), pa.array(rests).take(tail_index)
        dates, date_index = _distinct(pc.binary_join_element_wise(*parts, " "))
    column.stamps = _Stamps(
        [re.sub(_JOINER, "", " ".join(date.lower().split())) for date in dates.to_pylist()],
        date_index,
        np.where(timed, clock, np.nan),
        np.array(offsets)[tail_index],
        has_seconds=not np.isnan(seconds).all(),
    )
    return column.stamps


def _parse_tail(tail: str) -> tuple[float, float, str]:
    """Return what follows a clock time: 0 for am or 12 for pm, the UTC offset, and other text."""
    found: Any = _AFTER_CLOCK.fullmatch(" ".join(tail.lower().split()))  # every group is optional
    offset = 3600 * _ZONES.get(found["zone"], np.nan)
    if found["sign"]:
        offset = int(found["sign"] + "1") * (3600 * int(found["h"]) + 60 * int(found["m"] or 0))
    return {"a": 0, "p": 12}.get(found["half"], np.nan), float(offset), found["rest"].strip()


def _counts_past_midnight(clock: Floats) -> bool:
    """Return whether times past 24:00 continue the earlier ones, unlike a mistyped 88:15."""
    ordered = np.sort(finite(clock))
    early = int((ordered < DAY).sum())
    steps = np.diff(ordered[max(early - 1, 0) :])
    return ordered.size - early > max(1, ordered.size / 5) or bool(steps.max(initial=0) < DAY / 8)


@lru_cache(maxsize=65536)
def _parse_date(text: str, order: str) -> float:
    """Return the midnight of a date in seconds from 1970, or NaN."""
    with suppress(ValueError, OverflowError, Warning):
        if found := _NUMERIC_DATE.fullmatch(text):
            order = "ymd" if len(found[1]) == 4 else order
            form = "%{} %{} %{}".format(*order)
            form = form.replace("y", "Y") if re.search(r"\d{4}", text) else form
            date = dt.datetime.strptime(" ".join(found.group(1, 3, 4)), form)
        elif re.search("[a-z]{3}", text) and len(re.findall(r"\d+", text)) == 2:
            with warnings.catch_warnings(action="error"):
                date = pd.Timestamp(text)
        else:
            return np.nan
        if 1800 < date.year < 2200:
            return (date.date() - dt.date(1970, 1, 1)).days * DAY
    return np.nan


def _midnights(column: Column) -> Floats:
    """Return the midnight of each row's date, in the order of day and month that the log uses."""
    stamps, order = _split(column), column.options.date_order or column.table.date_order
    if order is None and _order_dependent(column):
        order = column.table.date_order = _find_date_order(column)
    return np.array([_parse_date(date, order or "ymd") for date in stamps.dates])[stamps.date_index]


def _order_dependent(column: Column) -> list[re.Match[str]]:
    """Return the valid dates of a column that are all digits and do not start with a full year."""
    found = filter(None, map(_NUMERIC_DATE.fullmatch, _split(column).dates))
    short = (date for date in found if len(date[1]) < 4)
    return [d for d in short if not all(np.isnan(_parse_date(d[0], o)) for o in DATE_ORDERS)]


def _best_orders(days: dict[str, Floats]) -> dict[str, float]:
    """Return the length of the log in each order that makes most dates valid, shortest first."""
    known = {order: finite(days[order]) for order in days}
    valid = max(map(len, known.values()))
    lengths = {o: np.ptp(known[o]) if valid else 0 for o in known if known[o].size == valid}
    return dict(sorted(lengths.items(), key=lambda item: item[1]))


def _find_date_order(column: Column) -> str:
    """Return the one order of day, month and year that fits all the table's dates, or ask."""
    columns = [c for c in column.table.columns.values() if c.stamps or c.mostly(_DATE)]
    dates = [date for each in columns for date in _order_dependent(each)]
    days = {order: np.array([_parse_date(d[0], order) for d in dates]) for order in DATE_ORDERS}
    orders = list(_best_orders(days))
    if "ymd" in orders[1:]:  # a two-digit year seldom comes first, unless that shortens the log
        orders.remove("ymd")
    if set(orders) == {"dmy", "mdy"} and all(d[2] == "." or int(d[1]) == int(d[3]) for d in dates):
        orders = ["dmy"]  # dates with points have the day first
    example = max(_order_dependent(column), key=lambda d: int(d[1]) != int(d[3]))[0]
    if len(orders) > 1:
        rows = column.stamps.date_index == column.stamps.dates.index(example)
        raise Question(
            f"{column.cite(rows)} does not say which number is the day, and no other date does; "
            f"give {option('date_order', orders[0])} or {' or '.join(orders[1:])}",
            date_order=orders[0],
        )
    column.table.note(f"Read dates such as {quoted(example)} as {DATE_ORDERS[orders[0]]}.")
    return orders[0]


def _dates_without_separators(column: Column, numbers: Floats) -> Floats:
    """Return dates such as 20260302 or 260302, in the valid order that makes the log shortest."""
    distinct, index = np.unique(np.nan_to_num(numbers).astype(np.int64), return_inverse=True)
    year, size = ("Y", 8) if np.median(distinct) > 999_999 else ("y", 6)
    digits = [str(number).zfill(size) for number in distinct]
    days, given = {}, column.options.date_order
    for order in [given] if given else ["ymd", "dmy", "mdy"]:
        form = "%{}%{}%{}".format(*order).replace("y", year)
        days[order] = _from_1970(pd.to_datetime(digits, format=form, errors="coerce"))
    order = next(iter(_best_orders(days)))
    example = column.cell(np.isfinite(days[order][index]).argmax())
    column.table.note(f"Read dates such as {quoted(example)} as {DATE_ORDERS[order]}.")
    return days[order][index]


def _clock_without_colons(times: Times, like: Times | None) -> Times | None:
    """Return numbers such as 0940 as clock times, if too few end in 60 to 99 to be amounts."""
    column = times.column
    if not times.bare or (like and not like.on_calendar):
        return None
    clock = _digits_as_clock(times.values[:5000])
    clock = clock[clock > 0]
    if not clock.size:
        return None
    likely = median(clock) >= 3600
    if like is None:
        padded = column.mostly(r"^\d\d(\.|\d\d)?\d\d$") and matching(column.text[:5000], "^0").any()
        daytime = clock.min() >= 5 * 3600 and not (times.values % 1 > 0).any()
        varied = np.unique(clock // 60 % 60).size >= (5 if daytime else 20)
        likely = bool((padded and likely) or (varied and np.ptp(clock // 3600)))
    if not likely or not (clock := _digits_as_clock(times.values)).size:
        return None
    column.table.assume(
        "Took numbers such as 940 for clock times without colons; "
        f"if they are amounts of time, give {option('unit')}."
    )
    return Times(column, "clock", clock).checked("a clock time")


def _digits_as_clock(numbers: Floats) -> Floats:
    """Return seconds from midnight if nearly all numbers are like 830, 83015 or 8.30, else none."""
    known = finite(numbers)
    digits = np.round(numbers * 100, 6) if (known % 1).any() else numbers
    if median(digits) <= 2400:
        digits = digits * 100
    hours, minutes, seconds = digits // 10_000, digits // 100 % 100, digits % 100
    valid = (digits % 1 == 0) & (digits >= 0) & (hours <= 24) & (minutes < 60) & (seconds < 60)
    if valid.sum() < 0.98 * known.size:
        return np.empty(0)
    return np.where(valid, 3600 * hours + 60 * minutes + seconds, np.nan)
