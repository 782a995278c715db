"""Tables in workbooks: xlsx, xls and ods."""

import re
import zipfile
from itertools import islice
from typing import Any, BinaryIO, NamedTuple
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from qlib.model.errors import QlibError
from qlib_tools.reading import headings
from qlib_tools.reading.layout import PREVIEW, Layout, Wanted, find_layout, is_data
from qlib_tools.reading.messages import listed, option, quoted
from qlib_tools.reading.questions import Question
from qlib_tools.reading.table import Source, Table, cell_text, check_size, gather

_LAST_ROW = re.compile(rb'.* r="[A-Z]+(\d+)"[^>/]*>', re.DOTALL)
_FAR_COLUMN = re.compile(rb' r="([A-Z]{2,3})\d+"[^>/]*>')
_ERROR_ROW = re.compile(rb' r="[A-Z]+(\d+)"[^>]* t="e"')


class _Sheet(NamedTuple):
    title: str
    page: Any
    layout: Layout
    error_rows: set[int]


def open_workbook(stream: BinaryIO, wanted: Wanted, title: str | None, setting: str) -> Source:
    """The sheet with this `title`, which is the option `setting`, or else the one with a log."""
    try:
        archive = zipfile.ZipFile(stream) if zipfile.is_zipfile(stream) else None
        if archive:
            check_size(size=sum(part.file_size for part in archive.infolist()))
        stream.seek(0)
        book = CalamineWorkbook.from_filelike(stream)
        sheets = []
        for name in _titles(book, title, setting):
            error_rows = _survey(archive, name, setting) if archive else set()
            if (page := book.get_sheet_by_name(name)).start is not None:
                rows = [list(map(cell_text, row)) for row in islice(page.iter_rows(), PREVIEW)]
                sheets.append(_Sheet(name, page, find_layout(rows, wanted), error_rows))
    except (CalamineError, zipfile.BadZipFile, ElementTree.ParseError, KeyError) as error:
        raise QlibError(
            f"it cannot be opened as a workbook ({quoted(error)}); save it as xlsx or CSV again"
        ) from None
    sheet = _likeliest(sheets, wanted, setting)

    def load(indices: list[int]) -> Table:
        records = (
            (line, [row[i] for i in indices])
            for line, row in enumerate(sheet.page.iter_rows(), start=1)
            if line > sheet.layout.start
            and (line in sheet.error_rows or not _only_spaces(row, indices[0]))
        )
        table = Table(sheet.layout, *gather(records, indices), place="row")
        if len(book.sheet_names) > 1:
            table.notes.append(f"Read sheet {quoted(sheet.title)}.")
        return table

    return Source(sheet.layout, load, place="row")


def _only_spaces(row: list[Any], first: int) -> bool:
    return isinstance(row[first], str) and not "".join(map(str, row)).strip()


def _titles(book: Any, title: str | None, setting: str) -> list[str]:
    sheets = [s for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
    if title is None:
        return [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible]
    titles = [s.name for s in sheets]
    if found := headings.matches(titles, title):
        return [titles[i] for i in found]
    raise QlibError(f"no sheet is named {quoted(title)}; give {option(setting)} {listed(titles)}")


def _likeliest(sheets: list[_Sheet], wanted: Wanted, setting: str) -> _Sheet:
    role, name = next(iter(wanted.items()))

    def likeness(sheet: _Sheet) -> tuple[bool, bool, int]:
        names = sheet.layout.names
        has_data = any(is_data(cell) for row in sheet.layout.body for cell in row)
        hinted = any(headings.names(heading, role) for heading in names)
        has_role = bool(headings.matches(names, name)) if name else hinted
        return has_data, has_role, min(sheet.layout.recognised, 2)

    if not sheets:
        raise QlibError("there is no table in it")
    most = max(map(likeness, sheets))
    best = [sheet for sheet in sheets if likeness(sheet) == most]
    if len(best) > 1:
        raise Question(
            f"sheets {' and '.join(quoted(sheet.title) for sheet in best)} may each hold a log; "
            f"choose one with {option(setting)}",
            **{setting: max(best, key=lambda sheet: sheet.page.height).title},
        )
    return best[0]


def _survey(archive: zipfile.ZipFile, title: str, setting: str) -> set[int]:
    """The rows of an xlsx sheet that hold errors such as #N/A, which calamine shows as empty.

    Calamine also allocates the whole rectangle up to the last cell, and ends the process if it
    cannot. So a sheet with a stray cell far outside its table is refused here.
    """
    if "xl/workbook.xml" not in archive.namelist():
        return set()
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    sheet = {sheet.get("name"): sheet for sheet in sheets}[title]
    link = next(value for key, value in sheet.items() if key.endswith("}id"))
    path = "xl/" + {x.get("Id"): x.attrib["Target"] for x in links}[link].removeprefix("/xl/")
    error_rows: set[int] = set()
    height, letters, block = 0, {b"Z"}, b""
    with archive.open(path) as part:
        while more := part.read(1 << 22):
            block = block[-200:] + more
            letters.update(_FAR_COLUMN.findall(block))
            if last := _LAST_ROW.match(block):
                height = max(height, int(last[1]))
            if b't="e"' in block:
                error_rows.update(map(int, _ERROR_ROW.findall(block)))
    column = max(letters, key=lambda name: (len(name), name))
    width = sum((letter - ord("@")) * 26**place for place, letter in enumerate(column[::-1]))
    if height * width > max(30_000_000, archive.getinfo(path).file_size):
        raise QlibError(
            f"sheet {quoted(title)} has stray cells as far as column {column.decode()} and row "
            f"{height:,}, which makes it too large to load; delete them, save the table as CSV, "
            f"or choose another sheet with {option(setting)}"
        )
    return error_rows
