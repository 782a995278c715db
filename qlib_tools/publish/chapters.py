"""Read and write a chapter, which is a pair of files: NN_topic.py and NN_topic.ipynb."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path
from typing import Any

import jupytext
import nbformat
from nbformat import NotebookNode, v4

from qlib.model.errors import QlibError

FOLDED = ("hint", "solution")
HIDE_INPUT = "hide-input"  # the code is folded, but not what it shows
INJECTED = "injected-parameters"
PAGES = ("notation", "references")  # Markdown files beside the chapters
_NEW_CELL = {"code": v4.new_code_cell, "markdown": v4.new_markdown_cell, "raw": v4.new_raw_cell}
_NO_HEADER = {"notebook_metadata_filter": "-all", "cell_metadata_filter": "tags,-all"}
_KERNEL = {"display_name": "Python 3 (ipykernel)", "language": "python", "name": "python3"}


@dataclass
class Chapter:
    """A notebook, the file that its cells were read from, and what it gives to the paper."""

    path: Path
    notebook: NotebookNode
    paper_outputs: list[NotebookNode] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def paper_script(self) -> Path:
        """Code that picks out the paper's numbers from the chapter's variables. It is optional."""
        return self.path.parents[1] / "report" / "results" / f"{self.name}.py"

    @property
    def lesson(self) -> list[NotebookNode]:
        """The cells before the exercises. The paper's script runs after these."""
        practice = {*FOLDED, "exercise"}
        return list(takewhile(lambda cell: not practice & set(tags(cell)), self.notebook.cells))

    @property
    def edited_as_ipynb(self) -> bool:
        return self.path.suffix == ".ipynb"

    def numbered_cells(self) -> Iterator[tuple[int, NotebookNode]]:
        """Each cell with its position in the file, from 1. An injected cell does not count."""
        number = 0
        for cell in self.notebook.cells:
            number += INJECTED not in tags(cell)
            yield number, cell


def tags(cell: NotebookNode) -> list[str]:
    return list(cell.metadata.get("tags", []))


def find_chapters(course: Path, only: Sequence[str] = ()) -> list[Path]:
    """The .py path of each chapter, or of those whose names start with one of `only`."""
    files = (course / "notebooks").glob("*")
    found = sorted(
        {f.with_suffix(".py") for f in files if re.fullmatch(r"\d\d_\w+\.(py|ipynb)", f.name)}
    )
    if not found:
        raise QlibError(
            f"no notebooks in {course / 'notebooks'}; name the folder that holds notebooks/, "
            "or make one with `qlib course DIR`"
        )
    wanted = tuple(Path(start).stem for start in only)
    for start in wanted:
        if not any(path.stem.startswith(start) for path in found):
            names = ", ".join(path.stem for path in found)
            raise QlibError(f"no notebook's name starts with {start!r}; there are {names}")
    return [path for path in found if not only or path.stem.startswith(wanted)]


def read_chapter(script: Path) -> Chapter:
    """The cells, without outputs, from whichever file of the pair was edited.

    The .ipynb remembers a fingerprint of the cells that it was written with. That tells which
    side has changed, where the files' times would not: a checkout or a copy resets those.
    """
    paired = script.with_suffix(".ipynb")
    if not (script.exists() and paired.exists()):
        path = script if script.exists() else paired
        return Chapter(path, _fresh(_read(path)))
    text, stored = _read(script), _read(paired)
    written = stored.metadata.get("qlib", {}).get("cells")
    if fingerprint(stored) in (fingerprint(text), written):
        return Chapter(script, _fresh(text))
    if fingerprint(text) == written:
        return Chapter(paired, _fresh(stored))
    raise QlibError(
        f"{script} and {paired.name} have both been edited, and differ; "
        "move away the one that you do not want"
    )


def read_executed(script: Path) -> Chapter:
    """A chapter with its stored outputs, which must be those of its present cells."""
    paired = script.with_suffix(".ipynb")
    remedy = "run `qlib notebooks` (`python tasks.py notebooks` in a checkout)"
    if not paired.exists():
        raise QlibError(f"{paired} is missing; {remedy}")
    stored = _read(paired)
    if fingerprint(stored) != fingerprint(read_chapter(script).notebook):
        raise QlibError(f"{paired} is older than {script.name}; {remedy}")
    code = [cell for cell in stored.cells if cell.cell_type == "code" and cell.source.strip()]
    if [cell.execution_count for cell in code] != list(range(1, len(code) + 1)):
        raise QlibError(f"{paired} has not been run once from top to bottom; {remedy}")
    chapter = Chapter(paired, stored)
    if chapter.paper_script.exists():
        results = chapter.paper_script.with_suffix(".json")
        saved = json.loads(results.read_text(encoding="utf-8")) if results.exists() else {}
        if saved.get("from") != _paper_fingerprint(chapter):
            raise QlibError(f"{results} is missing or older than its sources; {remedy}")
        chapter.paper_outputs = nbformat.from_dict(saved["outputs"])
    return chapter


def _paper_fingerprint(chapter: Chapter) -> str:
    code = [cell.source.strip() for cell in chapter.lesson if cell.cell_type == "code"]
    return _digest([code, chapter.paper_script.read_text(encoding="utf-8-sig")], 16)


def write_chapter(chapter: Chapter) -> None:
    """Store the outputs in the .ipynb, and carry edits made there over to the .py."""
    script = chapter.path.with_suffix(".py")
    if fingerprint(read_chapter(script).notebook) != fingerprint(chapter.notebook):
        raise QlibError(f"{chapter.name} was edited while it ran, so it was not stored; run again")
    if chapter.edited_as_ipynb:
        _replace(script, as_script(chapter.notebook))
    if chapter.paper_script.exists():
        saved = {"from": _paper_fingerprint(chapter), "outputs": chapter.paper_outputs}
        text = json.dumps(saved, indent=1, ensure_ascii=False, sort_keys=True)
        _replace(chapter.paper_script.with_suffix(".json"), text + "\n")
    _replace(chapter.path.with_suffix(".ipynb"), as_json(chapter.notebook))
    script.touch()  # Jupytext refuses to open a notebook that is newer than its source


def as_script(notebook: NotebookNode) -> str:
    bare = v4.new_notebook(cells=notebook.cells, metadata={"jupytext": _NO_HEADER})
    return str(jupytext.writes(bare, "py:percent"))


def renumber(notebook: NotebookNode) -> None:
    """Count the executed cells from 1 again, after some have been taken out."""
    executed = [cell for cell in notebook.cells if cell.get("execution_count")]
    for count, cell in enumerate(executed, 1):
        for item in cell, *cell.outputs:
            if "execution_count" in item:
                item.execution_count = count


def as_json(notebook: NotebookNode) -> str:
    return str(nbformat.writes(notebook)) + "\n"


def fingerprint(notebook: NotebookNode) -> str:
    """A digest of the cells' types, text and tags."""
    cells = [(c.cell_type, c.source.strip(), tags(c)) for c in notebook.cells if c.source.strip()]
    return _digest(cells, 16)


def _digest(value: Any, length: int) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:length]


def _read(path: Path) -> NotebookNode:
    try:
        text = path.read_text(encoding="utf-8-sig")
        if path.suffix == ".py":
            return jupytext.reads(text, "py:percent")
        return nbformat.reads(text, as_version=4)
    except (ValueError, AttributeError, nbformat.ValidationError) as error:
        raise QlibError(f"{path} cannot be read as a notebook: {error}") from error


def _fresh(notebook: NotebookNode) -> NotebookNode:
    """The same cells, with nothing that would differ between two runs or two machines."""
    cells, seen = [], list[str]()
    for old in notebook.cells:
        metadata: dict[str, Any] = {"tags": tags(old)} if tags(old) else {}
        if set(FOLDED) & set(tags(old)):
            hidden = {"source_hidden": True}
            if old.cell_type == "code":
                hidden["outputs_hidden"] = metadata["collapsed"] = True
            metadata["jupyter"] = hidden
        elif HIDE_INPUT in tags(old):
            metadata["jupyter"] = {"source_hidden": True}
        identity = _digest([old.source, seen.count(old.source)], 8)
        seen.append(old.source)
        cells.append(_NEW_CELL[old.cell_type](old.source, id=identity, metadata=metadata))
        if old.get("attachments"):
            cells[-1].attachments = old.attachments
    about = {
        "kernelspec": _KERNEL,
        "language_info": {"name": "python", "pygments_lexer": "ipython3"},
        "qlib": {"cells": fingerprint(notebook)},
    }
    return v4.new_notebook(cells=cells, metadata=about)


def _replace(path: Path, text: str) -> None:
    draft = path.with_name(f".{path.name}.part")
    draft.write_text(text, encoding="utf-8", newline="\n")
    draft.replace(path)
