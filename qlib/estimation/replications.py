"""Independent replications as tidy tables, their t intervals, and paired comparisons."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from qlib import stats
from qlib.estimation.day_estimates import day_samples, ratio_mean, ratio_sums
from qlib.estimation.heavy_tails import tail_caveats, warn
from qlib.estimation.parallel import pool, run_all
from qlib.model import checks
from qlib.model.classes import class_names
from qlib.model.day import Day
from qlib.model.errors import QlibError
from qlib.model.interval import Interval
from qlib.model.measures import CORE_MEASURES, MEASURES, TIME_AVERAGES
from qlib.model.periods import measures_of, period_table, quotient
from qlib.model.queue import Queue, loses_customers, require_steady_state
from qlib.simulation.customers import Seed, as_seed, child_seed
from qlib.simulation.day_runs import DaySample, refuse_run_length
from qlib.simulation.run_control import progress_bar
from qlib.simulation.runs import RunPlan

_CUSTOMERS_PER_JOB = 250_000  # short runs share a job, to spread the cost of scheduling
_LABELS = ("queue", "servers", "load", "discipline")
_PERIOD_LABELS = ("period", "start", "servers")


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
    """Return a table of independent runs of one queue or day, as `simulate` makes them.

    Parameters
    ----------
    queue : Queue or Day
        The queue to run, which need not be stable. A day takes no `customers`, `until` or `warmup`.
    runs : int
        How many runs to make.
    customers : int, optional
        How many customers a run counts. Give this or `until`.
    until : float, optional
        The time after which nobody arrives.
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
    if not isinstance(queue, Day):
        if within is not None:
            raise QlibError(
                'within is for a Day; for a Queue, use estimate(measure="service_level")'
            )
        return sweep(
            [queue],
            runs,
            customers,
            until=until,
            seed=seed,
            warmup=warmup,
            engine=engine,
            executor=executor,
            progress=progress,
        )
    refuse_run_length(customers, until, warmup)
    within = None if within is None else checks.non_negative("within", within)
    runs, periods = checks.whole("runs", runs), len(queue.schedule.servers)
    jobs = [
        partial(_day_rows, draw, within, engine)
        for draw in day_samples(queue, as_seed(seed), 0, runs)
    ]
    with pool(executor) as workers, progress_bar(runs, "days", progress) as bar:
        parts = run_all(jobs, workers, lambda rows: bar.update(len(rows) // periods))
    labels = period_table(queue, {}).reset_index()
    table = pd.DataFrame({name: np.tile(labels[name], runs) for name in _PERIOD_LABELS})
    table["run"] = np.repeat(np.arange(runs), periods)
    return table.join(pd.concat(parts, ignore_index=True))


def _day_rows(draw: Callable[[], DaySample], within: float | None, engine: str) -> pd.DataFrame:
    """Return a row of measures for each day and period of one sample."""
    sample = draw()
    served = sample.serve(sample.day.schedule.servers, engine)
    ratios = served.totals.ratios(sample.day)
    columns = {name: quotient(*ratios[name]).ravel() for name in measures_of(sample.day)}
    if within is not None:
        columns["service_level"] = quotient(*served.ratio("service_level", within)).ravel()
    return pd.DataFrame({"customers": sample.arrived.ravel(), **columns})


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
    """Return the runs of `replicate` for several queues, in one table.

    Parameters
    ----------
    queues : list or mapping of Queue
        The `queue` column holds a mapping's keys, or else Kendall's notation.
    runs : int
        How many runs to make of each.
    customers : int, optional
        How many customers a run counts. Give this or `until`.
    until : float, optional
        The time after which nobody arrives.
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
    models = list(queues.values()) if isinstance(queues, Mapping) else listed
    plans = [RunPlan.checked(queue, customers, until, warmup, engine) for queue in models]
    labels = listed if isinstance(queues, Mapping) else _names(models)
    root, numbers, jobs = as_seed(seed), range(checks.whole("runs", runs)), []
    for index, plan in enumerate(plans):
        make_rows = partial(
            _queue_rows, labels[index], plan, root if paired else child_seed(root, index)
        )
        step = max(1, int(_CUSTOMERS_PER_JOB / (plan.expected + plan.warmup + 1000)))
        jobs += [partial(make_rows, numbers[i : i + step]) for i in numbers[::step]]
    with pool(executor) as workers, progress_bar(len(plans) * runs, "runs", progress) as bar:
        parts = run_all(jobs, workers, lambda rows: bar.update(len(rows)))
    lossy = any(loses_customers(queue) for queue in models)
    columns = ["customers", *(MEASURES if lossy else CORE_MEASURES)]
    names = [name for queue in models for name in class_names(queue.service)]
    by_class = dict.fromkeys(f"{column}[{name}]" for column in columns for name in names)
    frame = pd.DataFrame([row for rows in parts for row in rows])
    return frame[[*_LABELS, "run", *columns, *by_class]]


def _names(queues: list[Queue]) -> list[str]:
    """Return each queue's Kendall notation, numbered where two share it and their load."""
    counts = Counter((queue.kendall, queue.load) for queue in queues)
    return [
        queue.kendall if counts[queue.kendall, queue.load] == 1 else f"{queue.kendall} ({number})"
        for number, queue in enumerate(queues, start=1)
    ]


def _queue_rows(
    label: Hashable, plan: RunPlan, seed: np.random.SeedSequence, numbers: range
) -> list[dict[str, Any]]:
    """Return a row of labels and measures for each of the runs with these numbers."""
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
    """Return the mean of a measure, its t interval and its variance, for each queue in a table.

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
        by = _PERIOD_LABELS if of_days else _LABELS
    keys = [by] if isinstance(by, str) else list(by)
    for name, column in [("measure", measure), *(("by", key) for key in keys)]:
        checks.one_of(name, column, [str(c) for c in runs.columns])
    level = checks.fraction("level", level)
    if of_days:
        weights = _weights(runs, measure, keys)
        runs = runs.assign(_x=runs[measure] * weights, _y=weights)
        service_time = float((runs["mean_sojourn"] - runs["mean_wait"]).mean())
    elif measure.endswith("]"):  # a class, which some queues and some runs may be without
        runs = runs.dropna(subset=measure)
    rows = []
    for key, group in runs.groupby(keys, sort=False, dropna=False) if keys else [((), runs)]:
        each_run = group.groupby("run")[["_x", "_y"]].sum() if of_days else group[measure]
        if (count := len(each_run)) < 2:
            raise QlibError(f"an interval needs 2 or more runs, got 1 for {key}; raise runs")
        if of_days:
            ratio = ratio_mean(ratio_sums(*each_run.to_numpy(float).T), measure, service_time)
            found, variance = ratio.interval(level), ratio.error**2 * count
        else:
            found, variance = stats.interval(each_run, level), each_run.var()
        rows.append((*key, count, found.mean, found.low, found.high, variance))
    return pd.DataFrame(rows, columns=[*keys, "runs", "mean", "low", "high", "variance"])


def _weights(runs: pd.DataFrame, measure: str, keys: list[str]) -> Any:
    """Return the weight of each row in a table of days: the denominator of its measure."""
    checks.one_of("measure", measure, (*MEASURES, "service_level"))
    if missing := {"servers", "customers", "mean_wait", "mean_sojourn"} - set(runs.columns):
        raise QlibError(
            f"a table of days needs {', '.join(sorted(missing))} to weigh its rows; keep the "
            "columns that replicate gave"
        )
    if runs.duplicated(list({*keys, "run", "period"})).any():
        raise QlibError(
            "the table has several rows for one run and period; add a column that tells its days "
            'apart and name it too, as in by=["roster", "period"]'
        )
    if measure in TIME_AVERAGES:
        return runs["servers"] if measure == "utilization" else 1
    if measure in ("mean_wait", "mean_sojourn", "prob_wait") and "prob_block" in runs:
        return runs["customers"] * (1 - runs["prob_block"].fillna(0))  # those admitted
    return runs["customers"]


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
    """Return a paired t interval for the difference of two queues, on common random numbers.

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
        warn(tail_caveats(queue, measure))
    table = sweep([first, second], runs, customers, seed=seed, warmup=warmup, executor=executor)
    values = table.reindex(columns=[measure], fill_value=0.0)  # no column if nobody is ever lost
    of_first, of_second = values.to_numpy().reshape(2, -1)
    return stats.interval(of_first - of_second, level)
