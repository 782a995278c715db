"""Make the site: static pages that need no server and no network, and their search index."""

import copy
import re
from collections.abc import Iterable, Sequence
from html import unescape
from itertools import chain, pairwise
from pathlib import Path

import jinja2
from nbformat import v4

from qlib import QlibError
from qlib_tools.publish.chapters import PAGES, Chapter, as_json, clear_outputs
from qlib_tools.publish.course_copy import home
from qlib_tools.publish.files import as_javascript, package_folder, read_text
from qlib_tools.publish.pages import Page, PageRenderer
from qlib_tools.publish.recordings import recordings_script

# The folders of docs/, in the order of the site's navigation, with their headings there.
MANUAL = {
    "course": "Using the course",
    "library": "The library",
    "log-tool": "The log tool",
    "internals": "How it works",
}
# MathML needs a font with OpenType's maths tables, and many machines have none.
_FONT = "fonts/STIXTwoMath-Regular.ttf"
_HEADING = re.compile(r'<h[1-4] id="([^"]*)">(.*?)</h[1-4]>', re.DOTALL)
_INNERMOST_DETAILS = re.compile(r"<details\b(?:(?!<details\b).)*?</details>", re.DOTALL)


def site_files(report: Path, chapters: list[Chapter], settings: Sequence[str]) -> dict[str, bytes]:
    """Return the site's files by their paths within it, from the templates in report/web."""
    web = report / "web"
    files = {_FONT: (package_folder("ziamath") / _FONT).read_bytes()}
    for path in web.rglob("*"):
        name = path.relative_to(web).as_posix()
        if path.is_file() and not re.search(r"\.html$|(^|/)\.", name):  # a template, or hidden
            files[name] = path.read_bytes()
    if "player.js" in files:  # a course's own front page may have no player
        files["recordings.js"] = recordings_script(report / "site/recordings.js")
    for chapter in chapters:
        download = _for_download(chapter)
        files[f"notebooks/{chapter.name}.ipynb"] = download
        files[f"notebooks/{chapter.name}.js"] = as_javascript("NOTEBOOK", download.decode())

    appendices = _read_markdown(chapters[0].path.with_name(f"{name}.md") for name in PAGES)
    docs = _read_markdown(sorted(home().glob("docs/*/*.md")))  # those of the installed qlib
    sources = chapters + appendices + docs
    names = [source.name for source in sources]
    rendered = {source.path: PageRenderer(source, names, files).render() for source in sources}
    files["search-index.js"] = as_javascript("SECTIONS", search_index(rendered.values()))

    pages = [rendered[chapter.path] for chapter in chapters]
    manual = {
        heading: [rendered[doc.path] for doc in docs if doc.path.parent.name == folder]
        for folder, heading in MANUAL.items()
    }
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(web),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    templates.globals.update(
        pages=pages,
        appendices=[rendered[appendix.path] for appendix in appendices],
        manual=manual,
        guides=list(chain(*manual.values())),  # the same pages without their headings
        settings=settings,
    )

    def render(template: str, **values: object) -> bytes:
        try:
            return templates.get_template(template).render(values).encode()
        except jinja2.TemplateError as error:
            raise QlibError(f"{web / template}: {error}") from None

    files["index.html"] = render("index.html")
    for page in rendered.values():
        previous = next((a for a, b in pairwise(pages) if b is page), None)
        following = next((b for a, b in pairwise(pages) if a is page), None)
        files[page.file] = render("chapter.html", page=page, previous=previous, next=following)
    return files


def search_index(pages: Iterable[Page]) -> list[dict[str, str]]:
    """Return the text of each section of each page, as search.js reads it.

    Folded text is left out: a match would be invisible, or would give away a solution.
    """
    index = []
    for page in pages:
        html, removed = str(page.body), 1
        while removed:
            html, removed = _INNERMOST_DETAILS.subn(" ", html)
        title = _plain_text(f"{page.number}. {page.title}" if page.number else page.title)
        parts = ["", title, *_HEADING.split(html)]  # an anchor, a heading and a body, repeated
        for anchor, heading, body in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
            if text := _plain_text(body):
                bold = ", ".join(re.findall(r"<strong>(.*?)</strong>", body))
                index.append(
                    {
                        "address": f"{page.file}#{unescape(anchor)}".removesuffix("#"),
                        "page": title,
                        "heading": _plain_text(heading),
                        "text": text,
                        "bold": _plain_text(bold),
                    }
                )
    return index


def _plain_text(html: str) -> str:
    """Return the text of some HTML, with a space where a paragraph, a cell or a line ends."""
    spaced = re.sub(r"</(?:p|li|td|th|pre|div|mtd)>|<br\b", r" \g<0>", html)
    return " ".join(unescape(re.sub(r"<[^>]*>", "", spaced)).split())


def _read_markdown(paths: Iterable[Path]) -> list[Chapter]:
    """Return each Markdown file that exists, as a chapter of one cell."""
    return [
        Chapter(path, v4.new_notebook(cells=[v4.new_markdown_cell(read_text(path))]))
        for path in paths
        if path.is_file()
    ]


def _for_download(chapter: Chapter) -> bytes:
    """Return the .ipynb without outputs. As on the page, a file from --set has no folder."""
    notebook = copy.deepcopy(chapter.notebook)
    clear_outputs(notebook)
    for cell in notebook.cells:
        cell.source = cell.metadata.pop("published", cell.source)
    return as_json(notebook)
