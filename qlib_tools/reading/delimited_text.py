"""Open CSV and other delimited text: find its encoding and delimiter, and parse its rows."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from operator import itemgetter
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from qlib.model.errors import QlibError
from qlib_tools.reading import headings
from qlib_tools.reading.headings import Layout, Wanted, find_layout, width
from qlib_tools.reading.messages import counted, option
from qlib_tools.reading.streams import count_lines, explained, first_bytes
from qlib_tools.reading.table import (
    MAX_COLUMNS,
    Options,
    Table,
    trimmed,
)
from qlib_tools.reading.table_source import PREVIEW_ROWS, Source, gather_columns

_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}
_CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950)]


def open_text(stream: BinaryIO, wanted: Wanted, options: Options) -> Source:
    line_count = count_lines(stream)
    encoding = _find_encoding(first_bytes(stream, 1 << 18), wanted, options.encoding)
    start = first_bytes(stream, 4096).decode(encoding, "replace")
    if len(re.findall(r"[\x00-\x08]", start)) > max(2, len(start) / 50):
        raise QlibError(
            f"it is not text or a workbook; save it as CSV or xlsx, or try {option('encoding')}"
        )
    with _as_text(stream, encoding) as text:
        first_lines = list(islice(text, PREVIEW_ROWS))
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

    with explained("read as CSV", csv.Error):
        table = Table(layout, options, *gather_columns(records(), indices))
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
