"""M/M/1 at load 0.9 in three other simulators, each used in its usual way, for speed.py."""

from __future__ import annotations

import random
import statistics
from collections.abc import Callable

import cimba
import ciw
import simpy
from simpy.events import ProcessGenerator

LOAD = 0.9


def with_simpy(customers: int) -> float:
    """Return the mean wait from a SimPy model with a `Resource`."""
    env, rng, waits = simpy.Environment(), random.Random(1), []
    server = simpy.Resource(env)

    def visit() -> ProcessGenerator:
        arrived = env.now
        with server.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(rng.expovariate(1))

    def arrivals() -> ProcessGenerator:
        for _ in range(customers):
            yield env.timeout(rng.expovariate(LOAD))
            env.process(visit())

    env.process(arrivals())
    env.run()
    return statistics.fmean(waits)


def with_ciw(customers: int) -> float:
    """Return the mean wait from a Ciw network of one node."""
    ciw.seed(1)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(LOAD)],
        service_distributions=[ciw.dists.Exponential(1)],
        number_of_servers=[1],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(customers)
    return statistics.fmean(record.waiting_time for record in simulation.get_all_records())


class SingleServer(cimba.Model):
    """The Cimba model. It finds the mean wait from the mean line, by Little's law."""

    gap: cimba.Input[float] = cimba.inputs.dist.exponential(mean=1 / LOAD)
    service: cimba.Input[float] = cimba.inputs.dist.exponential(mean=1)
    line: cimba.Container
    wait: cimba.Output[float]

    @cimba.process
    def arrivals(self) -> None:
        while True:
            cimba.hold(self.gap.next())
            self.line.put(1)

    @cimba.process
    def server(self) -> None:
        while True:
            self.line.get(1)
            cimba.hold(self.service.next())

    @cimba.on_end
    def close(self) -> None:
        self.wait = self.line.mean_level() / LOAD


def with_cimba(customers: int) -> float:
    """Return the mean wait from a Cimba run long enough for about this many customers."""
    model = SingleServer()
    window = cimba.Window(duration=customers / LOAD)
    results = cimba.Experiment(model, window=window, seed=1).run(workers=1)
    return float(results[model].wait.values.mean())


PEERS: dict[str, tuple[Callable[[int], float], int]] = {
    "plain SimPy": (with_simpy, 50_000),
    "Ciw": (with_ciw, 20_000),
    "Cimba": (with_cimba, 2_000_000),
}
