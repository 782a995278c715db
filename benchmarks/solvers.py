"""CPU time and error estimate of `qlib.exact`, for queues that use each of its methods.

Each time is also divided by the time to simulate a million customers of the same queue.
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

import qlib
from qlib import (
    Deterministic,
    Erlang,
    Exponential,
    HyperExponential,
    LogNormal,
    Queue,
    Uniform,
    Weibull,
    text,
)

E3, E5, H2 = Erlang(3, 1), Erlang(5, 1), HyperExponential((0.75, 0.25), (1, 5))
at = Queue.at_load
CASES = {
    "M/M/10000 at 0.99": at(0.99, servers=10_000),
    "M/M/5000+M at 1.1": at(1.1, servers=5000, patience=Exponential(2)),
    "M/H2/1 SJF at 0.995": at(0.995, H2, discipline="sjf"),
    "M/D/4 at 0.995": at(0.995, Deterministic(1), 4),
    "M/E5/4 at 0.995": at(0.995, E5, 4),
    "M/H2/4 at 0.995": at(0.995, H2, 4),
    "E3/E5/4 at 0.995": at(0.995, E5, 4, arrivals=E3),
    "E3/Weibull(0.6)/1 at 0.4": at(0.4, Weibull(0.6, 1), arrivals=E3),
    "E3/Weibull(0.6)/1 at 0.925": at(0.925, Weibull(0.6, 1), arrivals=E3),
    "Uniform/LogNormal(scv 9)/1 at 0.95": at(0.95, LogNormal(1, 9), arrivals=Uniform(0, 2)),
    "E3/Weibull(0.6)/2 at 0.4": at(0.4, Weibull(0.6, 1), 2, arrivals=E3),
    "E3/Weibull(0.6)/2 at 0.925": at(0.925, Weibull(0.6, 1), 2, arrivals=E3),
    "E3/Weibull(0.5)/4 at 0.95": at(0.95, Weibull(0.5, 1), 4, arrivals=E3),
}


def cpu_seconds(job: Callable[[], object], repeats: int = 3) -> float:
    """Return the least of a few timings, which leaves out imports and compilation."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return min(times)


def measure(queue: Queue) -> dict[str, str]:
    """Return one row of the table."""
    solution = qlib.exact(queue)
    solving = cpu_seconds(partial(qlib.exact, queue))
    simulating = cpu_seconds(partial(qlib.simulate, queue, 10**6, seed=1, arrays=False))
    return {
        "method": solution.method,
        "relative error": f"{solution.error / solution.mean_wait:.0e}" if solution.error else "0",
        "ms": f"{1000 * solving:.1f}",
        "against a million customers": f"{solving / simulating:.2f}",
    }


def error_map() -> None:
    """Solve 120 queues: ten loads by six Weibull shapes, with one server and with two."""
    for servers in 1, 2:
        for shape in np.linspace(0.5, 1, 6):
            for load in np.linspace(0.1, 0.95, 10):
                qlib.exact(at(load, Weibull(shape, 1), servers, arrivals=E3))


def main() -> None:
    rows = [measure(queue) for queue in CASES.values()]
    columns = {heading: [row[heading] for row in rows] for heading in rows[0]}
    print(text.table({"queue": list(CASES), **columns}, left=2, markdown=True))
    print(f"120 Erlang-3/Weibull queues: {cpu_seconds(error_map, 1):.1f} s")
    calls = Queue(Exponential(1 / 30), Exponential(180), patience=Exponential(100))
    plan = partial(qlib.staff, calls, service_level=0.8, within=20)
    print(f"staff, {plan().servers:,} servers: {1000 * cpu_seconds(plan):.0f} ms")


if __name__ == "__main__":
    main()
