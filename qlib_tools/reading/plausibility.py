"""Checks that stop a reading which is possible row by row but unlikely as a whole.

`check_log` runs on the finished log, and the others while it is being read. The option `as_is`
turns off most of them.
"""

import re
from collections import Counter
from itertools import product

import numpy as np

from qlib.model.errors import QlibError
from qlib_tools.reading import headings
from qlib_tools.reading.log import Log
from qlib_tools.reading.messages import listed, option, quoted, timed
from qlib_tools.reading.questions import BLANK, Question
from qlib_tools.reading.roles import SHORTEST_INTERVAL, Reading
from qlib_tools.reading.sample import Sample
from qlib_tools.reading.table import Column
from qlib_tools.reading.times import (
    CLOCK_SLACK,
    DAY,
    ENOUGH,
    FEW,
    NEARLY_ALL,
    SAMPLE,
    finite,
    median,
    most,
    regular_step,
)
from qlib_tools.reading.visits import Visits, likeliest_unit, mean_gap

_COMMON = 0.2  # a share of the rows that is too large to be accidental
_MOST_KINDS = 20  # a log has no more kinds of event, or of queue
_AS_IS = option("as_is", True)


def check_job_steps(sample: Sample) -> None:
    """Ask if rows such as 21.batch repeat job 21, as in the accounts of a cluster."""
    for column in [] if sample.options.as_is else sample.columns:
        if column in sample.amounts and "id" not in column.name.lower():
            continue
        values = sample.values(column)
        jobs, parts = set(values), (re.fullmatch(r"(\d[\d_+]*)\.\w+", value) for value in values)
        steps = [part[0] for part in parts if part and part[1] in jobs]
        if len(steps) >= _COMMON * len(values):
            condition = f"{column.reference}!=*.*"
            if condition not in sample.options.where:
                raise Question(
                    f"rows such as {quoted(steps[0])} in {column} are steps of a job and repeat "
                    f"its times, so each job would count more than once; leave them out with "
                    f"{option('where')}, or keep them with {_AS_IS}",
                    where=[*sample.options.where, condition],
                )


def check_events(reading: Reading) -> None:
    """Raise an error if each row is an event in a visit, or one of several stages of a visit."""
    sample, size = reading.sample, reading.sample.selected.sum()
    timed_rows = sample.options.sampled or reading.has("service", "departure")
    timed_rows |= len(sample.timestamps) > 1
    if reading.has("count") or (timed_rows and (sample.options.as_is or size < ENOUGH)):
        return
    times = {*sample.days, *(sample.instants.keys() - sample.amounts)}
    values = {c: sample.values(c) for c in sample.table.columns.values() if c not in times}
    distinct = {column: set(values[column]) for column in values}
    kinds = [c for c in values if c not in sample.amounts and 1 < len(distinct[c]) <= _MOST_KINDS]
    cases = [c for c in values if max(2, size / _MOST_KINDS) < len(distinct[c]) <= (size + 1) / 2]
    for case, event in product(cases, kinds if sample.instants else []):
        # Each customer has each kind of event once, and most begin or end with the same kind.
        rows = list(zip(values[case], values[event], strict=True))
        lasts, firsts = (Counter(dict(order).values()) for order in (rows, rows[::-1]))
        alike = max(*firsts.values(), *lasts.values()) >= (1 - _COMMON) * len(distinct[case])
        if not alike or len(set(rows)) < NEARLY_ALL * size:
            continue
        finding = f"each value of {case} has rows for {listed(sorted(distinct[event]), 6)}"
        if timed_rows:
            stage = Counter(values[event]).most_common(1)[0][0]
            raise Question(
                f"a row is a stage of a visit, not a customer: {finding}; pick one stage with "
                f"{option('where')}, or take them as one queue with {_AS_IS}",
                where=[*sample.options.where, f"{event.reference}={stage}"],
            )
        if len(distinct[event]) == 2 and not _has_label(event, "arrival", "entering"):
            finding += ", and there are no arrivals, so export those too"
        time = (sample.timestamps or list(sample.instants))[0]
        raise QlibError(
            f"a row is an event, not a customer: {finding}; make a row for each customer, as "
            f"pandas does with pivot_table(index={quoted(case.name)}, "
            f"columns={quoted(event.name)}, values={quoted(time.name)}, aggfunc='first')"
        )
    for event in [] if timed_rows else kinds:
        enters = _has_label(event, "arrival", "entering", "start")
        if enters and _has_label(event, "departure", "leaving"):
            raise QlibError(
                f"a row is an event, not a customer: {event} holds {listed(event.labels, 6)}; "
                "make a row for each customer, with the times of arrival and departure"
            )


def _has_label(column: Column, *roles: str) -> bool:
    """Return whether a value in a column, such as "exit", is a word for one of the roles."""
    return any(headings.match(label, role) for label in column.labels for role in roles)


def check_gaps(sample: Sample, visits: Visits) -> None:
    """Ask if the arrivals are out of order and small enough to be the gaps between arrivals."""
    arrivals, services = visits.arrivals, visits.services[visits.services >= 0]
    column, values = arrivals.column, finite(arrivals.values)
    time_of_day = arrivals.kind == "clock" and median(values) > 3600
    steps = np.diff(values)
    down, up = (steps < 0).sum(), (steps > 0).sum()
    dated = arrivals.kind == "date" or arrivals.days is not None
    if not (services.size and down) or dated or time_of_day:
        return
    service, headed = services.mean(), column.suggests("gaps")
    likely = False
    if (
        values.size >= FEW
        and min(down, up) > _COMMON * (down + up)
        and 0 <= values.min() < 10 * service
    ):
        # As arrivals they would overload a server; or they are skewed, as exponential gaps are.
        crowded = median(values) < 10 * service and service * steps.size > 1.5 * np.ptp(values)
        skewed = values.size >= ENOUGH and median(values) < 0.3 * np.quantile(values, 0.98)
        likely = bool(crowded or skewed)
    # A short log cannot show either. It holds arrivals if later times are out of order too.
    shuffled = any((np.diff(t.values) < 0).any() for t in visits.instants.values())
    possible = values.size < ENOUGH and min(down, up) >= _COMMON * (steps.size - 4) and not shuffled
    possible &= 0 <= values.min() < 20 * service
    finding = f"{column} is out of order and may hold the gaps between arrivals"
    if headed or likely or (possible and "arrival" not in sample.named):
        raise Question(
            f"{finding}; if it does, name it with {option('gaps')}, and if it holds the arrivals, "
            f"give {_AS_IS}\n{sample.show({})}",
            arrival=None,
            gaps=column.reference if headed or len(sample.columns) == 1 else BLANK,
        )
    if possible:
        visits.table.assume(f"The {finding}; it was taken to hold the arrivals, as you named it.")


def check_log(sample: Sample, visits: Visits, log: Log) -> None:
    """Run the checks on a finished log, and add notes about what it leaves out."""
    if not sample.options.as_is:
        for check in _check_intervals, _check_time_zones:
            check(sample, visits, log)
    _check_assumed_unit(visits, log)
    _note_repeats(visits, log)
    _note_unused_columns(sample, visits)


def _check_intervals(sample: Sample, visits: Visits, log: Log) -> None:
    """Ask if customers come exactly once each half hour, or all at midnight."""
    if log.counts is not None or not log.unit or log.customers <= FEW or visits.instants:
        return
    step = regular_step(log.written_arrivals[:SAMPLE])
    used = [column.index for column in visits.roles.values()]
    counts = [column for column in sample.counts() if column.index not in used]
    # With no column of counts, a grid finer than 15 minutes is taken for rounding.
    shortest = SHORTEST_INTERVAL if counts and log.customers >= ENOUGH else 900
    each_once = most(np.diff(log.arrivals) > 0)
    # Services that fill the step may be appointments, and bare numbers a made-up example.
    if step < shortest or log.mean_service > step / 2 or (each_once and not log.on_clock):
        return
    finding = f"the times in {visits.arrivals.column} are {timed(step, 's')} apart"
    insist = f"if each row is one customer, give {_AS_IS}"
    if step >= DAY:
        raise QlibError(
            f"{finding}, which is too coarse for services of {timed(log.mean_service, 's')}; "
            f"give {option('arrival')} a column with the time of day, or, {insist}"
        )
    finding += (
        ", so a row seems to be an interval, not a customer; name the column that counts "
        f"customers with {option('count')}, or, {insist}"
    )
    if counts and each_once:
        count = counts[0].reference if counts[0].suggests("count") else BLANK
        raise Question(f"{finding}\n{sample.show({})}", count=count, outcome=None)
    raise Question(finding, as_is=True)


def _check_time_zones(sample: Sample, visits: Visits, log: Log) -> None:
    """Ask if many wait exactly some hours and nobody less: the starts are in another time zone."""
    if log.recorded_waits is None or not log.on_clock or log.counts is not None:
        return
    waits = finite(log.recorded_waits[~log.abandoned])
    hours = waits.min() // 3600 if waits.size >= ENOUGH else 0
    if hours and (waits <= 3600 * hours + CLOCK_SLACK).mean() > 1 / ENOUGH:
        raise Question(
            f"nobody waits less than {hours:g} h, so the arrivals and the starts "
            f"seem to be in different time zones; correct one, or give {_AS_IS}",
            as_is=True,
        )


def _check_assumed_unit(visits: Visits, log: Log) -> None:
    """Ask if an assumed unit gives an unlikely offered load, and otherwise record it as assumed."""
    if not visits.assumed:
        return
    (role, unit), options = visits.assumed, visits.options
    remark, rows = "", log.arrivals.size
    if log.arrivals[-1] > 0 and log.mean_service > 0:
        load = log.mean_service / mean_gap(log.arrivals) * log.customers / rows
        likeliest = likeliest_unit(role, unit, load, log.mean_service)
        lowest = 0.05 * (rows >= FEW) if options.fully_named else 0.2
        unlikely = (likeliest != unit and rows >= ENOUGH) or not lowest <= load <= 100
        if unlikely and not options.as_is:
            keyword = "unit" if role == "arrival" else "service_unit"
            raise Question(
                f"the {role} times are bare numbers, and nothing gives their unit. In {unit} they "
                f"would keep {load:.2g} servers busy; give {option(keyword, likeliest)}, or "
                "another of ms, s, min, h and d",
                **{keyword: likeliest},
            )
        if not 0.2 <= load <= 100:
            remark = f", which makes the load unusually {'low' if load < 1 else 'high'}"
    visits.table.assume(
        f"The {role} times have no unit, so they were ASSUMED to be in {unit}{remark}; "
        f"confirm or correct that with {option('unit')}."
    )


def _note_repeats(visits: Visits, log: Log) -> None:
    if log.paired and log.unit and log.counts is None:
        arrivals, services = log.arrivals[:SAMPLE], log.services[:SAMPLE]
        share = ((np.diff(arrivals) == 0) & (np.diff(services) == 0)).sum() / services.size
        if share >= _COMMON and np.unique(services).size > 2:
            visits.table.note(
                f"{share:.0%} of the rows repeat the times of another. If a customer has several "
                f"rows, keep one of each with {option('where')}."
            )


def _note_unused_columns(sample: Sample, visits: Visits) -> None:
    """Point out the unused columns that could change the answer."""
    note = visits.table.note
    unused = [column for column in sample.columns if column.index not in visits.table.columns]
    for column in unused:
        amount = sample.amounts.get(column)
        values = finite(amount.values) if amount else np.empty(0)
        if column.names("servers") and np.unique(values).size > 1:
            note(
                f"The {column} looks like a number of servers that changes, from {values.min():g} "
                f"to {values.max():g}. To replay the log with those, give {option('servers')}."
            )
        elif column.suggests("wrap_up") and amount and values.any():
            mean = timed(values[values > 0].mean(), None if amount.bare else "s")
            note(
                f"The {column} looks like wrap-up time, about {mean} a customer. If the service "
                f"leaves it out, add it with {option('wrap_up')}."
            )
        elif column.names("queue") and 1 < len(queues := set(sample.values(column))) <= _MOST_KINDS:
            note(
                f"The {column} holds {listed(sorted(queues), 4)}, which were all taken as one "
                f"queue; pick one with {option('where')}."
            )
    if "count" not in visits.roles and (
        times := [c.name for c in sample.timestamps if c in unused]
    ):
        note(f"Made no use of the times in {listed(times, 6)}.")
