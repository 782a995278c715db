"""`qlib course`, `qlib notebooks` and `qlib report`. command.py declares their options."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from qlib import QlibError
from qlib_tools import shell
from qlib_tools.cli import parameters
from qlib_tools.cli.console import noting_replacement, tell
from qlib_tools.publish import course_copy, files, paper, references, results, runner, site
from qlib_tools.publish.chapters import (
    Chapter,
    find_chapters,
    read_chapter,
    read_executed,
    write_chapter,
)

_SOURCES = ("report.md", "paper.typ", "web/page.html", "web/index.html", "web/chapter.html")


def course(args: Namespace) -> None:
    """Copy the course into a folder."""
    written, kept = course_copy.copy_course(
        course_copy.home(), args.folder, solutions=not args.no_solutions
    )
    for path in kept:
        print(f"Kept your {path}")
    if args.no_solutions and any(path.parent.name == "notebooks" for path in kept):
        tell("qlib: warning: the kept notebooks may hold solutions; hand out a new folder instead")
    folder = shell.quote(args.folder)
    print(
        f"Copied {len(written)} files to {folder}\n"
        f"  read and edit:     jupyter lab {folder}\n"
        f"  build the report:  qlib report {folder}"
    )


def notebooks(args: Namespace) -> int:
    """Execute the notebooks and store their outputs. Return 1 if any of them fails."""
    chapters = _read_chapters(args.folder, args.only)
    if args.parameters:
        print(parameters.describe(chapters))
        return 0
    if parameters.override(chapters, args.set) and not args.check:
        raise QlibError(
            "stored outputs must match the cells, so --set needs --check; "
            "for results with other parameters, use `qlib report --set`"
        )
    failures = []

    def finish(chapter: Chapter, seconds: float) -> None:
        if not args.check:
            write_chapter(chapter)
        _show_progress(chapter, seconds)

    def fail(error: QlibError) -> None:
        failures.append(error)
        tell(f"qlib: error: {error}")

    runner.execute(chapters, strict=args.strict, on_done=finish, on_error=fail)
    if not args.check:
        references.update_references(args.folder)
    return 1 if failures else 0


def report(args: Namespace) -> None:
    """Build the paper and the site. Nothing is written until both are complete."""
    chapters = _read_chapters(args.folder)
    if args.parameters:
        print(parameters.describe(chapters))
        return
    settings = parameters.override(chapters, args.set)
    folder = args.folder / "report"
    for name in _SOURCES:
        if not (folder / name).is_file():
            remedy = shell.command("qlib", "course", args.folder)
            raise QlibError(f"{folder / name} is missing; `{remedy}` restores it")
    if not args.stored:
        runner.execute(chapters, vector_figures=True, strict=args.strict, on_done=_show_progress)
    elif settings:
        raise QlibError("--set has to run the notebooks again; leave out --stored")
    else:
        chapters = list(map(read_executed, find_chapters(args.folder)))
    pdf = paper.paper_pdf(folder, results.collect(chapters), settings)
    pages = site.site_files(folder, chapters, settings)
    # The PDF is first. On Windows a viewer may hold it open, and then nothing is replaced.
    built = {"report.pdf": pdf, "site/report.pdf": pdf} | {f"site/{k}": v for k, v in pages.items()}
    with noting_replacement(folder / "report.pdf"):
        backup = files.write_build(folder, built)
    if backup:
        tell(f"qlib: replaced files that you may have edited; their old versions are in {backup}")
    print(f"Wrote {folder / 'report.pdf'}\nWrote {folder / 'site/index.html'}")


def _read_chapters(folder: Path, only: Sequence[str] = ()) -> list[Chapter]:
    """Return the chapters without outputs, and say which were read from their .ipynb."""
    chapters = list(map(read_chapter, find_chapters(folder, only)))
    for chapter in chapters:
        if chapter.path.suffix == ".ipynb":
            tell(f"Using {chapter.path}, which has edits that {chapter.name}.py lacks")
    return chapters


def _show_progress(chapter: Chapter, seconds: float) -> None:
    """Print that a chapter has been run."""
    print(f"Ran {chapter.name} in {seconds:.0f} s", flush=True)
