"""A SimPy model of preemptive priority, SRPT and processor sharing.

It is written to be read, and to check the compiled engine. At every arrival and departure it
looks at every customer present, so it is slow when there are many.
"""

from fractions import Fraction
from heapq import nsmallest
from math import ceil, floor, inf

import simpy
from simpy.events import ProcessGenerator

from qlib.model.disciplines import PS, SRPT
from qlib.simulation.rules import Rules
from qlib.simulation.run_control import stop_if_cancelled


def serve_preemptively(
    gaps: list[int], services: list[int], classes: list[int], rules: Rules
) -> tuple[list[int], float]:
    """Return each customer's wait, and the time of the last departure."""
    env = simpy.Environment()
    remaining: dict[int, int] = {}  # the service left for each customer present, by number
    waits = [0] * len(gaps)

    def priority(number: int) -> tuple[int, int]:
        """Return a customer's rank. The lowest are served, and ties go to the earlier arrival."""
        return remaining[number] if rules.discipline == SRPT else classes[number], number

    def being_served() -> tuple[list[int], Fraction]:
        """Return who is in service now, and the share of a server that each has."""
        if rules.discipline == PS and len(remaining) > rules.servers:
            return list(remaining), Fraction(rules.servers, len(remaining))
        return nsmallest(rules.servers, remaining, key=priority), Fraction(1)

    def work_until(arrival: float) -> ProcessGenerator:
        """Serve from one departure to the next, until the time `arrival` or until none is left."""
        while remaining:
            stop_if_cancelled()
            served, share = being_served()
            # Rounding favours the customer, so a departure that ties with an arrival comes first.
            to_departure = floor(min(remaining[number] for number in served) / share)
            elapsed = int(min(to_departure, arrival - env.now))
            yield env.timeout(elapsed)
            progress = ceil(elapsed * share)
            for number in remaining:
                waits[number] += elapsed
            for number in served:
                waits[number] -= progress
                remaining[number] -= progress
                if remaining[number] <= 0:
                    del remaining[number]
            if elapsed < to_departure:
                break

    def arrivals() -> ProcessGenerator:
        """Admit each customer in turn, and then serve those who are left."""
        for number, gap in enumerate(gaps):
            arrival = env.now + gap
            yield from work_until(arrival)
            yield env.timeout(arrival - env.now)  # any idle time
            remaining[number] = services[number]
        yield from work_until(inf)

    env.run(env.process(arrivals()))
    return waits, env.now
