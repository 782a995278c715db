"""Chapter 9 runs to its end on a reader's own log. The logs here are synthetic."""

import re

import nbformat
import numpy as np
import pandas as pd

import qlib
from qlib.cli import main


def run_chapter(folder, log, **parameters):
    """Return the text that chapter 9 shows, once its parameters cell names this log."""
    course, path = folder / "course", folder / "mine.csv"
    log.to_csv(path, index=False)
    assert main(["course", str(course)]) == 0
    script = course / "notebooks/09_your_queue.py"
    text = script.read_text(encoding="utf-8")
    for name, value in (parameters | {"LOG_PATH": str(path)}).items():
        (line,) = re.findall(rf"^{name} = .*", text, re.M)
        text = text.replace(line, f"{name} = {value!r}")
    script.write_text(text, encoding="utf-8")
    assert main(["notebooks", str(course), "--only", "09"]) == 0
    cells = nbformat.read(script.with_suffix(".ipynb"), as_version=4).cells
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    shown = "\n".join(output.get("data", {}).get("text/markdown", "") for output in outputs)
    return re.sub(" +", " ", shown)


def test_a_dated_log_with_hang_ups_and_headings_of_its_own(tmp_path):
    rng = np.random.default_rng(1)
    arrivals, talk = rng.exponential(20, 80).cumsum().round(), np.ceil(rng.exponential(45, 80))
    run = qlib.replay(arrivals, talk, 2, patiences=np.ceil(rng.exponential(60, 80)))
    log = pd.DataFrame(
        {
            "a": pd.Timestamp("2026-03-16 09:00") + pd.to_timedelta(arrivals, unit="s"),
            "b": run.waits,
            "c": np.where(run.abandoned, np.nan, talk),
            "d": np.where(run.abandoned, "X", "Y"),
        }
    )
    columns = {"arrival": "a", "wait": "b", "service": "c", "outcome": "d", "served": "Y"}
    shown = run_chapter(tmp_path, log, LOG_UNIT="s", LOG_OPTIONS=columns)
    assert run.abandoned.sum() > 5
    assert f"| mine.csv | 80 | {run.abandoned.sum()} |" in shown
    assert "share who give up" in shown
    assert "For mine.csv:" in shown


def test_a_tiny_log_with_no_dates_and_no_unit(tmp_path):
    log = pd.DataFrame({"arrival": [0, 8, 14, 15, 16], "service": [4, 1, 4, 3, 2]})
    shown = run_chapter(tmp_path, log, LOG_SERVERS=1, LOG_TARGET_WAIT=1.0)
    assert "| mine.csv | 5 | 0 |" in shown
    assert "mean wait (time units)" in shown and "share who give up" not in shown
    assert "| 1.60 |" in shown  # with one server the waits are 0, 0, 0, 3 and 5
    assert "For mine.csv:" in shown
