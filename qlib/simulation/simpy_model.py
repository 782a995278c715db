"""A queue as SimPy processes: the simplest statement of the model, and the file to read first.

SimPy keeps the event list. `serve` has one process for the arrivals, one for each customer and
one for the schedule. `SimpyEngine`, at the end, connects it to `simulate` and `replay`. It is far
slower than the compiled engines, which the tests compare with it customer by customer.
"""

import math
from collections.abc import Iterable
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np
import simpy
from simpy.events import EventPriority, ProcessGenerator

from qlib.model.checks import Floats
from qlib.model.disciplines import RANDOM
from qlib.model.run import ABANDONED, BLOCKED, SERVED, Trace
from qlib.simulation.customers import Block
from qlib.simulation.engine import ELAPSED, TALLY_SIZE, Engine, class_tallies
from qlib.simulation.rules import PRIORITIES, Rules
from qlib.simulation.run_control import stop_if_cancelled
from qlib.simulation.simpy_preemption import serve_preemptively

# The order of simultaneous events. SimPy's own events, departures among them, have ranks 0 and 1.
SHIFT_CHANGE, ABANDONMENT, ARRIVAL = 2, 3, 4


class Customer(NamedTuple):
    """One customer's times, as integers, and priority. The lowest priority is served first."""

    gap: int
    service: int
    patience: int
    priority: float


class RankedTimeout(simpy.Event):
    """A timeout that lets every event of lower rank at the same instant go first."""

    def __init__(self, env: simpy.Environment, delay: float, rank: int) -> None:
        super().__init__(env)
        self._ok, self._value = True, None
        env.schedule(self, EventPriority(rank), delay)


class Station:
    """The servers and their waiting line.

    It does the job of `simpy.PriorityResource`, which sorts its whole line at every arrival and
    so takes quadratic time in overload.
    """

    def __init__(self, env: simpy.Environment, servers: int) -> None:
        self.env, self.servers = env, servers
        self.serving: set[int] = set()
        self.waiting: dict[int, simpy.Event] = {}
        self.order: list[tuple[float, int]] = []  # a heap of priorities and customers' numbers

    def join(self, number: int, priority: float) -> simpy.Event:
        """Add a customer to the line. Return the event that occurs when their service starts."""
        turn = self.waiting[number] = self.env.event()
        heappush(self.order, (priority, number))
        self.call_next()
        return turn

    def leave(self, number: int) -> None:
        """Remove a customer from a server or from the line."""
        self.serving.discard(number)
        self.waiting.pop(number, None)
        self.call_next()

    def call_next(self) -> None:
        """Start services, in order of priority, while a server is free."""
        while self.waiting and len(self.serving) < self.servers:
            _, number = heappop(self.order)
            if number in self.waiting:  # otherwise they have abandoned
                self.serving.add(number)
                self.waiting.pop(number).succeed()


def serve(
    customers: list[Customer], rules: Rules, changes: Iterable[tuple[int, int]] = ()
) -> tuple[list[float], list[int], float]:
    """Return each customer's wait and outcome, and the time at which the last one left.

    `changes` are the schedule's (time, servers). A blocked customer's wait is NaN, and that of a
    customer whom the schedule never serves is infinite.
    """
    env = simpy.Environment()
    station = Station(env, 0 if rules.changes else rules.servers)
    waits, outcomes = [math.inf] * len(customers), [SERVED] * len(customers)
    last_priority = last_departure = 0.0

    def schedule() -> ProcessGenerator:
        """Change the number of servers at the given times."""
        for time, servers in changes:
            yield RankedTimeout(env, time - env.now, SHIFT_CHANGE)
            station.servers = servers
            station.call_next()

    def arrivals() -> ProcessGenerator:
        """Start each customer's visit, or block them if the system is full."""
        for number, customer in enumerate(customers):
            yield RankedTimeout(env, customer.gap, ARRIVAL)
            stop_if_cancelled()
            if len(station.serving) + len(station.waiting) == rules.capacity:
                waits[number], outcomes[number] = math.nan, BLOCKED
            else:
                env.process(visit(number, customer))

    def visit(number: int, customer: Customer) -> ProcessGenerator:
        """Join the line, wait for a server or until patience runs out, be served, and leave."""
        nonlocal last_priority, last_departure
        arrived = env.now
        priority = customer.priority + (last_priority if rules.discipline == RANDOM else 0)
        turn = station.join(number, priority)
        if rules.impatient:
            yield turn | RankedTimeout(env, customer.patience, ABANDONMENT)
        else:
            yield turn
        waits[number] = env.now - arrived
        if turn.triggered:
            last_priority = priority
            yield env.timeout(customer.service)
        else:
            outcomes[number] = ABANDONED
        last_departure = env.now
        station.leave(number)

    env.process(schedule())
    env.process(arrivals())
    env.run()
    return waits, outcomes, last_departure


class SimpyEngine(Engine):
    """An engine that only stores the blocks, and runs the SimPy model on them all in `drain`."""

    def _start(self) -> None:
        self._blocks: list[Block] = []

    def feed(self, block: Block, tally: Floats) -> None:
        self._blocks.append(block)

    def drain(self, tally: Floats) -> float:
        rules, block = self.rules, Block(*map(np.concatenate, zip(*self._blocks, strict=True)))
        # The model's clock is a Python integer, which unlike a float never rounds as it grows.
        # Times are multiplied by a power of 2 that gives the longest service 100 bits.
        exponent = 100 - math.frexp(block.services.max())[1]

        def integers(times: Floats) -> list[int]:
            return list(map(int, np.ldexp(times, exponent).tolist()))

        gaps, services = integers(block.gaps), integers(block.services)
        classes = block.classes if block.classes.size else np.zeros(len(gaps), np.intp)
        waits: list  # of integers, and of NaN or infinity for those who are not served
        if rules.discipline.preemptive:
            waits, end = serve_preemptively(gaps, services, classes.tolist(), rules)
            outcomes = [SERVED] * len(gaps)
        else:
            patiences = block.patiences if rules.impatient else np.zeros(len(gaps))
            changes: Iterable = ()
            if rules.changes:
                times, servers = rules.changes
                changes = zip(integers(times), servers.tolist(), strict=True)
            else:  # nobody waits this long, and a longer patience could overflow
                patiences = np.minimum(patiences, 2 * block.services.sum())
            priorities = PRIORITIES[rules.discipline](block, -self.warmup).tolist()
            customers = list(map(Customer, gaps, services, integers(patiences), priorities))
            waits, outcomes, end = serve(customers, rules, changes)

        counted = slice(self.warmup, None)
        self.waits = np.ldexp(np.array(waits[counted], float), -exponent)
        self.outcomes = np.array(outcomes[counted], np.int8)
        arrivals = block.gaps[counted].cumsum()
        trace = Trace(arrivals, block.services[counted], self.waits, self.outcomes)
        count = max(rules.classes, int(classes.max()) + 1)
        tallies = class_tallies(trace, classes[counted], count, rules.within)
        tally[:TALLY_SIZE] += tallies.sum(axis=0)
        tally[TALLY_SIZE:] += tallies[: rules.classes].ravel()
        tally[ELAPSED] += block.gaps[counted].sum()
        return math.ldexp(end - sum(gaps), -exponent)
