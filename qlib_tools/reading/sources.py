"""Open a file of any kind, or a DataFrame, as a table."""

import bz2
import gzip
import io
import json
import lzma
import os
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from qlib.model import checks
from qlib.model.errors import QlibError
from qlib_tools.reading.delimited import open_delimited
from qlib_tools.reading.layout import PREVIEW, Layout, Wanted
from qlib_tools.reading.messages import listed, option, printable, quoted
from qlib_tools.reading.options import Options
from qlib_tools.reading.table import Source, Table, cell_text, check_size, column_text, trimmed
from qlib_tools.reading.workbooks import open_workbook

_ZIP, _OLD_EXCEL, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
_JSON = re.compile(rb'(?:\xef\xbb\xbf)?\s*(\[)?\s*\{\s*"')
_COMPRESSED: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda stream: pa.CompressedInputStream(stream, "zstd"),
}

Content: TypeAlias = BinaryIO | pd.DataFrame


def source_name(source: Any) -> str:
    if isinstance(source, str | os.PathLike):
        return printable(Path(source).name or os.fspath(source))
    return "the data"


@contextmanager
def naming_in_errors(name: str) -> Iterator[None]:
    """Begin each error with the name of the file that caused it."""
    try:
        yield
    except QlibError as error:
        error.args = (f"{name}: {error.args[0]}",)
        raise


def fetch(source: Any, files: ExitStack) -> Content:
    """A DataFrame, or unpacked bytes that can be read more than once until `files` closes."""
    stream: BinaryIO
    if hasattr(source, "read"):
        content = source.read()
        stream = io.BytesIO(content.encode("utf-8-sig") if isinstance(content, str) else content)
    elif isinstance(source, str | os.PathLike):
        stream = files.enter_context(Path(source).expanduser().open("rb"))
        stream = stream if stream.seekable() else _copy(stream, files)
    else:
        return _as_frame(source)
    try:
        stream = _unpacked(stream, files)
    except (OSError, EOFError, RuntimeError, lzma.LZMAError, zlib.error, zipfile.BadZipFile) as e:
        raise QlibError(f"it cannot be unpacked ({quoted(e)}); fetch or save it again") from None
    check_size(size=stream.seek(0, os.SEEK_END))
    head = _head(stream)
    try:
        if head.startswith(_PARQUET):
            from pyarrow.parquet import read_metadata

            check_size(rows=read_metadata(stream).num_rows)
            return pd.read_parquet(stream)
        if found := _JSON.match(head):
            return _read_json(stream, one_array=bool(found[1]))
    except QlibError:
        raise
    except (ValueError, TypeError, OSError, pa.ArrowException) as error:
        kind = "Parquet" if head.startswith(_PARQUET) else "JSON with an object for each row"
        raise QlibError(f"it cannot be read as {kind} ({quoted(error)}); save it again") from None
    return stream


def _read_json(stream: BinaryIO, one_array: bool) -> pd.DataFrame:
    """Unlike `pandas.read_json`, this leaves dates as text, whose order may be in doubt."""
    if one_array:
        return pd.DataFrame(json.load(stream))
    rows = (json.loads(line) for line in stream if line.strip())
    parts: list[pd.DataFrame] = []
    while batch := list(islice(rows, 100_000)):
        parts.append(pd.DataFrame(batch))
        check_size(rows=sum(map(len, parts)))
    return pd.concat(parts, ignore_index=True)


def _head(stream: BinaryIO) -> bytes:
    stream.seek(0)
    head = stream.read(200)
    stream.seek(0)
    return head


def _copy(stream: Any, files: ExitStack) -> Any:
    copy = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    while copy.write(stream.read(1 << 22)):
        check_size(size=copy.tell())
    return copy


def _unpacked(stream: BinaryIO, files: ExitStack) -> BinaryIO:
    head = _head(stream)
    for signature, unpack in _COMPRESSED.items():
        if head.startswith(signature):
            return _copy(unpack(stream), files)
    if not (head.startswith(_ZIP) and zipfile.is_zipfile(stream)):
        return stream
    archive = zipfile.ZipFile(stream)
    names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/", name)]
    if {"[Content_Types].xml", "mimetype"} & set(names):  # a workbook
        return stream
    if len(names) != 1:
        raise QlibError(f"it is an archive of {listed(names)}; unpack it, and name one file")
    return _copy(archive.open(names[0]), files)


def _as_frame(source: Any) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, Mapping | pd.Series | pd.Index | np.ndarray | list | tuple):
        try:
            return pd.DataFrame(source)
        except ValueError:
            pass
    raise checks.refuse("a log", "a path, an open file, a DataFrame or equal columns", source)


def open_source(
    content: Content, wanted: Wanted, options: Options, sheet: Any, setting: str
) -> Source:
    """Find the table. `sheet` is the value of the option `setting`."""
    if isinstance(content, pd.DataFrame):
        return _open_frame(content)
    if _head(content).startswith((_ZIP, _OLD_EXCEL)):
        return open_workbook(content, wanted, None if sheet is None else str(sheet), setting)
    if sheet is not None:
        raise QlibError(f"it is a text file and has no sheets; drop {option(setting)}")
    return open_delimited(content, wanted, options.encoding, options.decimal)


def _open_frame(frame: pd.DataFrame) -> Source:
    check_size(rows=len(frame))
    labels = frame.index
    if any(labels.names) or labels.dtype.kind in "Mm":
        index_names = [n or "timestamp" for n in labels.names]
        if not set(index_names) & set(frame.columns):
            frame = frame.reset_index(names=index_names)
    names = [str(column) for column in frame.columns]
    used = frame.notna().any(axis=1).to_numpy()
    head = frame.iloc[np.flatnonzero(used)[:PREVIEW]]
    body = [list(map(cell_text, row)) for row in head.itertuples(index=False)]
    layout = Layout(names, [""] * len(names), body)

    def load(indices: list[int]) -> Table:
        cells = {index: _frame_cells(frame.iloc[used, index]) for index in indices}
        return Table(layout, cells, labels[used], place="index")

    return Source(layout, load, place="index")


def _frame_cells(column: pd.Series) -> Any:
    if isinstance(column.dtype, pd.ArrowDtype):
        column = pa.array(column).to_pandas(date_as_object=False)
    if column.dtype.kind in "iufMm":
        return column
    if isinstance(column.dtype, pd.StringDtype):
        return trimmed(pa.array(column.fillna("")).cast(pa.string()))
    return column_text(column.tolist())
