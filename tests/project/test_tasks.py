import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import tasks
from qlib_tools import shell

ROOT = Path(__file__).parents[2]
RELEASED = "report install notebooks lab lint test test-site test-wheel test-git reseed portable"
RELEASED += " bench coverage-study lock check-lock"


@pytest.fixture
def commands(monkeypatch, tmp_path):
    """What the tasks would run, in an empty environment."""
    ran = []
    monkeypatch.setattr(tasks, "VENV", tmp_path)
    monkeypatch.setattr(tasks, "runs_this_python", lambda venv: bool(ran))
    monkeypatch.setattr(subprocess, "run", lambda words, **_: ran.append(words))
    return ran


def installed(commands):
    return [words[-1] for words in commands if words[1:4] == ["-m", "pip", "install"]]


def test_the_report_installs_no_extras_and_only_once(commands):
    assert tasks.main("report", "--set", "ARRIVALS=uniform(0, 2)") == tasks.main("report") == 0
    assert installed(commands) == ["."]
    assert commands[-2][-2:] == ["--set", "ARRIVALS=uniform(0, 2)"]
    assert "--strict" not in commands[-1]
    tasks.main("test")
    assert installed(commands) == [".", ".[dask,dev]"]


@pytest.mark.parametrize(
    ("system", "version", "advice"),
    [
        ("Linux x86_64", "3.16", "Python 3.11 to 3.15."),
        ("Linux x86_64", "3.14 (free-threaded)", "Python 3.11 to 3.15."),
        ("macOS x86_64", "3.14", "Python 3.11 to 3.13."),
        ("Windows arm64", "3.13", "Windows amd64"),
    ],
)
@pytest.mark.parametrize("left_by_an_earlier_try", [False, True])
def test_without_wheels_nothing_is_downloaded(
    commands, monkeypatch, system, version, advice, left_by_an_earlier_try
):
    monkeypatch.setattr(tasks, "this_platform", lambda: system)
    monkeypatch.setattr(tasks, "this_python", lambda: version)
    monkeypatch.setattr(tasks, "runs_this_python", lambda venv: left_by_an_earlier_try)
    with pytest.raises(SystemExit) as stop:
        tasks.main("report")
    assert system in str(stop.value) and advice in str(stop.value) and not commands


def test_the_python_that_runs_the_tests_is_recognised():
    tasks.require_wheels()


def test_an_environment_is_rebuilt_only_if_another_python_made_it(tmp_path, monkeypatch):
    venv = tmp_path / ".venv"
    tasks.prepare(venv)
    (stamp := venv / ".has-qlib").touch()
    tasks.prepare(venv)
    assert stamp.exists()
    with monkeypatch.context() as patch:
        patch.setattr(sys, "version", sys.version.replace("[", "[another "))
        tasks.prepare(venv)
    assert not stamp.exists() and tasks.runs_this_python(venv)


def test_an_environment_of_the_users_own_is_never_removed(commands, tmp_path):
    program = tasks.interpreter(tmp_path / "mine")
    program.parent.mkdir(parents=True)
    program.touch()
    (tmp_path / "mine/pyvenv.cfg").touch()
    tasks.prepare(tmp_path / "mine")
    assert program.exists() and not commands


def test_every_make_target_is_a_task():
    lists = re.findall(r"^(?:WITH_\w+|PLAIN) := (.*)", (ROOT / "Makefile").read_text(), re.M)
    assert set(RELEASED.split()) <= set(" ".join(lists).split()) <= set(tasks.TASKS)


def test_the_docs_quote_as_every_shell_does():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*/*.md"), ROOT / "report/report.md"]:
        for line in re.findall(r"^(?:qlib|python|pip) .*", page.read_text(encoding="utf-8"), re.M):
            assert "'" not in line.partition("#")[0] and not line.endswith("\\"), page


@pytest.mark.parametrize("word", ["a b", "80%", "a!=b", "a!b", "$5", 'say "hi"', "it's", "a\\", ""])
def test_a_quoted_word_comes_back_whole(word, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(shell.os, "name", "posix")
        quoted = shell.quote(word)
    assert shlex.split(quoted) == [word]


def test_windows_paths_keep_their_backslashes(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(shell.os, "name", "nt")
        quoted = shell.command("C:\\My logs\\a.csv", "D:\\", "a,b")
    assert quoted == '"C:\\My logs\\a.csv" "D:\\\\" "a,b"'
