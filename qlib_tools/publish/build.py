"""Build the paper and the site together, or not at all."""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

from qlib.model.errors import QlibError
from qlib_tools import shell
from qlib_tools.publish.chapters import Chapter
from qlib_tools.publish.paper import write_paper
from qlib_tools.publish.results import collect
from qlib_tools.publish.site import write_site

_SOURCES = ("report.md", "paper.typ", "web/page.html", "web/index.html", "web/chapter.html")


def check_sources(course: Path) -> None:
    for name in _SOURCES:
        if not (path := course / "report" / name).is_file():
            raise QlibError(f"{path} is missing; `qlib course {shell.quote(course)}` restores it")


def build(
    course: Path, chapters: Sequence[Chapter], settings: Sequence[str] = ()
) -> tuple[Path, Path]:
    """Write the PDF and the site from executed chapters, and return where to open them."""
    report = course / "report"
    pdf, site = report / "report.pdf", report / "site"
    results = collect(chapters)
    # On the same disk as the old report, so that replacing it is only a matter of renaming.
    with tempfile.TemporaryDirectory(prefix=".build-", dir=report) as scratch:
        new_pdf, new_site, old_site = (Path(scratch, name) for name in ("pdf", "new", "old"))
        new_pdf.write_bytes(write_paper(report, results, settings))
        write_site(report / "web", chapters, settings, new_site)
        shutil.copyfile(new_pdf, new_site / pdf.name)
        try:
            if site.exists():
                site.rename(old_site)
            new_site.rename(site)
            new_pdf.replace(pdf)
        except BaseException:  # such as a PDF held open by a viewer on Windows
            if not new_site.exists():
                site.rename(new_site)
            if old_site.exists():
                old_site.rename(site)
            raise
    return pdf, site / "index.html"
