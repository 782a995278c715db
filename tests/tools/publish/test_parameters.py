import math

import pytest

from qlib import Exponential, QlibError
from qlib_tools.cli import main
from qlib_tools.cli.parameters import override
from qlib_tools.publish.chapters import find_chapters, read_chapter, tags


def injected(course, *settings):
    """What each chapter's cell of overrides defines."""
    chapters = [read_chapter(path) for path in find_chapters(course)]
    override(chapters, settings)
    spaces = [{} for _ in chapters]
    for chapter, space in zip(chapters, spaces, strict=True):
        if "injected-parameters" in tags(cell := chapter.notebook.cells[2]):
            exec(cell.source, space)
    return [{name: value for name, value in space.items() if name.isupper()} for space in spaces]


def test_a_name_goes_to_the_chapters_that_have_it(course):
    first, second = injected(course, "seed=1e3", "Shape = 1", "ARRIVALS=Poisson", "loads=.2,1/2")
    assert repr(first) == repr(
        {"SEED": 1000, "SHAPE": 1.0, "LOADS": (0.2, 0.5), "ARRIVALS": Exponential(1)}
    )
    assert second == {"SEED": 1000}


def test_a_setting_may_be_infinite(course):
    first, _ = injected(course, "loads=1,inf", "arrivals=scipy.stats.truncnorm(0, inf)")
    assert first["LOADS"] == (1, math.inf)
    assert first["ARRIVALS"].mean == pytest.approx(math.sqrt(2 / math.pi))


@pytest.mark.parametrize("text", ["print('x')", "a'\"\nimport os", "poisson", "1"])
def test_text_stays_text(course, text):
    assert injected(course, f"label={text}")[0] == {"LABEL": text}


def test_a_path_is_taken_from_where_it_was_typed(course, edit, tmp_path, monkeypatch):
    edit(course / "notebooks/00_first.py", '"plain"', '"01_second.py"')
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my log.csv").touch()
    assert injected(course, "label=my log.csv")[0] == {"LABEL": str(tmp_path / "my log.csv")}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["shap=1"], "the names are ARRIVALS, LABEL, LOADS, SEED, SHAPE"),
        (["shape"], "NAME=VALUE"),
        (["shape=big"], "SHAPE must be a number, got 'big'"),
        (["shape=1e999"], "SHAPE must be a number"),
        (["shape=true"], "SHAPE must be a number"),
        (["seed=1.5"], "SEED must be a whole number"),
        (["seed=-1"], "SEED must be a whole number"),
        (["loads=0.5,poisson"], "each value of --set LOADS must be a number"),
        (["loads=[]"], "one value or more"),
        (["arrivals=3"], "must be a distribution"),
        (["seed=1", "SEED=2"], "two different values"),
    ],
)
def test_bad_settings_are_refused(course, settings, words):
    with pytest.raises(QlibError, match=words):
        injected(course, *settings)


def test_parameters_can_be_listed(course, capsys):
    assert main(["report", str(course), "--parameters"]) == 0
    assert "SHAPE = 0.6 below 1" in " ".join(capsys.readouterr().out.split())
