"""Read and write a chapter, which is a pair of files: NN_topic.py and NN_topic.ipynb."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from pathlib import Path

import jupytext
import nbformat
from jupytext.combine import combine_inputs_with_outputs
from nbformat import NotebookNode, v4

from qlib import QlibError
from qlib_tools.publish.files import digest, read_text, write_files

FOLDED = ("hint", "solution")  # tags of the cells that are hidden until the reader opens them
HIDE_INPUT = "hide-input"  # tag of a cell whose code is hidden, but not its output
INJECTED = "injected-parameters"  # tag of the cell that --set adds
PAGES = ("notation", "references")  # Markdown files beside the chapters
_SCRIPT_FORMAT = {"notebook_metadata_filter": "-all", "cell_metadata_filter": "tags,title,-all"}
_KERNEL_METADATA = {
    "kernelspec": {"display_name": "Python 3 (ipykernel)", "language": "python", "name": "python3"},
    "language_info": {"name": "python", "pygments_lexer": "ipython3"},
}
# Cell metadata that editors and Jupytext add by themselves: timings, scrolling and folding.
_EDITOR_METADATA = re.compile(r"execut.*|collapsed|scrolled|trusted|jupyter|lines_to_.*", re.I)


@dataclass
class Chapter:
    """A notebook, and the file that its cells were read from."""

    path: Path
    notebook: NotebookNode

    @property
    def name(self) -> str:
        """Return the name of the pair of files, such as "02_mmc"."""
        return self.path.stem

    @property
    def paper_script(self) -> Path:
        """Return the path of the optional script that picks out the numbers for the paper."""
        return self.path.parents[1] / "report/results" / f"{self.name}.py"

    @cached_property
    def paper_cell(self) -> NotebookNode:
        """Return the paper's script as a cell outside the notebook. It is empty without one."""
        return v4.new_code_cell(read_text(self.paper_script) if self.paper_script.exists() else "")

    @property
    def lesson(self) -> list[NotebookNode]:
        """Return the cells before the first exercise, hint or solution."""
        practice = {*FOLDED, "exercise"}
        return list(takewhile(lambda cell: practice.isdisjoint(tags(cell)), self.notebook.cells))

    def cells_to_run(self) -> list[tuple[str, NotebookNode]]:
        """Return each cell, with its place for messages. The paper's cell follows the lesson."""
        cells, number = [], 0
        for cell in self.notebook.cells:
            number += INJECTED not in tags(cell)  # that cell is not in the file
            cells.append((f"{self.path}, cell {number}", cell))
        cells.insert(len(self.lesson), (str(self.paper_script), self.paper_cell))
        return cells


def tags(cell: NotebookNode) -> list[str]:
    """Return the tags of a cell."""
    return cell.metadata.get("tags", [])


def find_chapters(course: Path, only: Sequence[str] = ()) -> list[Path]:
    """Return the .py path of each chapter, or of those whose names start with one of `only`."""
    files = course.glob("notebooks/*")
    found = sorted(
        {f.with_suffix(".py") for f in files if re.fullmatch(r"\d\d_\w+\.(py|ipynb)", f.name)}
    )
    if not found:
        raise QlibError(
            f"no notebooks in {course / 'notebooks'}; name the folder that holds notebooks/, "
            "or make one with `qlib course DIR`"
        )
    prefixes = tuple(Path(prefix).stem for prefix in only)
    names = [path.stem for path in found]
    for prefix in prefixes:
        if not any(name.startswith(prefix) for name in names):
            raise QlibError(f"no notebook starts with {prefix!r}; there are {', '.join(names)}")
    return [path for path in found if not only or path.stem.startswith(prefixes)]


def read_chapter(script: Path) -> Chapter:
    """Return a chapter without outputs, read from whichever file of the pair was edited.

    The .ipynb holds a fingerprint of the cells that it was written with. That shows which file has
    changed. Modification times would not, because a checkout or a copy resets them.
    """
    paired = script.with_suffix(".ipynb")
    if not (script.exists() and paired.exists()):
        path = script if script.exists() else paired
        return _clean_chapter(path, _read(path))
    source, stored = _read(script), _read(paired)
    as_written = stored.metadata.get("qlib", {}).get("cells")
    if fingerprint(stored) in (fingerprint(source), as_written):
        # Keep what only the .ipynb can hold, such as pasted images and the settings of slides.
        stored.metadata.jupytext = _SCRIPT_FORMAT
        return _clean_chapter(script, combine_inputs_with_outputs(source, stored))
    if fingerprint(source) == as_written:
        return _clean_chapter(paired, stored)
    raise QlibError(
        f"{script} and {paired.name} have both been edited, and differ; "
        "move away the one that you do not want"
    )


def read_executed(script: Path) -> Chapter:
    """Return a chapter with its stored outputs. Raise QlibError if they are out of date."""
    paired = script.with_suffix(".ipynb")
    remedy = "run `qlib notebooks` (`python tasks.py notebooks` in a checkout)"
    if not paired.exists():
        raise QlibError(f"{paired} is missing; {remedy}")
    chapter = Chapter(paired, _read(paired))
    if not _matches_files(chapter):
        raise QlibError(f"{paired} is older than {script.name}; {remedy}")
    cells = chapter.notebook.cells
    counts = [c.execution_count for c in cells if c.cell_type == "code" and c.source.strip()]
    if counts != list(range(1, len(counts) + 1)):
        raise QlibError(f"{paired} has not been run once from top to bottom; {remedy}")
    if chapter.paper_cell.source:
        results = chapter.paper_script.with_suffix(".json")
        saved = json.loads(read_text(results)) if results.exists() else {}
        if saved.get("from") != _paper_fingerprint(chapter):
            raise QlibError(f"{results} is missing or older than its sources; {remedy}")
        chapter.paper_cell.outputs = nbformat.from_dict(saved["outputs"])
    return chapter


def write_chapter(chapter: Chapter) -> None:
    """Store the outputs in the .ipynb, and copy any edits that were made there to the .py."""
    if not _matches_files(chapter):
        raise QlibError(f"{chapter.name} was edited while it ran, so it was not stored; run again")
    script = chapter.path.with_suffix(".py")
    files = {script.with_suffix(".ipynb"): as_json(chapter.notebook)}
    if chapter.path != script:
        files[script] = as_script(chapter.notebook)
    if chapter.paper_cell.source:
        saved = {"from": _paper_fingerprint(chapter), "outputs": chapter.paper_cell.outputs}
        text = json.dumps(saved, indent=1, ensure_ascii=False, sort_keys=True)
        files[chapter.paper_script.with_suffix(".json")] = f"{text}\n".encode()
    write_files(files)
    script.touch()  # Jupytext refuses to open a notebook that is newer than its source


def as_script(notebook: NotebookNode) -> bytes:
    """Return the contents of a notebook's .py file."""
    bare = v4.new_notebook(cells=notebook.cells, metadata={"jupytext": _SCRIPT_FORMAT})
    return jupytext.writes(bare, "py:percent").encode()


def as_json(notebook: NotebookNode) -> bytes:
    """Return the contents of a notebook's .ipynb file."""
    return f"{nbformat.writes(notebook)}\n".encode()


def clear_outputs(notebook: NotebookNode) -> None:
    """Remove the outputs and the execution counts."""
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.update(outputs=[], execution_count=None)


def renumber(notebook: NotebookNode) -> None:
    """Count the executed cells from 1 again, after some have been taken out."""
    executed = [cell for cell in notebook.cells if cell.get("execution_count")]
    for count, cell in enumerate(executed, 1):
        for item in cell, *cell.outputs:
            if "execution_count" in item:
                item.execution_count = count


def fingerprint(notebook: NotebookNode) -> str:
    """Return a digest of the cells' types, text and tags."""
    cells = [(c.cell_type, c.source.strip(), tags(c)) for c in notebook.cells if c.source.strip()]
    return _digest_of(cells)


def _paper_fingerprint(chapter: Chapter) -> str:
    """Return a digest of the code that the paper's numbers depend on."""
    code = [cell.source.strip() for cell in chapter.lesson if cell.cell_type == "code"]
    return _digest_of([code, chapter.paper_cell.source])


def _digest_of(data: list) -> str:
    """Return a digest of plain data."""
    return digest(json.dumps(data).encode())


def _matches_files(chapter: Chapter) -> bool:
    """Return whether a chapter has the cells that its files have now."""
    on_disk = read_chapter(chapter.path.with_suffix(".py"))
    return fingerprint(on_disk.notebook) == fingerprint(chapter.notebook)


def _read(path: Path) -> NotebookNode:
    """Return the notebook in a .py or an .ipynb file."""
    try:
        return jupytext.reads(read_text(path), "py:percent" if path.suffix == ".py" else "ipynb", 4)
    except (ValueError, AttributeError, nbformat.ValidationError) as error:
        raise QlibError(f"{path} cannot be read as a notebook: {error}") from error


def _clean_chapter(path: Path, notebook: NotebookNode) -> Chapter:
    """Return a chapter of these cells, without anything that differs between runs or machines."""
    clear_outputs(notebook)
    sources: list[str] = []
    for cell in notebook.cells:
        cell.id = _digest_of([cell.source, sources.count(cell.source)])[:8]
        sources.append(cell.source)
        cell.metadata = {k: v for k, v in cell.metadata.items() if not _EDITOR_METADATA.match(k)}
        folded = set(FOLDED) & set(tags(cell))
        if folded or HIDE_INPUT in tags(cell):
            cell.metadata.jupyter = {"source_hidden": True}
        if folded and cell.cell_type == "code":
            cell.metadata.collapsed = cell.metadata.jupyter.outputs_hidden = True
    metadata = _KERNEL_METADATA | {"qlib": {"cells": fingerprint(notebook)}}
    return Chapter(path, v4.new_notebook(cells=notebook.cells, metadata=metadata))
