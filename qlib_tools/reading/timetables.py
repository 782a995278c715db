"""Read a schedule of servers from text such as "08:00=2,12:00=5", or from a roster's table."""

import os
import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from qlib.model import checks
from qlib.model.errors import QlibError
from qlib_tools.reading.log import Log
from qlib_tools.reading.messages import option, quoted
from qlib_tools.reading.quantities import read_time
from qlib_tools.reading.sources import fetch, open_source
from qlib_tools.reading.table import Options
from qlib_tools.reading.times import DAY

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_NAME = option("servers")
_CLOCK = re.compile(r"([01]?\d|2[0-4]):([0-5]\d)(?::([0-5]\d))?\s*([ap]m)?", re.IGNORECASE)
_SHORT = [day[:3].lower() for day in WEEKDAYS]

Changes = list[tuple[float, int]]  # each time, and the servers from then on
Timetable = dict[int, Changes]  # for each weekday, timed from its midnight


def weekday(day: int) -> int:
    """Return the weekday of a day that is counted from 1970, with 0 for Monday."""
    return (day + 3) % 7


def read_servers(given: str | Path) -> int | pd.DataFrame | str:
    """Return the value of `--servers` as a number, the table of a schedule, or a column's name."""
    text = str(given).strip()
    if re.fullmatch(r"[-+]?\d*\.?\d+", text):
        return checks.whole("servers", _number(text))
    if isinstance(given, Path) or text.lower().endswith(".csv") or os.path.isfile(text):
        try:
            return _read_table(Path(text))
        except (OSError, QlibError) as error:
            cause = getattr(error, "strerror", None) or error
            raise QlibError(f"{_NAME} {quoted(text)} cannot be read: {cause}") from None
    if "=" not in text:
        return text
    pairs = [part.split("=") for part in text.split(",")]
    if any(len(pair) != 2 for pair in pairs):
        raise checks.refuse(_NAME, 'a schedule such as "08:00=2,12:00=5,14:00=3"', text)
    return pd.DataFrame(pairs, columns=["start", "servers"])


def _read_table(path: Path) -> pd.DataFrame:
    """Return a file's table as text. Its encoding and header are found as those of a log are."""
    options = Options(sheet=None, encoding=None, decimal=None)
    with ExitStack() as files:
        source = open_source(fetch(path, files), {"start": "start", "servers": "servers"}, options)
        table = source.load(list(source.preview(options).columns))
    if table.faults:
        raise QlibError(min(table.faults)[1])
    return pd.DataFrame({c.name: np.take(c.labels, c.codes) for c in table.columns.values()})


def read_timetable(table: pd.DataFrame, log: Log) -> Timetable | Changes:
    """Return the times at which the number of servers changes.

    Clock times give a timetable for every day, or for the weekdays in the column `days`. Other
    times give one list of changes, in the log's own time.
    """
    table = table.rename(columns=lambda name: str(name).strip().lower()).dropna(how="all")
    if table.empty or not {"start", "servers"} <= set(table):
        raise QlibError(f"the table of {_NAME} needs rows, and the columns start and servers")
    table = table.assign(servers=[checks.whole(_NAME, _number(n), 0) for n in table["servers"]])
    if not any(":" in str(start) for start in table["start"]):
        starts = [read_time("servers", str(start), log.unit) or 0 for start in table["start"]]
        _require_order(starts, table)
        return list(zip(starts, table["servers"], strict=True))
    if log.unit is None:
        raise QlibError(f"{_NAME} has clock times, but the log has no unit; give {option('unit')}")
    named = [_weekdays(days, log) for days in table.get("days", ["all"] * len(table))]
    return {day: _changes(table[[day in days for days in named]]) for day in range(7)}


def on_each_day(timetable: Timetable, log: Log) -> tuple[np.ndarray, np.ndarray]:
    """Return the times of change and the servers, for the week around each day of the log."""
    seen = np.unique(log.written_arrivals // DAY).astype(int)
    days = np.unique(seen[:, None] + np.arange(-1, 8)).tolist()
    changes = {DAY * day + time: n for day in days for time, n in timetable[weekday(day)]}
    starts, servers = zip(*sorted(changes.items()), strict=True)
    return np.array(starts), np.array(servers)


def _changes(rows: pd.DataFrame) -> Changes:
    """Return one day's changes. If rows have an `end`, there are no servers between rows."""
    if rows.empty:
        return []
    starts = np.array([_clock(start) for start in rows["start"]])
    changes = {}
    if "end" in rows:
        lengths = DAY - (starts - [_clock(end) for end in rows["end"]]) % DAY
        starts = starts[0] + (starts - starts[0]) % DAY
        changes = dict.fromkeys((starts + lengths).tolist(), 0)
    _require_order(starts, rows)
    return sorted((changes | dict(zip(starts.tolist(), rows["servers"], strict=True))).items())


def _require_order(starts: Any, rows: pd.DataFrame) -> None:
    if (early := np.diff(starts) <= 0).any():
        before, after = rows["start"].iloc[early.argmax() :][:2]
        raise QlibError(
            f"the starts of {_NAME} must be in increasing order, got {quoted(after)} after "
            f"{quoted(before)}; sort them, and give each time once"
        )


def _number(text: Any) -> Any:
    try:
        return int(number) if (number := float(text)).is_integer() else number
    except (TypeError, ValueError):
        return text


def _clock(text: Any) -> float:
    if not (found := _CLOCK.fullmatch(str(text).strip())):
        raise checks.refuse(f"each time of {_NAME}", "a clock time such as 08:30", text)
    hours = int(found[1]) % 12 + 12 * (found[4].lower() == "pm") if found[4] else int(found[1])
    return 3600.0 * hours + 60 * int(found[2]) + int(found[3] or 0)


def _weekdays(text: Any, log: Log) -> set[int]:
    words = [word[:3] for word in str(text).lower().replace(",", " ").split()]
    if words == ["all"]:
        return set(range(7))
    if not words or not set(words) <= set(_SHORT) or "-" in str(text):
        raise checks.refuse(f"the days of {_NAME}", '"all", or weekdays such as "Mon Tue"', text)
    if not log.dated:
        raise QlibError(f"{_NAME} names weekdays, but the log has no dates; give {option('date')}")
    return {_SHORT.index(word) for word in words}
