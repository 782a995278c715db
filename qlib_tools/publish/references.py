"""Write the chapters' page of references from the paper's bibliography, so that there is one."""

from __future__ import annotations

import json
from pathlib import Path

from qlib_tools.publish import pandoc

_EVERY_ENTRY = '---\nnocite: "@*"\nlang: en-GB\nbibliography: references.bib\n---\n'
_HEADING = """\
<!-- Written by `qlib notebooks` from report/references.bib. Edit that file. -->

# References
"""


def references_page(report: Path) -> str:
    """Markdown with every entry, each under an anchor that is its key."""
    document = json.loads(pandoc.run(_EVERY_ENTRY, "--citeproc", "--to=json", folder=report))
    paragraphs = []
    for entry in document["blocks"][0]["c"][1]:
        (label, _, _), (paragraph,) = entry["c"]
        anchor = pandoc.node("RawInline", "html", f'<a id="{label.removeprefix("ref-")}"></a>')
        paragraphs.append(pandoc.node("Para", [anchor, *paragraph["c"]]))
    paragraphs = pandoc.rewrite(paragraphs, _without_spans)
    return f"{_HEADING}\n{pandoc.write(paragraphs, '--to=gfm-tex_math_gfm')}"


def _without_spans(item: pandoc.Node) -> pandoc.Nodes | None:
    return pandoc.rewrite(item["c"][1], _without_spans) if item["t"] == "Span" else None


def update_references(course: Path) -> None:
    """Rewrite the page, unless the course has none or the file of that name is the reader's."""
    page = course / "notebooks" / "references.md"
    if page.is_file() and page.read_text(encoding="utf-8").startswith(_HEADING):
        page.write_text(references_page(course / "report"), encoding="utf-8", newline="\n")
