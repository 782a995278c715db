"""`Source`: a table whose layout is known from its first rows, and whose columns load on demand."""

from array import array
from collections.abc import Callable, Iterator
from copy import copy
from itertools import islice
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.csv

from qlib.model.errors import QlibError
from qlib_tools.reading.headings import Layout
from qlib_tools.reading.table import (
    Options,
    Table,
    check_size,
    column_text,
)

PREVIEW_ROWS = 1000  # the columns are identified from this many rows
BATCH_ROWS = 100_000  # rows converted at a time


class Source(NamedTuple):
    """A file's layout, and a function that loads all rows of the columns with given indices."""

    layout: Layout
    load: Callable[[list[int]], Table]

    def preview(self, options: Options) -> Table:
        """Return the first rows of every column, with a copy of the options."""
        names, body = self.layout.names, self.layout.body
        if not names:
            raise QlibError("there is no table in it")
        check_size(columns=len(names))
        cells = {
            i: column_text([row[i] if i < len(row) else "" for row in body])
            for i in range(len(names))
        }
        return Table(self.layout, copy(options), cells, range(len(body)))


def gather_columns(records: Iterator[Any], indices: list[int]) -> tuple[dict[int, Any], Any]:
    """Return a column of text for each index, and the line numbers, from (line, cells) pairs."""
    chunks: dict[int, list[Any]] = {index: [] for index in indices}
    lines = array("q")
    while True:
        flat: list[Any] = []  # a list for each row would make garbage collection slow
        for line, cells in islice(records, BATCH_ROWS):
            lines.append(line)
            flat += cells
        if not flat:
            return {i: pa.chunked_array(chunks[i], pa.string()) for i in indices}, lines
        for position, index in enumerate(indices):
            chunks[index].append(column_text(flat[position :: len(indices)]))
