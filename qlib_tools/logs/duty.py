"""Who was on duty when: from a schedule, a column of the log, or the agents who served."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qlib.model.checks import Floats
from qlib.model.errors import QlibError
from qlib.model.schedule import Schedule
from qlib.planning.search import UNLIMITED
from qlib_tools.logs.closing import DAY
from qlib_tools.reading import Log
from qlib_tools.reading.messages import counted, option, quoted, timed
from qlib_tools.reading.timetables import Changes, Timetable, on_each_day, read_timetable

_BREAK = 2  # mean services without a customer, after which an agent counts as away


@dataclass(frozen=True, eq=False)
class Duty:
    """The `servers` from each of `starts`, which begin at the first arrival.

    `name` stands for them in a sentence, and `at_arrivals` has the number that each row found.
    """

    name: str
    starts: Floats
    servers: NDArray[np.intp]
    at_arrivals: NDArray[np.intp]
    note: str = ""


Staff = int | Duty


def staff_name(staff: Staff) -> str:
    return staff.name if isinstance(staff, Duty) else counted(staff, "server")


def mean_servers(staff: Staff) -> float:
    """As arrivals find them, and at least one."""
    return max(float(staff.at_arrivals.mean()), 1) if isinstance(staff, Duty) else staff


def find_duty(log: Log, given: Schedule | pd.DataFrame | None) -> Duty | None:
    if given is None and log.servers is not None:
        name = f"the servers of column {quoted(log.columns['servers'])}"
        return _duty(log, name, log.arrivals, log.servers)
    if log.agents is not None:
        return _from_agents(log, log.agents)
    if given is None:
        return None
    name, first = "the schedule's servers", log.written_arrivals[0]
    if isinstance(given, Schedule):
        changes: Timetable | Changes = list(zip(given.starts, given.servers, strict=True))
    else:
        changes = read_timetable(given, log)
    if isinstance(changes, list):
        starts, servers = np.array(changes).T
        if starts.size > 1 and starts[-1] <= (first % DAY if log.dated else first):
            return _duty(log, f"{name}, timed from the first arrival", starts, servers)
        several_days = log.on_clock and log.written_arrivals.max() // DAY > first // DAY
        if not several_days or starts[-1] >= DAY:
            midnight = first // DAY * DAY if log.dated and starts[-1] < first / 2 else 0
            return _duty(log, name, _since_first(log, midnight + starts), servers)
        changes = dict.fromkeys(range(7), changes)
    starts, servers = on_each_day(changes, log)
    return _duty(log, name, _since_first(log, starts), servers, daily=True)


def _since_first(log: Log, written: Floats) -> Floats:
    """Times on the log's own clock, which may jump for the summer, from the first arrival."""
    after = np.searchsorted(np.maximum.accumulate(log.written_arrivals), written)
    near = np.minimum(after, log.arrivals.size - 1)
    return np.round(log.arrivals[near] + (written - log.written_arrivals[near]), 9)


def _duty(log: Log, name: str, starts: Floats, servers: NDArray, daily: bool = False) -> Duty:
    """At a closing the last servers stay until the line is gone, or someone else comes."""
    starts, servers = np.append(0, np.maximum(starts, 0)), np.append(0, servers)
    servers = np.minimum(servers, UNLIMITED).astype(int)
    last = starts < np.append(np.minimum.accumulate(starts[:0:-1])[::-1], np.inf)
    starts, servers = starts[last], servers[last]
    changed = np.diff(servers, prepend=-1) != 0
    starts, servers = starts[changed], servers[changed]
    on_duty = servers[np.searchsorted(starts, log.arrivals, side="right") - 1]

    came = log.arrivals[~log.abandoned if log.counts is None else log.counts > 0]
    if not servers[-1] and (stranded := np.count_nonzero(came >= starts[-1])):
        raise QlibError(
            f"{option('servers')} ends with none on duty, which strands {stranded:,} of the log's "
            "rows for ever; end it with a number above 0"
        )
    ends = np.append(starts[1:], np.inf)
    closing = (servers == 0) & (daily | np.isinf(ends)) & (starts > 0)
    next_arrival = np.append(log.arrivals, np.inf)[np.searchsorted(log.arrivals, starts)]
    kept = ~closing | ((next_arrival < ends) & np.isfinite(ends))
    starts = np.where(closing, next_arrival, starts)
    return Duty(name, starts[kept], servers[kept], on_duty)


def _from_agents(log: Log, agents: pd.Categorical) -> Duty:
    """An agent is on duty from the start of a service to the end of the last before a break."""
    # A blank, or a label such as NO_SERVER that mostly marks hang-ups, is nobody.
    lost = np.bincount(agents.codes, log.abandoned) > np.bincount(agents.codes) / 2
    rows = np.flatnonzero(~log.abandoned & ~lost[agents.codes] & (agents != ""))
    column = quoted(log.columns["agent"])
    if not rows.size or log.counts is not None:
        raise QlibError(f"column {column} does not say who served each; check {option('agent')}")
    waits = 0 if log.recorded_waits is None else np.nan_to_num(log.recorded_waits[rows])
    began = log.arrivals[rows] + waits
    order = np.lexsort((began, agents.codes[rows]))
    who, began = agents.codes[rows][order], began[order]
    ended = began + log.services[rows][order]
    pause = _BREAK * log.mean_service
    leaves = np.append((who[1:] != who[:-1]) | (began[1:] - ended[:-1] > pause), True)
    # Leave just before the last service ends, so as not to take the next in line.
    moment = 10.0 ** math.floor(math.log10(log.mean_service) - 3)
    on, off = np.sort(began[np.roll(leaves, 1)]), np.sort(ended[leaves] - moment)
    starts = np.unique(np.round(np.concatenate([[0], on, off]), 9))
    late = starts + moment / 2
    servers = np.maximum(np.searchsorted(on, late) - np.searchsorted(off, late), 1)
    note = (
        f"Took each of the {counted(np.unique(who).size, 'agent')} in column {column} to be on "
        f"duty while serving, and in pauses of up to {timed(pause, log.unit)}; and one always."
    )
    return replace(_duty(log, f"the agents of column {column}", starts, servers), note=note)
