"""`qlib report`: the paper and the site."""

import argparse

from qlib.model.errors import QlibError
from qlib_tools.cli.notebooks import add_course_options, read_course, show_progress

HELP = "execute the notebooks, and build report/report.pdf and report/site/ from them"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "example: qlib report c --set WEIBULL_SHAPE=0.8 --set ARRIVALS=poisson"
    add_course_options(parser)
    parser.add_argument(
        "--stored", action="store_true", help="use the outputs in the .ipynb files; run nothing"
    )


def run(args: argparse.Namespace) -> None:
    from qlib_tools.cli.parameters import describe, override
    from qlib_tools.publish.build import build, check_sources
    from qlib_tools.publish.chapters import find_chapters, read_executed
    from qlib_tools.publish.runner import execute

    chapters = read_course(args.course)
    if args.parameters:
        print(describe(chapters))
        return
    settings = override(chapters, args.settings)
    check_sources(args.course)
    if not args.stored:
        execute(chapters, vector_figures=True, strict=args.strict, on_done=show_progress)
    elif settings:
        raise QlibError("--set has to run the notebooks again; leave out --stored")
    else:
        chapters = [read_executed(path) for path in find_chapters(args.course)]
    for path in build(args.course, chapters, settings):
        print(f"Wrote {path}")
