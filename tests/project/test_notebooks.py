"""What nbval cannot see for itself, and whether the committed PDF follows from the notebooks."""

import ast
import io
import re
from itertools import pairwise
from pathlib import Path

import jupytext
import pytest
from pypdf import PdfReader

from qlib_tools.cli.parameters import parameters
from qlib_tools.publish.chapters import find_chapters, fingerprint, read_executed, tags
from qlib_tools.publish.paper import paper_pdf
from qlib_tools.publish.references import references_page
from qlib_tools.publish.results import collect

ROOT = Path(__file__).parents[2]
SCRIPTS = find_chapters(ROOT)
each_chapter = pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)


@each_chapter
def test_is_executed_and_in_step_with_its_source(script):
    notebook = read_executed(script).notebook
    written = notebook.metadata.qlib.cells
    assert fingerprint(jupytext.read(script)) == fingerprint(notebook) == written
    for output in (output for cell in notebook.cells for output in cell.get("outputs", [])):
        assert output.output_type != "error" and output.get("name") != "stderr"
        assert "image/svg+xml" not in output.get("data", {})
    assert script.with_suffix(".ipynb").stat().st_size < 600_000


@each_chapter
def test_nothing_is_hidden_from_nbval(script):
    text = script.read_text(encoding="utf-8")
    assert not re.search(
        r"(nbval|pytest_validate)[-_]|raises[-_]exception|skip-execution", text, re.I
    )


@each_chapter
def test_starts_with_its_parameters(script):
    chapter = read_executed(script)
    code = [cell for cell in chapter.notebook.cells if cell.cell_type == "code"]
    assert [cell for cell in code if "parameters" in tags(cell)] == code[:1]
    assert "SEED" in [parameter.name for parameter in parameters(chapter)]


@each_chapter
def test_has_exercises_that_mark_themselves(script):
    cells = read_executed(script).notebook.cells
    prose = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    assert re.findall(r"^## (.*)", prose, re.M)[-3:] == ["Findings", "Exercises", "Further reading"]
    numbers = re.findall(rf"\*\*Exercise {int(script.stem[:2])}\.(\d+)\b", prose)
    assert len(numbers) >= 5 and list(map(int, numbers)) == list(range(1, len(numbers) + 1))
    blanks = [(cell, after) for cell, after in pairwise(cells) if "exercise" in tags(cell)]
    assert len(blanks) >= 2
    for blank, marking in blanks:
        assert not ast.parse(blank.source).body
        assert "Not answered yet" in marking.outputs[0].data["text/markdown"]
    solved = [o for c in cells if "solution" in tags(c) for o in c.get("outputs", [])]
    assert sum(o.get("metadata", {}).get("answer_is_right", 0) for o in solved) >= len(blanks)


@each_chapter
def test_nothing_else_depends_on_a_solution(script):
    def names(cells, context):
        trees = [ast.parse(cell.source) for cell in cells if cell.cell_type == "code"]
        for item in (item for tree in trees for item in ast.walk(tree)):
            if isinstance(item, ast.Name) and isinstance(item.ctx, context):
                yield item.id
            elif context is ast.Store and isinstance(item, ast.FunctionDef | ast.arg | ast.alias):
                yield (
                    item.arg
                    if isinstance(item, ast.arg)
                    else getattr(item, "asname", 0) or item.name
                )

    cells = read_executed(script).notebook.cells
    solutions = [cell for cell in cells if "solution" in tags(cell)]
    rest = [cell for cell in cells if "solution" not in tags(cell)]
    only_in_solutions = set(names(solutions, ast.Store)) - set(names(rest, ast.Store))
    assert not only_in_solutions & set(names(rest, ast.Load))


@each_chapter
def test_further_reading_is_from_the_bibliography(script):
    page = (ROOT / "notebooks/references.md").read_text(encoding="utf-8")
    entries = dict(re.findall(r'<a id="(\w+)"></a>(.*)', page))
    text = re.sub(r"\n# +", " ", script.read_text(encoding="utf-8"))
    links = re.findall(r"\[([^][]+)\]\(references\.md#(\w+)\)", text)
    assert links
    for words, key in links:
        assert re.search(r"\d{4}", words)[0] in entries[key]
    assert "references.md#" in text.partition("## Further reading")[2]


def test_the_page_of_references_is_up_to_date():
    page = (ROOT / "notebooks/references.md").read_text(encoding="utf-8")
    assert page == references_page(ROOT / "report"), "run `python tasks.py notebooks`"


def test_the_committed_pdf_is_up_to_date():
    results = collect([read_executed(script) for script in SCRIPTS])
    fresh = PdfReader(io.BytesIO(paper_pdf(ROOT / "report", results))).pages
    committed = PdfReader(ROOT / "report/report.pdf").pages
    assert len(committed) <= 20
    old, new = ([page.extract_text().split() for page in pdf] for pdf in (committed, fresh))
    assert old == new, "report/report.pdf is stale: run `python tasks.py report`"
