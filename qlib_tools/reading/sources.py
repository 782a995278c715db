"""Open delimited text, a workbook, Parquet, JSON or a DataFrame as a `Table`.

`fetch` unpacks the file and checks its size. `open_source` finds its layout from the first rows.
The rest of the file is parsed later, and only for the columns that are needed.
"""

import bz2
import codecs
import csv
import gzip
import io
import json
import lzma
import os
import re
import tempfile
import zipfile
import zlib
from array import array
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from copy import copy
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import python_calamine as calamine

from qlib.model import checks
from qlib.model.errors import QlibError
from qlib_tools.reading import headings
from qlib_tools.reading.headings import Layout, Wanted, find_layout, width
from qlib_tools.reading.messages import counted, listed, option, quoted
from qlib_tools.reading.questions import Question
from qlib_tools.reading.table import (
    MAX_COLUMNS,
    Options,
    Table,
    cell_text,
    check_size,
    column_text,
    trimmed,
)

_PREVIEW = 1000  # the columns are identified from this many rows
_BATCH = 100_000  # rows converted at a time
_BLOCK = 1 << 22  # bytes read at a time, and the longest line that is always accepted
_ZIP, _OLD_EXCEL, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
_IN_MEMORY = pd.DataFrame | Mapping | pd.Series | pd.Index | np.ndarray | list | tuple
_JSON = re.compile(rb'(?:\xef\xbb\xbf)?\s*(\[)?\s*\{\s*"')
_COMPRESSED: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda stream: pa.CompressedInputStream(stream, "zstd"),
}
_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}
_CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950)]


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


def fetch(source: Any, files: ExitStack) -> Any:
    """Return a DataFrame, or a stream of unpacked bytes that is open until `files` closes."""
    stream: Any
    if hasattr(source, "read"):
        content = source.read()
        stream = io.BytesIO(content.encode("utf-8-sig") if isinstance(content, str) else content)
    elif isinstance(source, str | os.PathLike):
        stream = files.enter_context(Path(source).expanduser().open("rb"))
        stream = stream if stream.seekable() else _copy(stream, files)
    else:
        return _as_frame(source)
    damaged = OSError, EOFError, RuntimeError, lzma.LZMAError, zlib.error, zipfile.BadZipFile
    with _explained("unpacked", *damaged):
        stream = _unpacked(stream, files)
    check_size(size=stream.seek(0, os.SEEK_END))
    head = _head(stream)
    if head.startswith(_PARQUET):
        from pyarrow.parquet import read_metadata

        with _explained("read as Parquet", ValueError, TypeError, OSError, pa.ArrowException):
            shape = read_metadata(stream)
            check_size(rows=shape.num_rows, columns=shape.num_columns)
            return pd.read_parquet(stream)
    if found := _JSON.match(head):
        # Unlike `pandas.read_json`, this leaves dates as text, since their order may be unclear.
        with _explained("read as JSON with an object for each row", ValueError, TypeError):
            if found[1]:
                return pd.DataFrame(json.load(stream))
            _count_lines(stream)
            rows = (json.loads(line) for line in stream if line.strip())
            batches = iter(lambda: list(islice(rows, _BATCH)), [])
            return pd.concat(map(pd.DataFrame, batches), ignore_index=True)
    return stream


@contextmanager
def _explained(action: str, *errors: type[Exception]) -> Iterator[None]:
    """Turn a library's errors into a QlibError that says which action failed."""
    try:
        yield
    except QlibError:
        raise
    except errors as error:
        raise QlibError(f"it cannot be {action} ({quoted(error)}); save it again") from None


def _as_frame(source: Any) -> pd.DataFrame:
    with suppress(ValueError, TypeError):
        if isinstance(source, _IN_MEMORY):
            return pd.DataFrame(source)
    raise checks.refuse("a log", "a path, an open file, a DataFrame or equal columns", source)


def _head(stream: BinaryIO, size: int = 200) -> bytes:
    stream.seek(0)
    head = stream.read(size)
    stream.seek(0)
    return head


def _blocks(stream: BinaryIO) -> Iterator[bytes]:
    """Yield a file's bytes in blocks. Raise QlibError at a block of text with no line break."""
    block = stream.read(_BLOCK)
    json_array = (found := _JSON.match(block)) and found[1]
    has_lines = not (json_array or block.startswith((_ZIP, _OLD_EXCEL, _PARQUET)))
    while block:
        if has_lines and len(block) == _BLOCK and b"\n" not in block and b"\r" not in block:
            raise QlibError(
                "it has a line longer than the limit of 4 MB; save it with a line for each customer"
            )
        yield block
        block = stream.read(_BLOCK)


def _copy(stream: Any, files: ExitStack) -> Any:
    """Return a temporary file with the stream's bytes, which can be read more than once."""
    file = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    for block in _blocks(stream):
        file.write(block)
        check_size(size=file.tell())
    return file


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
        check_size(size=sum(part.file_size for part in archive.infolist()))
        return stream
    if len(names) != 1:
        raise QlibError(f"it is an archive of {listed(names)}; unpack it, and name one file")
    return _copy(archive.open(names[0]), files)


def open_source(content: Any, wanted: Wanted, options: Options, keyword: str = "sheet") -> Source:
    """Return the table in what `fetch` gave. `keyword` is the option that names its sheet."""
    if isinstance(content, pd.DataFrame):
        return _open_frame(content, options)
    if _head(content).startswith((_ZIP, _OLD_EXCEL)):
        damaged = calamine.CalamineError, zipfile.BadZipFile, ElementTree.ParseError, KeyError
        with _explained("opened as a workbook", *damaged):
            return _open_workbook(content, wanted, options, keyword)
    if getattr(options, keyword) is not None:
        raise QlibError(f"it is a text file and has no sheets; drop {option(keyword)}")
    return _open_text(content, wanted, options)


def _gather(records: Iterator[Any], indices: list[int]) -> tuple[dict[int, Any], Any]:
    """Return a column of text for each index, and the line numbers, from (line, cells) pairs."""
    chunks: dict[int, list[Any]] = {index: [] for index in indices}
    lines = array("q")
    while True:
        flat: list[Any] = []  # a list for each row would make garbage collection slow
        for line, cells in islice(records, _BATCH):
            lines.append(line)
            flat += cells
        if not flat:
            return {i: pa.chunked_array(chunks[i], pa.string()) for i in indices}, lines
        for position, index in enumerate(indices):
            chunks[index].append(column_text(flat[position :: len(indices)]))


# DataFrames


def _open_frame(frame: pd.DataFrame, options: Options) -> Source:
    check_size(rows=len(frame), columns=frame.shape[1])
    labels = frame.index
    index_names = [name or "timestamp" for name in labels.names]
    if (any(labels.names) or labels.dtype.kind in "Mm") and not set(index_names) & set(frame):
        frame = frame.reset_index(names=index_names)
    used = frame.notna().any(axis=1).to_numpy()
    head = frame.iloc[np.flatnonzero(used)[:_PREVIEW]]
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


# Delimited text


def _open_text(stream: BinaryIO, wanted: Wanted, options: Options) -> Source:
    line_count = _count_lines(stream)
    encoding = _find_encoding(_head(stream, 1 << 18), wanted, options.encoding)
    start = _head(stream, 4096).decode(encoding, "replace")
    if len(re.findall(r"[\x00-\x08]", start)) > max(2, len(start) / 50):
        raise QlibError(
            f"it is not text or a workbook; save it as CSV or xlsx, or try {option('encoding')}"
        )
    with _as_text(stream, encoding) as text:
        first_lines = list(islice(text, _PREVIEW))
    delimiter = _find_delimiter(first_lines[: headings.HEADER_ROWS], wanted, options.decimal)
    layout = find_layout(_split(first_lines, delimiter), wanted)
    layout.delimiter = delimiter

    def load(indices: list[int]) -> Table:
        lines = range(layout.start + 1, line_count + 1)
        cells = _read_with_arrow(stream, encoding, layout, indices)
        if cells and len(cells[indices[0]]) == len(lines):
            return Table(layout, options, cells, lines)
        with _as_text(stream, encoding) as text:
            return _read_row_by_row(text, layout, options, indices)

    return Source(layout, load)


def _count_lines(stream: BinaryIO) -> int:
    """Return the number of lines. Raise QlibError as soon as there are too many."""
    feeds, returns, block = 0, 0, b""
    for block in _blocks(stream):
        feeds += block.count(b"\n")
        returns += 0 if feeds else block.count(b"\r")
        check_size(rows=feeds or returns)
    stream.seek(0)
    return (feeds or returns) + (not re.search(rb"[\r\n]", block[-2:]))


def _find_encoding(head: bytes, wanted: Wanted, given: str | None) -> str:
    for encoding, marks in _BYTE_ORDER_MARKS.items():
        if head.startswith(marks):
            return encoding
    if given is not None:
        return given
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    with suppress(UnicodeDecodeError):
        codecs.getincrementaldecoder("utf-8")().decode(head)
        return "utf-8"
    # Digits are the same in every code page, so a wrong choice can only garble text.
    names = [headings.folded(name) for name in wanted.values() if name and not name.isascii()]
    for page in _CODE_PAGES if names else ():
        if all(name in headings.folded(head.decode(page, "replace")) for name in names):
            return page
    if not re.search(rb"[\x80-\xff]{3}", head):  # single accents among plain letters
        return "cp1252"
    from charset_normalizer import from_bytes

    guess = from_bytes(head[: head.rfind(b"\n") + 1] or head, cp_isolation=_CODE_PAGES).best()
    return guess.encoding if guess else "cp1252"


@contextmanager
def _as_text(stream: BinaryIO, encoding: str) -> Iterator[Any]:
    """Give the stream from its start as text, and leave it open afterwards."""
    stream.seek(0)
    text = io.TextIOWrapper(stream, encoding, errors="replace", newline="")
    try:
        yield text
    finally:
        text.detach()


def _split(lines: list[str], delimiter: str) -> headings.Rows:
    """Return the cells of the first lines, cut off just past the limit on columns."""

    def parse(lines: list[str]) -> headings.Rows:
        rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        return [row[: MAX_COLUMNS + 1] for row in rows]

    try:
        return parse([line.strip() for line in lines] if delimiter == " " else lines)
    except csv.Error:  # this is reported, with its line, when all the rows are read
        return [row for line in lines for row in parse([line[:100_000]])]


def _find_delimiter(lines: list[str], wanted: Wanted, decimal: str | None) -> str:
    """Return the delimiter with which the header and the rows below it agree best."""
    if declared := re.fullmatch(r'(?i)"?sep=(.)"?[\r\n]*', "".join(lines[:1])):
        return declared[1]
    scores: dict[str, tuple[bool, int, bool]] = {}
    for delimiter in "\t;|, ":
        layout = find_layout(_split(lines, delimiter), wanted)
        names, unrecognised = layout.names, layout.recognised < 2
        if delimiter == " ":  # spaces are more often inside headings and timestamps
            other_fits = any(agree and header for agree, _, header in scores.values())
            unlikely = other_fits or (unrecognised and not _only_numbers(layout))
        else:  # one column, headed "service, min" or holding decimal commas
            with_unit = len(names) == 2 and names[1].strip() in headings.UNITS and unrecognised
            unlikely = with_unit and delimiter == ","
            unlikely |= delimiter == decimal and not layout.has_header
        if not unlikely:
            fitting = sum(len(row) > 1 and width(row) <= len(names) for row in layout.body)
            agree = len(names) > 1 and fitting >= len(layout.body) / 2
            scores[delimiter] = agree, layout.recognised, layout.has_header
    return max(scores, key=scores.__getitem__)


def _only_numbers(layout: Layout) -> bool:
    """Return whether each row has one plain number for each column, and is not like "1 200"."""
    rows = [" ".join(row).strip() for row in layout.body]
    numbers = rf"-?[\d.]+( -?[\d.]+){{{len(layout.names) - 1}}}"
    grouped = all(re.fullmatch(r"\d{1,3}( \d{3})+(\.\d+)?", row) for row in rows)
    return not grouped and all(re.fullmatch(numbers, row) for row in rows)


def _read_with_arrow(
    stream: BinaryIO, encoding: str, layout: Layout, indices: list[int]
) -> dict[int, Any] | None:
    """Return the columns if every line is a whole row, or else None. This is the fast parser."""
    if layout.delimiter == " ":
        return None
    names = list(map(str, indices))
    stream.seek(0)
    try:
        found = pyarrow.csv.read_csv(
            stream,
            pyarrow.csv.ReadOptions(
                skip_rows=layout.start,
                column_names=list(map(str, range(len(layout.names)))),
                encoding=encoding.removesuffix("-sig"),
                use_threads=False,
            ),
            pyarrow.csv.ParseOptions(delimiter=layout.delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                include_columns=names, column_types=dict.fromkeys(names, pa.string())
            ),
        )
    except ValueError:
        return None
    cells = {index: trimmed(found[str(index)]) for index in indices}
    # Empty rows, a code fence, an end-of-file mark and quotes after padding need the slow parser.
    odd = any(pc.any(pc.starts_with(c, mark)).as_py() for c in cells.values() for mark in '`\x1a"')
    return None if odd or pc.any(pc.equal(cells[indices[0]], "")).as_py() else cells


def _read_row_by_row(text: Any, layout: Layout, options: Options, indices: list[int]) -> Table:
    """Return the columns of an irregular file, with the line of each row and its faults."""
    size, first = len(layout.names), indices[0]
    pick = itemgetter(*indices) if len(indices) > 1 else itemgetter(slice(first, first + 1))
    dialect: Any = {"delimiter": layout.delimiter, "skipinitialspace": True}
    long: list[int] = []
    short: list[int] = []
    misquoted: list[int] = []

    def records() -> Iterator[Any]:
        above = csv.reader(text, **dialect)
        offset = max((above.line_num for _ in islice(above, layout.start)), default=0)
        reader = csv.reader(text, strict=True, **dialect)
        line = offset + 1
        while True:
            try:
                for row in reader:
                    if len(row) == size and row[first].strip():
                        yield line, pick(row)
                    elif "".join(row).strip(" \t\xa0\x1a`"):
                        if len(row) < size:
                            short.append(line)
                        elif width(row) > size:
                            long.append(line)
                        yield line, pick(row + [""] * size)
                    line = offset + reader.line_num + 1
                return
            except csv.Error:
                if offset + reader.line_num > line:  # the quoted field ran on into other rows
                    raise QlibError(
                        f"line {line} opens a quotation mark that is not closed; remove or close it"
                    ) from None
                misquoted.append(line)
                yield line, [""] * len(indices)
                line += 1

    with _explained("read as CSV", csv.Error):
        table = Table(layout, options, *_gather(records(), indices))
    table.reject(np.isin(table.lines, misquoted), "has a stray quotation mark or an overlong field")
    table.reject(
        np.isin(table.lines, long),
        f"has more fields than the header's {size} (quote any value with {layout.delimiter!r})",
    )
    if short:
        table.note(
            f"Took the last fields to be missing in {counted(len(short), 'row')} shorter than "
            f"the header, from line {short[0]}."
        )
    return table


# Workbooks: xlsx, xls and ods


def _open_workbook(stream: BinaryIO, wanted: Wanted, options: Options, keyword: str) -> Source:
    """Open the sheet that the option `keyword` names, or else the one that looks like a log."""
    book = calamine.CalamineWorkbook.from_filelike(stream)
    listing = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
    titles = [s.name for s in listing if s.visible == calamine.SheetVisibleEnum.Visible]
    if (given := getattr(options, keyword)) is not None:
        every = [s.name for s in listing]
        if not (titles := [every[i] for i in headings.find(every, str(given))]):
            raise QlibError(
                f"no sheet is named {quoted(given)}; give {option(keyword)} {listed(every)}"
            )
    sheets, scores = {}, {}
    first_role = dict(islice(wanted.items(), 1))
    for title in titles:
        error_rows = _scan_xlsx(stream, title, keyword)
        if (sheet := book.get_sheet_by_name(title)).start is not None:
            rows = islice(sheet.iter_rows(), _PREVIEW)
            layout = find_layout([list(map(cell_text, r[: MAX_COLUMNS + 1])) for r in rows], wanted)
            sheets[title] = sheet, layout, error_rows
            has_data = any(headings.is_data(cell) for row in layout.body for cell in row)
            has_role = headings.count_recognised(layout.names, first_role) > 0
            scores[title] = has_data, has_role, min(layout.recognised, 2)
    best = [title for title in scores if scores[title] == max(scores.values())]
    if not best:
        raise QlibError("there is no table in it")
    if len(best) > 1:
        raise Question(
            f"sheets {' and '.join(map(quoted, best))} may each hold a log; "
            f"choose one with {option(keyword)}",
            **{keyword: max(best, key=lambda title: sheets[title][0].height)},
        )
    sheet, layout, error_rows = sheets[best[0]]
    layout.row_noun = "row"

    def is_empty(row: list[Any], first: int) -> bool:
        return isinstance(row[first], str) and not "".join(map(str, row)).strip()

    def load(indices: list[int]) -> Table:
        records = (
            (line, [row[i] for i in indices])
            for line, row in enumerate(sheet.iter_rows(), start=1)
            if line > layout.start and (line in error_rows or not is_empty(row, indices[0]))
        )
        table = Table(layout, options, *_gather(records, indices))
        if len(book.sheet_names) > 1:
            table.note(f"Read sheet {quoted(best[0])}.")
        return table

    return Source(layout, load)


def _scan_xlsx(stream: BinaryIO, title: str, keyword: str) -> set[int]:
    """Return the rows of an xlsx sheet with errors such as #N/A, which calamine shows as empty.

    Calamine allocates the whole rectangle up to the last cell, and ends the process if it cannot.
    So this also raises QlibError for a sheet with a stray cell far outside its table.
    """
    archive = zipfile.ZipFile(stream) if zipfile.is_zipfile(stream) else None
    if not archive or "xl/workbook.xml" not in archive.namelist():
        return set()
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    sheet = {sheet.get("name"): sheet for sheet in sheets}[title]
    link = next(value for key, value in sheet.items() if key.endswith("}id"))
    path = "xl/" + {x.get("Id"): x.attrib["Target"] for x in links}[link].removeprefix("/xl/")
    error_rows: set[int] = set()
    height, letters, block = 0, {b"Z"}, b""
    with archive.open(path) as part:
        while more := part.read(_BLOCK):
            block = block[-200:] + more
            letters.update(re.findall(rb' r="([A-Z]{2,3})\d+"[^>/]*>', block))
            if last_cell := re.match(rb'(?s).* r="[A-Z]+(\d+)"[^>/]*>', block):
                height = max(height, int(last_cell[1]))
            if b't="e"' in block:
                error_rows.update(map(int, re.findall(rb' r="[A-Z]+(\d+)"[^>]* t="e"', block)))
    column = max(letters, key=lambda name: (len(name), name))
    columns = sum((letter - ord("@")) * 26**place for place, letter in enumerate(column[::-1]))
    if height * columns > max(30_000_000, archive.getinfo(path).file_size):
        raise QlibError(
            f"sheet {quoted(title)} has stray cells as far as column {column.decode()} and row "
            f"{height:,}, which makes it too large to load; delete them, save the table as CSV, "
            f"or choose another sheet with {option(keyword)}"
        )
    return error_rows
