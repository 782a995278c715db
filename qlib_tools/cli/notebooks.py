"""`qlib notebooks`: execute the course and store its outputs."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from qlib.model.errors import QlibError
from qlib_tools.cli.console import tell

if TYPE_CHECKING:
    from qlib_tools.publish.chapters import Chapter

HELP = "execute the notebooks, and store their outputs in the .ipynb files"


def configure(parser: argparse.ArgumentParser) -> None:
    add_course_options(parser)
    parser.add_argument(
        "--only", nargs="+", default=[], metavar="NN", help="only these notebooks, such as 02 05"
    )
    parser.add_argument(
        "--check", action="store_true", help="run the cells and their checks, but write nothing"
    )


def add_course_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "course",
        nargs="?",
        type=Path,
        default=Path(),
        metavar="DIR",
        help="a checkout, or a folder made by `qlib course` (default: this one)",
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        dest="settings",
        metavar="NAME=VALUE",
        help="override a parameter in every notebook that has it; may be repeated",
    )
    parser.add_argument(
        "--strict", action="store_true", help="fail on another package's deprecation warning too"
    )
    parser.add_argument(
        "--parameters", action="store_true", help="list the names that --set takes, and stop"
    )


def read_course(course: Path, only: Sequence[str] = ()) -> list[Chapter]:
    from qlib_tools.publish.chapters import find_chapters, read_chapter

    chapters = [read_chapter(path) for path in find_chapters(course, only)]
    for chapter in chapters:
        if chapter.edited_as_ipynb:
            tell(f"Using {chapter.path}, which has edits that {chapter.name}.py lacks")
    return chapters


def show_progress(chapter: Chapter, seconds: float) -> None:
    print(f"Ran {chapter.name} in {seconds:.0f} s", flush=True)


def run(args: argparse.Namespace) -> int:
    from qlib_tools.cli.parameters import describe, override
    from qlib_tools.publish.chapters import write_chapter
    from qlib_tools.publish.references import update_references
    from qlib_tools.publish.runner import execute

    chapters = read_course(args.course, args.only)
    if args.parameters:
        print(describe(chapters))
        return 0
    if override(chapters, args.settings) and not args.check:
        raise QlibError(
            "stored outputs must match the cells, so --set needs --check; "
            "for results with other parameters, use `qlib report --set`"
        )
    failures = []

    def finish(chapter: Chapter, seconds: float) -> None:
        if not args.check:
            write_chapter(chapter)
        show_progress(chapter, seconds)

    def fail(error: QlibError) -> None:
        failures.append(error)
        tell(f"qlib: error: {error}")

    execute(chapters, strict=args.strict, on_done=finish, on_error=fail)
    if not args.check:
        update_references(args.course)
    return 1 if failures else 0
