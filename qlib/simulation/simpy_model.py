"""A queue as SimPy processes: the engine to read. It is slow, and checks the compiled one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from heapq import heappop, heappush
from typing import NamedTuple

import simpy
from simpy.events import EventPriority, ProcessGenerator

from qlib.model.disciplines import RANDOM
from qlib.model.run import ABANDONED, BLOCKED, SERVED
from qlib.simulation.rules import Rules
from qlib.simulation.run_control import stop_if_cancelled

CHANGING, GIVING_UP, ARRIVING = 2, 3, 4  # SimPy's own events, departures among them, rank 0 and 1


class Customer(NamedTuple):
    gap: int
    service: int
    patience: int
    priority: float


class Change(NamedTuple):
    time: int
    servers: int


class Outcome(NamedTuple):
    fate: int
    wait: float
    left_at: float


class LateTimeout(simpy.Event):
    """A timeout that lets every event of lower rank at the same instant go first."""

    def __init__(self, env: simpy.Environment, delay: int, rank: int) -> None:
        super().__init__(env)
        self._ok, self._value = True, None
        env.schedule(self, EventPriority(rank), delay)


class Counter:
    """The servers and their line.

    It does the job of `simpy.PriorityResource`, which sorts its whole line at every arrival and
    so takes quadratic time in overload.
    """

    def __init__(self, env: simpy.Environment, servers: int) -> None:
        self.env, self.servers = env, servers
        self.serving: set[int] = set()
        self.waiting: dict[int, simpy.Event] = {}
        self.order: list[tuple[float, int]] = []  # a heap of priorities and customers' numbers

    def join(self, number: int, priority: float) -> simpy.Event:
        """Join the line. The event is the customer's turn."""
        turn = self.waiting[number] = self.env.event()
        heappush(self.order, (priority, number))
        self.call_next()
        return turn

    def leave(self, number: int) -> None:
        """Leave a server or the line."""
        self.serving.discard(number)
        self.waiting.pop(number, None)
        self.call_next()

    def call_next(self) -> None:
        while self.waiting and len(self.serving) < self.servers:
            _, number = heappop(self.order)
            if number in self.waiting:  # or else they have given up
                self.serving.add(number)
                self.waiting.pop(number).succeed()


def serve(
    customers: Sequence[Customer], rules: Rules, changes: Sequence[Change] = ()
) -> list[Outcome]:
    """What becomes of each customer. Whoever is stranded waits for ever."""
    env = simpy.Environment()
    counter = Counter(env, 0 if changes else rules.servers)
    outcomes = [Outcome(SERVED, math.inf, math.inf)] * len(customers)
    last_priority = 0.0

    def manager() -> ProcessGenerator:
        for change in changes:
            yield LateTimeout(env, change.time - int(env.now), CHANGING)
            counter.servers = change.servers
            counter.call_next()

    def door() -> ProcessGenerator:
        for number, customer in enumerate(customers):
            yield LateTimeout(env, customer.gap, ARRIVING)
            stop_if_cancelled()
            if len(counter.serving) + len(counter.waiting) == rules.capacity:
                outcomes[number] = Outcome(BLOCKED, 0, env.now)
            else:
                env.process(visit(number, customer))

    def visit(number: int, customer: Customer) -> ProcessGenerator:
        nonlocal last_priority
        arrived = env.now
        priority = customer.priority + (last_priority if rules.discipline == RANDOM else 0)
        turn = counter.join(number, priority)
        if rules.impatient:
            yield turn | LateTimeout(env, customer.patience, GIVING_UP)
        else:
            yield turn
        wait = env.now - arrived
        if turn.triggered:
            last_priority = priority
            yield env.timeout(customer.service)
        outcomes[number] = Outcome(SERVED if turn.triggered else ABANDONED, wait, env.now)
        counter.leave(number)

    env.process(manager())
    env.process(door())
    env.run()
    return outcomes
