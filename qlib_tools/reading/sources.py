"""Open delimited text, a workbook, Parquet, JSON or a DataFrame as a `Source`.

`fetch` unpacks the file and checks its size. `open_source` finds its layout from the first rows.
The rest of the file is parsed later, and only for the columns that are needed.
"""

import io
import json
import lzma
import os
import zipfile
import zlib
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from itertools import islice
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import python_calamine as calamine

from qlib.model import checks
from qlib.model.errors import QlibError
from qlib_tools.reading.delimited_text import open_text
from qlib_tools.reading.headings import Layout, Wanted
from qlib_tools.reading.messages import option
from qlib_tools.reading.streams import (
    JSON,
    OLD_EXCEL,
    PARQUET,
    ZIP,
    count_lines,
    explained,
    first_bytes,
    temporary_copy,
    unpacked,
)
from qlib_tools.reading.table import (
    Options,
    Table,
    cell_text,
    check_size,
    column_text,
    trimmed,
)
from qlib_tools.reading.table_source import BATCH_ROWS, PREVIEW_ROWS, Source
from qlib_tools.reading.workbooks import open_workbook

_IN_MEMORY = pd.DataFrame | Mapping | pd.Series | pd.Index | np.ndarray | list | tuple


def fetch(source: Any, files: ExitStack) -> Any:
    """Return a DataFrame, or a stream of unpacked bytes that is open until `files` closes."""
    stream: Any
    if hasattr(source, "read"):
        content = source.read()
        stream = io.BytesIO(content.encode("utf-8-sig") if isinstance(content, str) else content)
    elif isinstance(source, str | os.PathLike):
        stream = files.enter_context(Path(source).expanduser().open("rb"))
        stream = stream if stream.seekable() else temporary_copy(stream, files)
    else:
        return _as_frame(source)
    damaged = OSError, EOFError, RuntimeError, lzma.LZMAError, zlib.error, zipfile.BadZipFile
    with explained("unpacked", *damaged):
        stream = unpacked(stream, files)
    check_size(size=stream.seek(0, os.SEEK_END))
    head = first_bytes(stream)
    if head.startswith(PARQUET):
        from pyarrow.parquet import read_metadata

        with explained("read as Parquet", ValueError, TypeError, OSError, pa.ArrowException):
            shape = read_metadata(stream)
            check_size(rows=shape.num_rows, columns=shape.num_columns)
            return pd.read_parquet(stream)
    if found := JSON.match(head):
        # Unlike `pandas.read_json`, this leaves dates as text, since their order may be unclear.
        with explained("read as JSON with an object for each row", ValueError, TypeError):
            if found[1]:
                return pd.DataFrame(json.load(stream))
            count_lines(stream)
            rows = (json.loads(line) for line in stream if line.strip())
            batches = iter(lambda: list(islice(rows, BATCH_ROWS)), [])
            return pd.concat(map(pd.DataFrame, batches), ignore_index=True)
    return stream


def _as_frame(source: Any) -> pd.DataFrame:
    with suppress(ValueError, TypeError):
        if isinstance(source, _IN_MEMORY):
            return pd.DataFrame(source)
    raise checks.refuse("a log", "a path, an open file, a DataFrame or equal columns", source)


def open_source(content: Any, wanted: Wanted, options: Options, keyword: str = "sheet") -> Source:
    """Return the table in what `fetch` gave. `keyword` is the option that names its sheet."""
    if isinstance(content, pd.DataFrame):
        return _open_frame(content, options)
    if first_bytes(content).startswith((ZIP, OLD_EXCEL)):
        damaged = calamine.CalamineError, zipfile.BadZipFile, ElementTree.ParseError, KeyError
        with explained("opened as a workbook", *damaged):
            return open_workbook(content, wanted, options, keyword)
    if getattr(options, keyword) is not None:
        raise QlibError(f"it is a text file and has no sheets; drop {option(keyword)}")
    return open_text(content, wanted, options)


def _open_frame(frame: pd.DataFrame, options: Options) -> Source:
    check_size(rows=len(frame), columns=frame.shape[1])
    labels = frame.index
    index_names = [name or "timestamp" for name in labels.names]
    if (any(labels.names) or labels.dtype.kind in "Mm") and not set(index_names) & set(frame):
        frame = frame.reset_index(names=index_names)
    used = frame.notna().any(axis=1).to_numpy()
    head = frame.iloc[np.flatnonzero(used)[:PREVIEW_ROWS]]
    body = [list(map(cell_text, row)) for row in head.itertuples(index=False)]
    layout = Layout(list(map(str, frame.columns)), body, row_noun="index")

    def cells(index: int) -> Any:
        column = frame.iloc[used, index]
        if isinstance(column.dtype, pd.ArrowDtype):
            column = pa.array(column).to_pandas(date_as_object=False)
        if isinstance(column.dtype, pd.StringDtype):
            return trimmed(pa.array(column.fillna("")).cast(pa.string()))
        return column if column.dtype.kind in "iufMm" else column_text(column.tolist())

    def load(indices: list[int]) -> Table:
        return Table(layout, options, {i: cells(i) for i in indices}, labels[used])

    return Source(layout, load)
