"""The disciplines that interrupt or slow a service, as SimPy processes: the engine to read.

At every arrival and departure it looks at everyone present, so it is slow when they are many.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from heapq import nsmallest
from math import ceil, floor

import simpy
from simpy.events import ProcessGenerator

from qlib.model.disciplines import PS, SRPT
from qlib.model.run import SERVED
from qlib.simulation.rules import Rules
from qlib.simulation.run_control import stop_if_cancelled
from qlib.simulation.simpy_model import ARRIVING, Customer, LateTimeout, Outcome


def serve_preemptively(customers: Sequence[Customer], rules: Rules) -> list[Outcome]:
    """What becomes of each customer."""
    env = simpy.Environment()
    remaining: dict[int, int] = {}  # the service still owed to each customer present
    waits = [0] * len(customers)
    outcomes: dict[int, Outcome] = {}

    def claim(number: int) -> tuple[float, int]:
        """The lowest are served. Among equals, whoever came last gives way."""
        return remaining[number] if rules.discipline == SRPT else customers[number].priority, number

    def being_served() -> tuple[list[int], Fraction]:
        """Who is served now, and what share of a server each has."""
        if rules.discipline == PS and len(remaining) > rules.servers:
            return list(remaining), Fraction(rules.servers, len(remaining))
        return nsmallest(rules.servers, remaining, key=claim), Fraction(1)

    def work_until(arrival: simpy.Event | None) -> ProcessGenerator:
        """Serve from one departure to the next, until someone arrives or nobody is left."""
        while remaining and not (arrival and arrival.processed):
            stop_if_cancelled()
            began, (served, share) = int(env.now), being_served()
            # Rounding always favours the customer, so a departure that ties with an arrival wins.
            departure = env.timeout(floor(min(remaining[number] for number in served) / share))
            yield departure | arrival if arrival else departure
            elapsed = int(env.now) - began
            progress = ceil(elapsed * share)
            for number in remaining:
                waits[number] += elapsed
            for number in served:
                waits[number] -= progress
                remaining[number] -= progress
                if remaining[number] <= 0:
                    del remaining[number]
                    outcomes[number] = Outcome(SERVED, waits[number], env.now)
        if arrival:
            yield arrival

    def shop() -> ProcessGenerator:
        for number, customer in enumerate(customers):
            yield from work_until(LateTimeout(env, customer.gap, ARRIVING))
            remaining[number] = customer.service
        yield from work_until(None)

    env.run(env.process(shop()))
    return [outcomes[number] for number in range(len(customers))]
