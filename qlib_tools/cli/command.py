"""Run a subcommand, and report its errors. Each is a module with `HELP`, `configure` and `run`."""

from __future__ import annotations

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module, metadata
from typing import Any, NoReturn

from qlib.model.errors import QlibError
from qlib_tools.cli.console import tell

_COMMANDS = ("run", "analyze", "course", "notebooks", "report")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        tell(f"{self.prog}: error: {message} (see `{self.prog} --help`)")
        raise SystemExit(2)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="qlib",
        description="How long people wait, and why: solve a queue, analyse a log, build a report.",
        epilog="Try `qlib run M/M/2 --load 0.9`. Each command has its own --help.",
    )
    version = f"qlib {metadata.version('qlib-queueing')}"
    parser.add_argument("--version", action="version", version=version)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in _COMMANDS:
        module = import_module(f"qlib_tools.cli.{name}")
        # An abbreviation that works today would break when an option is added.
        command = commands.add_parser(
            name, help=module.HELP, description=module.HELP, allow_abbrev=False
        )
        module.configure(command)
        command.set_defaults(_run=module.run)
    return parser


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    tell(f"qlib: warning: {message}")


def _explain(error: Exception) -> str:
    if isinstance(error, QlibError):
        return str(error)
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return f"{type(error).__name__}: {error} (set QLIB_DEBUG=1 for the traceback)"


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # not every terminal has ± or ρ
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            args = _parser().parse_args(argv)
            status = args._run(args) or 0
        sys.stdout.flush()
        return int(status)
    except SystemExit as stop:  # argparse's way to end --help and usage errors
        return int(stop.code or 0)
    except KeyboardInterrupt:
        tell("qlib: interrupted")
        return 130
    except BrokenPipeError:
        # The reader has left, as `head` does. Python would complain again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        if os.environ.get("QLIB_DEBUG"):
            raise
        for line in f"qlib: error: {_explain(error)}".split("\n"):
            tell(line)
        return 1
