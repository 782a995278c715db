"""The paper's scripts, folded code, exercises and the copy without solutions."""

import nbformat
import pytest
from pypdf import PdfReader

from qlib import QlibError
from qlib_tools.cli import main
from qlib_tools.publish.chapters import read_executed
from qlib_tools.publish.course_copy import copy_course

EXERCISE = """
# %% tags=["hide-input"]
print("dressing")

# %% tags=["exercise"]
# Your code here.

# %%
from qlib.notebook import check_answer
check_answer("mine", total)

# %% tags=["solution"]
secret, total = 6 * 7, 0
check_answer("secret", 42)
"""


@pytest.fixture
def script(course, edit):
    """The second chapter, with an exercise, and a script that gives its total to the paper."""
    script = course / "notebooks/01_second.py"
    script.write_text(script.read_text() + EXERCISE)
    (course / "report/results").mkdir()
    code = "from qlib.notebook import quote\nquote(total=total)\n"
    (course / "report/results/01_second.py").write_text(code)
    edit(course / "report/report.md", "{{label}}", "The total is {{total}}.")
    return script


def paper(course):
    return " ".join(page.extract_text() for page in PdfReader(course / "report/report.pdf").pages)


def test_the_paper_gets_its_numbers_and_a_handout_has_no_solutions(course, script, edit, tmp_path):
    assert main(["notebooks", str(course), "--only", "01"]) == 0
    notebook = read_executed(script).notebook
    assert "quote" not in nbformat.writes(notebook)
    assert "Not answered yet" in notebook.cells[-2].outputs[0].data["text/markdown"]
    assert notebook.cells[-4].metadata.jupyter == {"source_hidden": True}

    handout = tmp_path / "handout"
    copy_course(course, handout, solutions=False)
    for path in (handout / "notebooks").iterdir():
        text = path.read_text(encoding="utf-8")
        assert "secret" not in text and "Like this" not in text
        assert ("**Hint.**" in text) == (path.stem == "00_first")
    assert main(["report", str(handout), "--stored"]) == 0
    assert "The total is 42." in paper(handout)
    page = (handout / "report/site/01_second.html").read_text(encoding="utf-8")
    folded, shown = page.split("Show the code")[1].split("</details>")
    assert "print" in folded and '<pre class="printed">dressing' in shown

    edit(course / "report/results/01_second.py", "=total", "=total + 1")
    with pytest.raises(QlibError, match="older than its sources"):
        read_executed(script)


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("report/results", "=total", "=totl", "01_second.py, at `quote(total=totl)`: NameError"),
        ("notebooks", "6 * 7", "6 * 8", "cell 7, at `secret, total = 6 * 8, 0`: the solution is"),
    ],
)
def test_a_failure_names_its_place(course, script, edit, capfd, file, old, new, words):
    edit(course / file / script.name, old, new)
    assert main(["notebooks", str(course), "--only", "01"]) == 1
    assert words in capfd.readouterr().err


def test_a_deprecation_fails_only_a_strict_run(course, edit):
    warn = "import warnings\nwarnings.warn('old', FutureWarning)\ntotal = 20"
    edit(course / "notebooks/01_second.py", "total = 20", warn)
    command = ["notebooks", str(course), "--only", "01", "--check"]
    assert (main(command), main([*command, "--strict"])) == (0, 1)


def test_the_report_does_not_tell_where_a_file_is(course, edit, tmp_path):
    (log := tmp_path / "private folder" / "my log.csv").parent.mkdir()
    log.touch()
    edit(course / "notebooks/01_second.py", "SEED = 1", "SEED = 1\nLOG = None")
    assert main(["report", str(course), "--set", f"LOG={log}"]) == 0
    pages = [path.read_text(encoding="utf-8") for path in course.glob("report/site/*.html")]
    for text in paper(course), *pages:
        assert "my log.csv" in text and "private folder" not in text
