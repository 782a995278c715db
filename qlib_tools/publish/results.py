"""Find the named values, paragraphs, tables and figures in the outputs of executed chapters."""

import base64
import re
import struct
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from nbformat import NotebookNode

from qlib import QlibError
from qlib_tools.publish.chapters import Chapter

# What `qlib.notebook.named` writes. Escaped text may have spans of its own inside.
_NAMED_VALUE = re.compile(r'<span data-name="(\w+)">(?:<span>[^<]*</span>|.)*?</span>', re.DOTALL)


class Picture(NamedTuple):
    """An image file. The size is in pixels of the PNG version, even where the file is an SVG."""

    extension: str
    contents: bytes
    alt: str
    width: int
    height: int


class Result(NamedTuple):
    """Something that a chapter has named, for the paper to use."""

    kind: str  # value, text, table or figure
    chapter: str
    place: str  # the file and the cell, for messages
    markdown: str
    output: Any = None  # the notebook output that it came from, which has a figure's image


def read_picture(output: NotebookNode, largest_svg: int) -> Picture:
    """Return a figure as SVG if it has one of under `largest_svg` bytes, and otherwise as PNG."""
    png = base64.b64decode(output.data["image/png"])
    svg = output.data.get("image/svg+xml")
    extension, contents = ("svg", svg.encode()) if svg and len(svg) < largest_svg else ("png", png)
    alt = output.metadata.get("image/png", {}).get("alt") or output.data.get("text/plain", "")
    width, height = struct.unpack_from(">II", png, 16)  # in the header of every PNG
    return Picture(extension, contents, alt, width, height)


def collect(chapters: Sequence[Chapter]) -> dict[str, Result]:
    """Return every result by name. No name may be used twice, but a chapter may repeat a value."""
    results: dict[str, Result] = {}
    for chapter in chapters:
        for name, new in _named_results(chapter):
            old = results.setdefault(name, new)
            repeated = (old.chapter, old.markdown) == (new.chapter, new.markdown)
            if old is not new and not (repeated and old.kind == new.kind == "value"):
                raise QlibError(
                    f"the name {name!r} is used in {old.place}, and again in {new.place}; "
                    "rename one"
                )
    return results


def _named_results(chapter: Chapter) -> Iterator[tuple[str, Result]]:
    """Yield each name that a chapter or its script for the paper gives, with the result."""
    for place, cell in chapter.cells_to_run():
        for output in cell.get("outputs", []):
            markdown = output.get("data", {}).get("text/markdown", "")
            if label := output.get("metadata", {}).get("qlib"):
                yield label.name, Result(label.kind, chapter.name, place, markdown, output)
            for found in _NAMED_VALUE.finditer(markdown):
                yield found[1], Result("value", chapter.name, place, found[0])
