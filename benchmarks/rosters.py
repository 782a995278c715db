"""Rosters from `staff(day)` against Erlang C period by period: service, hours and CPU time.

The days are synthetic. Where pyworkforce is installed, its Erlang C stands beside ours.
"""

import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from typing import Any, TypeVar

import numpy as np

import qlib
from qlib import Day, Distribution, Exponential, LogNormal, text
from qlib.planning.steady import erlang_c_roster
from qlib.planning.targets import Target

T = TypeVar("T")
PERIOD, PERIODS, HOUR, LEVEL = 1800, 48, 3600, 0.8


def wave(customers: int, service: Distribution) -> Day:
    """Return a day whose demand is 14 times as high at noon as at midnight."""
    shape = 1.15 - np.cos(2 * np.pi * np.arange(PERIODS) / PERIODS)
    return Day(PERIOD, list(customers * shape / shape.sum()), service)


CASES = {  # a day, and the wait that 80% must not exceed
    "3-minute calls, exponential": (wave(20_000, Exponential(180)), 20),
    "3-minute calls, lognormal": (wave(20_000, LogNormal(180, 1)), 20),
    "hour-long visits, exponential": (wave(600, Exponential(HOUR)), 600),
    "hour-long visits, lognormal": (wave(600, LogNormal(HOUR, 0.5)), 600),
}


def timed(job: Callable[[], T]) -> tuple[T, float]:
    """Return a job's result and its CPU time in seconds."""
    start = time.process_time()
    return job(), time.process_time() - start


def pyworkforce_roster(day: Day, within: float) -> tuple[int, ...]:
    """Return the Erlang C roster that pyworkforce gives."""
    from pyworkforce.queuing import ErlangC

    periods = [ErlangC(count, day.service.mean, within, day.period) for count in day.arrivals]
    return tuple(period.required_positions(LEVEL)["positions"] for period in periods)


def performance(day: Day, within: float) -> dict[str, str]:
    """Return how a roster performs: by theory, or else on days that `staff` has not seen."""
    try:
        levels = low = high = qlib.exact(day).service_level_by_period(within)
    except qlib.NoExactSolution:
        found: Any = qlib.estimate(
            day, measure="service_level", within=within, abs_precision=0.01, seed=1
        )
        levels, low, high = (found.periods[name] for name in ("mean", "low", "high"))
    met, missed = (low >= LEVEL).sum(), (high < LEVEL).sum()
    return {
        "server-hours": f"{sum(day.schedule.servers) * PERIOD / HOUR:,.1f}",
        "periods met": str(met),
        "missed": str(missed),
        "too close": str(PERIODS - met - missed),
        "worst period": f"{levels.min():.1%}",
    }


def show(rows: list[dict[str, str]], left: int) -> None:
    """Print the rows as a Markdown table, with the first `left` columns aligned left."""
    columns = {heading: [row[heading] for row in rows] for heading in rows[0]}
    print(text.table(columns, left=left, markdown=True), end="\n\n")


def main() -> None:
    warnings.simplefilter("ignore", qlib.PrecisionWarning)
    rows, seconds = [], {}
    hundred = replace(wave(24_000, Exponential(180)), servers=100)
    qlib.simulate(hundred, seed=1)  # compiles the engine
    for name, (day, within) in CASES.items():
        job = partial(qlib.staff, day, service_level=LEVEL, within=within)
        plan, seconds[f"staff, {name}"] = timed(job)
        usual = erlang_c_roster(day, Target(service_level=LEVEL, within=within))
        for method, servers in ("staff", plan.servers), ("Erlang C", usual):
            staffed = replace(day, servers=servers)
            rows.append({"day": name, "roster": method, **performance(staffed, within)})
        if find_spec("pyworkforce"):
            same = np.equal(pyworkforce_roster(day, within), usual).sum()
            print(f"{name}: pyworkforce gives our Erlang C in {same} of {PERIODS} periods")
    show(rows, left=2)

    hundred = replace(hundred, servers=erlang_c_roster(hundred, Target(None, LEVEL, 20)))
    peak = max(hundred.schedule.servers)
    _, seconds[f"exact, up to {peak} servers"] = timed(partial(qlib.exact, hundred))
    queue = qlib.Queue.at_load(0.9, servers=100)
    simulating = partial(qlib.simulate, queue, 10**7, seed=1, arrays=False)
    unit = min(timed(simulating)[1] for _ in range(3))
    timings = [
        {
            "job": job,
            "seconds": f"{spent:.1f}",
            "against 10 million customers": f"{spent / unit:.1f}",
        }
        for job, spent in seconds.items()
    ]
    show(timings, left=1)


if __name__ == "__main__":
    main()
