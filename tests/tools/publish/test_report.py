import html
import io
import re
from pathlib import Path

import pytest
from markdown_it import MarkdownIt
from pypdf import PdfReader

from qlib import QlibError
from qlib.notebook import escape, named
from qlib_tools.cli import main
from qlib_tools.publish import pandoc
from qlib_tools.publish.chapters import find_chapters, read_executed
from qlib_tools.publish.paper import paper_pdf
from qlib_tools.publish.results import Result, collect

AWKWARD = [
    r"<b>x</b> &amp; *y* _z_ `w` $5 or $6 \(a\) [l](m) ![i](j) a|b",
    '#read("f") @nobody {{shape}} // not a comment /* nor this */ ~ ^ ] <l>',
    '- it\'s "a" -- b --- c... :smile: www.example.org http://example.org',
    "1. first",
    "= x",
    "+ y",
    "/ term: z",
]


def text_of(pdf):
    source = io.BytesIO(pdf) if isinstance(pdf, bytes) else pdf
    return " ".join(" ".join(page.extract_text() for page in PdfReader(source).pages).split())


def chapters(course):
    return [read_executed(path) for path in find_chapters(course)]


def paper(course, body, **extra):
    (course / "report/report.md").write_text(f"---\ntitle: T\n---\n\n{body}\n", encoding="utf-8")
    results = collect(chapters(course))
    results.update(extra)
    return text_of(paper_pdf(course / "report", results))


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_stored_outputs_make_the_same_paper_and_site_every_time(course):
    assert main(["report", str(course), "--stored"]) == 0
    first = files(course)
    assert main(["report", str(course), "--stored"]) == 0
    assert files(course) == first

    pdf = course / "report/report.pdf"
    assert "/CreationDate" not in PdfReader(pdf).metadata
    for words in (
        "Abstract. The shape is 0.60.",
        "See Section 1, (1), Figure 1 and Table 1. The shape is 0.60 and the seed 0.",
        "Figure 1. The wait for scv 0.333.",
        "0.900 9.000 plain",
        "(Anonymous 2000)",
        "An Imaginary Book",
    ):
        assert words.replace(" ", "") in text_of(pdf).replace(" ", "")

    page = (course / "report/site/00_first.html").read_text(encoding="utf-8")
    assert 'href="01_second.html#plain-sums"' in page and "cli.md" not in page
    assert "<mfrac>" in page and r"\frac" not in page
    assert 'alt="A line that rises &quot;steeply&quot;"' in page
    assert re.findall(r'<details class="(hint|solution)">', page) == ["hint", "solution"]
    assert 'rel="next" href="01_second.html"' in page and 'rel="prev"' not in page


def test_overrides_reach_every_chapter_and_leave_the_notebooks_alone(course):
    before = files(course / "notebooks")
    settings = ["shape=0.8", "Seed=7", "arrivals=uniform(0,2)", "loads=0.75", f"label={AWKWARD[0]}"]
    assert main(["report", str(course), *(f"--set={setting}" for setting in settings)]) == 0
    assert files(course / "notebooks") == before
    text = text_of(course / "report/report.pdf")
    assert "The shape is 0.80 and the seed 7" in text and "0.750 3.000" in text
    assert "ARRIVALS=uniform(0,2)" in text
    site = course / "report/site"
    assert "seed 7" in (site / "01_second.html").read_text(encoding="utf-8")
    assert "<b>" not in (site / "00_first.html").read_text(encoding="utf-8")
    assert [path.suffix for path in (site / "figures").iterdir()] == [".svg"]


@pytest.mark.parametrize("fault", ["cell", "name", "mathematics", "last step"])
def test_a_failed_build_leaves_the_previous_one_whole(course, edit, capsys, monkeypatch, fault):
    assert main(["report", str(course), "--stored"]) == 0
    script = course / "notebooks/01_second.py"
    if fault == "cell":
        edit(script, "20 + 22", "1 / 0")
    elif fault == "name":
        edit(course / "report/report.md", "{{setting}}", "{{settings}}")
    elif fault == "mathematics":
        for path in script, script.with_suffix(".ipynb"):
            edit(path, "Plain sums", "Plain $x^^$")
    else:
        edit(course / "report/web/index.html", "Contents", "Other")
        monkeypatch.setattr(Path, "replace", lambda *_: (course / "locked/pdf").open())
    before = files(course)
    capsys.readouterr()
    assert main(["report", str(course), *(["--stored"] if fault != "cell" else [])]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert {
        "cell": "01_second.py, cell 3, at `total = 1 / 0`: ZeroDivisionError",
        "name": "named 'settings'; did you mean setting",
        "mathematics": "01_second.ipynb: Could not convert TeX math",
        "last step": "locked",
    }[fault] in line
    assert files(course) == before


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("{{waits}}", r"write !\[Caption\]\(table:waits\)"),
        ("So {{findings}}.", "not one paragraph"),
        ("{{Shape}}", "lower case"),
        ("$a = {{missing}}$", "missing"),
        ("![c](figure:missing)", "missing"),
        ("![](figure:curve)", "caption"),
        ("![c](table:waits){columns=9}", "between 1 and 3"),
        ('![c](table:waits){rows="Label=x"}', "one of 'plain'"),
        ("See @fig:missing.", "fig:missing"),
        ("See [@missing].", "citation missing not found"),
    ],
)
def test_mistakes_in_the_paper_fail_the_build(course, body, words):
    with pytest.raises(QlibError, match=words):
        paper(course, body)


def test_a_table_can_be_cut_down(course):
    text = paper(course, r'![c](table:waits){columns="3; Wait, exact" rows="$\rho$=0.900"}')
    assert "Label Wait, exact plain 9.000" in text and "0.900" not in text and "1.000" not in text


def test_a_name_means_one_thing(course):
    first, second = chapters(course)
    second.notebook.cells[-1].outputs = first.notebook.cells[4].outputs
    with pytest.raises(
        QlibError, match="'waits' .*00_first.ipynb, cell 5.*01_second.ipynb, cell 3"
    ):
        collect([first, second])


@pytest.mark.parametrize("text", AWKWARD)
def test_escaped_text_is_only_text_in_jupyter_and_on_the_site(text):
    on_site = pandoc.to_html(pandoc.read_notebook_markdown([escape(text)])[0])
    for page in on_site, MarkdownIt().render(escape(text)):
        assert html.unescape(re.sub(r"</?(p|span)>", "", page)).strip() == text
        assert set(re.findall(r"<(\w+)", page)) <= {"p", "span"}
        # MathJax reads each run of text between tags.
        runs = [html.unescape(run) for run in re.split(r"<[^>]*>", page)]
        assert all(len(run) == 1 for run in runs if "$" in run or "\\" in run)


def test_escaped_text_is_only_text_in_the_paper(course):
    extra = {f"v{i}": Result("value", "", 0, named("v", escape(t))) for i, t in enumerate(AWKWARD)}
    rows = "".join(f"| {escape(text)} |\n" for text in AWKWARD)
    body = "".join(f"{{{{{name}}}}}\n\n" for name in extra) + "![c](table:all)"
    text = paper(course, body, **extra, all=Result("table", "", 0, f"| h |\n| :-- |\n{rows}"))
    for wanted in AWKWARD:
        assert text.replace(" ", "").count(wanted.replace(" ", "")) == 2
