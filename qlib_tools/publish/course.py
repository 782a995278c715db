"""Copy the course out of the installed package."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from nbformat import NotebookNode

import qlib_tools
from qlib.model.errors import QlibError
from qlib_tools.publish.chapters import (
    PAGES,
    as_json,
    as_script,
    find_chapters,
    fingerprint,
    read_chapter,
    read_executed,
    renumber,
    tags,
)

# With this, saving a notebook in JupyterLab also saves its .py.
_PAIRING = """\
formats = "notebooks///ipynb,notebooks///py:percent"
notebook_metadata_filter = "-all"
cell_metadata_filter = "tags,-all"
"""


def home() -> Path:
    """Where notebooks/ and report/ are: inside a wheel's package, or beside a checkout's."""
    package = Path(qlib_tools.__file__).parent
    return package / "_course" if (package / "_course").is_dir() else package.parent


def copy_course(
    source: Path, target: Path, *, solutions: bool = True
) -> tuple[list[Path], list[Path]]:
    """Return the files written, and those left alone because the reader has another version."""
    if target.exists() and not target.is_dir():
        raise QlibError(f"{target} is a file; name a folder, new or existing")
    written, kept = [], []
    for name, content in list(_files(source, solutions)):
        path = target / name
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with path.open("xb") as file:
                file.write(content)
            written.append(path)
        except FileExistsError:
            if not (path.is_file() and path.read_bytes() == content):
                kept.append(path)
    return written, kept


def _remove_solutions(notebook: NotebookNode) -> None:
    notebook.cells = [cell for cell in notebook.cells if "solution" not in tags(cell)]
    notebook.metadata.setdefault("qlib", {})["cells"] = fingerprint(notebook)
    renumber(notebook)


def _files(source: Path, solutions: bool) -> Iterator[tuple[Path, bytes]]:
    for script in find_chapters(source):
        try:
            notebook = read_executed(script).notebook
        except QlibError:  # a checkout in mid-change: no outputs are better than wrong ones
            notebook = read_chapter(script).notebook
        if not solutions:
            _remove_solutions(notebook)
        # In this order, since Jupytext refuses to open a notebook that is newer than its source.
        yield script.with_suffix(".ipynb").relative_to(source), as_json(notebook).encode()
        if script.exists():
            text = script.read_bytes() if solutions else as_script(notebook).encode()
            yield script.relative_to(source), text
    pages = [source / "notebooks" / f"{name}.md" for name in PAGES]
    for path in sorted([*pages, *source.glob("notebooks/data/**/*"), *source.glob("report/**/*")]):
        name = path.relative_to(source)
        built = name.parts[:2] in (("report", "site"), ("report", "report.pdf"))
        hidden = any(part.startswith((".", "__")) for part in name.parts)
        if path.is_file() and not (built or hidden):
            yield name, path.read_bytes()
    yield Path("jupytext.toml"), _PAIRING.encode()
