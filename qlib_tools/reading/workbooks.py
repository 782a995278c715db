"""Open the sheet of an xlsx, xls or ods workbook that holds the log."""

import re
import zipfile
from itertools import islice
from typing import Any, BinaryIO
from xml.etree import ElementTree

import python_calamine as calamine

from qlib.model.errors import QlibError
from qlib_tools.reading import headings
from qlib_tools.reading.headings import Wanted, find_layout
from qlib_tools.reading.messages import listed, option, quoted
from qlib_tools.reading.questions import Question
from qlib_tools.reading.streams import BLOCK_BYTES
from qlib_tools.reading.table import (
    MAX_COLUMNS,
    Options,
    Table,
    cell_text,
)
from qlib_tools.reading.table_source import PREVIEW_ROWS, Source, gather_columns


def open_workbook(stream: BinaryIO, wanted: Wanted, options: Options, keyword: str) -> Source:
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
            rows = islice(sheet.iter_rows(), PREVIEW_ROWS)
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
        table = Table(layout, options, *gather_columns(records, indices))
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
        while more := part.read(BLOCK_BYTES):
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
