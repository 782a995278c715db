"""The `qlib` command: it parses, calls and prints."""

from qlib_tools.cli.command import main

__all__ = ["main"]
