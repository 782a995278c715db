"""The course as static pages that need no server and no network."""

from __future__ import annotations

import copy
import json
import shutil
from collections.abc import Sequence
from pathlib import Path

import jinja2
from nbformat import v4

from qlib.model.errors import QlibError
from qlib_tools.publish.chapters import PAGES, Chapter, as_json
from qlib_tools.publish.course import home
from qlib_tools.publish.pages import render_page
from qlib_tools.publish.pandoc import package_folder
from qlib_tools.publish.recordings import recordings
from qlib_tools.publish.search import search_index

# MathML needs a font with OpenType's maths tables, and many machines have none.
_FONT = Path("fonts", "STIXTwoMath-Regular.ttf")


def write_site(web: Path, chapters: Sequence[Chapter], settings: Sequence[str], site: Path) -> None:
    """Write the site into a new folder, from the templates and other files in `web`."""
    shutil.copytree(web, site, ignore=shutil.ignore_patterns("*.html", ".*"))
    for folder in "figures", "fonts", "notebooks":
        (site / folder).mkdir(exist_ok=True)
    shutil.copyfile(package_folder("ziamath") / _FONT, site / _FONT)
    for chapter in chapters:
        _write_notebook(chapter, site / "notebooks" / f"{chapter.name}.ipynb")

    paths = (chapters[0].path.with_name(f"{name}.md") for name in PAGES)
    texts = [_as_chapter(path) for path in paths if path.is_file()]
    manual = [_as_chapter(path) for path in sorted(home().glob("docs/*/*.md"))]  # of this very qlib
    names = [chapter.name for chapter in (*chapters, *texts, *manual)]
    pages, appendices, guides = (
        [render_page(each, names, site) for each in part] for part in (chapters, texts, manual)
    )
    _write_data(site / "search-index.js", "SECTIONS", search_index([*pages, *appendices, *guides]))
    if (web / "player.js").exists():  # a course's own front page may play nothing
        _write_data(site / "recordings.js", "RECORDINGS", recordings())

    shared = {"pages": pages, "appendices": appendices, "guides": guides, "settings": settings}
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(web),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )

    def write(file: str, template: str, **values: object) -> None:
        try:
            text = templates.get_template(template).render(**shared, **values)
        except jinja2.TemplateError as error:
            raise QlibError(f"{web / template}: {error}") from None
        (site / file).write_text(text, encoding="utf-8")

    write("index.html", "index.html")
    for previous, page, following in zip([None, *pages], pages, [*pages[1:], None], strict=False):
        write(page.file, "chapter.html", page=page, previous=previous, next=following)
    for page in *appendices, *guides:
        write(page.file, "chapter.html", page=page, previous=None, next=None)


def _as_chapter(markdown: Path) -> Chapter:
    cell = v4.new_markdown_cell(markdown.read_text(encoding="utf-8-sig"))
    return Chapter(markdown, v4.new_notebook(cells=[cell]))


def _write_notebook(chapter: Chapter, path: Path) -> None:
    """The cells as the page shows them, which name a file from --set but not its folder."""
    notebook = copy.deepcopy(chapter.notebook)
    for cell in notebook.cells:
        cell.source = cell.metadata.pop("published", cell.source)
        if cell.cell_type == "code":
            cell.outputs, cell.execution_count = [], None
    path.write_text(as_json(notebook), encoding="utf-8", newline="\n")
    _write_data(path.with_suffix(".js"), "NOTEBOOK", as_json(notebook))  # for download.js


def _write_data(path: Path, name: str, data: object) -> None:
    """As a script, since a page that is opened from a file may not fetch JSON."""
    text = json.dumps(data, separators=(",", ":"), ensure_ascii=False)
    path.write_text(f"const {name} = {text};\n", encoding="utf-8")
