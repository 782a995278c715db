"""Independent runs as tidy tables, their t intervals, and paired comparisons."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from qlib import stats
from qlib.estimation.day_estimates import PERIOD_LABELS, replicate_day, summarize_days
from qlib.estimation.parallel import pool, run_all
from qlib.estimation.tails import model_doubts, warn
from qlib.model import checks
from qlib.model.classes import class_names
from qlib.model.day import Day
from qlib.model.errors import QlibError
from qlib.model.interval import Interval
from qlib.model.measures import CORE_MEASURES, MEASURES
from qlib.model.queue import Queue, loses_customers, require_steady_state
from qlib.simulation.customers import Seed, as_seed, child_seed
from qlib.simulation.day_runs import check_whole_days
from qlib.simulation.run_control import progress_bar
from qlib.simulation.runs import RunPlan

_CUSTOMERS_PER_JOB = 250_000  # short runs travel together, to spread the cost of scheduling
_LABELS = ("queue", "servers", "load", "discipline")


def replicate(
    queue: Queue | Day,
    runs: int,
    customers: int | None = None,
    *,
    until: float | None = None,
    seed: Seed = None,
    warmup: int = 0,
    within: float | None = None,
    engine: str = "numba",
    executor: Executor | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Independent runs of one queue or day, as `simulate` makes them.

    Parameters
    ----------
    queue : Queue or Day
        The queue to run, which need not be stable. A day takes no `customers`, `until` or `warmup`.
    runs : int
        How many runs to make.
    customers : int, optional
        How many customers a run counts. Give this or `until`.
    until : float, optional
        The time at which the door closes.
    seed : int, optional
        Fixes the random numbers. By default they are fresh.
    warmup : int
        Further customers who go first and are left out of everything, the clock included.
    within : float, optional
        For a day, adds a `service_level` column: the share served after waiting at most this long.
    engine : str
        "numba", which is fast, or "simpy", which is easy to read. They give the same results.
    executor : concurrent.futures.Executor, optional
        Where the runs are made, which does not change them. By default one thread for each core.
    progress : bool, optional
        Whether to show a progress bar. By default only on a terminal.

    Returns
    -------
    pandas.DataFrame
        A row of measures for each run, or for each run and period of a day. Average those with
        `summarize`, which weighs them: a plain mean favours the quiet days. A queue's `Classes`
        add columns such as "mean_wait[urgent]".

    Examples
    --------
    >>> import qlib
    >>> runs = qlib.replicate(qlib.Queue.at_load(0.5), runs=20, customers=10_000, seed=1)
    >>> len(runs), round(float(runs["mean_wait"].mean()), 1)
    (20, 1.0)
    """
    if isinstance(queue, Day):
        check_whole_days(customers, until, warmup)
        within = None if within is None else checks.non_negative("within", within)
        days = checks.whole("runs", runs)
        return replicate_day(queue, days, within, as_seed(seed), engine, executor, progress)
    if within is not None:
        raise QlibError('within is for a Day; for a Queue, use estimate(measure="service_level")')
    plan = RunPlan.checked(queue, customers, until, warmup, engine)
    return _table([(queue.kendall, plan, as_seed(seed))], runs, executor, progress)


def sweep(
    queues: Iterable[Queue] | Mapping[Any, Queue],
    runs: int,
    customers: int | None = None,
    *,
    until: float | None = None,
    seed: Seed = None,
    warmup: int = 0,
    paired: bool = True,
    engine: str = "numba",
    executor: Executor | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """`replicate` for several queues, in one table.

    Parameters
    ----------
    queues : list or mapping of Queue
        The `queue` column holds a mapping's keys, or else Kendall's notation.
    runs : int
        How many runs to make of each.
    customers : int, optional
        How many customers a run counts. Give this or `until`.
    until : float, optional
        The time at which the door closes.
    seed : int, optional
        Fixes the random numbers. By default they are fresh.
    warmup : int
        Further customers who go first and are left out of everything, the clock included.
    paired : bool
        Whether run k of every queue draws the same random numbers. Tests for independent samples
        need False.
    engine : str
        "numba", which is fast, or "simpy", which is easy to read. They give the same results.
    executor : concurrent.futures.Executor, optional
        Where the runs are made, which does not change them. By default one thread for each core.
    progress : bool, optional
        Whether to show a progress bar. By default only on a terminal.

    Returns
    -------
    pandas.DataFrame
        A row of measures for each queue and run. `Classes` add columns such as "mean_wait[urgent]".

    Examples
    --------
    >>> import qlib
    >>> queues = [qlib.Queue.at_load(0.5, servers=c) for c in (1, 2)]
    >>> qlib.sweep(queues, runs=2, customers=100, seed=1)["queue"].tolist()
    ['M/M/1', 'M/M/1', 'M/M/2', 'M/M/2']
    """
    if not isinstance(queues, Iterable) or not (listed := list(queues)):
        raise checks.refuse("queues", "a list or a mapping with at least one Queue", queues)
    models = queues.values() if isinstance(queues, Mapping) else listed
    plans = [RunPlan.checked(queue, customers, until, warmup, engine) for queue in models]
    labels = listed if isinstance(queues, Mapping) else _names([plan.queue for plan in plans])
    root = as_seed(seed)
    seeds = [root if paired else child_seed(root, i) for i in range(len(plans))]
    return _table(list(zip(labels, plans, seeds, strict=True)), runs, executor, progress)


def _names(queues: list[Queue]) -> list[str]:
    """Kendall's notation, numbered where `summarize` could not otherwise tell queues apart."""
    counts = Counter((queue.kendall, queue.load) for queue in queues)
    return [
        queue.kendall if counts[queue.kendall, queue.load] == 1 else f"{queue.kendall} ({number})"
        for number, queue in enumerate(queues, start=1)
    ]


def _table(
    cases: list[tuple[Hashable, RunPlan, np.random.SeedSequence]],
    runs: int,
    executor: Executor | None,
    progress: bool | None,
) -> pd.DataFrame:
    numbers = range(checks.whole("runs", runs))
    jobs = []
    for label, plan, seed in cases:
        step = max(1, int(_CUSTOMERS_PER_JOB / (plan.expected + plan.warmup + 1000)))
        jobs += [partial(_rows, label, plan, seed, numbers[i : i + step]) for i in numbers[::step]]
    with pool(executor) as workers, progress_bar(len(cases) * runs, "runs", progress) as bar:
        parts = run_all(jobs, workers, lambda rows: bar.update(len(rows)))
    lossy = any(loses_customers(plan.queue) for _, plan, _ in cases)
    frame = pd.DataFrame([row for rows in parts for row in rows])
    columns = ["customers", *(MEASURES if lossy else CORE_MEASURES)]
    names = dict.fromkeys(name for _, plan, _ in cases for name in class_names(plan.queue.service))
    by_class = dict.fromkeys(f"{column}[{name}]" for column in columns for name in names)
    return frame[[*_LABELS, "run", *columns, *by_class]]


def _rows(
    label: Hashable, plan: RunPlan, seed: np.random.SeedSequence, numbers: range
) -> list[dict[str, Any]]:
    queue = plan.queue
    labels = dict(zip(_LABELS, (label, queue.servers, queue.load, queue.discipline), strict=True))
    rows = []
    for number in numbers:
        run = plan.run(child_seed(seed, number), arrays=False, progress=False)
        values = {name: getattr(run, name) for name in ("customers", *MEASURES)}
        for name, row in run._by_class().items() if run._by_class else ():
            values |= {f"{column}[{name}]": value for column, value in row.items()}
        rows.append({**labels, "run": number, **values})
    return rows


def summarize(
    runs: pd.DataFrame,
    measure: str = "mean_wait",
    *,
    by: str | Sequence[str] | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """For each queue in a table of runs: the mean of a measure, its t interval and its variance.

    The interval is for the expected value of such a run. That is the steady-state value only if
    the queue has one, and the runs were warmed up or long.

    A table of days gives a row for each period, in which every customer has the same weight.

    Parameters
    ----------
    runs : pandas.DataFrame
        A table from `replicate` or `sweep`.
    measure : str
        The column to summarise, such as "mean_wait" or, for one class, "mean_wait[urgent]".
    by : str or list of str, optional
        The columns that tell the queues, or the periods, apart. `[]` gives the whole of a day.
    level : float
        The confidence level.

    Returns
    -------
    pandas.DataFrame
        The `by` columns, then `runs`, `mean`, `low`, `high` and `variance`.

    Examples
    --------
    >>> import qlib
    >>> runs = qlib.replicate(qlib.Queue.at_load(0.5), runs=20, customers=10_000, seed=1)
    >>> qlib.summarize(runs)[["queue", "runs", "mean"]].round(1)
       queue  runs  mean
    0  M/M/1    20   1.0
    """
    if not isinstance(runs, pd.DataFrame):
        raise checks.refuse("runs", "a table from replicate or sweep", runs)
    of_days = {"period", "start", "run"} <= set(runs.columns)
    if by is None:
        by = PERIOD_LABELS if of_days else _LABELS
    keys = [by] if isinstance(by, str) else list(by)
    for name, column in [("measure", measure), *(("by", key) for key in keys)]:
        checks.one_of(name, column, [str(c) for c in runs.columns])
    if of_days:
        return summarize_days(runs, measure, keys, checks.fraction("level", level))
    if measure.endswith("]"):  # a class, which some queues and some runs may be without
        runs = runs.dropna(subset=measure)
    rows = []
    for key, group in runs.groupby(keys, sort=False, dropna=False):
        if len(group) < 2:
            raise QlibError(f"an interval needs 2 or more runs, got 1 for {key}; raise runs")
        found = stats.interval(group[measure], level)
        rows.append((*key, len(group), found.mean, found.low, found.high, group[measure].var()))
    return pd.DataFrame(rows, columns=[*keys, "runs", "mean", "low", "high", "variance"])


def compare(
    first: Queue,
    second: Queue,
    runs: int,
    customers: int,
    *,
    seed: Seed = None,
    warmup: int = 0,
    measure: str = "mean_wait",
    level: float = 0.95,
    executor: Executor | None = None,
) -> Interval:
    """The paired t interval for the difference between two queues, on common random numbers.

    A `PrecisionWarning` says if a heavy tail makes the interval unsure.

    Parameters
    ----------
    first, second : Queue
        Two queues that have a steady state.
    runs : int
        How many runs to make of each, 2 or more.
    customers : int
        How many customers a run counts.
    seed : int, optional
        Fixes the random numbers. By default they are fresh.
    warmup : int
        Further customers who go first and are left out of everything, the clock included.
    measure : str
        What to compare, such as "mean_wait" or "prob_wait".
    level : float
        The confidence level.
    executor : concurrent.futures.Executor, optional
        Where the runs are made, which does not change them. By default one thread for each core.

    Returns
    -------
    Interval
        For the measure of `first` minus that of `second`.

    Examples
    --------
    >>> import qlib
    >>> fifo, sjf = qlib.Queue.at_load(0.8), qlib.Queue.at_load(0.8, discipline="sjf")
    >>> saving = qlib.compare(fifo, sjf, runs=20, customers=10_000, seed=1)
    >>> round(saving.mean), saving.low > 0
    (2, True)
    """
    checks.one_of("measure", measure, MEASURES)
    checks.whole("runs", runs, least=2)
    checks.fraction("level", level)
    for queue in (first, second):
        require_steady_state(queue)
        warn(model_doubts(queue, measure))
    table = sweep([first, second], runs, customers, seed=seed, warmup=warmup, executor=executor)
    values = table.reindex(columns=[measure], fill_value=0.0)  # no column if nobody is ever lost
    of_first, of_second = values.to_numpy().reshape(2, -1)
    return stats.interval(of_first - of_second, level)
