"""`read_log`: check the options, run each step of reading in turn, and build the `Log`."""

import re
import zoneinfo
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import timedelta
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from qlib.model import checks
from qlib.model.errors import QlibError
from qlib_tools.reading import headings, outcomes, plausibility, roles, timeline
from qlib_tools.reading.log import Log
from qlib_tools.reading.messages import counted, listed, option, printable, timed
from qlib_tools.reading.quantities import read_amounts, read_numbers, read_time
from qlib_tools.reading.questions import BLANK, Question, ask_once, offering_call
from qlib_tools.reading.sample import EXTRAS, Sample
from qlib_tools.reading.sources import fetch, open_source
from qlib_tools.reading.table import Options, Roles
from qlib_tools.reading.table_source import Source
from qlib_tools.reading.times import DAY, Times, regular_step, rounded
from qlib_tools.reading.timestamps import DATE_ORDERS, SPREADSHEET_1970
from qlib_tools.reading.visits import Visits

# Each option, and the options that cannot be given with it.
_CONFLICTS = {
    "arrival": ["gaps"],
    "departure": ["service_file"],
    "day_starts": ["in_order"],
    "agent": ["servers", "service_file"],
    "count": ["gaps", "start", "departure", "outcome"],
}
Rows = dict[str, Any]  # the fields of a `Log` that have a value for each row
Name = str | int | None  # a column's heading, or its number from 1


def read_log(
    source: Any,
    *,
    arrival: Name = None,
    gaps: Name = None,
    service: Name = None,
    departure: Name = None,
    start: Name = None,
    wait: Name = None,
    date: Name = None,
    outcome: Name = None,
    served: Any = None,
    count: Name = None,
    servers: Name = None,
    agent: Name = None,
    priority: Name = None,
    where: str | Iterable[str] | Mapping[str, Any] | None = None,
    wrap_up: float | str | timedelta | None = None,
    service_file: Any = None,
    unit: str | None = None,
    service_unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    timezone: str | None = None,
    day_starts: str | None = None,
    in_order: bool = False,
    sheet: str | None = None,
    service_sheet: str | None = None,
    encoding: str | None = None,
    skip_bad_rows: bool = False,
    as_is: bool = False,
) -> Log:
    """Read a log of customers from a file or a DataFrame.

    Begin with no options. Columns and units are worked out from the headings and the data. Where
    that cannot be done, the error says why and ends with a call to run or to complete.

    Parameters
    ----------
    source : path, open file, DataFrame or mapping of columns
        Delimited text (also compressed), a workbook, Parquet or JSON Lines.
    arrival, start, departure : str or int, optional
        The columns, by heading or by number from 1, of when each customer came, began service and
        left. With `departure` alone, the whole stay counts as service.
    gaps : str or int, optional
        The column of times since the arrival before, in place of `arrival`.
    service, wait : str or int, optional
        The columns of how long each was served, and waited.
    date : str or int, optional
        The column of dates, if arrivals are clock times.
    outcome : str or int, optional
        The column that tells the served from those who gave up.
    served : value or list of values, optional
        The outcomes that mean served. All others gave up.
    count : str or int, optional
        The column of customers, in a report with a row for each interval.
    servers, agent, priority : str or int, optional
        The columns of how many servers were on duty, of who served each customer, and of each
        customer's class. These are read only if they are named.
    where : str, list of str or mapping, optional
        Keep only some rows: "queue=sales", ["type!=test", "site=2"] or {"queue": "sales"}.
    wrap_up : float, str or timedelta, optional
        A time such as "30s" to add to each service.
    service_file : path, DataFrame or sequence, optional
        A sample of service times, not paired with the arrivals. `service` is then its column.
    unit, service_unit : {"ms", "s", "min", "h", "d"}, optional
        The unit of bare numbers whose heading gives none, and that of the services alone.
    date_order : {"dmy", "mdy", "ymd"}, optional
    decimal : {".", ","}, optional
    timezone : str, optional
        The zone of local times that span a change of clocks, such as "Europe/Zurich".
    day_starts : str, optional
        Clock times are of one day, which starts at this time, such as "18:00".
    in_order : bool
        Clock times are in order, so each step back is a new day.
    sheet, service_sheet : str, optional
        The sheets of `source` and of `service_file`.
    encoding : str, optional
        That of a text file, such as "cp1251".
    skip_bad_rows : bool
        Leave out rows that cannot be read, and count them.
    as_is : bool
        Go on although the reading looks implausible.

    Returns
    -------
    Log

    Examples
    --------
    >>> import qlib
    >>> calls = {
    ...     "rang": ["09:00:00", "09:01:00", "09:01:30"],
    ...     "picked up": ["09:00:00", "09:03:00", ""],
    ...     "over": ["09:03:00", "09:05:00", "09:02:10"],
    ... }
    >>> log = qlib.read_log(calls)
    >>> log.services.tolist(), log.recorded_waits.tolist(), log.abandoned.tolist()
    ([180.0, 120.0, nan], [0.0, 120.0, 40.0], [False, False, True])
    """
    given = {name: value for name, value in locals().items() if name != "source"}
    check_options(given)
    with offering_call("qlib.read_log", source, given), ExitStack() as files:
        with _errors_named(source):
            content = fetch(source, files)
        with _errors_named(service_file):
            services = None if service_file is None else fetch(service_file, files)

        def attempt(keywords: dict[str, Any]) -> Log:
            options = check_options(keywords)
            with _errors_named(service_file) as name:
                sample = None if services is None else _read_services(services, name, options)
            with _errors_named(source) as name:
                return _read(content, name, options, sample)

        return ask_once(attempt, given)


def check_options(given: dict[str, Any]) -> Options:
    """Return the keywords of `read_log` as attributes, checked and each in one form.

    The added attributes are `named`, the heading given for each role in the log itself; `sampled`,
    whether services come from another file; `fully_named`, whether the user named both arrival and
    service; and `conditions`, which is `where` as (column, sign, value).
    """
    used = {name for name, value in given.items() if value is not None and value is not False}
    for name in used & _CONFLICTS.keys():
        for other in used.intersection(_CONFLICTS[name]):
            raise QlibError(f"give {option(name)} or {option(other)}, not both")
    options = Options(**given, sampled="service_file" in used)
    options.named = {role: str(given[role]) for role in roles.ROLES + EXTRAS if role in used}
    if options.sampled:
        options.named.pop("service", None)
    options.fully_named = "arrival" in used and used & {"service", "departure", "service_file"}
    options.served = _texts(options.served)
    if isinstance(where := options.where, Mapping):
        options.conditions = [(str(c), "=", value) for c in where for value in _texts(where[c])]
    else:
        form = r"(?s)(.+?)(!=|==?)(.*)", "COLUMN=VALUE or COLUMN!=VALUE"
        options.conditions = [_parse(option("where"), text, *form) for text in _texts(where)]
    options.where = list(map("".join, options.conditions))
    for name, choices in ("date_order", DATE_ORDERS), ("decimal", (".", ",")):
        if name in used:
            checks.one_of(name, given[name], choices)
    for name in used & {"unit", "service_unit"}:
        unit = headings.UNITS.get(headings.folded(given[name]), given[name])
        setattr(options, name, checks.one_of(name, unit, headings.SECONDS))
    if "day_starts" in used:
        form = r"([01]?\d|2[0-3]):([0-5]\d)(?::00)?", "a clock time such as '18:00'"
        hours, minutes = map(int, _parse("day_starts", str(options.day_starts), *form))
        options.day_starts = 3600 * hours + 60 * minutes
    for name, example, look_up in (
        ("timezone", "Europe/Zurich", zoneinfo.ZoneInfo),
        ("encoding", "cp1252", "time".encode),
    ):
        try:
            if name in used:
                look_up(given[name])
        except (LookupError, OSError, TypeError, ValueError):
            raise checks.refuse(name, f"a name such as {example!r}", given[name]) from None
    return options


def _texts(given: Any) -> list[str]:
    """Return an option that takes no, one or several values as a list of text."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(map(str, given))
    return [] if given is None else [str(given)]


def _parse(name: str, text: str, pattern: str, description: str) -> tuple[str, ...]:
    if not (found := re.fullmatch(pattern, text)):
        raise checks.refuse(name, description, text)
    return found.groups()


@contextmanager
def _errors_named(source: Any) -> Iterator[str]:
    """Give the name of a file, and put it at the start of any error raised in the block."""
    is_path = isinstance(source, str | PathLike)
    name = printable(Path(source).name or str(source)) if is_path else "the data"
    try:
        yield name
    except MemoryError:
        raise QlibError(f"{name}: it needs more memory than is free; split it") from None
    except QlibError as error:
        error.args = (f"{name}: {error.args[0]}",)
        raise


def _read_services(content: Any, name: str, options: Options) -> Times:
    """Return the service times in a file that holds only a sample of them."""
    wanted = {"service": None if options.service is None else str(options.service)}
    source = open_source(content, wanted, options, "service_sheet")
    index = roles.choose_sample_column(source.preview(options)).index
    table = source.load([index])
    times = read_amounts(table.columns[index], options.service_unit)
    times.require(signed=False)
    table.check_bad_rows(name)
    return replace(times, values=times.values[table.good])


def _read(content: Any, name: str, options: Options, services: Times | None) -> Log:
    """Return the log in a file, after choosing its columns from the first rows."""
    absent = ("outcome", "service", "departure") if services else ("outcome",)
    wanted = {role: options.named.get(role) for role in roles.ROLES if role not in absent}
    source = open_source(content, wanted, options)
    sample = Sample(source.preview(options))
    plausibility.check_job_steps(sample)
    reading = roles.first_reading(sample)
    plausibility.check_events(reading)
    chosen = roles.choose_roles(reading)
    try:
        return _read_chosen(source, name, reading, chosen, services)
    except Question as question:
        if "service" in reading.by_elimination:  # a command must not confirm that assumption
            question.answer["service"] = BLANK
            question.args = (f"{question.args[0]}\n{sample.show(chosen)}",)
        raise


def _read_chosen(
    source: Source, name: str, reading: roles.Reading, chosen: Roles, services: Times | None
) -> Log:
    """Return the log in all the rows of the chosen columns."""
    sample, options = reading.sample, reading.sample.options
    if "count" not in chosen and (outcome := outcomes.find_column(sample, chosen)):
        chosen["outcome"] = outcome
    filters = [sample.table.locate(condition[0], "where") for condition in options.conditions]
    needed = [timeline.first_instant(chosen), *chosen.values(), *sample.extras.values(), *filters]
    table = source.load(list(dict.fromkeys(column.index for column in needed)))
    chosen = {role: table.columns[c.index] for role, c in (chosen | sample.extras).items()}
    if options.conditions:
        rows, conditions = table.selected(strict=True), listed(options.where)
        if not rows.any():
            raise QlibError(f"no row meets all of {conditions}; drop one from {option('where')}")
        table.good &= rows
        table.note(f"Kept the {rows.sum():,} of {rows.size:,} rows that meet {conditions}.")

    visits = Visits(chosen, services)
    if "arrival" in chosen and not ("count" in chosen or options.as_is):
        plausibility.check_gaps(sample, visits)
    log = _build_log(name, visits)
    stated = [headings.unit_of(column.heading) for column in visits.amounts]
    if options.unit and stated and not {None, options.unit} & set(stated):
        raise Question(
            f"the unit {options.unit} contradicts the heading of {visits.amounts[-1]}; drop "
            f"{option('unit')}, or overrule the heading of services with {option('service_unit')}",
            unit=None,
        )
    plausibility.check_log(sample, visits, log)
    for role in reading.by_elimination:
        table.assume(f"Took {chosen[role]} for the {role}, since no other column could be.")
    if wrap_up := read_time("wrap_up", options.wrap_up, log.unit):
        log = replace(log, services=log.services + wrap_up, wrap_up=wrap_up)
        table.note(f"Added {timed(wrap_up, log.unit)} of wrap-up to each service.")
    notes, skipped = table.notes, table.bad_rows
    if services:
        chosen["service"] = services.column
        notes = services.column.table.notes | notes
        skipped += services.column.table.bad_rows
    return replace(
        log,
        columns={role: column.name for role, column in chosen.items()},
        skipped=skipped,
        notes=tuple(notes),
        assumptions=tuple(filter(notes.get, notes)),
    )


def _build_log(name: str, visits: Visits) -> Log:
    """Return the good rows as a `Log`, in order of arrival."""
    table, arrivals = visits.table, visits.arrivals
    rows: Rows = {"abandoned": visits.abandoned} | _read_extras(visits.roles)
    if "count" in visits.roles:
        rows["counts"] = _read_counts(visits)
    if not table.options.sampled:
        rows["services"] = visits.services
    if visits.waits is not None and np.isfinite(visits.waits[table.good]).any():
        rows["recorded_waits"] = visits.waits
    table.check_bad_rows(name)
    if visits.abandoned[table.good].all():
        raise QlibError(f"nobody was served; check {option('served')} and {option('where')}")

    local = timeline.continuous(arrivals)
    line = local if arrivals.offsets is None else local - arrivals.offsets[table.good]
    order, first = np.argsort(line, kind="stable"), line.min()
    if (np.diff(line) < 0).any():
        table.note("Sorted the rows by arrival.")
    kept = np.flatnonzero(table.good)[order]
    rows = {field: values[kept] for field, values in rows.items()}
    rows["arrivals"] = rounded(line[order] - first, np.abs(line).max()) if first else line[order]
    rows["written_arrivals"] = local[order]
    dated = arrivals.kind == "date"
    if arrivals.kind == "elapsed" and first > 1e9:  # Unix times, or a spreadsheet's days
        dated = True
        rows["written_arrivals"] -= SPREADSHEET_1970 * DAY * (arrivals.unit == "d")
    if "counts" in rows:
        rows = _merge_intervals(rows, visits)
    rows.setdefault("services", visits.services)
    return Log(
        source=name,
        recorded_waits=rows.pop("recorded_waits", None),
        paired=not table.options.sampled,
        unit=visits.unit,
        on_clock=dated or arrivals.on_calendar,
        dated=dated,
        **rows,
    )


def _read_extras(columns: Roles) -> Rows:
    """Return the servers on duty, the agent and the priority, where they were named."""
    rows: Rows = {}
    if "servers" in columns:
        numbers = read_numbers(columns["servers"])
        rows["servers"] = counts = numbers.values
        whole = (counts >= 0) & (counts % 1 == 0) & (counts < 1e9)
        numbers.reject(~whole, f"is not a whole number from 0 up, for {option('servers')}")
    for role, field in ("agent", "agents"), ("priority", "priorities"):
        if column := columns.get(role):
            rows[field] = pd.Categorical([label.strip() for label in column.labels])[column.codes]
            if role == "priority":
                column.table.reject(rows[field] == "", "has no value", column)
    return rows


def _read_counts(visits: Visits) -> Any:
    """Return the customers in each row of a report, and make its services the rows' means."""
    table, counts = visits.table, read_numbers(visits.roles["count"])
    counts.require(signed=False)
    busy = counts.values > 0
    if not (busy & table.good).any():
        raise QlibError(f"{counts.column} counts no customers; check {option('count')}")
    if "service" in visits.roles:
        visits.given["service"].require(busy, signed=False)
        visits.services = np.where(busy, visits.services, np.nan)
        each = visits.services / np.where(busy, counts.values, 1)
        totals, means = visits.services[busy & table.good], each[busy & table.good]
        # The column holds totals if dividing by the count halves its coefficient of variation.
        if totals.size >= 4 and means.std() * totals.mean() < totals.std() * means.mean() / 2:
            visits.services = each
            table.assume(
                f"Took {visits.roles['service']} for each interval's total, as it grows with the "
                "count."
            )
    return counts.values


def _merge_intervals(rows: Rows, visits: Visits) -> Rows:
    """Return a report with one row for each interval, and with the `interval`'s length."""
    starts, first, index = np.unique(rows["arrivals"], return_index=True, return_inverse=True)
    counts, step = rows["counts"], regular_step(starts)
    daily = visits.unit and starts.size > 1 and np.diff(starts).min() >= DAY - 3600
    if daily and np.nanmean(visits.services) < 3600 and not visits.options.as_is:
        raise QlibError(
            f"it is a report of {counts.sum():,.0f} customers in which a row covers a whole day or "
            "more. That hides the opening hours and the peaks, so it is too coarse to replay; "
            "export a row for each customer or each half hour, or, if customers come at an even "
            f"rate day and night, give {option('as_is', True)}"
        )
    if not step:
        raise QlibError(
            f"a report needs two or more intervals of one length; check {option('arrival')}, "
            f"or drop {option('count')} if each row is a customer"
        )
    visits.table.note(f"Read the rows as a report on {counted(starts.size, 'interval')}.")
    merged = {field: values[first] for field, values in rows.items()}
    if starts.size < index.size:
        visits.table.note(
            f"Added up the rows that share an interval; pick some with {option('where')}."
        )
        for field in rows.keys() & {"counts", "servers"}:
            merged[field] = np.bincount(index, rows[field])
        for field in rows.keys() & {"services", "recorded_waits"}:
            weights = np.bincount(index, counts * np.isfinite(rows[field]))
            totals = np.bincount(index, counts * np.nan_to_num(rows[field]))
            merged[field] = totals / np.where(weights > 0, weights, np.nan)
    return merged | {"interval": step}
