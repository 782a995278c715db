"""Stop a reading that is possible row by row but unlikely as a whole, or add a note to it.

Each check stands alone, and `as_is` turns off all but that of events.
"""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import product

import numpy as np

from qlib.model.checks import Floats
from qlib.model.errors import QlibError
from qlib_tools.reading import headings, identities, reports
from qlib_tools.reading.identities import ENOUGH, FEW
from qlib_tools.reading.log import Log
from qlib_tools.reading.messages import listed, option, quoted, timed
from qlib_tools.reading.questions import Question
from qlib_tools.reading.sample import Roles, Sample
from qlib_tools.reading.timeline import first_instant
from qlib_tools.reading.times import Times, median
from qlib_tools.reading.timestamps import DAY

_COMMON = 0.2  # a share of the rows that is no accident
_KINDS = 20  # a log has no more kinds of event, or of queue
_GAP_IN_SERVICES = 10  # a typical value under so many services could be a gap
_SKEWED = 0.3  # median / 98th percentile: 0.18 for exponential gaps, 0.5 for even arrivals
_OVERLOAD = 1.5  # a load that small values would make, if they were arrivals
_SHORTEST_BARE_INTERVAL = 900  # seconds; with no count to show for it, a finer grid is rounding
_INSIST = option("as_is", True)


def _event_columns(sample: Sample) -> tuple[int, int] | None:
    """A column of customers who each have several rows, and one that names each row's event."""
    timed = {*sample.days, *(i for i in sample.instants if i not in sample.amounts)}
    columns = {i: sample.text(i) for i in sample.table.cells if i not in timed}
    distinct = {i: len(set(values)) for i, values in columns.items()}
    size = sample.rows.sum()
    kinds = [i for i in columns if i not in sample.amounts and 1 < distinct[i] <= _KINDS]
    cases = [i for i in columns if max(2, size / _KINDS) < distinct[i] <= (size + 1) / 2]
    for case, event in product(cases, kinds):
        rows = list(zip(columns[case], columns[event], strict=True))
        each_once = len(set(rows)) >= identities.NEARLY_ALL * size
        lasts, firsts = (Counter(dict(order).values()) for order in (rows, rows[::-1]))
        alike = max(*firsts.values(), *lasts.values()) >= (1 - _COMMON) * distinct[case]
        if each_once and alike:
            return case, event
    return None


def refuse_events(sample: Sample, has_service: bool) -> None:
    """Stop if a row is an event in a visit, or one of several stages of it."""
    if has_service and (sample.options.as_is or sample.rows.sum() < ENOUGH):
        return
    if not sample.instants or not (found := _event_columns(sample)):
        return
    time = max(sample.instants, key=lambda index: not sample.instants[index].bare)
    case, event, times = (quoted(sample.layout.names[index]) for index in (*found, time))
    counts = Counter(sample.text(found[1]))
    finding = f"each value of column {case} has rows for {listed(list(counts), 6)}"
    if has_service:
        stage = f"{sample.layout.reference(found[1])}={counts.most_common(1)[0][0]}"
        raise Question(
            f"a row is a stage of a visit, not a customer: {finding}; pick one stage with "
            f"{option('where')}, or take them as one queue with {_INSIST}",
            where=[*map(str, sample.options.where), stage],
        )
    remedy = "; make"
    if len(counts) == 2 and not any(headings.suggests(kind, "arrival") for kind in counts):
        remedy = ", and there are no arrivals; export those too, and make"
    raise QlibError(
        f"a row is an event, not a customer: {finding}{remedy} a row for each customer, as pandas "
        f"does with pivot_table(index={case}, columns={event}, values={times}, aggfunc='first')"
    )


def ask_about_steps(sample: Sample) -> None:
    """Stop if rows such as 21.batch repeat the job 21, as in the accounts of a cluster."""
    where = [str(given) for given in sample.options.where]
    for index in sample.table.cells:
        numbers = index in sample.amounts and "id" not in sample.layout.names[index].lower()
        if numbers or index in sample.carried.values():
            continue
        values = sample.text(index)
        jobs = set(values)
        parts = (re.fullmatch(r"(\d[\d_+]*)\.\w+", value) for value in values)
        steps = [part[0] for part in parts if part and part[1] in jobs]
        condition = f"{sample.layout.reference(index)}!=*.*"
        if len(steps) >= _COMMON * len(values) and condition not in where:
            raise Question(
                f"rows such as {quoted(steps[0])} in {sample.table.name(index)} are steps of a job "
                "and repeat its times, so each job would count more than once; leave them out "
                f"with {option('where')}, or keep them with {_INSIST}",
                where=[*where, condition],
            )


def ask_about_gaps(sample: Sample, index: int, arrivals: Times, services: Floats) -> None:
    """Unsorted "arrivals" that are all about the size of a service are the gaps between them."""
    values, services = arrivals.values[np.isfinite(arrivals.values)], services[services >= 0]
    time_of_day = arrivals.kind == "clock" and median(values) > 3600
    if not services.size or arrivals.kind == "date" or time_of_day:
        return
    headed = sample.suggests(index, "gaps") and (np.diff(values) < 0).any()
    if headed or _look_like_gaps(values, services.mean()):
        raise Question(
            f"{sample.table.name(index)} is unsorted and its values are about the size of a "
            f"service, so it seems to hold the gaps between arrivals; name it with "
            f"{option('gaps')}, or give {_INSIST} if it holds the arrivals",
            arrival=None,
            gaps=sample.layout.reference(index),
        )


def _look_like_gaps(values: Floats, service: float) -> bool:
    steps, gap = np.diff(values), _GAP_IN_SERVICES * service
    unsorted = min((steps < 0).sum(), (steps > 0).sum()) > _COMMON * (steps != 0).sum()
    if values.size < FEW or not unsorted or not 0 <= values.min() < gap:
        return False
    load = service * steps.size / np.ptp(values)
    crowded = median(values) < gap and load > _OVERLOAD
    skewed = values.size >= ENOUGH and median(values) < _SKEWED * np.quantile(values, 0.98)
    return bool(crowded or skewed)


def ask_about_log(sample: Sample, roles: Roles, log: Log) -> None:
    if log.counts is None:
        _ask_about_intervals(sample, roles, log)
        _ask_about_zones(log)
    elif log.interval and log.interval >= DAY and log.mean_service < 3600:
        raise Question(
            "a row covers a whole day, which hides the opening hours and the rush; export shorter "
            f"intervals, or, if customers come at an even rate, give {_INSIST}",
            as_is=True,
        )


def _ask_about_intervals(sample: Sample, roles: Roles, log: Log) -> None:
    """Customers do not come exactly once each half hour, or all at midnight."""
    if not log.unit or log.customers <= FEW or {"start", "departure"} & set(roles):
        return
    step = reports.regular_step(log.written_arrivals[: identities.ROWS])
    counts = [i for i in reports.count_columns(sample) if i not in roles.values()]
    shortest = (
        reports.SHORTEST_INTERVAL if counts and log.customers >= ENOUGH else _SHORTEST_BARE_INTERVAL
    )
    if step is None or step < shortest or log.mean_service > step / 2:  # which may be appointments
        return
    each_once = identities.most(np.diff(log.arrivals) > 0)
    if each_once and not log.on_clock:  # a made-up example
        return
    finding = f"the times in {sample.table.name(first_instant(roles))} are {timed(step, 's')} apart"
    insist = f"if each row is one customer, give {_INSIST}"
    if step >= DAY:
        raise QlibError(
            f"{finding}, which is too coarse for services of {timed(log.mean_service, 's')}; "
            f"give {option('arrival')} a column with the time of day, or, {insist}"
        )
    if counts and each_once:
        raise Question(
            f"{finding}, so a row seems to be an interval, not a customer; name the column that "
            f"counts customers with {option('count')}, or, {insist}",
            count=sample.layout.reference(counts[0]),
            outcome=None,
        )
    raise Question(
        f"{finding}, so they seem to be intervals and not moments of arrival; a report needs a "
        f"column for {option('count')}, or, {insist}",
        as_is=True,
    )


def _ask_about_zones(log: Log) -> None:
    """If many wait exactly some hours and nobody less, the starts are of another time zone."""
    if log.recorded_waits is None or not log.on_clock:
        return
    waits = log.recorded_waits[~log.abandoned & np.isfinite(log.recorded_waits)]
    hours = waits.min() // 3600 if waits.size >= ENOUGH else 0
    if hours and (waits <= 3600 * hours + identities.CLOCK_SLACK).sum() > waits.size / ENOUGH:
        raise Question(
            f"nobody waits less than {hours:g} h, so the arrivals and the starts "
            f"seem to be in different time zones; correct one, or give {_INSIST}",
            as_is=True,
        )


def notes_on_repeats(log: Log) -> Iterator[str]:
    if log.paired and log.unit and log.counts is None:
        arrivals, services = log.arrivals[: identities.ROWS], log.services[: identities.ROWS]
        same = (np.diff(arrivals) == 0) & (np.diff(services) == 0)
        if same.sum() >= _COMMON * services.size and np.unique(services).size > 2:
            yield (
                f"{same.sum() / services.size:.0%} of the rows repeat the times of another. If a "
                f"customer has several rows, keep one of each with {option('where')}."
            )


def notes_on_other_columns(sample: Sample, roles: Roles) -> Iterator[str]:
    """Point out the unused columns that bear on the answer."""
    filtered = [sample.layout.locate(each.column, "where") for each in sample.options.where]
    used = {*roles.values(), *sample.carried.values(), *filtered}
    unused = {i: name.strip() for i, name in enumerate(sample.layout.names) if i not in used}
    for index, name in unused.items():
        amounts = sample.amounts.get(index)
        values = amounts.values[np.isfinite(amounts.values)] if amounts else np.empty(0)
        if sample.names(index, "servers") and np.unique(values).size > 1:
            yield (
                f"Column {quoted(name)} looks like a number of servers that changes, from "
                f"{values.min():g} to {values.max():g}. To replay the log with those, name it "
                f"with {option('servers')}."
            )
        elif sample.suggests(index, "wrap_up") and amounts and values.any():
            mean = timed(values[values > 0].mean(), None if amounts.bare else "s")
            yield (
                f"Column {quoted(name)} looks like wrap-up time, about {mean} a customer. If the "
                f"service leaves it out, add it with {option('wrap_up')}."
            )
        elif sample.names(index, "queue") and 1 < len(labels := set(sample.text(index))) <= _KINDS:
            yield (
                f"Column {quoted(name)} holds {listed(sorted(labels), 4)}, which were all taken as "
                f"one queue; pick one with {option('where')}."
            )
    stamps = [unused[i] for i, times in sample.instants.items() if i in unused and times.is_stamp]
    if stamps and "count" not in roles:
        yield f"Made no use of the times in {listed(stamps, 6)}."
