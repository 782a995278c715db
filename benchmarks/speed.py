"""Speed of simulation in customers a second, including random sampling and statistics.

The main figures are ratios to jobs timed in the same run, so they depend little on the machine.
"""

from __future__ import annotations

import argparse
import multiprocessing
import os
import statistics
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from llvmlite.binding import get_host_cpu_features

import qlib
from qlib import Classes, Exponential, Queue, Weibull
from qlib.text import cells, table

Job = Callable[[int], object]  # simulates the given number of customers, or draws their times


class Case(NamedTuple):
    """A queue, and its target speed as a share of NumPy's speed at drawing two times a customer."""

    queue: Queue
    target: float | None = None


LOAD, ROUNDS, CUSTOMERS = 0.9, 7, 4_000_000
DRAWS = "NumPy, two exponentials a customer"
TRIAGE = Classes({"urgent": (0.2, Exponential(1)), "routine": (0.8, Exponential(2))})
CASES = {
    **{f"M/M/{c}": Case(Queue.at_load(LOAD, servers=c), 0.8) for c in (1, 2, 4)},
    "M/M/8": Case(Queue.at_load(LOAD, servers=8), 0.6),
    "M/M/16": Case(Queue.at_load(LOAD, servers=16)),
    "M/M/1000": Case(Queue.at_load(LOAD, servers=1000), 0.1),
    "M/Weibull(0.6)/1": Case(Queue.at_load(LOAD, Weibull(0.6, 1)), 0.45),
    "M/M/1 SJF": Case(Queue.at_load(LOAD, discipline="sjf"), 0.2),
    "M/M/4+M": Case(Queue.at_load(LOAD, servers=4, patience=Exponential(2))),
    **{
        f"M/{service._symbol}/{c} {name.upper()}": Case(Queue.at_load(LOAD, service, c, name), 0.1)
        for name, service in [
            ("priority", TRIAGE),
            ("preemptive", TRIAGE),
            ("srpt", Exponential(1)),
            ("ps", Exponential(1)),
        ]
        for c in (1, 4)
    },
}


def seconds(job: Callable[[], object], clock: Callable[[], float] = time.perf_counter) -> float:
    """Return the time that one call of `job` takes."""
    start = clock()
    job()
    return clock() - start


def draw(customers: int) -> None:
    """Draw two exponentials a customer, in NumPy's fastest way: into a buffer that stays cached."""
    rng, buffer = np.random.default_rng(1), np.empty(40_000)
    for _ in range(2 * customers // buffer.size):
        rng.standard_exponential(out=buffer)


def simulation(queue: Queue) -> Job:
    """Return the job that simulates a queue."""
    return partial(qlib.simulate, queue, seed=1, progress=False)


def rates(jobs: dict[str, tuple[Job, int]], rounds: int = ROUNDS) -> dict[str, float]:
    """Return each job's median customers a second of CPU time. A job comes with its run length."""
    for job, _ in jobs.values():
        job(1000)  # compiles
    # The jobs take turns, so that changes in the machine's speed affect them all alike.
    times = defaultdict(list)
    for _ in range(rounds):
        for name, (job, count) in jobs.items():
            times[name].append(seconds(partial(job, count), time.process_time) / count)
    return {name: 1 / statistics.median(values) for name, values in times.items()}


def case_rates() -> dict[str, float]:
    """Return the speed of NumPy's draws and of each of the `CASES`."""
    jobs = {DRAWS: draw} | {name: simulation(case.queue) for name, case in CASES.items()}
    return rates({name: (job, CUSTOMERS) for name, job in jobs.items()}, 3 * ROUNDS)


def cpu_modes() -> dict[str, dict[str, str]]:
    """Return environment variables for this CPU as it is and, if it has AVX-512, without that."""
    features = get_host_cpu_features()
    if not features.get("avx512f"):
        return {"without AVX-512": {}}
    in_numpy = np.show_config(mode="dicts")["SIMD Extensions"]["found"]
    wide_in_numpy = [name for name in in_numpy if name.startswith(("AVX512", "X86_V4"))]
    features.update({name: False for name in features if name.startswith(("avx512", "avx10"))})
    laptop = {
        "NPY_DISABLE_CPU_FEATURES": " ".join(wide_in_numpy),
        "NUMBA_CPU_NAME": "x86-64-v3",  # AVX2 and fused multiply-add
        "NUMBA_CPU_FEATURES": features.flatten(),
    }
    return {"with AVX-512": {}, "without AVX-512": laptop}


def one_thread() -> None:
    """Print the speed of each case on one thread, beside its target."""
    columns = {f"one thread, load {LOAD}": [DRAWS, *CASES]}
    for mode, variables in cpu_modes().items():
        # NumPy and Numba read the variables once, so each mode needs a new process.
        context = multiprocessing.get_context("spawn")
        with patch.dict(os.environ, variables), ProcessPoolExecutor(1, context) as process:
            rate = process.submit(case_rates).result()
        columns[f"million a second, {mode}"] = cells(r / 1e6 for r in rate.values())
        columns[f"of the draw rate, {mode}"] = [f"{r / rate[DRAWS]:.2f}" for r in rate.values()]
    columns["target"] = ["", *cells((case.target for case in CASES.values()), "{}", missing="")]
    print(table(columns, markdown=True))


def short_runs(queue: Queue, customers: int) -> None:
    """Simulate this many customers in runs of 4,000."""
    for _ in range(customers // 4000):
        simulation(queue)(4000)


def growth() -> None:
    """Print the cost of a customer for short and long lines, and for few and many servers.

    A cost of O(log n) grows only a few times over when n grows hundreds of times.
    """
    columns = defaultdict(list)
    for name in ("priority", "preemptive", "srpt", "ps"):
        overloaded = Queue.at_load(2, TRIAGE, 1, name)  # about half are left in line
        jobs: dict[str, tuple[Job, int]] = {
            "runs of 4,000 at load 2": (partial(short_runs, overloaded), 10**5),
            "a run of a million at load 2": (simulation(overloaded), 10**6),
            "1 server": (simulation(Queue.at_load(LOAD, TRIAGE, 1, name)), 10**6),
            "1,000 servers": (simulation(Queue.at_load(LOAD, TRIAGE, 1000, name)), 10**6),
        }
        columns["nanoseconds a customer"].append(name)
        for label, rate in rates(jobs, 3).items():
            columns[label].append(f"{1e9 / rate:.0f}")
    print(table(columns, markdown=True))


def other_simulators() -> None:
    """Print the speed of M/M/1 in qlib and in the simulators of peers.py."""
    from peers import PEERS  # only this table needs them installed

    rate = rates({**PEERS, "qlib": (simulation(CASES["M/M/1"].queue), CUSTOMERS)})
    columns = {
        f"M/M/1, load {LOAD}": list(rate),
        "million a second": cells(r / 1e6 for r in rate.values()),
        "times SimPy": [f"{r / rate['plain SimPy']:,.1f}" for r in rate.values()],
    }
    print(table(columns, markdown=True))


def two_threads() -> None:
    """Print the speed-up from a second thread, and whether the results stay the same."""
    queue = Queue.at_load(LOAD)
    for name, job in {
        "replicate": lambda pool: qlib.replicate(queue, 20, 10**7, seed=1, executor=pool).to_dict(),
        "estimate": lambda pool: qlib.estimate(queue, 0.002, seed=1, executor=pool),
    }.items():
        with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(2) as two:
            same = job(one) == job(two)
            gains = [seconds(partial(job, one)) / seconds(partial(job, two)) for _ in range(ROUNDS)]
        print(f"{name}: two threads give {statistics.median(gains):.2f} times one; same: {same}")


def fresh_process(code: str) -> tuple[float, float, str]:
    """Return the seconds, the peak megabytes and the output of `code` in a new interpreter."""
    # Read from /proc: getrusage would count the memory of the process that started this one.
    peak = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    start = time.perf_counter()
    output = subprocess.check_output([sys.executable, "-c", f"import qlib\n{code}\n{peak}"])
    *lines, kilobytes = output.decode().splitlines()
    return time.perf_counter() - start, int(kilobytes) * 1024 / 1e6, " ".join(lines)


def whole_programs() -> None:
    """Print the time and memory of short programs, start-up included."""
    programs = {
        "import, and 1,000 customers": "qlib.simulate(qlib.Queue.at_load(0.9), 1000, seed=1)",
        "a million customers": "qlib.simulate(qlib.Queue.at_load(0.9), 10**6, seed=1)",
        "a billion customers": "qlib.simulate(qlib.Queue.at_load(0.9), 10**9, seed=1)",
        "M/M/1 at 0.995 to 1%": "e = qlib.estimate(qlib.Queue.at_load(0.995), 0.01, seed=1)\n"
        "print(f'{e:.1f} (exactly 199) from {e.customers:,} customers')",
    }
    times, peaks, results = zip(*map(fresh_process, programs.values()), strict=True)
    columns = {
        "new process": list(programs),
        "seconds": cells(times, "{:.1f}"),
        "peak MB": cells(peaks, "{:.0f}"),
        "result": list(results),
    }
    print(table(columns, markdown=True))


def main() -> None:
    """Print every table, or the one that --only names."""
    parts = {
        "one-thread": one_thread,
        "peers": other_simulators,  # Cimba fails if Numba has already compiled in this process
        "growth": growth,
        "two-threads": two_threads,
        "programs": whole_programs,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, help="print just this table")
    only = parser.parse_args().only
    for name in [only] if only else parts:
        parts[name]()
        print(flush=True)


if __name__ == "__main__":
    main()
