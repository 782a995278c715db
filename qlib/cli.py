"""Forwards `main`, the `qlib` command, from `qlib_tools.cli`."""

from qlib_tools.cli import main

__all__ = ["main"]
