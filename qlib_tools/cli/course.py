"""`qlib course`: a copy of the course to work in."""

import argparse
from pathlib import Path

from qlib_tools import shell
from qlib_tools.cli.console import tell

HELP = "copy the notebooks and the report's sources into a folder, overwriting nothing"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="a new or existing folder")
    parser.add_argument(
        "--no-solutions", action="store_true", help="leave out the solutions, for handing out"
    )


def run(args: argparse.Namespace) -> None:
    from qlib_tools.publish.course import copy_course, home

    written, kept = copy_course(home(), args.folder, solutions=not args.no_solutions)
    for path in kept:
        print(f"Kept your {path}")
    if args.no_solutions and any(path.parent.name == "notebooks" for path in kept):
        tell("qlib: warning: the kept notebooks may hold solutions; hand out a new folder instead")
    folder = shell.quote(args.folder)
    print(f"Copied {len(written)} files to {folder}")
    print(f"  read and edit:     jupyter lab {folder}")
    print(f"  build the report:  qlib report {folder}")
