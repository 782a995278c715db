"""`help` on any public name says what each parameter is, and shows an example."""

import inspect
import re
from importlib import import_module

import pytest

MODULES = ["qlib", "qlib.stats", "qlib.plots", "qlib.notebook"]
MODULES += [f"qlib.plots.{name}" for name in ("diagrams", "maps", "logs")]


def ours(value):
    return callable(value) and getattr(value, "__module__", "").startswith("qlib")


def public():
    """Each function and class of `__all__`, or else of the module itself, and their methods."""
    for module in map(import_module, MODULES):
        own = [n for n, v in vars(module).items() if ours(v) and v.__module__ == module.__name__]
        for name in getattr(module, "__all__", own):
            if name[0] != "_" and ours(value := getattr(module, name)):
                yield f"{module.__name__}.{name}", value
                members = (
                    inspect.getmembers(value, inspect.isroutine) if inspect.isclass(value) else []
                )
                for member, method in members:
                    if member[0] != "_" and ours(method):
                        yield f"{module.__name__}.{name}.{member}", method


def parameters(value):
    if inspect.isclass(value) and issubclass(value, BaseException):
        return []
    return [
        name for name in inspect.signature(value).parameters if name != "self" and name[0] != "_"
    ]


PUBLIC = dict(public())


def test_the_search_finds_every_kind_of_name():
    kinds = {"qlib.exact", "qlib.Queue", "qlib.Queue.at_load", "qlib.Gamma.cdf", "qlib.stats.mser"}
    assert kinds | {"qlib.plots.logs.overview", "qlib.notebook.say"} <= set(PUBLIC)


@pytest.mark.parametrize("name", PUBLIC)
def test_parameters_and_an_example(name):
    value = PUBLIC[name]
    prose, _, example = (inspect.getdoc(value) or "").partition(">>> ")
    assert prose and example, "needs a description, and then an example"
    assert not [name for name in parameters(value) if not re.search(rf"\b{name}\b", prose)]
