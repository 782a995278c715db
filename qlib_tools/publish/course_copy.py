"""Copy the notebooks and the report's sources out of the installed package, for `qlib course`."""

import re
from collections.abc import Iterator
from pathlib import Path

from qlib import QlibError
from qlib_tools.publish import chapters
from qlib_tools.publish.files import package_folder

# With this, saving a notebook in JupyterLab also saves its .py.
_JUPYTEXT_SETTINGS = b"""\
formats = "notebooks///ipynb,notebooks///py:percent"
notebook_metadata_filter = "-all"
cell_metadata_filter = "tags,-all"
"""
# What a build writes, and hidden files and folders.
_NOT_COPIED = re.compile(r"^report/(site/|backup-\d+/|report\.pdf$)|/(\.|__)")


def home() -> Path:
    """Return the folder with notebooks/ and report/: inside an installed wheel, or the checkout."""
    package = package_folder("qlib_tools")
    return package / "_course" if (package / "_course").is_dir() else package.parent


def copy_course(
    source: Path, target: Path, *, solutions: bool = True
) -> tuple[list[Path], list[Path]]:
    """Return the files written, and those left alone because `target` has another version."""
    if target.is_file():
        raise QlibError(f"{target} is a file; name a folder, new or existing")
    written, kept = [], []
    for original, contents in list(_course_files(source, solutions)):
        path = target / original.relative_to(source)
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(contents)
            written.append(path)
        elif not (path.is_file() and path.read_bytes() == contents):
            kept.append(path)
    return written, kept


def _course_files(source: Path, solutions: bool) -> Iterator[tuple[Path, bytes]]:
    """Yield the path in `source` of each file of the copy, and the contents that it is to have."""
    for script in chapters.find_chapters(source):
        try:
            notebook = chapters.read_executed(script).notebook
        except QlibError:  # the stored outputs are out of date, so copy the cells without them
            notebook = chapters.read_chapter(script).notebook
        if not solutions:
            notebook.cells = [c for c in notebook.cells if "solution" not in chapters.tags(c)]
            notebook.metadata.qlib = {"cells": chapters.fingerprint(notebook)}
            chapters.renumber(notebook)
        # In this order, since Jupytext refuses to open a notebook that is newer than its source.
        yield script.with_suffix(".ipynb"), chapters.as_json(notebook)
        if script.exists():
            yield script, script.read_bytes() if solutions else chapters.as_script(notebook)
    pages = [source / f"notebooks/{name}.md" for name in chapters.PAGES]
    for path in sorted([*pages, *source.glob("notebooks/data/**/*"), *source.glob("report/**/*")]):
        if path.is_file() and not _NOT_COPIED.search(path.relative_to(source).as_posix()):
            yield path, path.read_bytes()
    yield source / "jupytext.toml", _JUPYTEXT_SETTINGS
