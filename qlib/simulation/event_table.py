"""`event_table`: a simulation by hand, with the state and the event list after every event."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from qlib.model import checks
from qlib.model.disciplines import BASIC_DISCIPLINES
from qlib.model.errors import QlibError
from qlib.model.schedule import Schedule
from qlib.simulation.replays import replay

_DEPARTURE, _ARRIVAL, _STOP = range(3)  # in the order that they take at one instant


class _Event(NamedTuple):
    """An entry of the event list. Events sort in the order in which they occur."""

    time: float
    kind: int
    customer: int = -1

    @property
    def label(self) -> str:
        """The event's name in the table, such as "A1", "D1" or "S"."""
        return "S" if self.kind == _STOP else f"{'DA'[self.kind]}{self.customer + 1}"


def event_table(
    arrivals: ArrayLike,
    services: ArrayLike,
    servers: int = 1,
    discipline: str = "fifo",
    *,
    until: float | None = None,
) -> pd.DataFrame:
    """Return the textbook table of a simulation by hand, with the state after every event.

    Parameters
    ----------
    arrivals : array_like
        The times of arrival, in order.
    services : array_like
        Each customer's service time.
    servers : int
        The number of servers. A `Schedule` is refused.
    discipline : str
        Who is served next: "fifo", "sjf", "lifo" or "random".
    until : float, optional
        When to stop. By default, when the last customer has left.

    Returns
    -------
    pandas.DataFrame
        One row for each arrival (A) and departure (D), and one for the stop (S). `queue_length` and
        `busy_servers` are the state after the event, and `event_list` holds the events scheduled by
        then. `busy_time`, `longest_queue` and `total_wait` (all time spent in line so far) are the
        cumulative statistics.

    Examples
    --------
    >>> import qlib
    >>> qlib.event_table([0, 1], [3, 1])[["time", "event", "queue_length", "total_wait"]]
       time event  queue_length  total_wait
    0   0.0    A1             0         0.0
    1   1.0    A2             1         0.0
    2   3.0    D1             0         2.0
    3   4.0    D2             0         2.0
    """
    if isinstance(servers, Schedule):
        raise QlibError(
            "event_table has no event for a change of servers, so servers cannot be a Schedule; "
            "give one number, or use qlib.replay"
        )
    checks.one_of("discipline", discipline, BASIC_DISCIPLINES)  # no preemption, and no classes
    run = replay(arrivals, services, servers, discipline)
    # Times are rounded, so that events which coincide in the replay coincide here too.
    end = run.arrivals[0] + run.duration
    digits = 15 if end > 1000 * run.duration else 12  # in Unix time, most digits are the date
    decimals = digits - math.ceil(math.log10(max(end, 1e-100)))
    arrive, start, leave = (
        np.round(run.arrivals + delay, decimals).tolist() for delay in (0, run.waits, run.sojourns)
    )

    event_list = [_Event(arrive[0], _ARRIVAL, 0)]
    if until is not None:
        event_list.append(_Event(checks.non_negative("until", until), _STOP))
    line: list[int] = []
    rows = []
    clock = busy_time = total_wait = 0.0
    busy = longest = 0
    while event_list:
        time, kind, customer = event = event_list.pop(0)
        busy_time += busy * (time - clock)
        total_wait += len(line) * (time - clock)
        clock = time
        if kind == _ARRIVAL:
            line.append(customer)
            if customer + 1 < run.customers:
                event_list.append(_Event(arrive[customer + 1], _ARRIVAL, customer + 1))
        elif kind == _DEPARTURE:
            busy -= 1
        if line and busy < servers:
            chosen = min(line, key=lambda i: (start[i], leave[i]))
            line.remove(chosen)
            event_list.append(_Event(leave[chosen], _DEPARTURE, chosen))
            busy += 1
        event_list.sort()
        longest = max(longest, len(line))
        rows.append(
            {
                "time": time,
                "event": event.label,
                "queue_length": len(line),
                "busy_servers": busy,
                "event_list": ", ".join(
                    f"({due.label}, {due.time:.{digits}g})" for due in event_list
                ),
                "busy_time": busy_time,
                "longest_queue": longest,
                "total_wait": total_wait,
            }
        )
        if kind == _STOP:
            break
    return pd.DataFrame(rows)
