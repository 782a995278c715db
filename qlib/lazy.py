"""Load a public name when it is first used: Numba, SciPy and pandas are each slow to import."""

import ast
from functools import cache
from importlib import import_module, resources
from typing import Any


@cache
def homes() -> dict[str, str]:
    """Return the module of each public name, read from the imports in __init__.pyi."""
    stub = resources.files("qlib").joinpath("__init__.pyi").read_text(encoding="utf-8")
    imports = [node for node in ast.parse(stub).body if isinstance(node, ast.ImportFrom)]
    return {alias.name: str(node.module) for node in imports for alias in node.names}


def __getattr__(name: str) -> Any:
    if name not in homes():
        raise AttributeError(f"module 'qlib' has no attribute {name!r}")
    if homes()[name] == "qlib":
        return import_module(f"qlib.{name}")
    return getattr(import_module(homes()[name]), name)


def __dir__() -> list[str]:
    return sorted(homes())
