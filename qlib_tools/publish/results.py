"""Find the named values, paragraphs, tables and figures in executed chapters."""

from __future__ import annotations

import base64
import difflib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from nbformat import NotebookNode

from qlib.model.errors import QlibError
from qlib_tools.publish.chapters import Chapter

_VALUE = re.compile(r'<span data-name="(\w+)">(?:<span>[^<]*</span>|.)*?</span>', re.DOTALL)
_LARGEST_VECTOR = 500_000  # bytes; a drawing with more points than this is lighter as pixels


@dataclass(frozen=True)
class Picture:
    alt: str
    png: bytes
    svg: str | None

    @classmethod
    def of(cls, output: NotebookNode) -> Picture:
        alt = output.metadata.get("image/png", {}).get("alt") or output.data.get("text/plain", "")
        return cls(
            alt, base64.b64decode(output.data["image/png"]), output.data.get("image/svg+xml")
        )

    @property
    def pixels(self) -> tuple[int, int]:
        return int.from_bytes(self.png[16:20]), int.from_bytes(self.png[20:24])

    def best(self, largest_vector: int = _LARGEST_VECTOR) -> tuple[str, bytes]:
        """The file extension and contents of the sharpest version that is not too heavy."""
        if self.svg and len(self.svg) < largest_vector:
            return "svg", self.svg.encode()
        return "png", self.png


@dataclass(frozen=True)
class Result:
    kind: str  # value, text, table or figure
    chapter: str
    place: str
    markdown: str = ""
    picture: Picture | None = None


class Results(dict[str, Result]):
    def fetch(self, name: str, *kinds: str) -> Result:
        if name not in self:
            close = difflib.get_close_matches(name, self)
            hint = f"; did you mean {' or '.join(close)}?" if close else ""
            raise QlibError(f"no notebook has a result named {name!r}{hint}")
        if (kind := self[name].kind) not in kinds:
            usage = (
                f"![Caption]({kind}:{name})" if kind in ("table", "figure") else f"{{{{{name}}}}}"
            )
            raise QlibError(f"{name} is a {kind}; write {usage}")
        return self[name]


def collect(chapters: Sequence[Chapter]) -> Results:
    """Every result by name. A chapter may repeat a value, but a name means only one thing."""
    results = Results()
    for chapter in chapters:
        for name, new in _named(chapter):
            old = results.setdefault(name, new)
            repeated = (old.chapter, old.markdown) == (new.chapter, new.markdown)
            if old is not new and not (repeated and old.kind == new.kind == "value"):
                raise QlibError(
                    f"the name {name!r} is used in {old.chapter}, {old.place}, "
                    f"and again in {new.chapter}, {new.place}; rename one"
                )
    return results


def _named(chapter: Chapter) -> Iterator[tuple[str, Result]]:
    places = [(f"cell {n}", cell.get("outputs", [])) for n, cell in chapter.numbered_cells()]
    for place, outputs in [*places, ("its script in report/results", chapter.paper_outputs)]:
        for output in outputs:
            markdown = output.get("data", {}).get("text/markdown", "")
            if mark := output.get("metadata", {}).get("qlib"):
                picture = Picture.of(output) if mark["kind"] == "figure" else None
                yield mark["name"], Result(mark["kind"], chapter.name, place, markdown, picture)
            for found in _VALUE.finditer(markdown):
                yield found[1], Result("value", chapter.name, place, found[0])
