"""The options of `qlib analyze` that say how to read the file."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from qlib_tools import shell

# For each group of options: flag, placeholder, help. The signature of qlib.read_log declares them;
# this table only adds their help, so that `qlib --help` need not import pandas.
_OPTIONS: dict[str, list[tuple[str, str | None, str]]] = {
    "columns (by heading or by number from 1; usually found without these)": [
        ("--arrival", "COL", "when each customer arrived"),
        ("--gaps", "COL", "the time since the arrival before, in place of --arrival"),
        ("--start", "COL", "when service started"),
        ("--departure", "COL", "when each left; on its own, the whole stay counts as service"),
        ("--service", "COL", "how long service took (in --service-file, if that is given)"),
        ("--wait", "COL", "how long each waited, to be served or to give up"),
        ("--date", "COL", "the date, if arrivals are clock times"),
        ("--outcome", "COL", "what tells the served from those who gave up"),
        ("--served", "VALUE", "an outcome that means served; may be repeated"),
        ("--count", "COL", "the customers, in a report with a row for each interval"),
    ],
    "rows and services": [
        ("--where", "COL=VALUE", "keep only these rows, or with != the others; may be repeated"),
        ("--wrap-up", "T", "a time to add to each service, such as 30s"),
        ("--service-file", "FILE", "a sample of service times, not paired with the arrivals"),
    ],
    "reading (needed only when a message asks)": [
        ("--unit", "UNIT", "of bare numbers whose heading gives none: ms, s, min, h or d"),
        ("--service-unit", "UNIT", "of the service times alone, whatever their heading says"),
        ("--date-order", "ORDER", "of dates such as 03/04/2026: dmy, mdy or ymd"),
        ("--decimal", "MARK", "the decimal mark: . or ,"),
        ("--timezone", "ZONE", "of local times that span a change of clocks, as Europe/Zurich"),
        ("--day-starts", "HH:MM", "clock times are of one day, which starts at this time"),
        ("--in-order", None, "clock times are in order, so each step back is a new day"),
        ("--sheet", "NAME", "the workbook's sheet"),
        ("--service-sheet", "NAME", "the sheet of --service-file"),
        ("--encoding", "NAME", "of a text file, as cp1251"),
        ("--skip-bad-rows", None, "leave out rows that cannot be read, and count them"),
        ("--as-is", None, "go on although the reading looks implausible"),
    ],
}
_REPEATABLE = ("where", "served")


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the reading options to a parser."""
    parser.set_defaults(_default=parser.get_default)
    for title, options in _OPTIONS.items():
        group = parser.add_argument_group(title)
        for flag, placeholder, text in options:
            if placeholder is None:
                group.add_argument(flag, action="store_true", help=text)
            else:
                action = "append" if flag[2:] in _REPEATABLE else "store"
                group.add_argument(flag, action=action, metavar=placeholder, help=text)


def keywords(args: argparse.Namespace) -> dict[str, Any]:
    """Return the parsed options as keywords of `qlib.read_log`."""
    names = [flag[2:].replace("-", "_") for group in _OPTIONS.values() for flag, _, _ in group]
    return {name: getattr(args, name) for name in names}


@contextmanager
def offering_command(args: argparse.Namespace) -> Iterator[None]:
    """Append the user's own command, changed to answer it, to any `Question` in the block."""
    from qlib_tools.reading.questions import Question

    try:
        yield
    except Question as question:
        given = {name: value for name, value in vars(args).items() if value != args._default(name)}
        file = given.pop("file")
        words = [f"./{file}" if file.startswith("-") else file]
        for name, value in question.amended(given).items():
            if not name.startswith("_"):
                words += _words(name, value)
        question.retry = shell.command("qlib", "analyze", *words)
        raise


def _words(name: str, value: Any) -> list[str]:
    """Return the words that give an option this value on the command line."""
    flag = "--" + name.replace("_", "-")
    if value is True:
        return [flag]
    if not isinstance(value, list):
        return [f"{flag}={value}"] if str(value).startswith("-") else [flag, str(value)]
    if name in _REPEATABLE:
        return [word for item in value for word in _words(name, item)]
    return [flag, *map(str, value)]
