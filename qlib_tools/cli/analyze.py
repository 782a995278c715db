"""The `qlib analyze` command: its options, and its output as text, JSON, a plot or a roster."""

import argparse
import json
import os
import sys
from pathlib import Path

from qlib.model.disciplines import DISCIPLINES
from qlib.model.errors import QlibError
from qlib_tools.cli import reading_options
from qlib_tools.cli.console import noting_replacement

HELP = "replay a log of real customers, and find how many servers it needs"

_SERVERS = (
    'the servers you had, to replay it with: a number, a schedule such as "08:00=2,12:00=5", '
    "a roster's CSV file, or a column"
)
_PLOT_FORMATS = [".png", ".pdf", ".svg"]
# For each group of options: flag, placeholder, help. Each is a keyword of qlib.analyze.
_OPTIONS: dict[str, list[tuple[str, str | None, str]]] = {
    "target (times such as 20s or 2min; a bare number is seconds, or in a unitless log's own)": [
        ("--target-wait", "T", "find the fewest servers with a mean wait of at most T"),
        ("--service-level", "SHARE", "find the fewest that start this share, as 0.8 or 80%%, ..."),
        ("--within", "T", "... within this time"),
        ("--max-abandon", "SHARE", "find the fewest with which at most this share give up"),
    ],
    "roster": [
        ("--roster", "PERIOD", "meet the target in each period of this length, such as 1h"),
        ("--shifts", "LENGTHS", "cover the roster with the cheapest shifts, such as 8h,4h"),
        ("--shrinkage", "SHARE", "of paid time that is lost to breaks and absence, such as 30%%"),
    ],
    "who served, and in what order": [
        ("--agent", "COL", "who served each customer: infer who was on duty, and replay that"),
        ("--priority", "COL", "each customer's class: replay by class"),
        ("--urgent", "END", "its most urgent end, low (default) or high, or the classes in order"),
    ],
}


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments to its parser."""
    parser.usage = "%(prog)s FILE [--servers N] [options]"
    parser.epilog = "example: qlib analyze log.csv --servers 3 --service-level 80% --within 20s"
    add = parser.add_argument
    add("file", metavar="FILE", help="a table such as CSV or xlsx, with up to 20 million rows")
    add("--servers", metavar="N", help=_SERVERS)
    add("--discipline", choices=DISCIPLINES, help="who is next (default: fifo, or priority)")
    add("--compare", metavar="N", type=int, nargs="+", help="other numbers of servers to replay")
    add("--resamples", metavar="N", type=int, help="draws of what the log lacks (default: by size)")
    add("--seed", metavar="N", type=int, default=0, help="the seed of those draws (default: 0)")
    add("--any-load", action="store_true", help="go on even if the load is implausible")
    add("--plot", metavar="FILE", help="draw the analysis, as .png, .pdf or .svg")
    add("--csv", metavar="FILE", help="write the roster, for a spreadsheet or for --servers")
    add("--json", action="store_true", help="print JSON in place of text")
    for title, options in _OPTIONS.items():
        group = parser.add_argument_group(title)
        for flag, placeholder, text in options:
            group.add_argument(flag, metavar=placeholder, help=text)
    reading_options.configure(parser)


def run(args: argparse.Namespace) -> None:
    """Analyse the log, write the files asked for, and print the result."""
    from qlib_tools.logs import analyze

    if args.csv is not None and args.roster is None:
        raise QlibError("--csv writes a roster; add --roster 1h and a target")
    for flag, path, formats in ("--plot", args.plot, _PLOT_FORMATS), ("--csv", args.csv, [".csv"]):
        if path is not None:
            _check_output(flag, Path(path), formats, [args.file, args.service_file, args.servers])
    names = [flag[2:].replace("-", "_") for group in _OPTIONS.values() for flag, _, _ in group]
    names += ["discipline", "compare", "resamples", "seed", "any_load"]
    options = {name: getattr(args, name) for name in names} | reading_options.keywords(args)
    with reading_options.offering_command(args):
        analysis = analyze(args.file, args.servers, **options)
    if args.csv is not None and analysis.roster is not None:
        with noting_replacement(args.csv):
            analysis.roster.to_frame().to_csv(Path(args.csv).absolute(), index=False)
    if args.plot is not None:
        import matplotlib

        matplotlib.use("agg")
        from qlib_tools.logs import plots

        with noting_replacement(args.plot):
            plots.overview(analysis).savefig(args.plot, dpi=150)
    if args.json:
        print(json.dumps(analysis.to_dict(), indent=2, allow_nan=False))
        for note in analysis.log.notes:
            print(f"note: {note}", file=sys.stderr)
    else:
        encoding = sys.stdout.encoding or "utf-8"
        print(str(analysis).encode(encoding, "backslashreplace").decode(encoding))


def _check_output(flag: str, path: Path, formats: list[str], inputs: list[str | None]) -> None:
    """Raise QlibError unless `path` has a known format and folder, and is none of the inputs."""
    for given in filter(None, inputs):
        if path.exists() and os.path.exists(given) and path.samefile(given):
            raise QlibError(f"{flag} {str(path)!r} would overwrite the input; name another file")
    if path.suffix.lower() not in formats:
        endings = " or ".join(filter(None, [", ".join(formats[:-1]), formats[-1]]))
        raise QlibError(f"{flag} must end in {endings}, got {str(path)!r}")
    if not path.parent.is_dir():
        raise QlibError(f"{flag} names a folder that does not exist, {str(path.parent)!r}")
