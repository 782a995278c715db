"""The two binary heaps of the compiled engines: one of jobs, and one of servers.

A `Heap` of jobs is indexed, so any job can be removed from it, not only the first.

The servers are one array of the times at which each becomes free. It holds a heap of the servers
on duty, then infinity as a sentinel, then the servers off duty, latest first. Those on duty are
always the ones that become free last, so the top of the heap is the earliest time at which a
service can start. Without a schedule every server is on duty.
"""

from collections.abc import Callable
from typing import NamedTuple, Self, TypeVar

import numpy as np
from numpy import uint64  # indices are unsigned, so that Numba need not test for negative ones
from numpy.typing import NDArray

from qlib.model.checks import Floats
from qlib.simulation.compiler import helper
from qlib.simulation.rules import Rules
from qlib.simulation.run_control import require_memory

Indices = NDArray[uint64]
Store = TypeVar("Store", bound=tuple)  # a tuple of heaps and arrays, with an entry for each job
RESET_EVERY = 256  # the fewest customers between two resets of an engine's clock
_ONE = uint64(1)  # adding a plain 1 would make an index signed


class Heap(NamedTuple):
    """Jobs ordered by key, with ties broken by number. A job is an index into both arrays."""

    keys: Floats
    numbers: NDArray[np.int64]
    jobs: Indices  # the job at each place in the heap; jobs[0] is the first
    places: Indices  # the place of each job

    @classmethod
    def empty(cls, numbers: NDArray[np.int64]) -> Self:
        """Return a heap with room for as many jobs as `numbers`, which heaps may share."""
        jobs = np.arange(numbers.size, dtype=uint64)
        return cls(np.zeros(numbers.size), numbers, jobs, jobs.copy())


def enlarged(store: Store, empty: Callable[[int], Store], size: int) -> Store:
    """Return a copy of a store with room for `size` jobs. `empty(size)` makes an empty one."""
    bytes_each = sum(array.itemsize for array in _arrays(store))
    require_memory(size * bytes_each, f"a line of {size:,} customers", "run fewer")
    larger = empty(size)
    for new, old in zip(_arrays(larger), _arrays(store), strict=True):
        new[: old.size] = old
    return larger


def _arrays(store: tuple) -> list[np.ndarray]:
    """Return all the arrays of a store, those of its heaps included."""
    return [array for part in store for array in (part if isinstance(part, Heap) else [part])]


@helper
def _before(heap: Heap, a: uint64, b: uint64) -> bool:
    """Return whether job `a` comes before job `b`."""
    if heap.keys[a] == heap.keys[b]:
        return heap.numbers[a] < heap.numbers[b]
    return heap.keys[a] < heap.keys[b]


@helper
def _put(heap: Heap, job: uint64, place: uint64) -> None:
    """Store a job at a place in the heap."""
    heap.jobs[place], heap.places[job] = job, place


@helper
def push(heap: Heap, job: uint64, place: int | uint64) -> None:
    """Put a job in an empty place and sift it up. To add a job, `place` is the heap's size."""
    hole = uint64(place)
    while hole > 0:
        parent = (hole - _ONE) >> _ONE
        if not _before(heap, job, heap.jobs[parent]):
            break
        _put(heap, heap.jobs[parent], hole)
        hole = parent
    _put(heap, job, hole)


@helper
def swap(heap: Heap, old: uint64, new: uint64, size: int) -> None:
    """Replace one job with another, in a heap of `size` jobs.

    The hole that the old job leaves is moved to the bottom, and the new job is sifted up from it.
    """
    hole, end = heap.places[old], uint64(size)
    while hole + hole + _ONE < end:
        child = hole + hole + _ONE
        sibling = min(child + _ONE, end - _ONE)
        child += uint64(_before(heap, heap.jobs[sibling], heap.jobs[child]))
        _put(heap, heap.jobs[child], hole)
        hole = child
    push(heap, new, hole)


@helper
def remove(heap: Heap, job: uint64, size: int) -> None:
    """Remove a job from a heap of `size` jobs, by replacing it with the last job."""
    last = heap.jobs[uint64(size - 1)]
    if job != last:
        swap(heap, job, last, size - 1)


class Shifts(NamedTuple):
    """A schedule and the position in it. A kernel given None is compiled without this code."""

    servers: NDArray[np.int64]  # in each shift; an extra first one, with 0, precedes the schedule
    lengths: Floats  # of each shift
    current: NDArray[np.int64]  # one number: the shift in progress
    end: Floats  # one number: when it ends


def idle_servers(rules: Rules) -> tuple[Floats, Shifts | None]:
    """Return the array of servers at the start, and any schedule, under which all are off duty."""
    require_memory(8 * rules.servers, f"{rules.servers:,} servers", "use fewer")
    free = np.zeros(rules.servers + 1)
    if rules.changes is None:
        free[-1] = np.inf
        return free, None
    free[0] = np.inf
    lengths = np.diff(rules.changes.times, prepend=0, append=np.inf)
    servers = np.append(0, rules.changes.servers).astype(np.int64)
    return free, Shifts(servers, lengths, np.zeros(1, dtype=np.int64), lengths[:1].copy())


@helper
def occupy(free: Floats, until: float) -> None:
    """Make the server at the top of the heap busy until the given time."""
    last = uint64(free.size - 1)
    hole, child = uint64(0), _ONE
    while child < last:
        child += uint64(free[child + _ONE] < free[child])
        if free[child] >= until:
            break
        free[hole] = free[child]
        hole, child = child, child + child + _ONE
    free[hole] = until


@helper
def reset_clock(free: Floats, shifts: Shifts | None, now: float) -> None:
    """Make `now` time 0, so that rounding errors do not grow with the length of the run."""
    for server in range(free.size):
        free[server] = max(free[server] - now, 0.0)
    if shifts is not None:
        shifts.end[0] -= now


@helper
def heap_size(free: Floats, shifts: Shifts | None) -> int:
    """Return the number of servers on duty, plus one for the sentinel."""
    if shifts is None:
        return free.size
    return shifts.servers[shifts.current[0]] + 1


@helper
def still_finishing(free: Floats, shifts: Shifts, now: float) -> int:
    """Return the number of servers who are off duty but still finishing a service."""
    first = place = heap_size(free, shifts)
    while place < free.size and free[place] > now:
        place += 1
    return place - first


@helper
def change_shift(free: Floats, shifts: Shifts) -> None:
    """Begin the next shift, and move servers on or off duty to match it."""
    now, shift = shifts.end[0], shifts.current[0] + 1
    shifts.current[0], shifts.end[0] = shift, now + shifts.lengths[shift]
    before, after = shifts.servers[shift - 1], shifts.servers[shift]
    for count in range(before, after, -1):  # the first to become free goes off duty
        free[count] = free[0]
        occupy(free[:count], free[count - 1])
        free[count - 1] = np.inf
    for count in range(before, after):  # the last to become free returns to duty
        until, hole = max(free[count + 1], now), count
        free[count + 1] = np.inf
        while hole and free[(hole - 1) // 2] > until:
            free[hole] = free[(hole - 1) // 2]
            hole = (hole - 1) // 2
        free[hole] = until
