import json
from dataclasses import replace

import nbformat
import numpy as np
import pytest
from markupsafe import Markup

import qlib
from qlib_tools.cli import main
from qlib_tools.publish.course import copy_course
from qlib_tools.publish.pages import Page
from qlib_tools.publish.recordings import recordings
from qlib_tools.publish.search import search_index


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
    page = Page("p.html", "1", Markup("A &amp; B"), Markup(body))
    assert [list(section.values()) for section in search_index([page])] == [
        ["p.html#top", "1. A & B", "1. A & B", "One two <b>", "One"],
        ["p.html#next", "1. A & B", "Next", "End", ""],
    ]
    assert search_index([replace(page, body=Markup("Bare"))])[0]["address"] == "p.html"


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
