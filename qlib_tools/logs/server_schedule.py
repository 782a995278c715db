"""The number of servers over time: from a given schedule, a column of the log, or its agents."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qlib.model.checks import Floats
from qlib.model.errors import QlibError
from qlib.model.schedule import Schedule
from qlib.planning.search import UNLIMITED
from qlib_tools.logs.opening_hours import DAY, Indices
from qlib_tools.logs.rendering import sentence
from qlib_tools.reading import Log
from qlib_tools.reading.messages import option, quoted
from qlib_tools.reading.timetables import on_each_day, read_timetable

_LONGEST_IDLE = 2  # mean service times without a customer, after which an agent counts as away


@dataclass(frozen=True, eq=False)
class LogSchedule:
    """The number of `servers` from each of `starts`, which count from the log's first arrival.

    `at_arrivals` has the number that each row found. `name` describes the servers in a sentence,
    and `notes` say how they were inferred.
    """

    name: str
    starts: Floats
    servers: Indices
    at_arrivals: Indices
    notes: tuple[str, ...]


Staff = int | LogSchedule


def mean_servers(staff: Staff) -> float:
    """Return the mean number of servers that arrivals find, and at least 1."""
    return staff if isinstance(staff, int) else max(float(staff.at_arrivals.mean()), 1)


def find_schedule(log: Log, given: Schedule | pd.DataFrame | None) -> LogSchedule | None:
    """Return the schedule that is given, or else the one in the log's columns, or else None."""
    if given is None and log.servers is not None:
        name = f"the servers of column {quoted(log.columns['servers'])}"
        return _schedule(log, name, log.arrivals, log.servers)
    if log.agents is not None:
        return _from_agents(log, log.agents)
    if given is None:
        return None
    name, first = "the schedule's servers", log.written_arrivals[0]
    changes = (
        list(zip(given.starts, given.servers, strict=True))
        if isinstance(given, Schedule)
        else read_timetable(given, log)
    )
    if isinstance(changes, list):  # times as the log writes them, and not times of day
        starts, servers = np.array(changes).T
        if starts.size > 1 and starts[-1] <= (first % DAY if log.dated else first):
            return _schedule(log, f"{name}, timed from the first arrival", starts, servers)
        several_days = log.on_clock and log.written_arrivals.max() // DAY > first // DAY
        if not several_days or starts[-1] >= DAY:
            midnight = first // DAY * DAY if log.dated and starts[-1] < first / 2 else 0
            return _schedule(log, name, _since_first_arrival(log, midnight + starts), servers)
        changes = dict.fromkeys(range(7), changes)
    starts, servers = on_each_day(changes, log)
    return _schedule(log, name, _since_first_arrival(log, starts), servers, daily=True)


def _since_first_arrival(log: Log, written: Floats) -> Floats:
    """Convert times on the log's clock, which may jump for daylight saving, to elapsed times."""
    after = np.searchsorted(np.maximum.accumulate(log.written_arrivals), written)
    near = np.minimum(after, log.arrivals.size - 1)
    return np.round(log.arrivals[near] + (written - log.written_arrivals[near]), 9)


def _schedule(
    log: Log, name: str, starts: Floats, servers: NDArray, *notes: str, daily: bool = False
) -> LogSchedule:
    """Return the schedule without repeats, and with overtime at closing time.

    When the number falls to 0 for good, or for the night if `daily`, the last servers stay until
    the line is gone or the next customer comes.
    """
    starts, servers = np.append(0, np.maximum(starts, 0)), np.append(0, servers)
    servers = np.minimum(servers, UNLIMITED).astype(int)
    last = starts < np.append(np.minimum.accumulate(starts[:0:-1])[::-1], np.inf)
    starts, servers = starts[last], servers[last]
    changed = np.diff(servers, prepend=-1) != 0
    starts, servers = starts[changed], servers[changed]
    at_arrivals = servers[np.searchsorted(starts, log.arrivals, side="right") - 1]

    came = log.arrivals[~log.abandoned if log.counts is None else log.counts > 0]
    if not servers[-1] and (stranded := np.count_nonzero(came >= starts[-1])):
        raise QlibError(
            f"{option('servers')} ends with none on duty, which strands {stranded:,} of the log's "
            "rows for ever; end it with a number above 0"
        )
    ends = np.append(starts[1:], np.inf)
    closes = (servers == 0) & (daily | np.isinf(ends)) & (starts > 0)
    next_arrival = np.append(log.arrivals, np.inf)[np.searchsorted(log.arrivals, starts)]
    kept = ~closes | ((next_arrival < ends) & np.isfinite(ends))
    starts = np.where(closes, next_arrival, starts)
    return LogSchedule(name, starts[kept], servers[kept], at_arrivals, notes)


def _from_agents(log: Log, agents: pd.Categorical) -> LogSchedule:
    """Return the schedule implied by who served each customer.

    An agent is on duty from the start of a service to the end of the last one before a long idle
    time. The limit of two mean services was chosen on one bank's log, where it gave a mean wait of
    24.0 s against 34.9 s recorded, and a limit of ten gave 12.4 s.
    """
    # A blank, or a label such as NO_SERVER that mostly marks hang-ups, is not an agent.
    nobody = np.bincount(agents.codes, log.abandoned) > np.bincount(agents.codes) / 2
    rows = np.flatnonzero(~log.abandoned & ~nobody[agents.codes] & (agents != ""))
    column = quoted(log.columns["agent"])
    if not rows.size or log.counts is not None:
        raise QlibError(f"column {column} does not say who served each; check {option('agent')}")
    waits = 0 if log.recorded_waits is None else np.nan_to_num(log.recorded_waits)
    began = log.arrivals + waits
    rows = rows[np.lexsort((began[rows], agents.codes[rows]))]
    who, began, ended = agents.codes[rows], began[rows], began[rows] + log.services[rows]
    longest_idle = _LONGEST_IDLE * log.mean_service
    leaves = np.append((who[1:] != who[:-1]) | (began[1:] - ended[:-1] > longest_idle), True)
    # An agent leaves just before the last service ends, so as not to take the next in line.
    moment = 10.0 ** math.floor(math.log10(log.mean_service) - 3)
    on, off = np.sort(began[np.roll(leaves, 1)]), np.sort(ended[leaves] - moment)
    starts = np.unique(np.round(np.concatenate([[0], on, off]), 9))
    late = starts + moment / 2
    servers = np.maximum(np.searchsorted(on, late) - np.searchsorted(off, late), 1)
    note = sentence(log, "agents", np.unique(who).size, longest_idle)
    return _schedule(log, f"the agents of column {column}", starts, servers, note)
