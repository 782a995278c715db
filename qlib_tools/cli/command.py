"""The entry point of `qlib`: the subcommands, and how errors, warnings and Ctrl-C are reported."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import NoReturn

from qlib import QlibError
from qlib_tools.cli import analyze, run_command
from qlib_tools.cli.console import tell


class _Parser(argparse.ArgumentParser):
    """A parser whose errors take one line."""

    def error(self, message: str) -> NoReturn:
        tell(f"{self.prog}: error: {message} (see `{self.prog} --help`)")
        raise SystemExit(2)


def _parser() -> _Parser:
    """Return the parser. It leaves the function that runs the subcommand in `_run`."""
    parser = _Parser(
        prog="qlib",
        description="How long people wait, and why: solve a queue, analyse a log, build a report.",
        epilog="Try `qlib run M/M/2 --load 0.9`. Each command has its own --help.",
    )
    version = f"qlib {metadata.version('qlib-queueing')}"
    parser.add_argument("--version", action="version", version=version)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, summary: str, run: object = None) -> _Parser:
        # An abbreviated option that works today would break when another option is added.
        added = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        added.set_defaults(_run=run or partial(_run_course_command, name))
        return added

    run_command.configure(command("run", run_command.HELP, run_command.run))
    analyze.configure(command("analyze", analyze.HELP, analyze.run))

    add = command(
        "course", "copy the notebooks and the report's sources into a folder, overwriting nothing"
    ).add_argument
    add("folder", type=Path, metavar="DIR", help="a new or existing folder")
    add("--no-solutions", action="store_true", help="leave out the solutions, for handing out")

    notebooks = command("notebooks", "execute the notebooks, and store their outputs")
    report = command("report", "execute the notebooks, and build the paper and the site from them")
    report.epilog = "example: qlib report c --set WEIBULL_SHAPE=0.8 --set ARRIVALS=poisson"
    for add in notebooks.add_argument, report.add_argument:
        add(
            "folder",
            nargs="?",
            type=Path,
            default=".",
            metavar="DIR",
            help="a checkout, or a folder made by `qlib course` (default: this one)",
        )
        add(
            "--set",
            action="append",
            default=[],
            metavar="NAME=VALUE",
            help="override a parameter in every notebook that has it; may be repeated",
        )
        add("--strict", action="store_true", help="fail on a deprecation warning too")
        add("--parameters", action="store_true", help="list the names that --set takes, and stop")
    add = notebooks.add_argument
    add("--only", nargs="+", default=[], metavar="NN", help="only these notebooks, such as 02 05")
    add("--check", action="store_true", help="run the cells and their checks, but write nothing")
    report.add_argument("--stored", action="store_true", help="use the stored outputs; run nothing")
    return parser


def _run_course_command(name: str, args: argparse.Namespace) -> int | None:
    """Run the function of this name in course_commands.py, which is too slow to import always."""
    from qlib_tools.cli import course_commands

    return getattr(course_commands, name)(args)


def _describe(error: Exception) -> str:
    """Return the message for an error, with its type unless the user can be expected to mend it."""
    if isinstance(error, QlibError):
        return str(error)
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename2 or error.filename}: {error.strerror}"
    return f"{type(error).__name__}: {error} (set QLIB_DEBUG=1 for the traceback)"


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # not every terminal has ± or ρ
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: tell(f"qlib: warning: {message}")
            args = _parser().parse_args(argv)
            status = args._run(args) or 0
        sys.stdout.flush()
        return status
    except SystemExit as stop:  # argparse raises this after --help or a usage error
        return int(stop.code or 0)
    except KeyboardInterrupt:
        tell("qlib: interrupted")
        return 130
    except BrokenPipeError:
        # A program such as `head` has closed the pipe. Python would report it again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        if os.environ.get("QLIB_DEBUG"):
            raise
        for line in f"qlib: error: {_describe(error)}".split("\n"):
            tell(line)
        return 1
