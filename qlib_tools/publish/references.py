"""Write notebooks/references.md from the paper's bibliography, so that the two cannot differ."""

import re
from pathlib import Path

from qlib_tools.publish import files, pandoc

_CITE_EVERYTHING = '---\nnocite: "@*"\nlang: en-GB\nbibliography: references.bib\n---\n'
_HEADING = """\
<!-- Written by `qlib notebooks` from report/references.bib. Edit that file. -->

# References
"""


def references_page(report: Path) -> str:
    """Return Markdown with every entry, each after an anchor that is named by the entry's key."""
    text = pandoc.run(_CITE_EVERYTHING, "--citeproc", "--to=gfm-tex_math_gfm", folder=report)
    entries = re.findall(r'<div id="ref-(.*?)".*\s+(.*)', re.sub(r"</?span.*?>", "", text))
    return _HEADING + "".join(f'\n<a id="{key}"></a>{entry}\n' for key, entry in entries)


def update_references(course: Path) -> None:
    """Rewrite the page, unless the course has none or the reader wrote the file of that name."""
    page = course / "notebooks/references.md"
    if page.is_file() and files.read_text(page).startswith(_HEADING):
        files.write_files({page: references_page(course / "report").encode()})
