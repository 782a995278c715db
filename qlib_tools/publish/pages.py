"""Turn an executed chapter into the body of a web page."""

from __future__ import annotations

import ast
import re
import shutil
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from html import escape
from itertools import groupby, takewhile
from pathlib import Path
from urllib.parse import unquote, urlsplit

from markupsafe import Markup
from nbformat import NotebookNode

from qlib.model.errors import QlibError
from qlib_tools.publish import pandoc
from qlib_tools.publish.chapters import FOLDED, HIDE_INPUT, Chapter, tags
from qlib_tools.publish.pandoc import Node, Nodes, node, rewrite
from qlib_tools.publish.results import Picture

_LARGEST_VECTOR = 90_000  # bytes; with heavier drawings the site could pass 15 MB
_HEADING = re.compile(r'<h([12]) id="([^"]*)">(.*?)</h\1>', re.DOTALL)
_POLISH = (
    (r"<annotation .*?</annotation>", ""),  # the TeX, which no one sees
    (r'<a href="#cb\d+-\d+"[^>]*></a>', ""),  # an empty link on each line of code
    # Chromium sets \big brackets too low, primes too high, and a leading minus too far apart.
    (r"<mo [^>]*minsize[^>]*>", '<mo stretchy="false">'),
    (r"<msup>(<mi>\w</mi>)<m[io]>(′+)</m[io]></msup>", r"<mrow>\1<mi>\2</mi></mrow>"),
    (r"(>[(\[]</mo>)<mo>−", r'\1<mo form="prefix">−'),
    # A browser would break the line between a formula and the comma after it.
    (r'\(?<math display="inline".*?</math>[-,.;:?)]*', r'<span class="whole">\g<0></span>'),
)


@dataclass
class Page:
    file: str
    number: str
    title: Markup
    body: Markup
    sections: list[tuple[Markup, Markup]] = field(default_factory=list)  # anchor and heading


def render_page(chapter: Chapter, chapters: Collection[str], site: Path) -> Page:
    """Render a chapter, and put the pictures and files that it shows in `site`."""
    pieces = list(_pieces(chapter, site))
    texts = [pandoc.keep_intervals_whole(piece) for piece in pieces if isinstance(piece, str)]
    parsed = iter(pandoc.read_notebook_markdown(texts))
    blocks = [b for piece in pieces for b in (next(parsed) if isinstance(piece, str) else [piece])]
    blocks = rewrite(blocks, lambda item: _for_web(item, chapter.path.parent, chapters, site))
    try:
        html = pandoc.write(blocks, "--to=html5", "--mathml")
    except QlibError as error:
        raise QlibError(f"{chapter.path}: {error}") from None
    for pattern, replacement in _POLISH:
        html = re.sub(pattern, replacement, html, flags=re.DOTALL)
    page = Page(f"{chapter.name}.html", "", Markup.escape(chapter.name), Markup(html))
    for level, anchor, heading in _HEADING.findall(html):
        text = Markup(re.sub(r"</?a\b[^>]*>", "", heading))
        if level == "2":
            page.sections.append((Markup(anchor), text))
        elif not page.sections:
            found = re.match(r"(\d+)\. ", text)
            page.number, page.title = (found[1], text[found.end() :]) if found else ("", text)
    return page


def _html(code: str) -> Node:
    return node("RawBlock", "html", code)


def _pieces(chapter: Chapter, site: Path) -> Iterator[str | Node]:
    """The page in order: Markdown that is yet to be read, and finished blocks."""

    def fold(numbered: tuple[int, NotebookNode]) -> str | None:
        return next((tag for tag in FOLDED if tag in tags(numbered[1])), None)

    for kind, cells in groupby(enumerate(chapter.notebook.cells, 1), fold):
        if kind:
            yield _html(f'<details class="{kind}"><summary>{kind.title()}</summary>')
        for number, cell in cells:
            if cell.cell_type == "markdown":
                yield cell.source.removeprefix(f"**{kind.title()}.**") if kind else cell.source
            elif cell.cell_type == "code" and cell.source.strip():
                yield from _code_cell(cell, site, f"figures/{chapter.name}-{number}")
        if kind:
            yield _html("</details>")


def _code_cell(cell: NotebookNode, site: Path, stem: str) -> Iterator[str | Node]:
    """Code and outputs. Long `say` calls at the end are folded, as their text follows anyway."""
    source = cell.metadata.get("published", cell.source)
    if HIDE_INPUT in tags(cell):
        yield from _folded_code(source, "Show the code")
        for index, output in enumerate(cell.outputs):
            yield from _output(output, site, f"{stem}-{index + 1}")
        return
    lines = source.split("\n")
    starts: list[int] = []
    with suppress(SyntaxError):  # IPython's own syntax
        last_first = (statement.lineno - 1 for statement in ast.parse(source).body[::-1])
        starts = list(takewhile(lambda line: lines[line].startswith("say("), last_first))
    cut = starts[-1] if starts and len(lines) - starts[-1] >= 4 else len(lines)
    if shown := "\n".join(lines[:cut]).rstrip():
        yield node("CodeBlock", ["", ["python"], []], shown)
    for index, output in enumerate(cell.outputs):
        if lines[cut:] and index == max(0, len(cell.outputs) - len(starts)):
            yield from _folded_code("\n".join(lines[cut:]), "Code that writes this text")
        yield from _output(output, site, f"{stem}-{index + 1}")


def _folded_code(source: str, summary: str) -> Iterator[Node]:
    yield _html(f'<details class="wording"><summary>{summary}</summary>')
    yield node("CodeBlock", ["", ["python"], []], source)
    yield _html("</details>")


def _output(output: NotebookNode, site: Path, stem: str) -> Iterator[str | Node]:
    data = output.get("data") or {"text/plain": output.get("text", "")}
    if "image/png" in data:
        picture = Picture.of(output)
        extension, contents = picture.best(_LARGEST_VECTOR)
        (site / f"{stem}.{extension}").write_bytes(contents)
        file, (width, height) = escape(f"{stem}.{extension}"), picture.pixels
        size = f'width="{width * 2 // 3}" height="{height * 2 // 3}"'
        image = f'<img src="{file}" alt="{escape(picture.alt)}" {size}>'
        still = f'<figure><a href="{file}">{image}</a></figure>'
        if code := data.get("application/javascript"):  # an explorer; Jupyter gives it `element`
            script = f"(element => {{\n{code}\n}})(document.currentScript.parentElement);\n"
            (site / f"{stem}.js").write_text(script, encoding="utf-8")
            still = f'<div class="explorer">{still}<script src="{escape(stem)}.js"></script></div>'
        yield _html(still)
    elif text := data.get("text/markdown") or data.get("text/latex"):
        yield from (_html('<div class="result">'), text, _html("</div>"))
    elif "text/html" in data:
        yield _html(f'<div class="scroll">{data["text/html"]}</div>')
    else:
        yield _html(f'<pre class="printed">{escape(data.get("text/plain", ""))}</pre>')


def _for_web(item: Node, notebooks: Path, chapters: Collection[str], site: Path) -> Nodes | None:
    match item["t"], item.get("c"):
        case "Table", contents:
            inner = rewrite(contents, lambda child: _for_web(child, notebooks, chapters, site))
            return [node("Div", ["", ["scroll"], []], [{"t": "Table", "c": inner}])]
        case "Math", [{"t": "DisplayMath"}, _]:
            return [node("Span", ["", ["equation"], []], [item])]
        case "Link" | "Image", [attributes, text, [target, title]]:
            address = _address(target, notebooks, chapters, site)
            return [node(item["t"], attributes, text, [address, title])] if address else text
    return None


def _address(target: str, notebooks: Path, chapters: Collection[str], site: Path) -> str | None:
    """Where a link leads within the site, or None if to something that is not part of it."""
    url = urlsplit(target)
    if url.scheme or url.netloc:
        return target
    path = Path(unquote(url.path))
    # Jupyter's anchors keep a heading's capitals and punctuation, while pandoc's do not.
    anchor = "#" + re.sub(r"[^\w-]", "", unquote(url.fragment).lower()) if url.fragment else ""
    if not url.path:
        return anchor
    if path.suffix in (".ipynb", ".py", ".md") and path.stem in chapters:
        return f"{path.stem}.html{anchor}"
    if path.name == "report.pdf":
        return path.name
    if path.is_absolute() or ".." in path.parts or not (notebooks / path).is_file():
        return None
    (site / path).parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(notebooks / path, site / path)
    return url.path
