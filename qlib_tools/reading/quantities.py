"""Parse numbers and durations: decimal marks, thousands, 1:02:03, "1h 30m" and PT90S."""

from contextlib import suppress
from datetime import timedelta
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qlib.model import checks
from qlib.model.checks import Floats
from qlib.model.errors import QlibError
from qlib_tools.reading.headings import SECONDS, UNITS, colon_unit, unit_of
from qlib_tools.reading.messages import option, quoted
from qlib_tools.reading.questions import Question
from qlib_tools.reading.table import STORED, Column, Mask, matching
from qlib_tools.reading.times import Times, median

# A number, for each decimal mark.
_NUMBER = {
    ".": r"^[-+]?(\d+\.?\d*|\.\d+|[1-9]\d{0,2}([, '’]\d{3})+(\.\d*)?)([eE][-+]?\d+)?$",
    ",": r"^[-+]?(\d+,?\d*|,\d+|[1-9]\d{0,2}([. '’]\d{3})+(,\d*)?)([eE][-+]?\d+)?$",
}
# A duration is amounts with their units, from days down, and then fields with colons.
_WITH_UNITS = "^p?" + "".join(
    rf"t?(?:(?P<{unit}>\d[\d.,]*) ?(?:{'|'.join(w for w in UNITS if UNITS[w] == unit)})\.?,? ?)?"
    for unit in reversed(SECONDS)
)
_WITH_COLONS = r"(?:(?P<a>\d+):(?P<b>[0-5]?\d)(?::(?P<c>[0-5]?\d))?(?P<fraction>[.,]\d+)?)?$"


def floats(text: Any) -> Floats:
    """Return well-formed numbers as floats, with NaN for empty or missing text."""
    return np.array(pc.cast(pc.if_else(pc.equal(text, ""), None, text), pa.float64()), dtype=float)


def fields(text: Any, pattern: str) -> dict[str, Any]:
    """Return the named groups of a pattern, with empty text where one does not match."""
    found = pc.extract_regex(text, pattern)
    return {group.name: pc.struct_field(found, group.name).fill_null("") for group in found.type}


def parse_numbers(text: Any, decimal: str) -> Floats:
    """Return the number in each cell, or NaN."""
    values = None
    if decimal == ".":
        with suppress(pa.ArrowInvalid):
            values = floats(text)
    if values is None:
        plain = pc.replace_substring_regex(text, "[, '’]" if decimal == "." else "[. '’]", "")
        plain = pc.if_else(matching(text, _NUMBER[decimal]), plain, "")
        stored = matching(text, r"^-?\d+\.\d+e\+000$")
        values = floats(pc.if_else(stored, text, pc.replace_substring(plain, ",", ".")))
    return np.where(np.isfinite(values), values, np.nan)


def _parse_durations(text: Any, decimal: str) -> tuple[Floats, Mask]:
    """Return the seconds in cells such as 1:02:03, 2-01:02:03 or "90 s", and which are ambiguous.

    12:34 is read as minutes and seconds. It is ambiguous unless other cells rule out hours.
    """
    text = pc.replace_substring_regex(text, r"^(\d+)[-.:](\d\d:\d\d:\d\d)", r"\1d \2")
    has_units = matching(text, "[a-zA-Z]").any()
    parts = fields(pc.utf8_lower(text), (_WITH_UNITS if has_units else "^") + _WITH_COLONS)
    first, second, third = (floats(parts.pop(name)) for name in "abc")
    fraction = floats(pc.replace_substring(parts.pop("fraction"), ",", "."))
    two_fields = ~np.isnan(first) & np.isnan(third)
    seconds = np.where(two_fields, 60 * first + second, 3600 * first + 60 * second + third)
    seconds = np.nan_to_num(seconds) + np.nan_to_num(fraction)
    found = ~np.isnan(first)
    for unit, amounts in parts.items():
        if (given := np.asarray(pc.not_equal(amounts, ""))).any():
            seconds += np.where(given, parse_numbers(amounts, decimal) * SECONDS[unit], 0)
            found |= given
    hours = first[~np.isnan(third)]  # if 12:34 is minutes, hours are written only when not 0
    clear = (hours.size and hours.all()) or not np.isnan(fraction[two_fields]).all()
    return np.where(found, seconds, np.nan), two_fields & (not clear)


def _decimal_votes(column: Column) -> tuple[int, int, Mask]:
    """Return how many cells need a decimal point, how many a comma, and which fit either."""
    text = column.text
    marked = pc.or_(pc.match_substring(text, "."), pc.match_substring(text, ","))
    marked = np.array(pc.and_not(marked, pc.ends_with(text, STORED)))
    numbers = pc.replace_substring_regex(text.filter(marked), r" ?[a-zA-Z]+\.?$", "")
    point, comma = (matching(numbers, pattern) for pattern in _NUMBER.values())
    marked[marked.copy()] = point & comma
    return int((point & ~comma).sum()), int((comma & ~point).sum()), marked


def _decimal_mark(column: Column) -> str:
    """Return the decimal mark shown by this column, or else by the others or by the delimiter."""
    table = column.table
    if column.options.decimal or table.commas_only_delimit:
        return column.options.decimal or "."
    point, comma, ambiguous = _decimal_votes(column)
    if point == comma == 0 and ambiguous.any():
        point, comma = np.sum([_decimal_votes(c)[:2] for c in table.columns.values()], axis=0)
        if bool(point) == bool(comma):
            usual, other = (",", ".") if table.layout.delimiter == ";" else (".", ",")
            if usual in column.cell(ambiguous.argmax()):
                return usual
            raise Question(
                f"{column.cite(ambiguous)} may have decimals or thousands; "
                f"give the decimal mark, as {option('decimal', ',')} or '.'",
                # If only some values have the mark, it separates thousands in the largest.
                decimal=other if ambiguous.all() else usual,
            )
    return "," if comma > point else "."


def read_numbers(column: Column, decimal: str | None = None) -> Times:
    """Return a column as bare numbers, whatever unit its heading or the user gives."""
    if not column.typed:
        values = parse_numbers(column.text, decimal or _decimal_mark(column))
    elif column.cells.dtype.kind in "Mm":
        raise QlibError(f"{column} holds dates or times; give it to {option('departure')}")
    else:
        values = column.cells.to_numpy(float, na_value=np.nan)
    return Times(column, "number", values).checked("a number")


def read_amounts(column: Column, unit: str | None = None) -> Times:
    """Return a column as numbers or durations. `unit` overrides the heading and `--unit`."""
    if column.typed and column.cells.dtype.kind == "m":
        seconds = column.cells.dt.total_seconds().to_numpy(float, na_value=np.nan)
        return Times(column, "elapsed", seconds).checked("a duration")
    decimal = "." if column.typed else _decimal_mark(column)
    numbers = read_numbers(column, decimal)
    numbers = numbers.with_unit(unit or unit_of(column.heading) or column.options.unit)
    values, unread = numbers.values, np.isnan(numbers.values)
    if not unread.any():
        return numbers
    seconds, ambiguous = values.copy(), unread.copy()
    seconds[unread], ambiguous[unread] = _parse_durations(column.text.filter(unread), decimal)
    if np.isfinite(seconds[unread]).sum() > np.count_nonzero(values[~unread]):
        if numbers.bare:  # among durations, a bare number other than 0 cannot be read
            seconds[~unread & (values != 0)] = np.nan
        return colon_durations(column, seconds, ambiguous, unit)
    if numbers.bare:
        return numbers
    seconds[matching(column.text, ":")] = np.nan  # a stray 12:34 among numbers cannot be read
    return Times(column, "elapsed", seconds, numbers.unit).checked("a number")


def colon_durations(column: Column, seconds: Floats, ambiguous: Mask, unit: str | None) -> Times:
    """Return durations after deciding whether 3:25 is minutes, as in `seconds`, or hours."""
    times = Times(column, "elapsed", seconds)
    stated = colon_unit(column.heading) or unit_of(column.heading)
    unit = unit or stated
    if ambiguous.any():
        unit = unit or column.options.unit
        if unit == "h":
            times.values = np.where(ambiguous, seconds * 60, seconds)
        elif unit != "min":
            times.question = Question(
                f"{column.cite(ambiguous)} may be minutes:seconds or hours:minutes; give the unit "
                f"of its first number, as {option('unit', 'min')} or h",
                unit="min",
            )
    elif unit == "min" and (stated == "min" or column.table.layout.row_noun == "row"):
        # A spreadsheet stores a typed 3:25 as 3:25:00.
        whole_minutes = column.mostly(r"^\d+:\d\d:00(\.0+)?$") and not (seconds % 60 > 0).any()
        if whole_minutes and median(seconds) >= 3600:
            times.values = seconds / 60
            column.table.assume(
                f"Took {column} for minutes:seconds that a spreadsheet stored as hours:minutes; "
                f"if it is hours, give {option('service_unit', 'h')}."
            )
    return times.checked("a duration")


def read_time(name: str, value: Any, unit: str | None) -> float | None:
    """Return an option's time, given as a number in the log's unit, "2min" or a timedelta."""
    if isinstance(value, timedelta):
        seconds = value.total_seconds()
    elif isinstance(value, str):
        text = pa.array([value.strip()])
        if np.isfinite(number := parse_numbers(text, ".")[0]):
            return checks.non_negative(name, number)
        (seconds,), (ambiguous,) = _parse_durations(text, ".")
        if ambiguous or np.isnan(seconds):
            raise checks.refuse(option(name), "a time such as 20, 20s, 2min or 0:02:00", value)
    else:
        return None if value is None else checks.non_negative(name, value)
    if unit is None:
        raise QlibError(
            f"{name} is {quoted(value)}, but the log's numbers have no unit; "
            f"give a bare number, or {option('unit')}"
        )
    return checks.non_negative(name, seconds)
