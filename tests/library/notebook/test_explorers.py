import json
import math
import re
import subprocess
import sys

import nbformat
import numpy as np
import pandas as pd
import pytest

from qlib import Interval, QlibError
from qlib.notebook import explore, explorers, outputs
from qlib_tools.publish.chapters import Chapter
from qlib_tools.publish.runner import execute

WAITS = pd.DataFrame(
    {
        "load": [0.9, 0.5, 0.9, 0.5],
        "servers": [2, 2, 1, 1],
        "mean_wait": [81 / 19, 1 / 3, 9, 1.0625],
    }
)


@pytest.fixture
def script(monkeypatch):
    sent = []
    monkeypatch.setattr(outputs, "display", lambda data, **_: sent.append(data))

    def call(table=WAITS, **options):
        explore(table, "Waits.", **{"x": "load", "y": "mean_wait", "sliders": "servers"} | options)
        assert sent[-1]["image/png"].startswith(b"\x89PNG") and sent[-1]["text/plain"] == "Waits."
        return sent[-1]["application/javascript"]

    return call


def values(script):
    return json.loads(re.search(r"const explorer = (.*);", script)[1])


def test_each_row_is_under_its_sliders(script):
    shown = values(script(start={"load": 0.85}))
    assert shown["sliders"] == [
        {"label": "servers", "values": ["1", "2"], "start": 0},
        {"label": "load", "values": ["0.5", "0.9"], "start": 1},
    ]
    assert shown["rows"][1:] == [
        [[0, 1], 0, 0.9, [9], ["9"]],
        [[1, 0], 0, 0.5, [0.3333], ["0.3333"]],
        [[1, 1], 0, 0.9, [4.263], ["4.263"]],
    ]
    assert shown["panels"][0]["ends"] == [0, 10]


def test_intervals_gaps_shares_and_steps(script):
    table = WAITS.assign(
        mean_wait=[Interval(4.26, 3.95, 4.57, 0.95), None, math.inf, 1], share=-1e-17
    )
    shown = values(script(table, y=["mean_wait", "share"], formats={"share": "+.0%"}, steps=True))
    assert [row[3][0] for row in shown["rows"]] == [1, None, None, 4.26]
    assert [row[4][0] for row in shown["rows"]] == ["1", "∞", "–", "4.26 ± 0.31"]
    assert {row[4][1] for row in shown["rows"]} == {"0%"}
    assert shown["x"]["ends"] == [0.5, 1.3]


@pytest.mark.parametrize("log", ["", "xy"])
def test_rounding_noise_changes_nothing_even_at_a_tie(script, monkeypatch, log):
    monkeypatch.setattr(explorers, "_draw_still", lambda _: None)
    for sign in 1, -1:
        noise = 1 + sign * 1e-12 * np.array([1, -1, -1, 1])
        noisy = WAITS.assign(load=WAITS.load * noise, mean_wait=WAITS.mean_wait * noise)
        assert script(noisy, log=log) == script(log=log)


def test_labels_are_data_and_never_code(script):
    name = r'</script><b>"$5 or $\x'
    table = WAITS.assign(kind=[name, name, "_b", "_b"])
    code = script(table, sliders=(), hue="kind")
    assert "</script" not in code
    assert [series["name"] for series in values(code)["series"]] == [name, "_b"]


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        (WAITS, {"y": "wait"}, "one of 'load', 'servers', 'mean_wait'"),
        (WAITS, {"sliders": ()}, "several rows have the same load"),
        (WAITS, {"start": {"speed": 1}}, "a key of start"),
        (WAITS, {"start": {"servers": "many"}}, "one of '1', '2'"),
        (WAITS[:0], {}, "1 to 3,000 rows"),
        (WAITS.assign(load=list("abab")), {}, "must hold numbers"),
        (WAITS.assign(load=[1, 2, 3, None]), {}, "missing"),
        (WAITS.assign(mean_wait=0), {"log": "y"}, "positive numbers"),
    ],
)
def test_a_table_that_cannot_be_shown_is_refused(script, table, options, words):
    with pytest.raises(QlibError, match=words):
        script(table, **options)


def test_nbval_notices_a_change_in_a_value_that_is_not_on_show(tmp_path):
    code = """
from qlib.notebook import explore
table = {"x": [1, 2, 1, 2], "k": [1, 1, 2, 2], "y": [1, 5, 2, 3], "z": [1, 1, 1, 1.001]}
explore(table, "Lines.", x="x", y="y", sliders="k", readout="z")"""
    path = tmp_path / "explorer.ipynb"
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code) for _ in range(2)])
    execute([Chapter(path, notebook)])
    notebook.cells[1].source = code.replace("1.001", "1.002")
    nbformat.write(notebook, path)
    command = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "-q", path.name]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True).stdout
    assert printed.startswith(b".F") and b"mismatch 'application/javascript'" in printed
