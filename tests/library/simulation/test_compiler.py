"""Numba's cache never serves a stale kernel, and kernels run without it."""

import ast
import errno
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba.core import caching

import qlib
from qlib.simulation import compiler
from qlib.simulation.compiler import kernel

PARTS = """
from typing import NamedTuple
import numpy as np
from qlib.simulation.compiler import helper

DIRECT, DOTTED, DEEP, DEFAULT, NESTED = 10, 20, 30, 40, 50
TABLE, ARRAY = (60, 61), np.array([70, 71])

class Pair(NamedTuple):
    left: int
    right: int

@helper
def inner(x, y=DEFAULT):
    return x + y + DEEP

@helper
def outer(x):
    return inner(x) * 2
"""
KERNEL = """
import parts
from elsewhere import FOREIGN
from parts import ARRAY, DIRECT, NESTED, TABLE, Pair, outer
from qlib.simulation.compiler import kernel

@kernel()
def total(pair: Pair):
    def nested():
        return NESTED + FOREIGN
    return outer(pair.left) + DIRECT + parts.DOTTED + TABLE[0] + ARRAY[0] + nested()
"""
EDITS = {
    "a constant": ("10", "11", 1),
    "a module's attribute": ("20", "21", 1),
    "a helper's helper's constant": ("30", "31", 2),
    "a default": ("40", "41", 2),
    "a nested function's constant": ("50", "51", 1),
    "a tuple": ("60, 61", "61, 60", 1),
    "an array": ("70, 71", "71, 70", 1),
    "a helper's code": ("* 2", "* 3", 71),
    "the order of fields": ("left: int\n    right", "right: int\n    left", 0),
}


@pytest.fixture
def total(tmp_path, monkeypatch):
    """Load the kernel afresh beside the given parts, as a new process would, and call it."""
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "whole.py").write_text(KERNEL)

    def load(name, source):
        module = type(sys)(name)
        monkeypatch.setitem(sys.modules, name, module)
        exec(compile(source, str(tmp_path / f"{name}.py"), "exec"), vars(module))
        return module

    def run(source, elsewhere=0):
        (tmp_path / "parts.py").write_text(source)
        compiler._sources.cache_clear()
        load("elsewhere", f"FOREIGN = {elsewhere}")  # has no file in the kernel's folder
        parts = load("parts", source)
        return load("whole", KERNEL).total(parts.Pair(left=1, right=5))

    return run


@pytest.mark.parametrize("edit", EDITS)
def test_a_change_in_another_file_compiles_the_kernel_again(total, tmp_path, edit):
    old, new, change = EDITS[edit]
    assert total(PARTS) == 352
    assert total(PARTS.replace(old, new)) == 352 + change
    assert len(list(tmp_path.rglob("*.nbi"))) == 2


def test_a_new_process_finds_the_kernels_in_the_cache():
    code = "import qlib; qlib.simulate(qlib.Queue.at_load(0.5, discipline='sjf'), 9)"
    subprocess.run([sys.executable, "-c", code], check=True)
    env = os.environ | {"NUMBA_DEBUG_CACHE": "1"}
    log = subprocess.check_output([sys.executable, "-c", code], env=env, text=True)
    assert "data loaded" in log and "saved" not in log


def test_only_the_compiler_asks_numba_for_a_cache():
    sources = Path(qlib.__file__).parent.rglob("*.py")
    asking = [p.name for p in sources if re.search(r"\bcache=True", p.read_text(encoding="utf-8"))]
    assert asking == ["compiler.py"]


def test_a_constant_changed_in_another_folder_compiles_the_kernel_again(total):
    assert (total(PARTS), total(PARTS, elsewhere=1)) == (352, 353)


def test_kernels_use_nothing_from_other_folders_that_the_fingerprint_misses():
    from qlib.simulation import event_engines, fifo_engine, heaps, samplers

    checked = 0
    for module in event_engines, fifo_engine, heaps, samplers:
        tree = ast.parse(Path(module.__file__).read_text(encoding="utf-8"))
        foreign = {
            alias.name
            for node in tree.body
            if isinstance(node, ast.ImportFrom) and re.match(r"qlib(?!\.simulation)", node.module)
            for alias in node.names
        }
        for function in tree.body:
            if re.match("@(kernel|helper)", ast.unparse(function)):
                checked += 1
                nodes = [node for statement in function.body for node in ast.walk(statement)]
                for name in foreign & {node.id for node in nodes if isinstance(node, ast.Name)}:
                    # Only the integers of a kernel's own module are in its fingerprint, and
                    # other modules call the helpers in heaps.
                    assert isinstance(getattr(module, name), int) and module is not heaps, name
    assert checked > 20


@pytest.mark.parametrize(
    ("owner", "step", "code"),
    [
        (caching._CacheLocator, "ensure_cache_path", errno.EROFS),
        (caching.IndexDataCacheFile, "save", errno.ENOSPC),
    ],
    ids=["no writable folder", "a full disk"],
)
def test_kernels_run_once_where_no_cache_can_be_written(monkeypatch, tmp_path, owner, step, code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(owner, step, fail)

    @kernel()
    def count(calls):
        calls[0] += 1

    count(calls := np.zeros(1))
    assert calls[0] == 1 and not list(tmp_path.rglob("*.nb?"))
