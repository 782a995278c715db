"""Where the table starts among title rows, and what its columns are called."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress

from qlib.model.errors import QlibError
from qlib_tools.reading import headings
from qlib_tools.reading.messages import listed, option, quoted

HEADER_ROWS = 200  # rows looked at to find the header
PREVIEW = 1000  # and the roles of the columns

# The roles to look for, each with the column the user named for it, if any. The first is required.
Wanted = Mapping[str, str | None]
Rows = list[list[str]]

_DATA = re.compile(r"\s*([-+]?[.,]?\d|PT?\d|[A-Za-z]{3,9}[.,]? ([A-Za-z]{3,9} +)?\d.*\d{4})")
# The Standard Workload Format of clusters has no header, but fixed fields and -1 for "unknown".
_SWF, _SWF_FIELDS = ("job", "submit (s)", "wait (s)", "run (s)"), 18
_PATTERN = re.compile(r"[-ymdhst:/. ]*")


def is_data(cell: str) -> bool:
    return bool(_DATA.match(cell))


def filled(row: list[str]) -> int:
    """The length of a row without the empty cells at its end."""
    return max((i + 1 for i, cell in enumerate(row) if cell.strip()), default=0)


@dataclass(frozen=True)
class Layout:
    names: list[str]  # numbers from "1" where the table has no header
    units: list[str]  # the row of units under the header, or blanks
    body: Rows  # the first rows of data
    start: int = 0  # the rows above the data
    titles: int = 0  # the rows with text above the header
    recognised: int = 0  # the columns whose heading names a wanted role
    headed: bool = True

    def heading(self, index: int) -> str:
        name, unit = self.names[index].strip(), self.units[index].strip(" ()[]")
        return f"{name} ({unit})" if unit else name

    def locate(self, name: str, setting: str) -> int:
        """The column with this heading or number, which the user gave to the option `setting`."""
        found = headings.matches(self.names, name)
        if not found and name.isdecimal() and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        if not found:
            known = listed([name.strip() for name in self.names if name.strip()])
            raise QlibError(
                f"no column is named {quoted(name)}; give {option(setting)} one of {known}"
            )
        if len(found) > 1:
            raise QlibError(
                f"columns {' and '.join(str(i + 1) for i in found)} are each named "
                f"{quoted(name)}; give the number of one to {option(setting)}"
            )
        return found[0]

    def reference(self, index: int) -> str:
        """What to type for a column: its heading if that is safe, or else its number."""
        name = self.names[index].strip()
        plain = re.fullmatch(r"\w[\w .()/\[\]-]{0,60}", name)
        return name if plain and headings.matches(self.names, name) == [index] else str(index + 1)


def _recognised(row: list[str], wanted: Wanted) -> int:
    found: set[int] = set()
    for role, name in wanted.items():
        if name is None:
            found.update(i for i, c in enumerate(row) if headings.names(c, role))
        elif not name.isdigit():
            found.update(headings.matches(row, name))
    return len(found)


def _is_units(row: list[str]) -> bool:
    cells = [headings.folded(cell).strip("()[]") for cell in row if cell.strip()]
    known = [cell in headings.UNITS or bool(_PATTERN.fullmatch(cell)) for cell in cells]
    return any(known) and not any(map(is_data, cells))


def find_layout(rows: Rows, wanted: Wanted) -> Layout:
    """Take as header the row that names most wanted columns, or else the widest row of text."""
    best, header, data_rows, data_since = (0, 0), None, 0, False
    for index, row in enumerate(rows[:HEADER_ROWS]):
        data = sum(map(is_data, row))
        text = sum(bool(cell.strip()) for cell in row) - data
        if not text or data_rows >= 30 or row[0].startswith(";") or _is_record(rows, index):
            recognised, text = 0, 0
        else:
            recognised = _recognised(row, wanted)
        if recognised or (text and not data and not (data_rows and _among_data(rows, index))):
            score = (recognised, text - data)
            if score > best or (score == best and not data_since and not _is_units(row)):
                best, header, data_since = score, index, False
                continue
        data_rows += data > 0
        data_since |= data > 0
    if header is None or (best[0] < 2 and _is_comment(rows[header])):
        start = next((i for i, row in enumerate(rows) if filled(row) and not _is_comment(row)), 0)
        body = [row for row in rows[start:] if filled(row)]
        width = max(map(filled, body[:20]), default=0)
        names = [str(i + 1) for i in range(width)]
        if width == _SWF_FIELDS and "-1" in body[0]:
            names[: len(_SWF)] = _SWF
        return Layout(names, [""] * width, body, start, headed=False)
    names = rows[header][: filled(rows[header])]
    start, units = header + 1, [""] * len(names)
    if start < len(rows) and _is_units(rows[start]):
        start, units = start + 1, (rows[start] + units)[: len(names)]
    titles = sum(filled(row) > 0 for row in rows[:header])
    return Layout(names, units, [r for r in rows[start:] if filled(r)], start, titles, best[0])


def _is_comment(row: list[str]) -> bool:
    return bool(row) and bool(re.match(r";|# \S", row[0]) or (row[0] == "#" and len(row) == 1))


def _is_record(rows: Rows, index: int) -> bool:
    """Whether a row has a timestamp, or data in the same columns as a neighbour."""
    own = list(map(is_data, rows[index]))
    near = [list(map(is_data, row)) for row in rows[max(index - 1, 0) : index + 2]]
    stamped = any(re.search(r"\d{10}|\d:\d\d:\d\d", cell) for cell in compress(rows[index], own))
    return stamped or (any(own) and near.count(own) > 1)


def _among_data(rows: Rows, index: int) -> bool:
    """Whether a row of text sits among rows of data, as a bad row does, and not above them."""
    above = [row for row in rows[:index] if filled(row)]
    return is_data(next(cell for cell in above[-1] if cell.strip()))
