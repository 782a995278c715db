"""The servers of the compiled engines: when each falls free, and how many are on duty.

One array holds a binary heap of the times at which those on duty fall free, then a sentinel, then
the times of those off duty, latest first. Those on duty are always the last to fall free, so the
top of the heap is the time at which fewer than their number are busy.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qlib.model.checks import Floats
from qlib.simulation.compiler import helper
from qlib.simulation.rules import Rules
from qlib.simulation.run_control import require_memory

RESET_EVERY = 256  # customers, at least, between resets of the clock


class Shifts(NamedTuple):
    """A schedule in progress. Kernels given None instead are compiled without the code for it."""

    servers: NDArray[np.int64]  # in each shift; the first, with none, precedes the schedule
    lengths: Floats  # of each shift
    current: NDArray[np.int64]  # one number: the shift in progress
    end: Floats  # one number: when it ends

    @classmethod
    def of(cls, rules: Rules) -> Shifts | None:
        if rules.changes is None:
            return None
        lengths = np.diff(rules.changes.times, prepend=0, append=np.inf)
        servers = np.append(0, rules.changes.servers).astype(np.int64)
        return cls(servers, lengths, np.zeros(1, dtype=np.int64), lengths[:1].copy())


def idle_servers(rules: Rules) -> Floats:
    """The array at the start. Under a schedule, everyone is off duty."""
    require_memory(8 * rules.servers, f"{rules.servers:,} servers", "use fewer")
    free = np.zeros(rules.servers + 1)
    free[-1 if rules.changes is None else 0] = np.inf
    return free


@helper
def occupy(free: Floats, until: float) -> None:
    """Make the server at the top of the heap busy until the given time."""
    last = np.uint64(free.size - 1)
    one, hole, child = np.uint64(1), np.uint64(0), np.uint64(1)  # unsigned: no wrap-around test
    while child < last:
        child += np.uint64(free[child + one] < free[child])
        if free[child] >= until:
            break
        free[hole] = free[child]
        hole, child = child, child + child + one
    free[hole] = until


@helper
def reset_clock(free: Floats, shifts: Shifts | None, now: float) -> None:
    """Count time from now, so that rounding never grows with the length of the run."""
    for server in range(free.size):
        free[server] = max(free[server] - now, 0.0)
    if shifts is not None:
        shifts.end[0] -= now


@helper
def heap_size(free: Floats, shifts: Shifts | None) -> int:
    """The number on duty, and one for the sentinel."""
    if shifts is None:
        return free.size
    return shifts.servers[shifts.current[0]] + 1


@helper
def still_finishing(free: Floats, shifts: Shifts, now: float) -> int:
    """How many who are off duty have yet to finish a service."""
    first = place = heap_size(free, shifts)
    while place < free.size and free[place] > now:
        place += 1
    return place - first


@helper
def change_shift(free: Floats, shifts: Shifts) -> None:
    """Begin the next shift."""
    now, shift = shifts.end[0], shifts.current[0] + 1
    shifts.current[0], shifts.end[0] = shift, now + shifts.lengths[shift]
    before, after = shifts.servers[shift - 1], shifts.servers[shift]
    for count in range(before, after, -1):  # the first to fall free goes off duty
        free[count] = free[0]
        occupy(free[:count], free[count - 1])
        free[count - 1] = np.inf
    for count in range(before, after):  # the last to fall free comes back
        until, hole = max(free[count + 1], now), count
        free[count + 1] = np.inf
        while hole and free[(hole - 1) // 2] > until:
            free[hole] = free[(hole - 1) // 2]
            hole = (hole - 1) // 2
        free[hole] = until
