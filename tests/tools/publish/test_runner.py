import asyncio
import json
import signal
import subprocess
import sys
import time

import nbformat
import psutil
import pytest
import zmq.asyncio

from qlib import QlibError
from qlib_tools.cli import main
from qlib_tools.publish.chapters import read_chapter, read_executed, write_chapter
from qlib_tools.publish.runner import execute


def test_stored_notebooks_hold_nothing_of_the_machine(course):
    notebook = nbformat.read(course / "notebooks/00_first.ipynb", 4)
    nbformat.validate(notebook)
    assert "version" not in notebook.metadata.language_info
    assert "image/svg+xml" not in json.dumps(notebook)
    for cell in notebook.cells:
        folded = cell.metadata.get("tags") in (["hint"], ["solution"])
        assert cell.metadata.get("jupyter", {}).get("source_hidden", False) == folded
        assert "execution" not in cell.metadata


def test_a_second_run_writes_the_same_bytes_whatever_the_users_jupyter(course, monkeypatch):
    kernel, startup = course / "kernels/python3", course / "profile_default/startup"
    kernel.mkdir(parents=True)
    startup.mkdir(parents=True)
    (kernel / "kernel.json").write_text('{"argv": ["no-such-python"], "display_name": "Other"}')
    (startup / "mine.py").write_text("print = None")
    monkeypatch.setenv("JUPYTER_PATH", str(course))
    monkeypatch.setenv("IPYTHONDIR", str(course))
    stored = course / "notebooks/01_second.ipynb"
    before = stored.read_bytes()
    stored.unlink()
    assert main(["notebooks", str(course), "--only", "01"]) == 0
    assert stored.read_bytes() == before
    assert [o.text for o in nbformat.read(stored, 4).cells[-1].outputs] == ["seed 1\ntotal 42\n"]


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("x = 1\nassert x == 2, 'no'", "at `assert x == 2, 'no'`: AssertionError: no"),
        ("x = 1\nassert x == 2", "AssertionError: a check failed. A chapter fails by chance"),
        ("import warnings\nwarnings.warn('hm')", "UserWarning: hm"),
        ("import os\nos._exit(1)", "Python died"),
    ],
)
def test_a_failure_names_the_cell_and_stores_nothing(course, edit, capfd, code, words):
    stored = course / "notebooks/01_second.ipynb"
    before = stored.read_bytes()
    edit(stored.with_suffix(".py"), "total = 20 + 22", f"{code}\ntotal = 0")
    assert main(["notebooks", str(course), "--only", "01"]) == 1
    (line,) = capfd.readouterr().err.splitlines()
    assert "01_second.py, cell 3" in line and words in line
    assert stored.read_bytes() == before


@pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C cannot be sent to one process")
def test_ctrl_c_ends_the_kernels_with_one_line(course, edit):
    edit(course / "notebooks/01_second.py", "20 + 22", "__import__('time').sleep(600)")
    command = [sys.executable, "-m", "qlib", "notebooks", course]
    with psutil.Popen(
        command,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # `make &` ignores it
    ) as process:
        while not (kernels := process.children()) and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=120)[1] == b"qlib: interrupted\n"
        assert process.returncode == 130
    assert not any(kernel.is_running() for kernel in kernels)


def test_check_runs_another_seed_and_writes_nothing(course, edit):
    edit(course / "notebooks/01_second.py", "total = 20", "assert SEED == 7\ntotal = 20")
    before = {path: path.read_bytes() for path in (course / "notebooks").iterdir()}
    assert main(["notebooks", str(course), "--only", "01", "--check", "--set", "seed=7"]) == 0
    assert main(["notebooks", str(course), "--only", "01", "--set", "seed=7"]) == 1
    assert before == {path: path.read_bytes() for path in (course / "notebooks").iterdir()}


def test_an_edit_in_the_ipynb_is_used_and_reaches_the_source(course, edit, capsys):
    script = course / "notebooks/01_second.py"
    wanted = script.read_text().replace("20 + 22", "20 + 23")
    edit(script.with_suffix(".ipynb"), "20 + 22", "20 + 23")
    assert main(["notebooks", str(course), "--only", "01"]) == 0
    assert "has edits" in capsys.readouterr().err
    assert script.read_text() == wanted
    assert "total 43" in read_executed(script).notebook.cells[-1].outputs[0].text


def test_pasted_images_and_the_settings_of_cells_survive_a_run(course, edit):
    script, stored = course / "notebooks/01_second.py", course / "notebooks/01_second.ipynb"
    image = {"sketch.png": {"image/png": "aGVsbG8="}}
    notebook = nbformat.read(stored, 4)
    notebook.cells[0].attachments = image
    notebook.cells[2].metadata.update(slideshow={"slide_type": "slide"}, scrolled=True)
    nbformat.write(notebook, stored)
    edit(script, "# %%\ntotal", "# %% My title\ntotal")
    for edited, old, new in (script, "+ 22", "+ 23"), (stored, "+ 23", "+ 24"):
        edit(edited, old, new)
        assert main(["notebooks", str(course), "--only", "01"]) == 0
        cells = nbformat.read(stored, 4).cells
        assert cells[0].attachments == image
        assert cells[2].metadata == {"slideshow": {"slide_type": "slide"}, "title": "My title"}
        assert f"# %% My title\ntotal = 20 {new}" in script.read_text()


def test_pyzmq_never_meets_the_default_event_loop(course, monkeypatch):
    """On Windows that is a Proactor loop, and pyzmq warns when `_get_selector` is given one."""

    class DefaultLoop(asyncio.SelectorEventLoop):
        pass

    seen = set()
    monkeypatch.setattr(zmq.asyncio, "_get_selector", lambda loop: seen.add(type(loop)) or loop)
    for module in asyncio, asyncio.events:
        monkeypatch.setattr(module, "new_event_loop", DefaultLoop)
    chapter = read_chapter(course / "notebooks/01_second.py")
    execute([chapter])
    assert "total 42" in chapter.notebook.cells[-1].outputs[0].text
    assert seen == {asyncio.SelectorEventLoop}


def test_edits_on_both_sides_are_never_chosen_between(course, edit):
    script = course / "notebooks/01_second.py"
    running = read_chapter(script)
    edit(script, "20 + 22", "1")
    assert read_chapter(script).path == script
    with pytest.raises(QlibError, match="older than"):
        read_executed(script)
    with pytest.raises(QlibError, match="edited while it ran"):
        write_chapter(running)
    edit(script.with_suffix(".ipynb"), "20 + 22", "2")
    with pytest.raises(QlibError, match="both been edited"):
        read_chapter(script)


def test_nbval_fails_when_a_result_changes(course, edit, pytestconfig):
    """Under the project's own settings, so that a sanitiser or a lax mode would show here."""
    stored = course / "notebooks/01_second.ipynb"
    changed = stored.with_name("changed.ipynb")
    changed.write_bytes(stored.read_bytes())
    edit(changed, "total 42", "total 43")
    command = [sys.executable, "-m", "pytest", "-c", pytestconfig.inipath, "--rootdir", course]
    done = subprocess.run([*command, "-rf", stored, changed], capture_output=True, text=True)
    assert "1 failed, 3 passed" in done.stdout
    assert "changed.ipynb::Cell 1" in done.stdout.split("FAILED")[-1]
