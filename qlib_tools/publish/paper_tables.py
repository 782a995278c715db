"""Turn a pandoc table into a call of `booktabs` in report/paper.typ, with the chosen cells."""

import re
from collections.abc import Callable

from qlib import QlibError
from qlib.model import checks
from qlib_tools.publish.pandoc import Node, Nodes, plain_text, raw_typst, typst_content

_ALIGNMENTS = {"AlignRight": "right", "AlignCenter": "center"}


def typeset_table(table: Node, columns: str = "", rows: str = "") -> Nodes:
    """Return typst code for a table: all of it, or the `columns` and `rows` that the paper asks."""
    _, _, layout, (_, head), bodies, _ = table["c"]
    if not head:
        raise QlibError("a table needs a row of headings")
    headings = _cells(head[0])
    body = [_cells(row) for *_, part in bodies for row in part]
    names = list(map(plain_text, headings))

    def column_named(name: str) -> int:
        return names.index(checks.one_of("a column", name.replace("$", "").strip(), names))

    def rows_where(condition: str) -> list[int]:
        heading, equals, value = map(str.strip, condition.rpartition("="))
        if not equals:
            raise checks.refuse("rows", "like 1-3,5 or HEADING=VALUE", condition)
        texts = [plain_text(row[column_named(heading)]) for row in body]
        checks.one_of(heading, value, dict.fromkeys(texts))
        return [index for index, text in enumerate(texts) if text == value]

    across = _select("columns", columns, len(names), lambda name: [column_named(name)])
    down = dict.fromkeys(_select("rows", rows, len(body), rows_where))  # each row only once
    alignments = "".join(_ALIGNMENTS.get(layout[i][0]["t"], "left") + ", " for i in across)
    code = [raw_typst(f"booktabs(({alignments})")]
    for row in headings, *(body[i] for i in down):
        for i in across:
            code += raw_typst(", "), *typst_content(row[i])
    return [*code, raw_typst(")")]


def _cells(row: list) -> list[Nodes]:
    """Return the inline nodes of each cell in a row."""
    cells = [blocks for *_, blocks in row[1]]
    if any(block["t"] not in ("Plain", "Para") for blocks in cells for block in blocks):
        raise QlibError("the cells of a table can hold only a line of text each")
    return [[inline for block in blocks for inline in block["c"]] for blocks in cells]


def _select(option: str, choice: str, count: int, look_up: Callable[[str], list[int]]) -> list[int]:
    """Return the indices for a list such as "1, 3-5, Load". `look_up` finds the items in words."""
    indices: list[int] = []
    for item in filter(None, map(str.strip, choice.split(";" if ";" in choice else ","))):
        if numbers := re.fullmatch(r"(\d+)(?:-(\d+))?", item):
            first, last = map(int, numbers.groups(numbers[1]))
            if not 1 <= first <= last <= count:
                raise checks.refuse(option, f"between 1 and {count}", item)
            indices += range(first - 1, last)
        else:
            indices += look_up(item)
    return indices or list(range(count))
