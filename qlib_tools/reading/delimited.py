"""Tables in text files: their encoding, their delimiter and the line of each row."""

import codecs
import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from operator import itemgetter
from typing import Any, BinaryIO, TextIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from qlib.model.errors import QlibError
from qlib_tools.reading import headings
from qlib_tools.reading.layout import HEADER_ROWS, PREVIEW, Layout, Wanted, filled, find_layout
from qlib_tools.reading.messages import counted, option, quoted
from qlib_tools.reading.table import Source, Table, check_size, gather, trimmed

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950)]
_HEAD = 1 << 18


def find_encoding(head: bytes, wanted: Wanted, given: str | None) -> str:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if given is not None:
        return given
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
        return "utf-8"
    except UnicodeDecodeError:
        pass
    # Digits are the same in every code page, so a wrong guess can only garble a heading.
    names = [headings.folded(name) for name in wanted.values() if name and not name.isascii()]
    for page in _CODE_PAGES if names else ():
        if all(name in headings.folded(head.decode(page, "replace")) for name in names):
            return page
    letters = head.decode("cp1252", "replace")
    if not re.search(r"[^\x00-\x7f]{3}", letters):  # accents among plain letters
        return "cp1252"
    from charset_normalizer import from_bytes

    guess = from_bytes(head[: head.rfind(b"\n") + 1] or head, cp_isolation=_CODE_PAGES).best()
    return guess.encoding if guess else "cp1252"


def _count_lines(stream: BinaryIO) -> int:
    """Stops with an error as soon as there are too many."""
    feeds, returns, last = 0, 0, b""
    while block := stream.read(1 << 22):
        feeds += block.count(b"\n")
        returns += 0 if feeds else block.count(b"\r")
        check_size(rows=feeds or returns)
        last = block[-2:]
    stream.seek(0)
    return (feeds or returns) + (b"\n" not in last and b"\r" not in last)


def _split(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), [])


def _records(lines: list[str], delimiter: str) -> list[list[str]]:
    if delimiter == " ":
        lines = [line.strip() for line in lines]
    try:
        return list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # reported with its line when the rows are read
        return [_split(line, delimiter) for line in lines]


def _ends_in_unit(layout: Layout) -> bool:
    """Whether the second of two headings is only the unit of the first, and no wanted column."""
    names = layout.names
    return len(names) == 2 and names[1].strip() in headings.UNITS and layout.recognised < 2


def _only_numbers(layout: Layout) -> bool:
    """Whether every row is as many plain numbers as there are columns, and no 1 200 among them."""
    rows = [" ".join(row).strip() for row in layout.body]
    numbers = rf"-?[\d.]+( -?[\d.]+){{{len(layout.names) - 1}}}"
    grouped = all(re.fullmatch(r"\d{1,3}( \d{3})+(\.\d+)?", row) for row in rows)
    return not grouped and all(re.fullmatch(numbers, row) for row in rows)


def _delimiter(lines: list[str], wanted: Wanted, decimal: str | None) -> str:
    """The delimiter under which the header and the rows below it agree best."""
    declared = re.fullmatch(r'"?sep=(.)"?[\r\n]*', lines[0], re.IGNORECASE) if lines else None
    ranked: list[tuple[tuple[bool, int, bool], str]] = []
    for delimiter in declared[1] if declared else "\t;|, ":
        layout = find_layout(_records(lines, delimiter), wanted)
        names = layout.names
        fitting = sum(len(row) > 1 and filled(row) <= len(names) for row in layout.body)
        if not declared and (
            (delimiter == " " and layout.recognised < 2 and not _only_numbers(layout))
            or (delimiter == "," and _ends_in_unit(layout))
            or (delimiter == decimal and not layout.headed)
        ):
            continue  # one column, such as "arrival time", "service, min" or bare decimal commas
        if delimiter == " " and any(agree and headed for (agree, _, headed), _ in ranked):
            continue  # the spaces are inside headings and timestamps
        agree = len(names) > 1 and fitting >= len(layout.body) / 2
        ranked.append(((agree, layout.recognised, layout.headed), delimiter))
    return max(ranked, key=lambda entry: entry[0])[1]


def open_delimited(
    stream: BinaryIO, wanted: Wanted, encoding: str | None, decimal: str | None
) -> Source:
    count = _count_lines(stream)
    head = stream.read(_HEAD)
    stream.seek(0)
    encoding = find_encoding(head, wanted, encoding)
    start = head[:4096].decode(encoding, "replace")
    if len(re.findall(r"[\x00-\x08]", start)) > max(2, len(start) / 50):
        raise QlibError(
            f"it is not text or a workbook; save it as CSV or xlsx, or try {option('encoding')}"
        )
    encoding = "utf-8-sig" if encoding == "utf-8" else encoding
    with _as_text(stream, encoding) as text:
        first_lines = list(islice(text, PREVIEW))
    delimiter = _delimiter(first_lines[:HEADER_ROWS], wanted, decimal)
    layout = find_layout(_records(first_lines, delimiter), wanted)

    def load(indices: list[int]) -> Table:
        lines = range(layout.start + 1, count + 1)
        cells = _read_regular(stream, encoding, delimiter, layout, indices)
        if cells and all(len(column) == len(lines) for column in cells.values()):
            return Table(layout, cells, lines, delimiter=delimiter)
        with _as_text(stream, encoding) as text:
            return _read_rows(text, delimiter, layout, indices)

    return Source(layout, load, delimiter=delimiter)


@contextmanager
def _as_text(stream: BinaryIO, encoding: str) -> Iterator[TextIO]:
    """The stream from its start, as text. It stays open."""
    stream.seek(0)
    text = io.TextIOWrapper(stream, encoding, errors="replace", newline="")
    try:
        yield text
    finally:
        text.detach()


def _read_regular(
    stream: BinaryIO, encoding: str, delimiter: str, layout: Layout, indices: list[int]
) -> dict[int, Any] | None:
    """The fast way, for a file in which every line is a whole row."""
    if delimiter == " " or not delimiter.isascii():
        return None
    names = {index: f"f{index}" for index in indices}
    stream.seek(0)
    try:
        found = pyarrow.csv.read_csv(
            stream,
            pyarrow.csv.ReadOptions(
                skip_rows=layout.start,
                column_names=[f"f{index}" for index in range(len(layout.names))],
                encoding=encoding.removesuffix("-sig"),
                use_threads=False,
            ),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                include_columns=list(names.values()),
                column_types=dict.fromkeys(names.values(), pa.string()),
            ),
        )
    except (pa.ArrowInvalid, UnicodeError):
        return None
    cells = {index: trimmed(found[name]) for index, name in names.items()}
    # Empty rows, a code fence, an end-of-file mark and quotes after padding need the slow way.
    odd = any(pc.any(pc.starts_with(c, mark)).as_py() for c in cells.values() for mark in '`\x1a"')
    blank = pc.any(pc.equal(cells[indices[0]], "")).as_py()
    return None if odd or blank or not len(found) else cells


def _read_rows(text: TextIO, delimiter: str, layout: Layout, indices: list[int]) -> Table:
    width = len(layout.names)
    first = indices[0]
    pick = itemgetter(*indices) if len(indices) > 1 else itemgetter(slice(first, first + 1))
    long: list[int] = []
    short: list[int] = []
    misquoted: list[int] = []

    def rows() -> Iterator[tuple[int, Sequence[str]]]:
        above = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
        offset = max((above.line_num for _ in islice(above, layout.start)), default=0)
        reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=True)
        line = offset + 1
        while True:
            try:
                for row in reader:
                    if len(row) == width and row[first].strip():
                        yield line, pick(row)
                    elif "".join(row).strip(" \t\xa0\x1a`"):
                        if len(row) < width:
                            short.append(line)
                        elif filled(row) > width:
                            long.append(line)
                        yield line, [row[i] if i < len(row) else "" for i in indices]
                    line = offset + reader.line_num + 1
                return
            except csv.Error:
                if offset + reader.line_num > line:  # the quote has swallowed other rows
                    raise QlibError(
                        f"line {line} opens a quotation mark that is not closed; remove or close it"
                    ) from None
                misquoted.append(line)
                yield line, [""] * len(indices)
                line += 1

    try:
        cells, lines = gather(rows(), indices)
    except csv.Error as error:
        raise QlibError(f"its header cannot be read ({error}); save it as CSV again") from None
    table = Table(layout, cells, lines, delimiter=delimiter)
    table.reject(np.isin(lines, misquoted), None, "has a stray quotation mark or an overlong field")
    table.reject(
        np.isin(lines, long),
        None,
        f"has more fields than the header's {width} (quote any value with {quoted(delimiter)})",
    )
    if short:
        table.notes.append(
            f"Took the last fields to be missing in {counted(len(short), 'row')} shorter than "
            f"the header, from line {short[0]}."
        )
    return table
