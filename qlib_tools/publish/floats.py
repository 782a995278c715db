"""Set the paper's figures and tables, as calls of the functions in report/paper.typ."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from qlib.model import checks
from qlib.model.errors import QlibError
from qlib_tools.publish.pandoc import Node, Nodes, node, plain_text
from qlib_tools.publish.results import Picture

_ALIGN = {"AlignRight": "right", "AlignCenter": "center"}


def raw(code: str) -> Node:
    return node("RawInline", "typst", code)


def quoted(text: str) -> str:
    """A typst string."""
    return '"' + re.sub(r'["\\]|[\x00-\x1f]', lambda m: f"\\u{{{ord(m[0]):x}}}", text) + '"'


def drawing(file: str, picture: Picture, options: Mapping[str, str]) -> Nodes:
    _only(options, "width")
    if not re.fullmatch(r"(100|[1-9]\d?)%", width := options.get("width", "100%")):
        raise checks.refuse("width", "a share of the line, such as 70%", width)
    # The size is the PNG's even for a drawing, so that pages break alike with either.
    across, down = picture.pixels
    arguments = f"{quoted(file)}, {width}, {down} / {across}, alt: {quoted(picture.alt)}"
    return [raw(f"drawing({arguments})")]


def table(source: Node, options: Mapping[str, str]) -> Nodes:
    _only(options, "columns", "rows")
    _, _, layout, (_, head), bodies, _ = source["c"]
    if not head:
        raise QlibError("a table needs a row of headings")
    headings, *rows = [
        [[inline for block in cell[4] for inline in _inlines(block)] for cell in row[1]]
        for row in [head[0], *(row for body in bodies for row in body[3])]
    ]
    names = [plain_text(heading) for heading in headings]
    columns = _choose_columns(options.get("columns"), names)
    rows = [rows[i] for i in _choose_rows(options.get("rows"), names, rows)]
    align = "".join(_ALIGN.get(layout[i][0]["t"], "left") + ", " for i in columns)
    inlines = [raw(f"booktabs(({align})")]
    for row in [headings, *rows]:
        for i in columns:
            inlines += [raw(", "), *content(row[i])]
    return [*inlines, raw(")")]


def content(inlines: Nodes) -> Nodes:
    """A typst content block. Code comes first, so that a leading "=" or "1." is only text."""
    return [raw("[#none;"), *inlines, raw("]")]


def captioned(body: Nodes, caption: Nodes, label: str, classes: Sequence[str]) -> Node:
    """A numbered figure or table. It floats, unless it has the class `here`."""
    kind = "image" if label.startswith("fig:") else "table"
    placement = "none" if "here" in classes else "auto"
    start = raw(f"#figure(kind: {kind}, placement: {placement}, ")
    end = raw(f") <{label}>" if label else ")")
    return node("Plain", [start, *body, raw(", caption: "), *content(caption), end])


def _inlines(block: Node) -> Nodes:
    if block["t"] not in ("Plain", "Para"):
        raise QlibError("the cells of a table can hold only a line of text each")
    return block["c"]


def _only(options: Mapping[str, str], *allowed: str) -> None:
    for key in options:
        checks.one_of("the option", key, allowed)


def _positions(what: str, item: str, count: int) -> list[int] | None:
    """The indices that "3" or "2-5" means, or None if the item is not of that form."""
    if not (found := re.fullmatch(r"(\d+)(?:-(\d+))?", item)):
        return None
    first, last = int(found[1]), int(found[2] or found[1])
    if not 1 <= first <= last <= count:
        raise checks.refuse(what, f"between 1 and {count}", item)
    return list(range(first - 1, last))


def _items(choice: str) -> list[str]:
    return [item.strip() for item in choice.split(";" if ";" in choice else ",") if item.strip()]


def _column(name: str, names: list[str]) -> int:
    return names.index(checks.one_of("a column", name.replace("$", "").strip(), names))


def _choose_columns(choice: str | None, names: list[str]) -> list[int]:
    items = _items(choice or f"1-{len(names)}")
    return [i for x in items for i in _positions("columns", x, len(names)) or [_column(x, names)]]


def _choose_rows(choice: str | None, names: list[str], rows: list[list[Nodes]]) -> list[int]:
    if choice is None:
        return list(range(len(rows)))
    chosen = []
    for item in _items(choice):
        if (found := _positions("rows", item, len(rows))) is None:
            heading, equals, value = item.rpartition("=")
            if not equals:
                raise checks.refuse("rows", "like 1-3,5 or HEADING=VALUE", item)
            cells = [plain_text(row[_column(heading, names)]) for row in rows]
            checks.one_of(heading.strip(), value.strip(), dict.fromkeys(cells))
            found = [i for i, cell in enumerate(cells) if cell == value.strip()]
        chosen += [i for i in found if i not in chosen]
    return chosen
