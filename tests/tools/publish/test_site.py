import json
import re
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest
from markupsafe import Markup

import qlib
from qlib_tools.cli import main
from qlib_tools.publish import recordings as recorder
from qlib_tools.publish.course_copy import copy_course, home
from qlib_tools.publish.pages import Page
from qlib_tools.publish.recordings import recordings, recordings_script
from qlib_tools.publish.site import MANUAL, search_index


@pytest.mark.parametrize(
    ("key", "queue"),
    [
        ("0.7,2,last come,exponential", qlib.Queue.at_load(0.7, servers=2, discipline="lifo")),
        ("0.5,1,shortest job,exponential", qlib.Queue.at_load(0.5, discipline="sjf")),
    ],
)
def test_a_recording_is_a_run_of_qlib(key, queue):
    recorded, run = recordings()["runs"][key], qlib.simulate(queue, 100_000, seed=0)
    assert recorded["limitText"] == f"{qlib.exact(queue).mean_wait:.3f}"
    assert np.abs(np.array(recorded["waits"]) / 100 - run.waits[:400]).max() <= 0.01
    frames = zip(recorded["arrived"], recorded["present"], recorded["means"], strict=True)
    for arrived, present, mean in frames:
        now = run.arrivals[arrived - 1]
        assert present == np.sum((run.arrivals <= now) & (now < run.arrivals + run.sojourns))
        assert mean == pytest.approx(run.waits[run.arrivals + run.waits <= now].mean(), abs=5.1e-4)


def test_every_film_fits_its_servers_and_says_if_its_value_is_estimated():
    for key, run in recordings()["runs"].items():
        starts = np.cumsum(run["gaps"]) + run["waits"]
        busy = (starts <= starts[:, None]) & (starts[:, None] < starts + run["services"])
        assert busy.sum(axis=1).max() == run["servers"]
        assert run["isExact"] == ("±" not in run["limitText"])
        assert run["isExact"] or ("shortest job" in key and run["servers"] > 1)


def test_the_index_has_the_words_of_each_section_but_no_solution():
    body = """<h1 id="top">1. A &amp; B</h1><p><strong>One</strong></p><p>t<em>w</em>o &lt;b&gt;</p>
    <h2 id="next">Next</h2><details class="solution"><details>a</details>42</details>End"""
    page = Page("p.html", "1", Markup("A &amp; B"), Markup(body), [])
    assert [list(section.values()) for section in search_index([page])] == [
        ["p.html#top", "1. A & B", "1. A & B", "One two <b>", "One"],
        ["p.html#next", "1. A & B", "Next", "End", ""],
    ]
    assert search_index([page._replace(body=Markup("Bare"))])[0]["address"] == "p.html"


def test_a_download_has_no_path_and_no_solution_that_the_folder_lacks(course, tmp_path):
    handout, log = tmp_path / "handout", tmp_path / "private folder" / "calls.csv"
    log.parent.mkdir()
    log.touch()
    copy_course(course, handout, solutions=False)
    script = "# %% tags=['parameters']\nLOG = 'data/log.csv'\n".replace("'", '"')
    (handout / "notebooks/data").mkdir()
    (handout / "notebooks/data/log.csv").touch()
    (handout / "notebooks/02_log.py").write_text(script, encoding="utf-8")
    assert main(["report", str(handout), f"--set=LOG={log}"]) == 0

    site = handout / "report/site"
    assert not [path for path in site.rglob("*.*") if b"private folder" in path.read_bytes()]
    first, third = (nbformat.read(site / f"notebooks/{n}.ipynb", 4) for n in ("00_first", "02_log"))
    nbformat.validate(first)
    assert "calls.csv" in third.cells[1].source
    text = json.dumps(first)
    assert '"hint"' in text and '"solution"' not in text
    assert (site / "api.html").is_file() and (site / "logs.html").is_file()


def test_the_runs_are_recorded_again_only_after_a_change(tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(recorder, "recordings", lambda: calls.append(1) or len(calls))
    saved = tmp_path / "recordings.js"

    def build():
        saved.write_bytes(recordings_script(saved))
        return saved.read_text().splitlines()[1]

    assert build() == build() == "const RECORDINGS = 1;"
    saved.write_text(saved.read_text().replace("= 1;", "= 7;"))
    assert build() == build() == "const RECORDINGS = 2;"
    monkeypatch.setattr(recorder, "_INPUTS", recorder._INPUTS + "an edit")
    assert build() == build() == "const RECORDINGS = 3;"
    saved.write_text("const RECORDINGS = 0;\n")  # as an earlier release wrote it
    assert build() == "const RECORDINGS = 4;"


def test_the_recordings_depend_on_the_source_of_the_library_and_on_numpy():
    for function in qlib.simulate, qlib.exact, qlib.estimate, qlib.Queue, recordings_script:
        assert (
            repr(Path(sys.modules[function.__module__].__file__).read_bytes()) in recorder._INPUTS
        )
    assert repr(np.__version__) in recorder._INPUTS


def test_the_front_page_groups_the_whole_manual_under_its_headings(course):
    assert main(["report", str(course), "--stored"]) == 0
    front = (course / "report/site/index.html").read_text(encoding="utf-8")
    groups = re.findall(r"<h3>(.*?)</h3>(.*?)</ul>", front, re.DOTALL)
    headings = ["Using the course", "The library", "The log tool", "How it works"]
    assert [heading for heading, _ in groups] == headings
    assert set(MANUAL) == {path.parent.name for path in home().glob("docs/*/*.md")}
    for folder, (_, links) in zip(MANUAL, groups, strict=True):
        pages = sorted(path.stem for path in home().glob(f"docs/{folder}/*.md"))
        assert re.findall(r'href="(.*?).html"', links) == pages


def test_a_template_of_an_earlier_release_gets_the_manual_as_one_list(course):
    template = "{% for other in appendices + guides %}{{ other.file }} {% endfor %}"
    (course / "report/web/index.html").write_text(template)
    assert main(["report", str(course), "--stored"]) == 0
    listed = (course / "report/site/index.html").read_text().split()
    assert sorted(listed) == sorted(f"{path.stem}.html" for path in home().glob("docs/*/*.md"))
