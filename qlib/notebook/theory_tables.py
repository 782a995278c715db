"""Tables of exact values, by themselves or beside simulated ones."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pandas as pd

import qlib
from qlib.model.errors import NoExactSolution
from qlib.model.interval import Interval
from qlib.model.measures import CORE_MEASURES, MEASURES
from qlib.model.queue import Queue, check_queue, loses_customers
from qlib.model.solution import Solution
from qlib.notebook.cases import (
    Case,
    Names,
    listed,
    matching,
    queue_labels,
    simulated_cases,
    true_value,
)
from qlib.notebook.outputs import decimals, rounded
from qlib.notebook.tables import show
from qlib.plots.labels import plain_name

_SYMBOLS = {
    "mean_wait": "Wq",
    "mean_sojourn": "W",
    "mean_queue_length": "Lq",
    "mean_in_system": "L",
}


def exact_table(
    queues: Iterable[Queue] | Mapping[Any, Queue], solve: Callable[[Queue], Solution] | None = None
) -> pd.DataFrame:
    """Return a row of exact measures for each queue, under the column names that `sweep` uses.

    Parameters
    ----------
    queues : a list, or a dict whose keys fill the `queue` column.
    solve : another solver than `qlib.exact`, such as `qlib.allen_cunneen`.

    Examples
    --------
    >>> exact_table([qlib.Queue.at_load(0.5), qlib.Queue.at_load(0.9)]).mean_wait.round(6).tolist()
    [1.0, 9.0]
    """
    keyed = list(queues.items()) if isinstance(queues, Mapping) else [(None, q) for q in queues]
    lossy = any(loses_customers(check_queue(queue)) for _, queue in keyed)
    rows = []
    for key, queue in keyed:
        solution = (solve or qlib.exact)(queue)
        values = {name: getattr(solution, name) for name in (MEASURES if lossy else CORE_MEASURES)}
        rows.append(queue_labels(queue, key) | values)
    return pd.DataFrame(rows)


def beside_theory(
    simulated: Any,
    truth: Any,
    name: str | None = None,
    *,
    measure: Names = "mean_wait",
    by: Names | None = None,
    allen_cunneen: bool = False,
) -> None:
    """Show each simulated value, with its 95% interval, beside the exact one.

    Parameters
    ----------
    simulated, truth, measure, by : as for `check_close`. A dash marks a queue with no solution.
    name : lets the paper place the table, as (table:name).
    allen_cunneen : adds that approximation and its relative error. `truth` must hold queues.

    Examples
    --------
    >>> beside_theory([8.9, 9.0, 9.1], qlib.Queue.at_load(0.9))  # doctest: +ELLIPSIS
    {'text/markdown': '...| 9.00 ± 0.25 | 9.000 |'}
    """
    measures, labels, rows = listed(measure), [], []
    by_measure = [simulated_cases(simulated, each, by) for each in measures]
    for place, expected in enumerate(matching(truth, by_measure[0])):
        for case in (cases[place] for cases in by_measure):
            labels.append(_labels(case, expected))
            rows.append(_row(case, expected, allen_cunneen))
    frame = pd.DataFrame(rows).drop(columns="measure" if len(measures) == 1 else [])
    show(pd.concat([_distinguishing(pd.DataFrame(labels)), frame], axis="columns"), name)


def _labels(case: Case, expected: Any) -> dict[str, Any]:
    """Return a row's labels. A queue is named by its key if that is text, or else as M/M/1 is."""
    if not isinstance(expected, Queue) or case.labels.keys() - {"case", *queue_labels(expected)}:
        return case.labels
    own = queue_labels(expected, case.key if isinstance(case.key, str) else None)
    return {column: own[column] for column in ("queue", "load", "servers", "discipline")}


def _distinguishing(labels: pd.DataFrame) -> pd.DataFrame:
    """Return only the columns that distinguish rows which the earlier columns do not."""
    kept: list[str] = []
    for column in labels:
        before = len(labels[kept].drop_duplicates()) if kept else 1
        if len(labels[[*kept, column]].drop_duplicates()) > before:
            kept.append(column)
    return labels[kept]


def _four_figures(value: Any) -> str | None:
    if isinstance(value, Interval):
        return rounded(value)
    return None if math.isnan(value) else f"{value:,.{decimals(value, 4)}f}"


def _row(case: Case, expected: Any, allen_cunneen: bool) -> dict[str, Any]:
    try:
        exact = true_value(expected, case.measure)
    except NoExactSolution:
        exact = math.nan
    row = {
        "measure": _SYMBOLS.get(case.measure, plain_name(case.measure)),
        "simulated": case.interval(0.95),
        "exact": _four_figures(exact),
    }
    if allen_cunneen:
        approximate = getattr(qlib.allen_cunneen(expected), case.measure)
        error = approximate / exact - 1 if exact else math.nan
        row["Allen–Cunneen"] = _four_figures(approximate)
        row["its error"] = None if math.isnan(error) else f"{error:+.1%}"
    return row
