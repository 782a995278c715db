"""The compiled engines that simulate event by event, for the queues that fifo_engine.py cannot.

In place of one event list they keep a heap for each kind of event, and before each arrival they
process every event that is due. The first part of this file records the results.

`NonPreemptiveEngine` serves the line in order of priority, with any capacity, patience or schedule.

`PreemptiveEngine` handles preemptive priority, SRPT and processor sharing. Its clock is virtual
time: the service received by a customer who is served throughout. So a service ends at a known
virtual time however the rate changes. Virtual time lags real time only under processor sharing.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from qlib.model.checks import Floats
from qlib.model.classes import Ranks
from qlib.model.disciplines import PS, RANDOM, SRPT
from qlib.model.run import ABANDONED, BLOCKED, SERVED
from qlib.simulation.compiler import helper, kernel
from qlib.simulation.customers import NO_CUSTOMERS, Block
from qlib.simulation.engine import (
    ADMITTED,
    ARRIVED,
    ELAPSED,
    LATE,
    N_ABANDONED,
    N_BLOCKED,
    TALLY_SIZE,
    WAIT,
    WAITED,
    WORK,
    Engine,
)
from qlib.simulation.heaps import (
    RESET_EVERY,
    Heap,
    Indices,
    Shifts,
    change_shift,
    enlarged,
    heap_size,
    idle_servers,
    occupy,
    push,
    remove,
    reset_clock,
    still_finishing,
    swap,
)
from qlib.simulation.rules import PRIORITIES

_UNLIMITED = 2**62  # stands for no capacity, and fits a 64-bit integer
_TIE = 1e-12  # shares of a server are rounded, so times this close (relatively) count as equal


class Records(NamedTuple):
    """Where a kernel writes results. `waits` and `outcomes` are empty unless they are wanted."""

    tally: Floats
    waits: Floats
    outcomes: NDArray[np.int8]
    within: float


class Groups(NamedTuple):
    """The tallies and histogram bins of all customers (row 0), and then of each class.

    A kernel that is given None instead is compiled without the code for classes and histograms.
    """

    tallies: Floats
    edges: Floats


def _destinations(engine: Engine, tally: Floats) -> tuple[Records, Groups | None]:
    """Return the two arguments that tell a kernel where to write its results."""
    rules, rows = engine.rules, 1 + engine.rules.classes
    records = Records(tally, engine.waits, engine.outcomes, rules.within)
    if tally.size == TALLY_SIZE:
        return records, None
    edges = np.empty((rows, 0)) if rules.edges is None else rules.edges
    return records, Groups(tally.reshape(rows, -1), edges)


@helper
def _add_to_tally(tally: Floats, within: float, outcome: int, wait: float, work: float) -> None:
    """Add one customer to a tally."""
    if outcome == BLOCKED:
        tally[N_BLOCKED] += 1
        return
    tally[ADMITTED] += 1
    tally[WAIT] += wait
    tally[WAITED] += wait > 0.0
    tally[WORK] += work
    if outcome == ABANDONED:
        tally[N_ABANDONED] += 1
    elif wait > within:
        tally[LATE] += 1


@helper
def _add_to_histogram(groups: Groups, row: int, wait: float) -> None:
    """Count a wait above 0 in the bin of the last edge that it exceeds."""
    cell, span = 0, groups.edges.shape[1]
    if span and wait > 0.0:
        while span > 1:  # a binary search with no branch to mispredict
            half = span >> 1
            cell += half * (groups.edges[row, np.uint64(cell + half)] < wait)
            span -= half
        groups.tallies[row, TALLY_SIZE + cell] += 1


@helper
def _record(
    records: Records,
    groups: Groups | None,
    number: int,
    rank: int,
    outcome: int,
    wait: float,
    work: float,
) -> None:
    """Record a customer whose wait is now known, unless they belong to the warm-up."""
    if number < 0:
        return
    _add_to_tally(records.tally, records.within, outcome, wait, work)
    if records.waits.size:
        records.waits[number] = wait
        if outcome != SERVED:
            records.outcomes[number] = outcome
    if groups is not None:
        _add_to_histogram(groups, 0, wait)
        if len(groups.tallies) > 1:
            _add_to_tally(groups.tallies[1 + rank], records.within, outcome, wait, work)
            _add_to_histogram(groups, 1 + rank, wait)


class Line(NamedTuple):
    """The customers in line, each stored at an index called a job.

    The free indices are kept in `by_priority.jobs`, after the end of the heap.
    """

    arrivals: Floats
    services: Floats
    classes: Ranks
    by_priority: Heap
    by_deadline: Heap  # by the time at which each would abandon

    @classmethod
    def empty(cls, size: int) -> Self:
        """Return an empty line with room for `size` customers."""
        numbers = np.zeros(size, dtype=np.int64)
        heaps = Heap.empty(numbers), Heap.empty(numbers)
        return cls(np.zeros(size), np.zeros(size), np.zeros(size, dtype=np.intp), *heaps)


class LineState(NamedTuple):
    """The numbers that carry over from one block to the next, without preemption."""

    number: int  # of the next customer to arrive
    waiting: int = 0
    since_reset: int = 0  # customers since the clock was last set to 0
    now: float = 0.0
    last_priority: float = 0.0  # of the latest customer to be served


@kernel()
def _serve_without_preemption(
    block: Block,
    priorities: Floats,
    servers: Floats,
    shifts: Shifts | None,
    line: Line,
    records: Records,
    groups: Groups | None,
    state: LineState,
    capacity: int,
    impatient: bool,
    random_order: bool,
) -> tuple[int, int, int, float, float]:
    """Simulate a block's arrivals or, if it is empty, serve everyone left. Return the state."""
    gaps, services, patiences = block.gaps, block.services, block.patiences
    by_priority, by_deadline = line.by_priority, line.by_deadline
    numbers, deadlines = by_priority.numbers, by_deadline.keys
    number, waiting, since_reset, now, last_priority = state
    free = servers[: heap_size(servers, shifts)]
    for i in range(max(gaps.size, 1)):
        next_arrival = now + gaps[i] if gaps.size else np.inf

        # The events up to the next arrival. At one instant their order is: departures (which start
        # a service), a change of shift, abandonments, and then the arrival.
        while waiting or shifts is not None:
            job = by_deadline.jobs[0]
            if shifts is not None:
                end = shifts.end[0]
                line_first = waiting and (free[0] <= end or (impatient and deadlines[job] < end))
                if end <= next_arrival and end < np.inf and not line_first:
                    change_shift(servers, shifts)
                    free = servers[: heap_size(servers, shifts)]
                    continue
                if not waiting:
                    break
            if impatient and deadlines[job] < free[0] and deadlines[job] <= next_arrival:
                wait = deadlines[job] - line.arrivals[job]
                _record(records, groups, numbers[job], line.classes[job], ABANDONED, wait, 0.0)
            elif free[0] <= next_arrival:
                job = by_priority.jobs[0]
                last_priority = by_priority.keys[job]
                wait, work = free[0] - line.arrivals[job], line.services[job]
                _record(records, groups, numbers[job], line.classes[job], SERVED, wait, work)
                occupy(free, free[0] + work)
            else:
                break
            remove(by_priority, job, waiting)
            if impatient:
                remove(by_deadline, job, waiting)
            waiting -= 1
            by_priority.jobs[waiting] = job
        if not gaps.size:
            break

        # The arrival starts a service, joins the line, or is blocked.
        now = next_arrival
        priority = last_priority + priorities[i] if random_order else priorities[i]
        rank = block.classes[i] if groups is not None and block.classes.size else 0
        if number >= 0:
            records.tally[ARRIVED] += 1
            records.tally[ELAPSED] += gaps[i]
        room = capacity - (free.size - 1)  # places in line, if every server on duty is busy
        if shifts is not None and capacity < _UNLIMITED:
            room -= still_finishing(servers, shifts, now)
        if free[0] <= now:
            last_priority = priority
            _record(records, groups, number, rank, SERVED, 0.0, services[i])
            occupy(free, now + services[i])
        elif waiting < room:
            job = by_priority.jobs[waiting]
            by_priority.keys[job], numbers[job] = priority, number
            line.arrivals[job], line.services[job] = now, services[i]
            if groups is not None:
                line.classes[job] = rank
            push(by_priority, job, waiting)
            if impatient:
                deadlines[job] = now + patiences[i]
                push(by_deadline, job, waiting)
            waiting += 1
        else:
            _record(records, groups, number, rank, BLOCKED, np.nan, 0.0)
        number += 1

        since_reset += 1
        if since_reset > RESET_EVERY + waiting + servers.size:  # so resets cost O(1) a customer
            reset_clock(servers, shifts, now)
            for place in range(waiting):
                line.arrivals[by_priority.jobs[place]] -= now
                deadlines[by_priority.jobs[place]] -= now
            since_reset, now = 0, 0.0
    return number, waiting, since_reset, now, last_priority


class NonPreemptiveEngine(Engine):
    """An engine whose state is the customers in line and the time each server becomes free."""

    def _start(self) -> None:
        self._capacity = min(self.rules.capacity or _UNLIMITED, _UNLIMITED)
        self._free, self._shifts = idle_servers(self.rules)
        self._line, self._state = Line.empty(1), LineState(-self.warmup)

    def feed(self, block: Block, tally: Floats) -> None:
        needed = min(self._state.waiting + block.gaps.size, self._capacity)
        if needed > self._line.arrivals.size:
            self._line = enlarged(self._line, Line.empty, needed + self._state.waiting)
        state = _serve_without_preemption(
            block,
            PRIORITIES[self.rules.discipline](block, self._state.number),
            self._free,
            self._shifts,
            self._line,
            *_destinations(self, tally),
            self._state,
            capacity=self._capacity,
            impatient=self.rules.impatient,
            random_order=self.rules.discipline == RANDOM,
        )
        self._state = LineState(*state)

    def drain(self, tally: Floats) -> float:
        self.feed(NO_CUSTOMERS, tally)
        return float(self._free[:-1].max()) - self._state.now

    def untallied_wait(self) -> float:
        in_line = self._line.by_priority.jobs[: self._state.waiting]
        return float((self._state.now - self._line.arrivals[in_line]).sum())


class Jobs(NamedTuple):
    """All the customers present, each stored at an index called a job."""

    services: Floats
    remaining: Floats  # the service left, as of joining the line
    waits: Floats  # the wait so far, minus `clock` while in line or minus `lag` while in service
    classes: Ranks
    unused: Indices  # the free indices, which start at the place given by the number present
    line: Heap  # those waiting; the first is the next to be served
    by_end: Heap  # those in service; the first is the next to depart
    by_victim: Heap  # those in service; the first is the next to be preempted

    @classmethod
    def empty(cls, size: int) -> Self:
        """Return an empty system with room for `size` customers."""
        numbers = np.zeros(size, dtype=np.int64)
        heaps = Heap.empty(numbers), Heap.empty(numbers), Heap.empty(numbers.copy())
        classes, unused = np.zeros(size, dtype=np.intp), np.arange(size, dtype=np.uint64)
        return cls(np.zeros(size), np.zeros(size), np.zeros(size), classes, unused, *heaps)


class JobsState(NamedTuple):
    """The numbers that carry over from one block to the next, with preemption."""

    number: int  # of the next customer to arrive
    serving: int = 0
    waiting: int = 0
    since_reset: int = 0  # customers since the clock was last set to 0
    clock: float = 0.0  # virtual time
    lag: float = 0.0  # real time minus virtual time


@helper
def _set_keys(jobs: Jobs, job: np.uint64, clock: float, by_size: bool) -> None:
    """Set a job's keys in the two heaps of those in service, for a service starting at `clock`."""
    jobs.by_end.keys[job] = clock + jobs.remaining[job]
    jobs.by_victim.keys[job] = -(jobs.by_end.keys[job] if by_size else jobs.line.keys[job])
    jobs.by_victim.numbers[job] = -jobs.line.numbers[job]


@helper
def _replace_in_service(jobs: Jobs, old: np.uint64, new: np.uint64, serving: int) -> None:
    """Give the server of job `old` to job `new`."""
    swap(jobs.by_end, old, new, serving)
    swap(jobs.by_victim, old, new, serving)


@kernel()
def _serve_with_preemption(
    block: Block,
    jobs: Jobs,
    records: Records,
    groups: Groups | None,
    state: JobsState,
    servers: int,
    by_size: bool,
    shared: bool,
) -> tuple[int, int, int, int, float, float]:
    """Simulate a block's arrivals or, if it is empty, serve everyone left. Return the state.

    `by_size` selects SRPT and `shared` selects processor sharing. Otherwise the lowest class is
    served first.
    """
    gaps, services, classes = block.gaps, block.services, block.classes
    line, ends, waits = jobs.line, jobs.by_end.keys, jobs.waits
    number, serving, waiting, since_reset, clock, lag = state
    for i in range(max(gaps.size, 1)):
        time_left = gaps[i] if gaps.size else np.inf

        # Departures, up to and including the instant of the arrival.
        while serving:
            job = jobs.by_end.jobs[0]
            stretch = serving / servers if serving > servers else 1.0  # real / virtual time
            step = ends[job] - clock
            tie = _TIE * (ends[job] + lag + jobs.services[job]) if lag or stretch > 1.0 else 0.0
            if (step - tie) * stretch > time_left:
                step = time_left / stretch
                clock, lag = clock + step, lag + (time_left - step)
                break
            clock, lag = ends[job], lag + step * (stretch - 1.0)
            time_left = max(time_left - step * stretch, 0.0)
            wait, work = waits[job] + lag, jobs.services[job]
            _record(records, groups, line.numbers[job], jobs.classes[job], SERVED, wait, work)
            jobs.unused[serving + waiting - 1] = job
            if waiting:
                successor = line.jobs[0]
                remove(line, successor, waiting)
                waiting -= 1
                waits[successor] += clock
                _set_keys(jobs, successor, clock, by_size)
                _replace_in_service(jobs, job, successor, serving)
            else:
                remove(jobs.by_end, job, serving)
                if not shared:
                    remove(jobs.by_victim, job, serving)
                serving -= 1
        if not gaps.size:
            break

        since_reset += 1
        if not serving or since_reset > RESET_EVERY + serving + waiting:  # O(1) a customer
            for job in jobs.by_end.jobs[:serving]:
                ends[job] -= clock
                jobs.by_victim.keys[job] += clock if by_size else 0.0
                waits[job] += lag
            for job in line.jobs[:waiting]:
                waits[job] += clock
            since_reset, clock, lag = 0, 0.0, 0.0

        # The arrival takes a free server, preempts a customer in service, or joins the line.
        if number >= 0:
            records.tally[ARRIVED] += 1
            records.tally[ELAPSED] += gaps[i]
        job, rank = jobs.unused[serving + waiting], classes[i] if classes.size else 0
        jobs.services[job] = jobs.remaining[job] = services[i]
        jobs.classes[job], waits[job], line.numbers[job] = rank, -lag, number
        line.keys[job] = services[i] if by_size else rank
        number += 1
        _set_keys(jobs, job, clock, by_size)
        if shared or serving < servers:
            push(jobs.by_end, job, serving)
            if not shared:  # processor sharing preempts nobody
                push(jobs.by_victim, job, serving)
            serving += 1
        else:
            victim = jobs.by_victim.jobs[0]
            jobs.remaining[victim] = ends[victim] - clock
            if by_size:
                line.keys[victim] = jobs.remaining[victim]
            if line.keys[job] < line.keys[victim]:
                _replace_in_service(jobs, victim, job, serving)
                job = victim
            waits[job] -= clock
            push(line, job, waiting)
            waiting += 1
    return number, serving, waiting, since_reset, clock, lag


class PreemptiveEngine(Engine):
    """An engine that stores every customer present, since a wait is known only on departure."""

    def _start(self) -> None:
        self._jobs, self._state = Jobs.empty(1), JobsState(-self.warmup)

    def feed(self, block: Block, tally: Floats) -> None:
        present = self._state.serving + self._state.waiting
        if present + block.gaps.size > self._jobs.services.size:
            self._jobs = enlarged(self._jobs, Jobs.empty, 2 * present + block.gaps.size)
        state = _serve_with_preemption(
            block,
            self._jobs,
            *_destinations(self, tally),
            self._state,
            servers=min(self.rules.servers, _UNLIMITED),
            by_size=self.rules.discipline == SRPT,
            shared=self.rules.discipline == PS,
        )
        self._state = JobsState(*state)

    def drain(self, tally: Floats) -> float:
        before = self._state
        self.feed(NO_CUSTOMERS, tally)
        return (self._state.clock - before.clock) + (self._state.lag - before.lag)
