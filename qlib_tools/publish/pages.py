"""Render an executed chapter, or a Markdown file, as the body of a web page."""

import ast
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from html import escape
from itertools import chain, groupby, takewhile
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from markupsafe import Markup
from nbformat import NotebookNode

from qlib import QlibError
from qlib_tools.publish import pandoc
from qlib_tools.publish.chapters import FOLDED, HIDE_INPUT, Chapter, tags
from qlib_tools.publish.pandoc import Node, Nodes, node, rewrite
from qlib_tools.publish.results import read_picture

_Pieces = Iterator[str | Node]  # Markdown that pandoc has yet to read, and finished blocks

_LARGEST_SVG = 90_000  # bytes; with larger ones the site could pass 15 MB
_HEADING = re.compile(r'<h([12]) id="([^"]*)">(.*?)</h\1>', re.DOTALL)
_HTML_CORRECTIONS = {
    r"<annotation .*?</annotation>": "",  # the TeX source of a formula, which is never shown
    r'<a href="#cb\d+-\d+"[^>]*></a>': "",  # an empty link on each line of code
    # Chromium sets \big brackets too low, primes too high, and a leading minus too far apart.
    r"<mo [^>]*minsize[^>]*>": '<mo stretchy="false">',
    r"<msup>(<mi>\w</mi>)<m[io]>(′+)</m[io]></msup>": r"<mrow>\1<mi>\2</mi></mrow>",
    r"(>[(\[]</mo>)<mo>−": r'\1<mo form="prefix">−',
    # A browser would break the line between a formula and the comma after it.
    r'\(?<math display="inline".*?</math>[-,.;:?)]*': r'<span class="whole">\g<0></span>',
}


class Page(NamedTuple):
    """What the templates get for one page. Course folders have their own, which use these names."""

    file: str
    number: str  # of the chapter; empty for other pages
    title: Markup
    body: Markup
    sections: list[tuple[Markup, Markup]]  # the anchor and the heading of each


@dataclass
class PageRenderer:
    """Renders one chapter, and adds the images and files that it uses to `files`."""

    chapter: Chapter
    page_names: Collection[str]  # of all the pages that a link may lead to
    files: dict[str, bytes]  # by their paths within the site

    def render(self) -> Page:
        """Return the page."""
        pieces = list(self._pieces())
        parsed = iter(pandoc.read_notebook_markdown([p for p in pieces if isinstance(p, str)]))
        blocks = [b for p in pieces for b in (next(parsed) if isinstance(p, str) else [p])]
        try:
            html = pandoc.to_html(rewrite(blocks, self._for_web))
        except QlibError as error:
            raise QlibError(f"{self.chapter.path}: {error}") from None
        for pattern, replacement in _HTML_CORRECTIONS.items():
            html = re.sub(pattern, replacement, html, flags=re.DOTALL)
        number, title = "", escape(self.chapter.name)
        sections = []
        for level, anchor, heading in _HEADING.findall(re.sub(r"</?a\b[^>]*>", "", html)):
            if level == "2":
                sections.append((Markup(anchor), Markup(heading)))
            elif not sections:
                numbered = re.match(r"(\d+)\. (.*)", heading, re.DOTALL)
                number, title = numbered.groups() if numbered else ("", heading)
        return Page(f"{self.chapter.name}.html", number, Markup(title), Markup(html), sections)

    def _pieces(self) -> _Pieces:
        """Yield the page in order. Adjacent cells of a hint or a solution are folded together."""

        def folding_tag(numbered: tuple[int, NotebookNode]) -> str:
            return next((tag for tag in FOLDED if tag in tags(numbered[1])), "")

        for tag, cells in groupby(enumerate(self.chapter.notebook.cells, 1), folding_tag):
            pieces: list[str | Node] = []
            for number, cell in cells:
                if cell.cell_type == "markdown":
                    pieces.append(cell.source.removeprefix(f"**{tag.title()}.**"))
                elif cell.cell_type == "code" and cell.source.strip():
                    pieces += self._code_cell(cell, f"figures/{self.chapter.name}-{number}")
            yield from _folded(tag, tag.title(), *pieces) if tag else pieces

    def _code_cell(self, cell: NotebookNode, stem: str) -> _Pieces:
        """Yield the code and the outputs of a cell.

        Calls of `say` at its end are folded if they take four lines or more, since the text that
        they write follows anyway. They go just before that text.
        """
        source = cell.metadata.get("published", cell.source)
        lines, calls = source.split("\n"), []
        with suppress(SyntaxError):  # IPython's own syntax
            last_first = (statement.lineno - 1 for statement in ast.parse(source).body[::-1])
            calls = list(takewhile(lambda line: lines[line].startswith("say("), last_first))
        cut = calls[-1] if calls and len(lines) - calls[-1] >= 4 else len(lines)
        summary, position = "Code that writes this text", max(0, len(cell.outputs) - len(calls))
        if HIDE_INPUT in tags(cell):
            cut, summary, position = 0, "Show the code", 0
        if shown := "\n".join(lines[:cut]).rstrip():
            yield _python(shown)
        outputs = [self._output(output, f"{stem}-{n}") for n, output in enumerate(cell.outputs, 1)]
        if lines[cut:]:
            outputs.insert(position, _folded("wording", summary, _python("\n".join(lines[cut:]))))
        yield from chain(*outputs)

    def _output(self, output: NotebookNode, stem: str) -> _Pieces:
        """Yield one output in its richest format. Its files are named `stem`, with extensions."""
        data = output.get("data") or {"text/plain": output.get("text", "")}
        if "image/png" in data:
            extension, contents, alt, width, height = read_picture(output, _LARGEST_SVG)
            self.files[file := f"{stem}.{extension}"] = contents  # a chapter's name is only \w
            size = f'width="{width * 2 // 3}" height="{height * 2 // 3}"'
            image = f'<img src="{file}" alt="{escape(alt)}" {size}>'
            html = f'<figure><a href="{file}">{image}</a></figure>'
            if code := data.get("application/javascript"):  # an explorer, which needs `element`
                script = f"(element => {{\n{code}\n}})(document.currentScript.parentElement);\n"
                self.files[f"{stem}.js"] = script.encode()
                html = f'<div class="explorer">{html}<script src="{stem}.js"></script></div>'
            yield _html(html)
        elif text := data.get("text/markdown") or data.get("text/latex"):
            yield from (_html('<div class="result">'), text, _html("</div>"))
        elif "text/html" in data:
            yield _html(f'<div class="scroll">{data["text/html"]}</div>')
        else:
            yield _html(f'<pre class="printed">{escape(data.get("text/plain", ""))}</pre>')

    def _for_web(self, item: Node) -> Nodes | None:
        """Return a table or an equation in an element that scrolls, or a link with its address."""
        match item["t"], item.get("c"):
            case "Table", _:
                return [node("Div", ["", ["scroll"], []], [rewrite(item, self._for_web)])]
            case "Math", [{"t": "DisplayMath"}, _]:
                return [node("Span", ["", ["equation"], []], [item])]
            case "Link" | "Image", [attributes, text, [target, title]]:
                address = self._address(target)
                return [node(item["t"], attributes, text, [address, title])] if address else text
        return None

    def _address(self, target: str) -> str | None:
        """Return where a link leads on the site, or None if the site cannot have its target."""
        url = urlsplit(target)
        if url.scheme or url.netloc:
            return target
        path = Path(unquote(url.path))
        # Jupyter's anchors keep a heading's capitals and punctuation, while pandoc's do not.
        anchor = url.fragment and "#" + re.sub(r"[^\w-]", "", unquote(url.fragment).lower())
        if not url.path:
            return anchor
        if path.suffix in (".ipynb", ".py", ".md") and path.stem in self.page_names:
            return f"{path.stem}.html{anchor}"
        if path.name == "report.pdf":
            return path.name
        source = self.chapter.path.parent / path
        if path.is_absolute() or ".." in path.parts or not source.is_file():
            return None
        self.files[path.as_posix()] = source.read_bytes()
        return url.path


def _html(code: str) -> Node:
    """Return a block of HTML."""
    return node("RawBlock", "html", code)


def _python(code: str) -> Node:
    """Return a block of Python, which pandoc will highlight."""
    return node("CodeBlock", ["", ["python"], []], code)


def _folded(css_class: str, summary: str, *pieces: str | Node) -> _Pieces:
    """Yield the pieces inside an element that is closed until the reader opens it."""
    yield _html(f'<details class="{css_class}"><summary>{summary}</summary>')
    yield from pieces
    yield _html("</details>")
