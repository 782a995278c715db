"""Read a table's columns, settling what one cell cannot: decimal mark, date order, unit."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from qlib.model.checks import Floats
from qlib.model.errors import QlibError
from qlib_tools.reading import headings, quantities, timestamps
from qlib_tools.reading.messages import option, quoted
from qlib_tools.reading.options import Options
from qlib_tools.reading.questions import Question
from qlib_tools.reading.table import Mask, Table
from qlib_tools.reading.times import Times, in_seconds, median
from qlib_tools.reading.timestamps import DAY, Stamps

# In seconds from 1970. Databases write the years 1, 1753 and 9999 where they have no date.
_DATES = pd.Timestamp("1800").timestamp(), pd.Timestamp("2200").timestamp()
_PLACEHOLDER = "is outside the years 1800 to 2200, like a placeholder for a missing date"
_DATE = r"\d[-/]\w+[-/]\d|\.\d\d?\.|\pL.*\d{4}|年"


class Columns:
    """Reads any column as amounts, instants or dates. A cell that is none becomes NaN."""

    def __init__(self, table: Table, options: Options) -> None:
        self.table, self.options = table, options
        self.cells: dict[int, Any] = {
            index: cells if isinstance(cells, pd.Series) else timestamps.standardised(cells)
            for index, cells in table.cells.items()
        }
        self._stamps: dict[int, Stamps] = {}

    def require(self, index: int, times: Times, rows: Mask | bool = True) -> None:
        """Mark as bad those of `rows` whose cell could not be read."""
        for reason, faulty in times.faults.items():
            self.table.reject(faulty & rows, index, reason)

    def blank(self, index: int, times: Times) -> Mask:
        """The cells that hold no time, such as "", "None" or 9999-12-31, and not a mistyped one."""
        cells, unread = self.cells[index], np.isnan(times.values)
        if isinstance(cells, pd.Series) or not unread.any():
            return unread
        nothing = ~quantities.matching(cells, "[1-9]") & ~quantities.matching(cells, "^#|inf")
        return unread & (nothing | times.faults.get(_PLACEHOLDER, False))

    def _mostly(self, index: int, pattern: str) -> bool:
        """Whether a column is text, and most of its cells that have digits fit a pattern."""
        cells = self.cells[index]
        if isinstance(cells, pd.Series):
            return False
        sample = cells.take(np.linspace(0, len(cells) - 1, min(len(cells), 500), dtype=int))
        if not quantities.matching(sample, r"\d").any():  # a column that is seldom filled
            sample = cells.filter(quantities.matching(cells, r"\d"))[:500]
        fitting = quantities.matching(sample, pattern)
        fitting &= ~quantities.matching(sample, r"^\d+ days?,? ")
        return fitting.sum() > quantities.matching(sample, r"\d").sum() / 2

    def _split(self, index: int) -> Stamps:
        if index not in self._stamps:
            self._stamps[index] = timestamps.split_stamps(self.cells[index])
        return self._stamps[index]

    def _days(self, index: int) -> Floats:
        split, order = self._split(index), self.options.date_order
        if order is None and timestamps.possible_orders(split.dates)[1] is not None:
            order = self._common_order
        return split.days(order or "ymd")

    @cached_property
    def _common_order(self) -> str:
        splits = {i: self._split(i) for i in self.cells if self._mostly(i, _DATE)} | self._stamps
        orders, example = timestamps.possible_orders(d for s in splits.values() for d in s.dates)
        if len(orders) > 1:
            index, split = next((i, s) for i, s in splits.items() if example in s.dates)
            row = int((split.date_index == split.dates.index(str(example))).argmax())
            raise Question(
                f"{self.table.cite(index, row)} does not say which number is the day, and no other "
                f"date does; give {option('date_order', orders[0])} or {' or '.join(orders[1:])}",
                date_order=orders[0],
            )
        self._note_order(str(example), orders[0])
        return orders[0]

    def _note_order(self, example: str, order: str) -> None:
        spelled = "/".join({"d": "day", "m": "month", "y": "year"}[c] for c in order)
        self.table.notes.append(f"Read dates such as {quoted(example)} as {spelled}.")

    @cached_property
    def _without_commas(self) -> bool:
        commas = map(quantities.has_comma, self.cells.values())
        return self.table.delimiter == "," and not any(commas)

    def _decimal_mark(self, index: int) -> str:
        if self.options.decimal:
            return self.options.decimal
        if self._without_commas:
            return "."
        point, comma, doubtful = quantities.decimal_votes(self.cells[index])
        if point == comma == 0 and doubtful.any():
            for cells in self.cells.values():
                if not isinstance(cells, pd.Series):
                    votes = quantities.decimal_votes(cells)
                    point, comma = point + votes[0], comma + votes[1]
            if bool(point) == bool(comma):
                row = int(doubtful.argmax())
                usual = "," if self.table.delimiter == ";" else "."
                if usual in self.table.text(index, row):
                    return usual
                raise Question(
                    f"{self.table.cite(index, row)} may have decimals or thousands; "
                    f"give the decimal mark, as {option('decimal', ',')} or '.'",
                    # Where only some values have a mark, it sets off thousands in the largest.
                    decimal={",": ".", ".": ","}[usual] if doubtful.all() else usual,
                )
        return "," if comma > point else "."

    def numbers(self, index: int) -> Times:
        """Read plain numbers, whatever unit the heading or the user gives."""
        cells = self.cells[index]
        if isinstance(cells, pd.Series):
            values = cells.to_numpy(float, na_value=np.nan)
        else:
            values = quantities.read_numbers(cells, self._decimal_mark(index))
        return _checked(Times("number", values), "a number")

    def amounts(self, index: int, unit: str | None = None) -> Times:
        """Read numbers or durations. `unit` overrides the heading, which overrides the option."""
        cells, heading = self.cells[index], self.table.layout.heading(index)
        if not isinstance(cells, pd.Series):
            decimal = self._decimal_mark(index)
            values = quantities.read_numbers(cells, decimal)
        elif cells.dtype.kind == "m":
            seconds = cells.dt.total_seconds().to_numpy(float, na_value=np.nan)
            return _checked(Times("elapsed", seconds), "a duration")
        elif cells.dtype.kind == "M":
            raise QlibError(
                f"{self.table.name(index)} holds dates; give it to {option('departure')}"
            )
        else:
            values = cells.to_numpy(float, na_value=np.nan)
        bare, forced = np.isfinite(values), unit
        unit = unit or headings.unit_of(heading) or self.options.unit
        values = in_seconds(values, unit) if unit else values
        if not (bare.all() or isinstance(cells, pd.Series)):
            rest = cells.filter(~bare)
            seconds, two_fields = np.full(bare.size, np.nan), np.zeros(bare.size, dtype=bool)
            seconds[~bare], two_fields[~bare] = quantities.read_durations(rest, decimal)
            if np.isfinite(seconds).sum() > (bare & (values != 0)).sum():
                times = self._durations(index, seconds, two_fields, forced)
                times.values = np.where(bare & (bool(unit) | (values == 0)), values, times.values)
                return _checked(times, "a duration")
            if unit:  # an odd 12:34 among numbers stays bad
                values = np.where(bare | quantities.matching(cells, ":"), values, seconds)
        return _checked(Times("elapsed" if unit else "number", values, unit=unit), "a number")

    def _durations(self, index: int, seconds: Floats, two_fields: Mask, unit: str | None) -> Times:
        """Settle whether 3:25 is minutes and seconds, as it was read, or hours and minutes."""
        heading, times = self.table.layout.heading(index), Times("elapsed", seconds)
        stated = headings.colon_unit(heading) or headings.unit_of(heading)
        if two_fields.any():
            unit = unit or stated or self.options.unit
            if unit == "h":
                times.values = np.where(two_fields, seconds * 60, seconds)
            elif unit != "min":
                times.doubt = Question(
                    f"{self.table.cite(index, int(two_fields.argmax()))} may be minutes:seconds or "
                    f"hours:minutes; give the unit of its first number, as {option('unit', 'min')} "
                    "or h",
                    unit="min",
                )
        elif (unit or stated) == "min" and (stated == "min" or self.table.place == "row"):
            # A spreadsheet stores a typed 3:25 as 3:25:00.
            typed = self._mostly(index, r"^\d+:\d\d:00(\.0+)?$") and median(seconds) >= 3600
            if typed and not (seconds % 60 > 0).any():
                times.values = seconds / 60
                self.table.notes.append(
                    f"Took {self.table.name(index)} for minutes:seconds that a spreadsheet stored "
                    f"as hours:minutes; if it is hours, give {option('service_unit', 'h')}."
                )
        return times

    def instants(self, index: int, like: Times | None = None) -> Times:
        """Read points in time, however they are written. `like` is another column of the log."""
        cells, heading = self.cells[index], self.table.layout.heading(index)
        if isinstance(cells, pd.Series) and cells.dtype.kind == "M":
            times = _checked(_from_datetimes(cells), "a date and time")
            if (cells.dropna().dt.year <= 1900).all():  # the date that pandas gives a bare clock
                times.kind, times.values = "clock", times.values % DAY
            return times
        if isinstance(cells, pd.Series) and cells.dtype.kind == "m":
            times = self.amounts(index)
            times.kind = "elapsed" if (times.values < 0).any() else "clock"
            return times
        if not self._mostly(index, rf"\d:\d|{_DATE}") or headings.colon_unit(heading) == "min":
            return self._without_colons(index, self.amounts(index), like)
        if (seconds := timestamps.read_iso(cells)) is not None:
            return _checked(Times("date", seconds), "a date and time")
        split = self._split(index)
        dated, clock = split.dated(), split.clock
        timed = ~np.isnan(clock)
        if (dated & timed).sum() < (~dated & timed).sum():
            times = Times("clock", np.where(dated, np.nan, clock))
            if not split.has_seconds and (clock >= 2 * DAY).sum() > max(1, clock.size / 20):
                return _checked(self._durations(index, times.values / 60, timed, None), "a time")
            if (late := clock >= DAY).any() and not _continues(clock):
                times.values[late] = np.nan
        else:
            clock = clock if timed.sum() > dated.sum() / 2 else np.where(timed, clock, 0)
            times = Times("date", np.where(clock <= DAY, self._days(index) + clock, np.nan))
            if np.isnan(times.values).any():
                times.refuse(quantities.matching(cells, "^(9999|0001)-"), _PLACEHOLDER)
        _checked(times, "a date and time" if times.kind == "date" else "a clock time")
        zoned, known = ~np.isnan(split.offsets), np.isfinite(times.values)
        if zoned.any() and zoned.sum() >= known.sum() / 2:
            times.offsets = split.offsets
            times.refuse(known & ~zoned, "has no UTC offset, unlike the other rows")
        else:
            times.refuse(known & zoned, "has a UTC offset, unlike the other rows")
        return times

    def _without_colons(self, index: int, times: Times, like: Times | None) -> Times:
        """Numbers such as 0940 are clock times if they skip 60 to 99 more than chance would."""
        if not times.bare or (like and not like.on_calendar):
            return times
        if (clock := timestamps.compact_clock(times.values[:5000])) is None:
            return times
        clock = clock[clock > 0]
        minutes = np.unique(clock // 60 % 60).size
        by_day = clock.size > 0 and clock.min() >= 5 * 3600
        if like is None:
            padded = self._mostly(index, r"^\d{4}(\d\d)?$") and "0" in self._first_digits(index)
            whole = not (times.values % 1 > 0).any()
            many = minutes >= (5 if by_day and whole else 20) and np.ptp(clock // 3600) > 0
            if not (many or (padded and median(clock) >= 3600)):
                return times
        elif median(clock) < 3600:
            return times
        if (values := timestamps.compact_clock(times.values)) is None:
            return times
        self.table.notes.append(
            "Took numbers such as 940 for clock times without colons; "
            f"if they are amounts of time, give {option('unit')}."
        )
        return _checked(Times("clock", values), "a clock time")

    def _first_digits(self, index: int) -> list[str]:
        return pc.utf8_slice_codeunits(self.cells[index][:5000], 0, 1).to_pylist()

    def midnights(self, index: int) -> Times:
        """Read a column of dates, or of numbered days, as the start of each day."""
        cells = self.cells[index]
        if self._mostly(index, rf"\d:\d|{_DATE}"):
            return _checked(Times("date", self._days(index)), "a date")
        if isinstance(cells, pd.Series) and cells.dtype.kind == "M":
            return _checked(Times("date", _from_datetimes(cells).values // DAY * DAY), "a date")
        if isinstance(cells, pd.Series):
            numbers = cells.to_numpy(float, na_value=np.nan)
        else:
            numbers = quantities.read_numbers(pc.replace_substring(cells, ",", "."), ".")
        numbers = np.where((numbers % 1 == 0) & (np.abs(numbers) < 1e8), numbers, np.nan)
        if median(numbers) > 80000 or self._mostly(index, r"^\d{6}$"):
            days, order = timestamps.compact_dates(numbers, self.options.date_order)
            self._note_order(self.table.text(index, int(np.isfinite(days).argmax())), order)
            return _checked(Times("date", days), "a date")
        if median(numbers) > 20000:  # a spreadsheet's count of days
            return _checked(Times("date", (numbers - timestamps.SPREADSHEET_1970) * DAY), "a date")
        return _checked(Times("clock", numbers * DAY), "a date")


def _checked(times: Times, wanted: str) -> Times:
    times.refuse(~np.isfinite(times.values), f"is not {wanted}")
    if times.kind == "date":
        placeholders = (times.values <= _DATES[0]) | (times.values >= _DATES[1])
        times.refuse(placeholders, _PLACEHOLDER)
    times.refuse(np.abs(times.values) >= 1e30, "is too large to be a time")
    return times


def _continues(clock: Floats) -> bool:
    """Whether times past 24:00 carry on from the earlier ones, as a slip such as 88:15 does not."""
    ordered = np.sort(clock[np.isfinite(clock)])
    first_late = int(np.searchsorted(ordered, DAY))
    steps = np.diff(ordered[max(first_late - 1, 0) :])
    return (ordered >= DAY).sum() > max(1, ordered.size / 5) or steps.max(initial=0) < DAY / 8


def _from_datetimes(column: pd.Series) -> Times:
    def seconds(naive: pd.Series) -> Floats:
        moments = naive.to_numpy("datetime64[us]")
        return (moments - np.datetime64(0, "us")) / np.timedelta64(1, "s")

    if column.dt.tz is None:
        return Times("date", seconds(column))
    utc = seconds(column.dt.tz_convert(None))
    real = (utc > _DATES[0]) & (utc < _DATES[1])  # a zone could push a placeholder out of range
    local = np.where(real, seconds(column.where(real).dt.tz_localize(None)), utc)
    return Times("date", local, np.round(local - utc))
