"""Pair each simulated result with the value that it is compared with.

The checks and `beside_theory` accept tables of runs, estimates and plain samples. This module
turns any of them into a list of `Case`s, each of which can give a confidence interval.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.stats

import qlib
from qlib import stats
from qlib.model import checks
from qlib.model.errors import QlibError
from qlib.model.interval import Estimate, Interval
from qlib.model.measures import Measures
from qlib.model.queue import Queue
from qlib.notebook.outputs import rounded

QUEUE_COLUMNS = ("queue", "servers", "load", "discipline")
Names = str | Sequence[str]


class Case(NamedTuple):
    """One simulated quantity, such as the mean wait of one queue in a sweep."""

    key: Any  # its key, if the true values are given as a mapping
    labels: dict[str, Any]
    measure: str
    interval: Callable[[float], Interval]  # at any confidence level

    @property
    def where(self) -> str:
        """Return words such as " for queue M/M/1, load 0.9", or "" for a single case."""
        labels = ", ".join(f"{name} {rounded(value, 4)}" for name, value in self.labels.items())
        return labels and f" for {labels}"


def listed(names: Names) -> list[str]:
    """Return one name, or several, as a list."""
    return [names] if isinstance(names, str) else list(names)


def queue_labels(queue: Queue, key: Any = None) -> dict[str, Any]:
    """Return the values that identify a queue in a table from `sweep`."""
    name = queue.kendall if key is None else key
    values = name, queue.servers, queue.load, queue.discipline
    return dict(zip(QUEUE_COLUMNS, values, strict=True))


def _clopper_pearson(trials: np.ndarray, level: float) -> Interval:
    """Return the exact binomial interval for a share, which is valid at 0% and 100% too."""
    count = scipy.stats.binomtest(int(trials.sum()), trials.size)
    low, high = count.proportion_ci(level)
    return Interval(float(count.statistic), float(low), float(high), level)


def _one_case(result: Any, key: Any, labels: dict[str, Any], measure: str) -> Case:
    if isinstance(result, Estimate):
        return Case(key, labels, result.measure, result.at_level)
    if isinstance(result, Interval):
        raise QlibError("an Interval has only one confidence level; pass the samples behind it")
    if isinstance(result, Sequence) and result and isinstance(result[0], Measures):
        result = [getattr(run, measure) for run in result]
    if np.asarray(result).dtype == bool:
        return Case(key, labels, measure, partial(_clopper_pearson, np.asarray(result)))
    samples = checks.numbers("the simulated values", result, least=2)
    return Case(key, labels, measure, partial(stats.interval, samples))


def simulated_cases(simulated: Any, measure: str, by: Names | None) -> list[Case]:
    """Return a case for each group of a table, for each item of a collection, or for one sample."""
    if isinstance(simulated, pd.DataFrame):
        return _groups(simulated, measure, by)
    if isinstance(simulated, Sequence) and simulated:
        first = simulated[0]
        if isinstance(first, Interval) or np.ndim(first):
            return [_one_case(x, n, {"case": n + 1}, measure) for n, x in enumerate(simulated)]
    if isinstance(simulated, Mapping) and simulated:
        return [_one_case(x, key, {"case": key}, measure) for key, x in simulated.items()]
    return [_one_case(simulated, None, {}, measure)]


def _over_days(rows: pd.DataFrame, measure: str, level: float) -> Interval:
    """Return the interval for one period over many days, with equal weight for each customer."""
    found = qlib.summarize(rows, measure, by=[], level=level).iloc[0]
    return Interval(found["mean"], found["low"], found["high"], level)


def _groups(runs: pd.DataFrame, measure: str, by: Names | None) -> list[Case]:
    of_days = {"period", "start", "run"} <= set(runs.columns)
    usual = ["period"] if of_days else [name for name in QUEUE_COLUMNS if name in runs]
    columns = usual if by is None else listed(by)

    def case(rows: pd.DataFrame, key: Any, labels: dict[str, Any]) -> Case:
        if of_days:
            return Case(key, labels, measure, partial(_over_days, rows, measure))
        return _one_case(rows[measure], key, labels, measure)

    for name, column in [("measure", measure), *(("by", column) for column in columns)]:
        checks.one_of(name, column, [str(heading) for heading in runs.columns])
    if not columns or runs.empty:
        return [case(runs, None, {})]
    cases = []
    for values, group in runs.groupby(columns, sort=False, dropna=False, observed=True):
        key = values[0] if by is None or len(values) == 1 else values
        labels = dict(zip(columns, values, strict=True))
        cases.append(case(group, key, labels))
    return cases


def matching(truth: Any, cases: list[Case]) -> list[Any]:
    """Return the true value for each case: by key from a mapping, in order, or one for all."""
    if isinstance(truth, Mapping) and all(case.key in truth for case in cases):
        truths = [truth[case.key] for case in cases]
    elif isinstance(truth, Iterable):
        truths = list(truth.values() if isinstance(truth, Mapping) else truth)
    else:
        truths = [truth] * len(cases)
    if len(truths) != len(cases):
        raise QlibError(
            f"there are {len(cases)} simulated results but {len(truths)} to compare them with; "
            "give one for each, in the same order"
        )
    for case, queue in zip(cases, truths, strict=True):
        if isinstance(queue, Queue) and "queue" in case.labels:
            expected = queue_labels(queue, case.labels["queue"])
            if any(case.labels.get(name, value) != value for name, value in expected.items()):
                raise QlibError(
                    f"the runs{case.where} are not of {queue.kendall} at load {queue.load:g}; "
                    "give the queues in the order in which they were swept"
                )
    return truths


def true_value(truth: Any, measure: str) -> Any:
    """Return the exact measure of a queue or a solution. Anything else is returned as it is."""
    solution = qlib.exact(truth) if isinstance(truth, Queue) else truth
    return getattr(solution, measure) if isinstance(solution, Measures) else solution
