"""Coverage of `estimate`: how often its 95% interval holds the exact value, and at what cost."""

from __future__ import annotations

import argparse
import math
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import pandas as pd
import scipy.stats

import qlib
from qlib import (
    Classes,
    Deterministic,
    Erlang,
    Exponential,
    HyperExponential,
    LogNormal,
    Queue,
    Weibull,
)
from qlib.estimation.parallel import pool, run_all


class Cell(NamedTuple):
    """A queue and what to estimate: a measure of everyone or of one class, or the quantile `p`."""

    queue: Queue
    of_class: str | None = None
    p: float | None = None
    measure: str = "mean_wait"

    def truth(self) -> float:
        """Return the exact value."""
        exact = qlib.exact(self.queue)
        if self.p:
            return exact.wait_quantile(self.p)
        return (
            exact.by_class[self.measure][self.of_class]
            if self.of_class
            else getattr(exact, self.measure)
        )


TRIAGE = Classes({"urgent": (0.2, Exponential(1)), "routine": (0.8, Exponential(2))})
CELLS = {
    "M/M/1 at 0.5": Cell(Queue.at_load(0.5)),
    "M/M/1 at 0.9": Cell(Queue.at_load(0.9)),
    "M/M/1 at 0.95": Cell(Queue.at_load(0.95)),
    "M/M/4 at 0.9": Cell(Queue.at_load(0.9, servers=4)),
    "M/D/2 at 0.9": Cell(Queue.at_load(0.9, Deterministic(1), servers=2)),
    "M/H2/1 at 0.9": Cell(Queue.at_load(0.9, HyperExponential((0.75, 0.25), (1, 5)))),
    "M/M/1 SJF at 0.9": Cell(Queue.at_load(0.9, discipline="sjf")),
    "E3/Weibull(0.6)/1 at 0.85": Cell(Queue(Erlang(3, 1), Weibull(0.6, 0.85))),
    "M/M/1 SRPT at 0.8": Cell(Queue.at_load(0.8, discipline="srpt")),
    "M/H2/1 at 0.8, low priority": Cell(Queue.at_load(0.8, TRIAGE, 1, "priority"), "routine"),
    "M/M/1 at 0.5, 0.99 quantile": Cell(Queue.at_load(0.5), p=0.99),
    "M/D/1 at 0.8, 0.5 quantile": Cell(Queue.at_load(0.8, Deterministic(1)), p=0.5),
}
MIXED = Classes({"urgent": (0.9, Exponential(1)), "routine": (0.1, LogNormal(2, 5))})
# Each with its share of the seeds: fewer where a run takes seconds.
LONG_TAILS = {
    "lognormal, scv 1.5, at 0.5": (Cell(Queue.at_load(0.5, LogNormal(1, 1.5))), 1),
    "lognormal, scv 4, at 0.5": (Cell(Queue.at_load(0.5, LogNormal(1, 4))), 1),
    "lognormal, scv 4, at 0.9": (Cell(Queue.at_load(0.9, LogNormal(1, 4))), 0.4),
    "lognormal, scv 10, at 0.5": (Cell(Queue.at_load(0.5, LogNormal(1, 10))), 0.4),
    "lognormal, scv 25, at 0.5": (Cell(Queue.at_load(0.5, LogNormal(1, 25))), 0.045),
    "Weibull(0.3) at 0.5": (Cell(Queue.at_load(0.5, Weibull(0.3, 1))), 0.4),
    "Weibull(0.2) at 0.5": (Cell(Queue.at_load(0.5, Weibull(0.2, 1))), 0.045),
    "two classes at 0.5, high priority": (
        Cell(Queue.at_load(0.5, MIXED, 1, "priority"), "urgent"),
        0.1,
    ),
    "lognormal, scv 25, at 0.5, prob_wait": (
        Cell(Queue.at_load(0.5, LogNormal(1, 25)), measure="prob_wait"),
        1,
    ),
    "lognormal, scv 25, at 0.5, utilization": (
        Cell(Queue.at_load(0.5, LogNormal(1, 25)), measure="utilization"),
        1,
    ),
}
FLOOR = 0.93  # the target of 94%, less a sampling error of about a point
_SEEDS_PER_JOB = 25
_HEADING = "| queue | coverage at 5% | at 20% | customers at 5% | at 20% | demanded at 5% | ratio |"


def _trials(cell: Cell, precision: float, seeds: range) -> list[tuple[float, float, int]]:
    """Return the ends of the interval and the customers simulated, for each seed."""
    measure = "wait_quantile" if cell.p else cell.measure
    estimate = partial(qlib.estimate, measure=measure, p=cell.p, of_class=cell.of_class)
    with ThreadPoolExecutor(1) as alone:  # the study is already spread over the cores
        found = [
            estimate(cell.queue, precision, seed=seed, executor=alone, progress=False)
            for seed in seeds
        ]
    return [(e.low, e.high, e.customers) for e in found]


def study(
    cell: Cell, precision: float, seeds: range, executor: Executor | None = None
) -> pd.DataFrame:
    """Return a row for each seed: its interval, its cost, and whether it holds the exact value."""
    starts = range(0, len(seeds), _SEEDS_PER_JOB)
    jobs = [partial(_trials, cell, precision, seeds[i : i + _SEEDS_PER_JOB]) for i in starts]
    with pool(executor) as workers:
        rows = [row for part in run_all(jobs, workers) for row in part]
    trials = pd.DataFrame(rows, columns=["low", "high", "customers"])
    truth = cell.truth()
    return trials.assign(covered=(trials["low"] <= truth) & (truth <= trials["high"]))


def demanded(queue: Queue, precision: float, executor: Executor | None = None) -> float:
    """Return the customers that a plain average needs: (1.96 sigma / (precision Wq)) ** 2.

    The asymptotic variance sigma**2 is Daley's formula for M/M/1 under FIFO. Elsewhere it is
    measured, to about 5%, from the spread of 1,000 independent runs.
    """
    rho, wait = queue.load, qlib.exact(queue).mean_wait
    if queue.kendall == "M/M/1":
        variance = rho * (2 + 5 * rho - 4 * rho**2 + rho**3) / (1 - rho) ** 4
    else:
        runs = qlib.replicate(queue, 1000, 200_000, warmup=5000, seed=0, executor=executor)
        variance = runs["mean_wait"].var() * 200_000
    return variance * (scipy.stats.norm.ppf(0.975) / (precision * wait)) ** 2


def _row(name: str, seeds: int, coarse_only: bool, executor: Executor | None) -> tuple[str, bool]:
    """Return a cell's line of the table, and whether it meets its targets."""
    cell, first = CELLS[name], 2 * list(CELLS).index(name) * 10**6
    # No two cells share a seed, so that each is independent evidence.
    coarse = study(cell, 0.2, range(first + 10**6, first + 10**6 + seeds), executor)
    passed, covered, spent, demand, ratio = coarse["covered"].mean() >= FLOOR, "", "", "", ""
    if not coarse_only:
        fine = study(cell, 0.05, range(first, first + seeds), executor)
        passed &= fine["covered"].mean() >= FLOOR
        customers = fine["customers"].mean()
        covered, spent = f"{fine['covered'].mean():.1%}", f"{customers:,.0f}"
        if not (cell.p or cell.of_class):
            needed = demanded(cell.queue, 0.05, executor)
            passed &= customers <= 2 * needed
            demand, ratio = f"{needed:,.0f}", f"{customers / needed:.2f}"
    line = (
        f"| {name} | {covered} | {coarse['covered'].mean():.1%} | {spent} "
        f"| {coarse['customers'].mean():,.0f} | {demand} | {ratio} |"
    )
    return line, passed


def _long_tail_row(name: str, seeds: int, executor: Executor | None) -> tuple[str, bool]:
    """Return a long-tailed cell's line of the table, at 10% precision, and whether it passes."""
    cell, share = LONG_TAILS[name]
    first = (100 + list(LONG_TAILS).index(name)) * 10**6
    trials = study(cell, 0.1, range(first, first + math.ceil(share * seeds)), executor)
    held, count = int(trials["covered"].sum()), len(trials)
    least = scipy.stats.binomtest(held, count, alternative="greater").proportion_ci().low
    spent = trials["customers"].mean()
    line = f"| {name} | {held:,} of {count:,} | {held / count:.1%} | {least:.1%} | {spent:,.0f} |"
    return line, held / count >= FLOOR


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1000, help="seeds in each cell")
    parser.add_argument(
        "--only", nargs="+", metavar="TEXT", help="cells with such text in the name"
    )
    parser.add_argument("--coarse", action="store_true", help="skip the longer runs, to 5%%")
    parser.add_argument("--long-tails", action="store_true", help="only the long-tailed cells")
    parser.add_argument("--scheduler", help="address of a Dask scheduler (default: threads)")
    args = parser.parse_args()
    chosen = [
        name for name in CELLS | LONG_TAILS if any(text in name for text in args.only or [""])
    ]
    if not chosen:
        parser.error(f"--only matches none of: {'; '.join(CELLS | LONG_TAILS)}")
    executor = None
    if args.scheduler:
        from distributed import Client

        executor = Client(args.scheduler).get_executor()

    light = [name for name in chosen if name in CELLS and not args.long_tails]
    long_tailed = [name for name in chosen if name in LONG_TAILS]
    passed = True
    if light:
        print(_HEADING)
        print("| :-- | --: | --: | --: | --: | --: | --: |")
        for name in light:
            line, met = _row(name, args.seeds, args.coarse, executor)
            passed &= met
            print(line, flush=True)
        print(f"\nA coverage has a standard error of {math.sqrt(0.95 * 0.05 / args.seeds):.1%}.\n")
    if long_tailed:
        print("| service and load | seeds covered | coverage | 95% lower bound | customers |")
        print("| :-- | --: | --: | --: | --: |")
        for name in long_tailed:
            line, met = _long_tail_row(name, args.seeds, executor)
            passed &= met
            print(line, flush=True)
        print()
    print("Every cell meets its targets." if passed else "A cell misses its target.")
    return 0 if passed else 1


if __name__ == "__main__":
    raise SystemExit(main())
