"""Numbers and durations in a column of text. A cell that is neither becomes NaN."""

from datetime import timedelta
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qlib.model import checks
from qlib.model.checks import Floats
from qlib.model.errors import QlibError
from qlib_tools.reading.headings import SECONDS, UNITS
from qlib_tools.reading.messages import option, quoted
from qlib_tools.reading.table import STORED, Mask

_EXPONENT = r"([eE][-+]?\d+)?"
_NUMBER = {
    ".": rf"^[-+]?(\d+\.?\d*|\.\d+|[1-9]\d{{0,2}}([, '’]\d{{3}})+(\.\d*)?){_EXPONENT}$",
    ",": rf"^[-+]?(\d+,?\d*|,\d+|[1-9]\d{{0,2}}([. '’]\d{{3}})+(,\d*)?){_EXPONENT}$",
}
_PARTS = ("d", "h", "min", "s", "ms", "us", "ns")
_SPELLED = "^p?" + "".join(
    rf"t?(?:(?P<{unit}>\d[\d.,]*) ?(?:{'|'.join(w for w in UNITS if UNITS[w] == unit)})\.?,? ?)?"
    for unit in _PARTS
)
_DAYS_FIRST = r"^(\d+)[-.:](\d\d:\d\d:\d\d)"
_COLONS = r"(?:(?P<a>\d+):(?P<b>[0-5]?\d)(?::(?P<c>[0-5]?\d))?(?P<fraction>[.,]\d+)?)?$"


def matching(text: Any, pattern: str) -> Mask:
    return np.asarray(pc.match_substring_regex(text, pattern))


def has_comma(text: Any) -> bool:
    return pc.any(pc.match_substring(text, ",")).as_py()


def floats(text: Any) -> Floats:
    """Convert well-formed numbers, and empty or missing text to NaN."""
    present = pc.if_else(pc.equal(text, ""), None, text)
    return np.array(pc.cast(present, pa.float64()), dtype=float)


def fields(text: Any, pattern: str) -> dict[str, Any]:
    """The named groups of a pattern: empty where a group is unused, null where nothing matches."""
    found = pc.extract_regex(text, pattern)
    return {group.name: pc.struct_field(found, group.name) for group in found.type}


def decimal_votes(text: Any) -> tuple[int, int, Mask]:
    """Count the cells that need a decimal point or comma, and mark those that either would fit."""
    marked = pc.or_(pc.match_substring(text, "."), pc.match_substring(text, ","))
    marked = pc.and_not(marked, pc.ends_with(text, STORED))
    bare = pc.replace_substring_regex(pc.filter(text, marked), r" ?[a-zA-Z]+\.?$", "")
    point, comma = (matching(bare, pattern) for pattern in _NUMBER.values())
    doubtful = np.array(marked)
    doubtful[doubtful.copy()] = point & comma
    return int((point & ~comma).sum()), int((comma & ~point).sum()), doubtful


def read_numbers(text: Any, decimal: str) -> Floats:
    if decimal == ".":
        try:
            values = floats(text)
            return np.where(np.isfinite(values), values, np.nan)
        except pa.ArrowInvalid:
            pass
    plain = pc.replace_substring_regex(text, "[, '’]" if decimal == "." else "[. '’]", "")
    plain = pc.replace_substring(plain, ",", ".")
    plain = pc.if_else(pc.match_substring_regex(text, _NUMBER[decimal]), plain, "")
    stored = pc.and_(
        pc.ends_with(text, STORED), pc.match_substring_regex(text, r"^-?\d+\.\d+e.000$")
    )
    values = floats(pc.if_else(stored, text, plain))
    return np.where(np.isfinite(values), values, np.nan)


def read_durations(text: Any, decimal: str) -> tuple[Floats, Mask]:
    """Read 1:02:03, 2-01:02:03, "90 s", "1h 30m" or PT90S as seconds.

    12:34 is read as minutes and seconds. The mask marks such cells if nothing in the column rules
    out hours and minutes.
    """
    if matching(text, _DAYS_FIRST).any():
        text = pc.replace_substring_regex(text, _DAYS_FIRST, r"\1d \2")
    spelled = matching(text, "[a-zA-Z]").any()
    parts = fields(pc.utf8_lower(text), (_SPELLED if spelled else "^") + _COLONS)
    first, second, third = (floats(parts[name]) for name in "abc")
    fraction = floats(pc.replace_substring(parts["fraction"], ",", "."))
    two_fields = ~np.isnan(first) & np.isnan(third)
    seconds = np.where(two_fields, 60 * first + second, 3600 * first + 60 * second + third)
    seconds += np.nan_to_num(fraction)
    for unit in _PARTS if spelled else ():
        given = np.asarray(pc.fill_null(pc.not_equal(parts[unit], ""), False))
        if given.any():
            amount = read_numbers(pc.fill_null(parts[unit], ""), decimal) * SECONDS[unit]
            # A malformed amount is held at infinity, so that a later part cannot revive the cell.
            amount = np.nan_to_num(amount, nan=np.inf)
            seconds = np.where(given, np.where(np.isnan(seconds), 0, seconds) + amount, seconds)
    hours = first[~np.isnan(third)]  # written only when there are any, if 12:34 is in minutes
    settled = (hours.size and hours.all()) or not np.isnan(fraction[two_fields]).all()
    return np.where(np.isfinite(seconds), seconds, np.nan), two_fields & (not settled)


def read_time(name: str, value: Any, unit: str | None) -> float | None:
    """An option's time: a number in the log's unit, "2min", "0:02:00" or a timedelta."""
    if value is None:
        return None
    if isinstance(value, str):
        text = pa.array([value.strip()])
        if np.isfinite(number := read_numbers(text, ".")[0]):
            return checks.non_negative(name, number)
        seconds, doubtful = read_durations(text, ".")
        if doubtful[0] or np.isnan(seconds[0]):
            raise checks.refuse(option(name), "a time such as 20, 20s, 2min or 0:02:00", value)
        duration = float(seconds[0])
    elif isinstance(value, timedelta):
        duration = value.total_seconds()
    else:
        return checks.non_negative(name, value)
    if unit is None:
        raise QlibError(
            f"{name} is {quoted(value)}, but the log's numbers have no unit; "
            f"give a bare number, or {option('unit')}"
        )
    return checks.non_negative(name, duration)
