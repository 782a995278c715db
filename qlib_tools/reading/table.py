"""`Table` and `Column`: the cells of a file as text, its bad rows, and the limits on its size."""

import datetime as dt
import re
from collections.abc import Iterable
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from qlib.model.errors import QlibError
from qlib_tools.reading import headings
from qlib_tools.reading.messages import counted, listed, option, printable, quoted
from qlib_tools.reading.questions import Question

MAX_ROWS = 20_000_000
MAX_COLUMNS = 2000
MAX_BYTES = 4_000_000_000
_MEMORY_PER_ROW = 200  # bytes; benchmarks/logs.py shows the peak

Mask = NDArray[np.bool_]
Options = SimpleNamespace  # the keywords of `read_log`, after `reader.check_options`
# Appended to a number that a spreadsheet stored as a number, so that its point is a decimal point.
STORED = "e+000"

# Unusual ways to write a time, each with its replacement in a usual way.
_REWRITES = {
    # 20260302081500
    r"^((?:19|20)\d\d)([01]\d)([0-3]\d)[T_ ]?([0-2]\d)([0-5]\d)([0-5]\d)(\D|$)": (
        r"\1-\2-\3 \4:\5:\6\7"
    ),
    # 0026-03-02
    r"^00([12]\d-\d\d-\d\d)": r"20\1",
    # 02/Mar/2026:08:15
    r"^(\d\d/\w{3}/\d{4}):": r"\1 ",
    # 2.3.2026 8.15.00, and the same without seconds
    r"^(\d+[-./]\w+[-./]\d+)(?:,? |T)(?:klo )?(\d\d?)\.(\d\d)\.(\d\d)": r"\1 \2:\3:\4",
    r"^(\d+[-./]\w+[-./]\d+)(?:,? |T)(?:klo )?(\d\d?)\.(\d\d)( ?[aApP][mM])?$": r"\1 \2:\3\4",
    # 8h15
    r"(^| )(\d\d?) ?h ?([0-5]\d)$": r"\1\2:\3:00",
    # 8:00-8:30, an interval of which the start is kept
    r"^(\d\d?:\d\d(?: ?[aApP][mM])?) ?(?:-|–|to) ?\d\d?:\d\d(?: ?[aApP][mM])?$": r"\1",
}
_DOTTED_CLOCK = r"^([01]?\d|2[0-3])\.([0-5]\d)\.([0-5]\d)(\D|$)"


def check_size(*, rows: int = 0, columns: int = 0, size: int = 0) -> None:
    """Raise QlibError if a file has too many rows, columns or bytes."""
    remedy = "split it into periods and analyse each"
    if size > MAX_BYTES:
        raise QlibError(f"it holds {size / 1e9:.1f} GB, over the limit of 4 GB; {remedy}")
    if columns > MAX_COLUMNS:
        raise QlibError(
            f"it has more columns than the limit of {MAX_COLUMNS:,}; save only those that are "
            "needed, with a row for each customer"
        )
    if rows > MAX_ROWS + 1000:  # room for titles
        raise QlibError(f"it has more rows than the limit of {MAX_ROWS:,}; {remedy}")
    if rows > 100_000 and rows * _MEMORY_PER_ROW > psutil.virtual_memory().available:
        raise QlibError(f"its {rows:,} rows or more need more memory than is free; {remedy}")


def matching(text: Any, pattern: str) -> Mask:
    """Return which cells of an Arrow array contain a regular expression."""
    return np.asarray(pc.match_substring_regex(text, pattern))


def trimmed(text: Any) -> Any:
    """Return Arrow text without padding, and with plain digits, spaces and minus signs."""
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pc.replace_substring(pc.utf8_normalize(text, "NFKC"), "\N{MINUS SIGN}", "-")
        text = pc.replace_substring_regex(text, r"\p{Cf}", "")
    return pc.utf8_trim_whitespace(text)


def cell_text(cell: Any) -> str:
    """Return a typed cell of a workbook or DataFrame as text that can be read in only one way."""
    if isinstance(cell, str):
        return cell
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, float):
        text = repr(float(cell)).removesuffix(".0")
        return text + STORED if "." in text and "e" not in text else text
    if isinstance(cell, dt.datetime) and cell.year == 1900 and cell.month == 1:
        cell -= dt.datetime(1899, 12, 31, tzinfo=cell.tzinfo)  # a spreadsheet's time past 24:00
    if isinstance(cell, dt.timedelta):
        minutes, seconds = divmod(abs(cell.total_seconds()), 60)
        sign = "-" if cell.total_seconds() < 0 else ""
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return f"{cell} 00:00:00" if type(cell) is dt.date else str(cell)


def column_text(cells: list[Any]) -> Any:
    """Return `cell_text` of each cell as trimmed Arrow text, quickly if all have one type."""
    types = set(map(type, cells))
    if types == {float}:
        text = pa.array(cells).cast(pa.string())
        return pc.replace_substring_regex(text, r"^-?\d+\.\d+$", rf"\0{STORED}")
    if types <= {dt.datetime, dt.date} and all(
        1900 < cell.year < 2200 and not getattr(cell, "tzinfo", None) for cell in cells
    ):
        return pa.array(pd.DatetimeIndex(cells)).cast(pa.string())
    return trimmed(pa.array(cells if types == {str} else map(cell_text, cells), pa.string()))


class Table:
    """Some columns of a file, with its bad rows and the notes made while reading it.

    `cells` maps the index of each column to Arrow text, or to a pandas Series of numbers, dates or
    durations. `lines` has the line number, row number or index label of each row.
    """

    def __init__(
        self, layout: headings.Layout, options: Options, cells: dict[int, Any], lines: Any
    ) -> None:
        if not len(lines):
            raise QlibError("it has a header but no rows of data")
        self.layout, self.options, self.lines = layout, options, lines
        self.columns = {index: Column(self, index, cells[index]) for index in cells}
        self.good = np.ones(len(lines), dtype=bool)  # the rows that are selected and not bad
        self.bad_rows = 0
        self.faults: list[tuple[int, str]] = []  # the first row with each fault, and a message
        self.notes: dict[str, bool] = {}  # each note, and whether it states an assumption
        self.date_order: str | None = None  # once the dates have shown it
        if layout.titles:
            self.note(f"Passed over {counted(layout.titles, 'row')} above the header.")

    def note(self, text: str) -> None:
        """Record a decision that the file supports."""
        self.notes[text] = False

    def assume(self, text: str) -> None:
        """Record a decision that the file does not prove, and that changes the results."""
        self.notes[text] = True

    @cached_property
    def commas_only_delimit(self) -> bool:
        """Whether the file is comma-separated and no cell has a comma."""
        commas = (pc.any(pc.match_substring(c.text, ",")).as_py() for c in self.columns.values())
        return self.layout.delimiter == "," and not any(commas)

    def locate(self, name: str, keyword: str) -> "Column":
        """Return the column with the heading or number that the user gave to an option."""
        names = self.layout.names
        found = headings.find(names, name)
        if not found and name.isdecimal() and 1 <= int(name) <= len(names):
            found = [int(name) - 1]
        if not found:
            known = listed([name.strip() for name in names if name.strip()])
            raise QlibError(
                f"no column is named {quoted(name)}; give {option(keyword)} one of {known}"
            )
        if len(found) > 1:
            raise QlibError(
                f"columns {found[0] + 1} and {found[1] + 1} are each named {quoted(name)}; "
                f"give the number of one to {option(keyword)}"
            )
        return self.columns[found[0]]

    def line(self, row: Any) -> str:
        """Return where a row is in the file, such as "line 7"."""
        return f"{self.layout.row_noun} {printable(str(self.lines[row]))}"

    def reject(self, rows: Mask, reason: str, column: "Column | None" = None) -> None:
        """Mark rows as bad. `reason` completes a sentence about the row or its cell."""
        if (new := rows & self.good).any():
            row = int(new.argmax())
            if column is None:
                fault = f"{self.line(row)} {reason}"
            elif column.cell(row):
                fault = f"{column.cite(new)} {reason}"
            else:
                fault = f"{self.line(row)}, {column} has no value"
            self.faults.append((row, fault))
            self.bad_rows += int(new.sum())
            self.good &= ~rows

    def check_bad_rows(self, file_name: str) -> None:
        """Raise an error about the first bad row, unless the user asked to skip bad rows."""
        if not self.faults:
            return
        first, rows = min(self.faults)[1], counted(self.bad_rows, "bad row")
        if not self.good.any():
            raise QlibError(f"{first}, and no other row can be used; check the choice of columns")
        if not self.options.skip_bad_rows:
            remedy = f"correct it, or leave out {rows} with {option('skip_bad_rows', True)}"
            raise Question(f"{first}; {remedy}", skip_bad_rows=True)
        self.note(f"Skipped {rows} of {file_name}; first, {first}.")

    def selected(self, strict: bool = False) -> Mask:
        """Return the rows that meet every `where` condition. Values of one column are alternatives.

        If `strict`, a value that no row has is an error.
        """
        rows = np.ones_like(self.good)
        allowed: dict[Column, Mask] = {}
        for name, sign, value in self.options.conditions:
            column = self.locate(name, "where")
            equal = column.labels_equal(value)[column.codes]
            if strict and not equal.any():
                absent = f"has {quoted(value)} in {column}, which holds {listed(column.labels)}"
                if sign != "!=":
                    raise QlibError(f"no row {absent}; give one of these to {option('where')}")
                self.note(f"No row {absent}.")
            if sign == "!=":
                rows &= ~equal
            else:
                allowed[column] = allowed.get(column, False) | equal
        return np.logical_and.reduce([rows, *allowed.values()])


class Column:
    """One column of a `Table`: its heading and its cells. `str` gives its name for messages."""

    def __init__(self, table: Table, index: int, cells: Any) -> None:
        self.table, self.index, self.cells, self.options = table, index, cells, table.options
        self.typed = isinstance(cells, pd.Series)
        self.name = table.layout.names[index].strip()
        unit = table.layout.units and table.layout.units[index].strip(" ()[]")
        self.heading = f"{self.name} ({unit})" if unit else self.name
        self.stamps: Any = None  # timestamps.py keeps the cells here, split into date and time

    def __str__(self) -> str:
        return f"column {quoted(self.name)}"

    @property
    def reference(self) -> str:
        """What to type for this column: its heading if that is safe, or else its number."""
        plain = re.fullmatch(r"\w[\w .()/\[\]-]{0,60}", self.name)
        unique = headings.find(self.table.layout.names, self.name) == [self.index]
        return self.name if plain and unique else str(self.index + 1)

    def names(self, *roles: str, level: int = headings.VAGUE) -> bool:
        """Return whether the whole heading is a name for one of the roles."""
        return any(headings.match(self.heading, role) >= level for role in roles)

    def suggests(self, *roles: str) -> bool:
        """Return whether the heading names one of the roles or hints at it."""
        return self.names(*roles, level=headings.HINT)

    @cached_property
    def text(self) -> Any:
        """The cells as Arrow text, with unusual forms of time rewritten. Blank if `typed`."""
        if self.typed:
            return pa.repeat("", len(self.cells))
        first = self.cells[:1000]
        first = first.filter(matching(first, r"\d"))[:100]
        for pattern, replacement in _REWRITES.items():
            if matching(first, pattern).sum() > len(first) / 2:
                return pc.replace_substring_regex(self.cells, pattern, replacement)
        if matching(first, _DOTTED_CLOCK).sum() > 0.85 * len(first) and not self.names("date"):
            # 08.01.43 is not a date if the months are impossible or the years unlikely.
            impossible = matching(first, r"^\d+\.(00|1[3-9]|[2-5]\d)|^0+\.").mean() > 0.1
            years = np.array(re.findall(r"\.\d\d\.(\d\d)", " ".join(first.to_pylist())), int)
            if impossible or np.ptp(years) > 1 or not years.any():
                return pc.replace_substring_regex(self.cells, _DOTTED_CLOCK, r"\1:\2:\3\4")
        return self.cells

    def mostly(self, pattern: str) -> bool:
        """Return whether most of the cells that have digits match a regular expression."""
        text = self.text
        sample = text.take(np.linspace(0, len(text) - 1, min(len(text), 500), dtype=int))
        if not matching(sample, r"\d").any():  # a column that is seldom filled
            sample = text.filter(matching(text, r"\d"))[:500]
        found = matching(sample, pattern) & ~matching(sample, r"^\d+ days?,? ")
        return bool(found.sum() > matching(sample, r"\d").sum() / 2)

    def cell(self, row: Any) -> str:
        """Return one cell as the file has it."""
        cell = self.cells.iloc[row] if self.typed else self.cells[int(row)].as_py()
        return "" if pd.isna(cell) else str(cell).removesuffix(STORED)

    def cite(self, rows: Mask) -> str:
        """Return the first of some cells with its place: "line 7, column 'arrival': '8:61'"."""
        row = rows.argmax()
        return f"{self.table.line(row)}, {self}: {quoted(self.cell(row))}"

    @cached_property
    def _factorized(self) -> Any:
        cells = self.cells if self.typed else self.cells.to_pandas()
        return pd.factorize(cells, use_na_sentinel=False)

    @cached_property
    def labels(self) -> list[str]:
        """The distinct values, as text."""
        return [cell_text(value).removesuffix(STORED) for value in self._factorized[1].tolist()]

    @property
    def codes(self) -> Any:
        """For each row, the position of its value in `labels`."""
        return self._factorized[0]

    def labels_equal(self, value: str) -> Mask:
        """Return which `labels` equal a value, in any letter case. A * stands for any text."""
        pattern = ".*".join(map(re.escape, headings.folded(value).split("*")))
        same = re.compile(pattern + (r"([.,]0+)?" if value.isdecimal() else ""))
        return np.array([bool(same.fullmatch(headings.folded(label))) for label in self.labels])


Roles = dict[str, Column]  # the column that plays each role


def best_headed(role: str, columns: Iterable[Column]) -> list[Column]:
    """Return the columns whose headings match a role best; none if no heading hints at it."""
    scores = {column: headings.match(column.heading, role) for column in columns}
    best = max([headings.HINT, *scores.values()])
    return [column for column in scores if scores[column] == best]
