"""Some columns of a source, not yet interpreted, and the rows found to be bad."""

import datetime as dt
from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from qlib.model.errors import QlibError
from qlib_tools.reading.layout import Layout
from qlib_tools.reading.messages import counted, option, printable, quoted
from qlib_tools.reading.questions import Question

MAX_ROWS = 20_000_000
MAX_BYTES = 4_000_000_000
_MEMORY_PER_ROW = 200  # bytes; benchmarks/logs.py shows the peak
_BATCH = 100_000

Mask = NDArray[np.bool_]
# Ends a number that a spreadsheet stored as a number, so that its point is never in doubt.
STORED = "e+000"


def check_size(*, rows: int = 0, size: int = 0) -> None:
    remedy = "split it into periods and analyse each"
    if size > MAX_BYTES:
        raise QlibError(f"it holds {size / 1e9:.1f} GB, over the limit of 4 GB; {remedy}")
    if rows > MAX_ROWS + 1000:  # room for titles
        raise QlibError(f"it has more rows than the limit of {MAX_ROWS:,}; {remedy}")
    if rows > _BATCH and rows * _MEMORY_PER_ROW > psutil.virtual_memory().available:
        raise QlibError(f"its {rows:,} rows or more need more memory than is free; {remedy}")


def cell_text(cell: Any) -> str:
    """Write a typed cell as text that can be read in only one way."""
    if isinstance(cell, str):
        return cell
    if cell is None or cell is pd.NaT or cell is pd.NA:
        return ""
    if isinstance(cell, float):
        if cell != cell:
            return ""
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
    """`cell_text` for many cells, trimmed. Cells all of one common type convert at once."""
    types = set(map(type, cells))
    if types == {float}:
        text = pa.array(cells).cast(pa.string())
        return pc.replace_substring_regex(text, r"^-?\d+\.\d+$", rf"\0{STORED}")
    if types <= {dt.datetime, dt.date} and not any(getattr(c, "tzinfo", None) for c in cells):
        stamps = pd.DatetimeIndex(cells)
        if (stamps.year > 1900).all():
            return pa.array(stamps).cast(pa.string())
    return trimmed(pa.array(cells if types == {str} else map(cell_text, cells), pa.string()))


@dataclass
class Table:
    """Cells by column. Each is Arrow text, or a pandas Series of numbers, dates or durations."""

    layout: Layout
    cells: dict[int, Any]
    places: Any  # the line, row or index label of each row
    place: str = "line"
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.good: Mask = np.ones(len(self.places), dtype=bool)  # wanted, and without a fault
        self.bad_rows = 0
        self._faults: list[tuple[int, str]] = []
        if not self.good.size:
            raise QlibError("it has a header but no rows of data")

    def name(self, index: int) -> str:
        return f"column {quoted(self.layout.names[index].strip())}"

    def text(self, index: int, row: int) -> str:
        cells = self.cells[index]
        cell = cells.iloc[row] if isinstance(cells, pd.Series) else cells[row].as_py()
        return "" if pd.isna(cell) else str(cell).removesuffix(STORED)

    def labels(self, index: int) -> tuple[list[str], NDArray[np.intp]]:
        """The distinct values of a column as text, and which of them each row has."""
        cells = self.cells[index]
        series = cells if isinstance(cells, pd.Series) else cells.to_pandas()
        codes, values = pd.factorize(series, use_na_sentinel=False)
        return [cell_text(value).removesuffix(STORED) for value in values.tolist()], codes

    def line(self, row: int) -> str:
        return f"{self.place} {printable(str(self.places[row]))}"

    def cite(self, index: int, row: int) -> str:
        """Such as: line 7, column 'arrival': '8:61'."""
        return f"{self.line(row)}, {self.name(index)}: {quoted(self.text(index, row))}"

    def reject(self, rows: Mask, index: int | None, reason: str) -> None:
        """Mark rows as bad, for a reason that completes a sentence about the cell or the row."""
        if (fresh := rows & self.good).any():
            row = int(fresh.argmax())
            if index is None:
                fault = f"{self.line(row)} {reason}"
            elif self.text(index, row):
                fault = f"{self.cite(index, row)} {reason}"
            else:
                fault = f"{self.line(row)}, {self.name(index)} has no value"
            self._faults.append((row, fault))
            self.bad_rows += int(fresh.sum())
            self.good &= ~rows

    def settle(self, source: str, skip_bad_rows: bool) -> None:
        """Stop at the first bad row, unless bad rows may be skipped."""
        if not self._faults:
            return
        first, rows = min(self._faults)[1], counted(self.bad_rows, "bad row")
        if not self.good.any():
            raise QlibError(f"{first}, and no other row can be used; check the choice of columns")
        if not skip_bad_rows:
            remedy = f"correct it, or leave out {rows} with {option('skip_bad_rows', True)}"
            raise Question(f"{first}; {remedy}", skip_bad_rows=True)
        self.notes.append(f"Skipped {rows} of {source}; first, {first}.")


@dataclass(frozen=True)
class Source:
    """A table whose first rows are known, and whose columns are loaded once they are chosen."""

    layout: Layout
    load: Callable[[list[int]], Table]
    place: str = "line"
    delimiter: str | None = None

    def __post_init__(self) -> None:
        if not self.layout.names:
            raise QlibError("there is no table in it")

    def preview(self) -> Table:
        """The first rows of every column."""
        body = self.layout.body
        cells = {
            i: trimmed(pa.array([row[i] if i < len(row) else "" for row in body], pa.string()))
            for i in range(len(self.layout.names))
        }
        return Table(self.layout, cells, range(len(body)), self.place, self.delimiter)


def gather(
    records: Iterator[tuple[int, Sequence[Any]]], indices: Sequence[int]
) -> tuple[dict[int, Any], NDArray[np.int64]]:
    """Turn (line, cells) records into a column of trimmed text for each index, and the lines."""
    chunks: list[list[Any]] = [[] for _ in indices]
    lines = array("q")
    while True:
        flat: list[Any] = []  # a list for each row would keep the garbage collector busy
        for line, cells in islice(records, _BATCH):
            lines.append(line)
            flat += cells
        if not flat:
            break
        for position, chunk in enumerate(chunks):
            chunk.append(column_text(flat[position :: len(indices)]))
    columns = [pa.chunked_array(chunk, pa.string()) for chunk in chunks]
    return dict(zip(indices, columns, strict=True)), np.asarray(lines)


def trimmed(text: Any) -> Any:
    """Remove padding, and turn full-width digits and no-break spaces into plain ones."""
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pc.replace_substring(pc.utf8_normalize(text, "NFKC"), "\N{MINUS SIGN}", "-")
        text = pc.replace_substring_regex(text, r"\p{Cf}", "")
    return pc.utf8_trim_whitespace(text)
