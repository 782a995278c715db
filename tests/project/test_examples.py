"""Run the examples in the docstrings.

Pytest's own collector would execute some modules a second time, and so make twins of their classes.
"""

import doctest
from importlib import import_module
from pathlib import Path

import pytest

import qlib

TOP = Path(qlib.__file__).parents[1]
MODULES = [
    ".".join(path.relative_to(TOP).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(TOP.glob("qlib*/**/*.py"))
    if ">>>" in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("name", MODULES)
def test_examples(name):
    results = doctest.testmod(import_module(name), optionflags=doctest.ELLIPSIS)
    assert results.attempted and not results.failed
