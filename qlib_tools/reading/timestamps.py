"""Dates, clock times and UTC offsets in a column of text."""

import datetime as dt
import re
import warnings
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from qlib.model.checks import Floats
from qlib_tools.reading.quantities import fields, floats, matching

DAY = 86400.0
SPREADSHEET_1970 = 25569  # a spreadsheet's number for 1 January 1970
DATE_ORDERS = ("dmy", "mdy", "ymd")
_EPOCH = dt.date(1970, 1, 1)
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2}
_ZONES |= {"eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8}
_ZONES |= {"pdt": -7, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "jst": 9}
# What comes before the first colon, and after it.
_BEFORE = r"^(?P<date>|.*\D)(?P<h>\d{1,4})$"
_AFTER = r"^(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d(?:[.,]\d+)?))?(?P<tail>(?:[^\d:.,].*|, .*)?)$"
_TAIL = re.compile(
    rf"\s*(?:(?P<half>[ap])\.? ?m\b\.?|uhr|h\b)?\s*(?:(?P<zone>{'|'.join(_ZONES)})\b)?"
    r"\s*(?:(?P<sign>[-+])(?P<h>[01]?\d)(?::?(?P<m>[0-5]\d))?\b)?(?:\[.*\])?(?P<rest>.*)"
)
_JOINER = r"^, |(?<=\w)(?:(?<=\d)t|,? at|[ ,_-]+)$"  # between a date and its time
_TRIPLE = re.compile(r"(?:[a-z]{2,9}[.,]? )?(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})\.?")
_REWRITES = {
    r"^((?:19|20)\d\d)([01]\d)([0-3]\d)[T_ ]?([0-2]\d)([0-5]\d)([0-5]\d)(\D|$)": (
        r"\1-\2-\3 \4:\5:\6\7"
    ),
    r"^00([12]\d-\d\d-\d\d)": r"20\1",
    r"^(\d\d/\w{3}/\d{4}):": r"\1 ",
    r"^(\d\d?[-./]\d\d?[-./]\d{4}) (?:klo )?(\d\d?)\.(\d\d)\.(\d\d)$": r"\1 \2:\3:\4",
    r"^(\d\d?[-./]\d\d?[-./]\d{4}) (?:klo )?(\d\d?)\.(\d\d)$": r"\1 \2:\3",
    r"(^| )(\d\d?) ?h ?([0-5]\d)$": r"\1\2:\3:00",
    r"^(\d\d?:\d\d(?: ?[aApP][mM])?) ?(?:-|–|to) ?\d\d?:\d\d(?: ?[aApP][mM])?$": r"\1",
}


@dataclass
class Stamps:
    """A column split into its parts. Dates repeat, so each distinct one is read only once."""

    dates: list[str]
    date_index: Any
    clock: Floats  # seconds from midnight; NaN without a time, infinite if it is malformed
    offsets: Floats  # seconds ahead of UTC, or NaN
    has_seconds: bool

    def days(self, order: str) -> Floats:
        """Midnight of each date, in seconds from 1970."""
        return np.array([read_date(date, order) for date in self.dates])[self.date_index]

    def dated(self) -> Any:
        return np.array([bool(date) for date in self.dates])[self.date_index]


def _distinct(text: Any) -> tuple[Any, Any]:
    coded = pc.dictionary_encode(text)
    coded = coded.combine_chunks() if isinstance(coded, pa.ChunkedArray) else coded
    return coded.dictionary, np.asarray(coded.indices)


def _read_tail(tail: str) -> tuple[float, float, str]:
    """What follows a clock time: hours to add on a 12-hour clock, the UTC offset, and the rest."""
    found = _TAIL.fullmatch(" ".join(tail.lower().split()))
    assert found  # every group is optional
    offset = 3600.0 * _ZONES[found["zone"]] if found["zone"] else np.nan
    if found["sign"]:
        offset = int(found["sign"] + "1") * (3600 * int(found["h"]) + 60 * int(found["m"] or 0))
    return {"a": 0, "p": 12}.get(found["half"], np.nan), offset, found["rest"].strip()


def standardised(text: Any) -> Any:
    """Rewrite 20260302081500, 0026-03-02, 02/Mar/2026:08:15, 8.15.00, 8h15 and 8:00-8:30."""
    for pattern, replacement in _REWRITES.items():
        if matching(text[:100], pattern).mean() > 0.5:
            return pc.replace_substring_regex(text, pattern, replacement)
    return text


def split_stamps(text: Any) -> Stamps:
    """Cut each cell at its first colon: both halves repeat far more often than the whole."""
    timed = pc.match_substring(text, ":")
    if not pc.all(timed).as_py():
        text = pc.if_else(timed, text, pc.binary_join_element_wise(text, " 0:", ""))
    halves = pc.split_pattern(text, ":", max_splits=1)
    (heads, head_index), (ends, end_index) = (_distinct(pc.list_element(halves, i)) for i in (0, 1))
    before, after = fields(heads, _BEFORE), fields(ends, _AFTER)
    seconds = floats(pc.replace_substring(after["s"], ",", "."))
    past_hour = 60 * floats(after["m"]) + np.nan_to_num(seconds)
    tails, tail_index = _distinct(pc.fill_null(after["tail"], ""))
    tail_index = tail_index[end_index]
    noons, offsets, rests = zip(*map(_read_tail, tails.to_pylist()), strict=True)
    hours, noon = floats(before["h"])[head_index], np.array(noons)[tail_index]
    hours = np.where(np.isnan(noon), hours, np.where(hours <= 12, hours % 12 + noon, np.nan))
    clock = np.nan_to_num(3600 * hours + past_hour[end_index], nan=np.inf)
    dates, date_index = _distinct(pc.fill_null(before["date"], ""))
    date_index = date_index[head_index]
    if any(rests):  # the date, or its year, follows the time
        parts = dates.take(date_index), pa.array(rests).take(tail_index)
        dates, date_index = _distinct(pc.binary_join_element_wise(*parts, " "))
    return Stamps(
        [re.sub(_JOINER, "", " ".join(date.lower().split())) for date in dates.to_pylist()],
        date_index,
        np.where(timed, clock, np.nan),
        np.array(offsets)[tail_index],
        has_seconds=not np.isnan(seconds).all(),
    )


def read_iso(text: Any) -> Floats | None:
    """Seconds from 1970 if every cell is an ISO date and time without offset: the fast way."""
    try:
        if pc.min(pc.binary_length(text)).as_py() >= len("2026-03-02 08:15"):
            return np.asarray(pc.cast(text, pa.timestamp("us")).cast(pa.int64())) / 1e6
    except pa.ArrowInvalid:
        pass
    return None


def read_date(text: str, order: str) -> float:
    try:
        if found := _TRIPLE.fullmatch(text):
            numbers = found.group(1, 3, 4)
            part = dict(zip("ymd" if len(numbers[0]) == 4 else order, numbers, strict=True))
            if len(part["y"]) not in (2, 4):
                return np.nan
            year = int(part["y"])
            if len(part["y"]) == 2:
                year += 1900 if year >= 69 else 2000  # as POSIX has it
            date = dt.date(year, int(part["m"]), int(part["d"]))
        elif found := re.fullmatch(r"(\d{4}) ?[年년] ?(\d+) ?[月월] ?(\d+) ?[日일]", text):
            date = dt.date(*map(int, found.groups()))
        elif re.search("[a-z]{3}", text) and len(re.findall(r"\d+", text)) == 2:
            with warnings.catch_warnings(action="error"):
                date = pd.Timestamp(text).date()
        else:
            return np.nan
    except (ValueError, OverflowError, Warning):
        return np.nan
    return (date - _EPOCH).days * DAY if 1800 < date.year < 2200 else np.nan


def possible_orders(dates: Iterable[str]) -> tuple[list[str], str | None]:
    """The orders of day and month that fit best and differ, and a date that depends on them."""
    found = [m for m in map(_TRIPLE.fullmatch, dict.fromkeys(dates)) if m and len(m[1]) < 4]
    readings = {order: np.array([read_date(m[0], order) for m in found]) for order in DATE_ORDERS}
    valid = Counter({order: int(np.isfinite(days).sum()) for order, days in readings.items()})
    if not valid.total():
        return ["ymd"], None
    orders = [order for order in DATE_ORDERS if valid[order] == max(valid.values())]
    spread = {order: np.nanmax(readings[order]) - np.nanmin(readings[order]) for order in orders}
    # A two-digit year seldom comes first: believe it only if it makes the log shorter.
    if "ymd" in orders[1:] and spread["ymd"] >= min(spread[order] for order in orders[:-1]):
        orders.remove("ymd")
    if orders == ["dmy", "mdy"] and all(m[2] == "." or int(m[1]) == int(m[3]) for m in found):
        orders = ["dmy"]  # nobody puts the month first with points
    orders.sort(key=lambda order: spread[order])  # the shortest log is the likeliest
    return orders, next((m[0] for m in found if int(m[1]) != int(m[3])), found[0][0])


def compact_dates(numbers: Floats, order: str | None) -> tuple[Floats, str]:
    """Read 20260302 or 260302, in the order that fits most rows and makes the log shortest."""
    distinct, index = np.unique(np.nan_to_num(numbers).astype(np.int64), return_inverse=True)
    year = 4 if np.median(distinct) > 999_999 else 2

    def read(order: str) -> Floats:
        cut = year if order == "ymd" else 2
        digits = (f"{number:0{4 + year}}" for number in distinct)
        dates = (f"{d[:cut]}-{d[cut : cut + 2]}-{d[cut + 2 :]}" for d in digits)
        return np.array([read_date(date, order) for date in dates])

    def misfit(order: str) -> tuple[int, float]:
        days = read(order)
        return int(np.isnan(days).sum()), np.fmax.reduce(days) - np.fmin.reduce(days)

    order = order or min(("ymd", "dmy", "mdy"), key=misfit)
    return read(order)[index], order


def compact_clock(numbers: Floats) -> Floats | None:
    """Seconds from midnight, if nearly all the numbers could be 830, 83015 or 8.30."""
    known = numbers[np.isfinite(numbers)]
    if not known.size:
        return None
    digits = np.round(numbers * 100, 6) if (known % 1).any() else numbers
    if np.nanmedian(digits) <= 2400:
        digits = digits * 100
    hours, minutes, seconds = digits // 10_000, digits // 100 % 100, digits % 100
    valid = (digits % 1 == 0) & (digits >= 0) & (hours <= 24) & (minutes < 60) & (seconds < 60)
    if valid.sum() < 0.98 * known.size:
        return None
    return np.where(valid, 3600 * hours + 60 * minutes + seconds, np.nan)
