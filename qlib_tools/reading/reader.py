"""`read_log`: from a file as someone saved it to the customers in it."""

from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from qlib.model.errors import QlibError
from qlib_tools.reading import plausibility, reports, selection, timeline, units
from qlib_tools.reading.columns import Columns
from qlib_tools.reading.log import Log
from qlib_tools.reading.messages import counted, option, timed
from qlib_tools.reading.options import ROLES, Options, check_options
from qlib_tools.reading.quantities import read_time
from qlib_tools.reading.questions import asking_once, offering_call
from qlib_tools.reading.roles import choose_roles, choose_sample_column
from qlib_tools.reading.sample import Sample
from qlib_tools.reading.sources import Content, fetch, naming_in_errors, open_source, source_name
from qlib_tools.reading.table import Table
from qlib_tools.reading.times import Kind, Times, tidy
from qlib_tools.reading.timestamps import DAY, SPREADSHEET_1970
from qlib_tools.reading.visits import Visits

Column = str | int | None


def read_log(
    source: Any,
    *,
    arrival: Column = None,
    gaps: Column = None,
    service: Column = None,
    departure: Column = None,
    start: Column = None,
    wait: Column = None,
    date: Column = None,
    outcome: Column = None,
    served: Any = None,
    count: Column = None,
    servers: Column = None,
    agent: Column = None,
    priority: Column = None,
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

    Begin with no options. Columns and units are worked out from the data, with the headings as
    hints. Where that cannot be done, the error says why and ends with the call to make.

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
    names = source_name(source), source_name(service_file)
    with offering_call("qlib.read_log", source, given), ExitStack() as files:
        with naming_in_errors(names[0]):
            content = fetch(source, files)
        with naming_in_errors(names[1]):
            services = None if service_file is None else fetch(service_file, files)
        return asking_once(lambda keywords: _read(content, services, names, keywords), given)


def _read(
    content: Content, services: Content | None, names: tuple[str, str], given: Mapping[str, Any]
) -> Log:
    options = check_options(given)
    drawn, sample_table = None, None
    if services is not None:
        with naming_in_errors(names[1]):
            drawn, sample_table = _read_services(
                services, names[1], options, given["service_sheet"]
            )
    with naming_in_errors(names[0]):
        wanted = {role: options.named.get(role) for role in ROLES if role != "outcome"}
        if options.sampled:
            del wanted["service"], wanted["departure"]
        source = open_source(content, wanted, options, given["sheet"], "sheet")
        sample = Sample(source, options)
        if not options.as_is:
            plausibility.ask_about_steps(sample)
        roles = choose_roles(sample)
        filters = [source.layout.locate(condition.column, "where") for condition in options.where]
        first = timeline.first_instant(roles)
        needed = [first, *roles.values(), *sample.carried.values(), *filters]
        table = source.load(list(dict.fromkeys(needed)))
        selection.select(table, options.where)
        columns = Columns(table, options)
        visits = Visits(columns, roles, drawn)
        return _as_log(names[0], sample, visits, sample_table, given["wrap_up"])


def _read_services(
    content: Content, name: str, options: Options, sheet: Any
) -> tuple[Times, Table]:
    """A sample of service times, and the table that it came from."""
    wanted = {"service": options.named.get("service")}
    source = open_source(content, wanted, options, sheet, "service_sheet")
    index = choose_sample_column(source, options)
    columns = Columns(source.load([index]), options)
    times = columns.amounts(index, options.service_unit)
    columns.require(index, times)
    columns.table.reject(times.values < 0, index, "is negative")
    columns.table.settle(name, options.skip_bad_rows)
    times.values = times.values[columns.table.good]
    return times, columns.table


def _rows_in_order(name: str, sample: Sample, visits: Visits) -> tuple[reports.Rows, Kind]:
    """The arrays of the `Log`, for the good rows in order of arrival, and the kind of its clock."""
    table, roles, options = visits.table, visits.roles, visits.options
    # Whatever has a value for each row goes in here, to be filtered and sorted with the rest.
    rows: reports.Rows = {"abandoned": visits.abandoned}
    rows |= _carried(visits.columns, sample.carried)
    if "count" in roles:
        rows["counts"] = reports.read_counts(visits.columns, roles["count"], visits)
    elif "arrival" in roles and not options.as_is:
        plausibility.ask_about_gaps(sample, roles["arrival"], visits.arrivals, visits.services)
    if not options.sampled:
        rows["services"] = visits.services
    if visits.waits is not None and np.isfinite(visits.waits[table.good]).any():
        rows["recorded_waits"] = visits.waits
    table.settle(name, options.skip_bad_rows)
    if visits.abandoned[table.good].all():
        raise QlibError(f"nobody was served; check {option('served')} and {option('where')}")

    arrivals = timeline.on_one_line(visits.columns, visits.arrivals)
    line = arrivals.absolute()
    order = np.argsort(line, kind="stable")
    if (np.diff(line) < 0).any():
        table.notes.append("Sorted the rows by arrival.")
    kept = np.flatnonzero(table.good)[order]
    rows = {key: values[kept] for key, values in rows.items()}
    first = line.min()
    rows["arrivals"] = tidy(line[order] - first, np.abs(line).max()) if first else line[order]
    rows["written_arrivals"] = arrivals.values[order]
    kind = arrivals.kind
    if kind == "elapsed" and first > 1e9:  # Unix times and a spreadsheet's days are dates too
        kind = "date"
        rows["written_arrivals"] -= SPREADSHEET_1970 * DAY * (arrivals.unit == "d")
    return rows, kind


def _carried(columns: Columns, places: Mapping[str, int]) -> dict[str, Any]:
    """The servers on duty, the agent and the priority. Marks the rows that lack a value."""
    table = columns.table
    rows: dict[str, Any] = {}
    if (index := places.get("servers")) is not None:
        rows["servers"] = counts = columns.numbers(index).values
        whole = (counts >= 0) & (counts == np.floor(counts)) & (counts < 1e9)
        table.reject(~whole, index, f"is not a whole number from 0 up, for {option('servers')}")
    for role, name in ("agent", "agents"), ("priority", "priorities"):
        if (index := places.get(role)) is not None:
            labels, codes = table.labels(index)
            rows[name] = pd.Categorical([label.strip() for label in labels])[codes]
            if role == "priority":
                table.reject(rows[name] == "", index, "has no value")
    return rows


def _as_log(name: str, sample: Sample, visits: Visits, drawn: Table | None, wrap_up: Any) -> Log:
    table, roles, options = visits.table, visits.roles, visits.options
    rows, kind = _rows_in_order(name, sample, visits)
    interval = None
    if "count" in roles:
        rows, interval = reports.merge_intervals(rows, table.notes)
    rows.setdefault("services", visits.services)
    places = {role: (table.layout, index) for role, index in (roles | sample.carried).items()}
    if drawn:
        places["service"] = drawn.layout, next(iter(drawn.cells))
    amounts = [places[role] for role in places if role in visits.read_as_amounts]
    units.refuse_idle_unit(options.unit, [layout.heading(index) for layout, index in amounts])
    tables = [table, drawn] if drawn else [table]
    log = Log(
        source=name,
        paired=not options.sampled,
        unit=visits.unit,
        recorded_waits=rows.pop("recorded_waits", None),
        interval=interval,
        on_clock=kind in ("clock", "date"),
        dated=kind == "date",
        columns={role: layout.names[index].strip() for role, (layout, index) in places.items()},
        skipped=sum(each.bad_rows for each in tables),
        **rows,
    )
    if not options.as_is:
        plausibility.ask_about_log(sample, roles, log)
    notes = [note for each in tables for note in _notes_on_table(each)]
    if visits.assumed:
        notes.append(units.check_assumption(visits.assumed, log, options))
    notes += plausibility.notes_on_repeats(log)
    notes += plausibility.notes_on_other_columns(sample, roles)
    if extra := read_time("wrap_up", wrap_up, log.unit):
        log = replace(log, services=log.services + extra, wrap_up=extra)
        notes.append(f"Added {timed(extra, log.unit)} of wrap-up to each service.")
    return replace(log, notes=tuple(dict.fromkeys(notes)))


def _notes_on_table(table: Table) -> list[str]:
    titles = table.layout.titles
    return [f"Passed over {counted(titles, 'row')} above the header."] * bool(titles) + table.notes
