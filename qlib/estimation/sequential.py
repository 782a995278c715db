"""Simulate until a long-run measure is known as precisely as was asked."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from concurrent.futures import Executor
from functools import partial
from typing import Any, overload

from qlib.estimation.batches import BATCHES_PER_CHAIN
from qlib.estimation.day_estimates import DayEstimate, estimate_day
from qlib.estimation.evidence import COARSEST, CUSTOMER_SHARES, Evidence, Precision
from qlib.estimation.parallel import pool
from qlib.estimation.quantiles import QuantileEvidence
from qlib.estimation.study import CHAINS, RELAXATIONS, Question, Study
from qlib.estimation.tails import Doubt, depends_on_squares, model_doubts, run_doubts, warn
from qlib.estimation.warmup import relaxation_time
from qlib.model import checks
from qlib.model.checks import Floats
from qlib.model.classes import class_names
from qlib.model.day import Day
from qlib.model.disciplines import SJF
from qlib.model.errors import QlibError
from qlib.model.interval import Estimate, Interval
from qlib.model.measures import MEASURES
from qlib.model.queue import Queue, require_steady_state
from qlib.simulation.customers import Seed, as_seed
from qlib.simulation.engine import ADMITTED, WAITED
from qlib.simulation.integer_time import ROUNDING
from qlib.simulation.rules import Rules
from qlib.simulation.run_control import progress_bar

_FEWEST = 2**14  # customers in the shortest run believed
_MARGIN = 1.2  # plan for this many times the customers that seem to be needed
_LIMIT = 5 * 10**10  # customers, unless the caller sets another
_RARE, _RARE_LIMIT = 1e-4, 10**8  # a share of customers, and the limit while fewer meet the event
_NEVER_ZERO = ("mean_sojourn", "mean_in_system", "utilization")


@overload
def estimate(
    queue: Day,
    rel_precision: float | None = None,
    *,
    abs_precision: float | None = None,
    seed: Seed = None,
    measure: str = "mean_wait",
    within: float | None = None,
    level: float = 0.95,
    max_customers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> DayEstimate: ...
@overload
def estimate(
    queue: Queue | Day,
    rel_precision: float | None = None,
    *,
    abs_precision: float | None = None,
    seed: Seed = None,
    measure: str = "mean_wait",
    within: float | None = None,
    p: float | None = None,
    of_class: Hashable = None,
    level: float = 0.95,
    max_customers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Estimate: ...
def estimate(
    queue: Queue | Day,
    rel_precision: float | None = None,
    *,
    abs_precision: float | None = None,
    seed: Seed = None,
    measure: str = "mean_wait",
    within: float | None = None,
    p: float | None = None,
    of_class: Hashable = None,
    level: float = 0.95,
    max_customers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Estimate:
    """The long-run value of a measure, with a confidence interval.

    Runs until each end of the interval is within `rel_precision` times the mean (5% if neither
    precision is given) or within `abs_precision`, whichever comes first. Warm-up, batch size and
    run length are chosen from the output; theory is never consulted for the answer.

    A `PrecisionWarning` says if the run was cut short, or if a heavy tail makes the interval
    unsure. A queue's service of infinite variance is refused.

    Parameters
    ----------
    queue : Queue or Day
        A queue that has a steady state, or a day, which is simulated many times over.
    rel_precision : float, optional
        The margin allowed, as a fraction of the mean.
    abs_precision : float, optional
        The margin allowed, in the measure's own unit.
    seed : int, optional
        The result depends on this alone, not on the executor. By default a fresh one.
    measure : str
        "mean_wait", "mean_sojourn", "mean_queue_length", "mean_in_system", "prob_wait",
        "utilization", "prob_block", "prob_abandon", "service_level" or "wait_quantile".
    within : float, optional
        For "service_level": the share of all arrivals served after waiting at most this long.
    p : float, optional
        For "wait_quantile": the shortest time that this share of the waits do not exceed.
    of_class : optional
        The name of one of a queue's `Classes`, to estimate its measure in place of everyone's.
    level : float
        The confidence level.
    max_customers : int, optional
        Where to stop, with `converged=False`. By default 50 billion, or 100 million while fewer
        than 1 customer in 10,000 meets the event measured; for a day, 200 million.
    executor : concurrent.futures.Executor, optional
        Where the runs are made. By default one thread for each core.
    progress : bool, optional
        Whether to show a progress bar. By default only on a terminal.

    Returns
    -------
    Estimate
        The `mean`, the interval from `low` to `high`, and whether the run `converged`. For a day
        these are of the whole day, and `periods` has each period's mean and interval. For a
        queue with `Classes`, `by_class` has each class's, as precise as this run makes them.

    Examples
    --------
    >>> import qlib
    >>> found = qlib.estimate(qlib.Queue.at_load(0.5), rel_precision=0.02, seed=1)
    >>> round(found.mean, 1), found.converged, found.half_width <= 0.02 * found.mean
    (1.0, True, True)
    >>> found = qlib.estimate(qlib.Queue.at_load(0.5), measure="wait_quantile", p=0.99, seed=1)
    >>> round(found.mean)
    8
    >>> day = qlib.Day(60, [4, 12, 6], qlib.Exponential(30), servers=[3, 5, 2])
    >>> found = qlib.estimate(day, 0.02, measure="mean_in_system", seed=1)
    >>> found.periods["mean"].round().tolist()
    [1.0, 5.0, 7.0]
    """
    if rel_precision is None and abs_precision is None:
        rel_precision = 0.05
    relative = 0.0 if rel_precision is None else checks.fraction("rel_precision", rel_precision)
    absolute = 0.0 if abs_precision is None else checks.positive("abs_precision", abs_precision)
    level = checks.fraction("level", level)
    question = _checked_question(measure, within, p)
    limit = _LIMIT if max_customers is None else checks.whole("max_customers", max_customers, 100)
    root = as_seed(seed)
    if isinstance(queue, Day):
        if p is not None or of_class is not None:
            raise QlibError(
                'a Day has no estimate with measure="wait_quantile" or of_class; ask for a '
                '"service_level", or count from the `waits` and `classes` of qlib.simulate'
            )
        precision = Precision(relative, absolute, level)
        found, doubts = estimate_day(
            queue, measure, question.within, precision, max_customers, root, executor, progress
        )
        warn(doubts)
        return found

    require_steady_state(queue)
    Rules.of(queue)  # refuses what no engine can do
    if math.isinf(queue.service.variance):
        raise QlibError(
            f"service={queue.service!r} has infinite variance, so no run length gives a valid "
            "interval; truncate it at the longest service that is really possible"
        )
    names = class_names(queue.service)
    group = _checked_group(names, of_class)
    if _cannot_happen(queue, measure):
        value = float(measure == "service_level")
        certain = partial(Interval, value, value, value)
        facts = {"customers": 0, "warmup": 0, "batches": 0, "converged": True}
        return _result(certain, dict.fromkeys(names, certain(level)), level, measure, **facts)
    doubts = model_doubts(queue, measure)
    warn(doubts)

    study = Study(queue, question, root)
    shortest = planned = _shortest_run(queue, measure, relative)
    with pool(executor) as workers, progress_bar(None, "customers", progress) as bar:
        while True:
            length = min(math.ceil(planned / CHAINS), limit // CHAINS)
            customers = bar.total = length * CHAINS
            study.extend(length, workers, bar)
            evidence = study.look(group)
            if isinstance(evidence, QuantileEvidence) and evidence.is_coarse(relative, absolute):
                study.zoom()
                continue
            needed = max(shortest, customers * evidence.growth_needed(relative, absolute, level))
            if max_customers is None:
                waited = study.bins[:, :, group, WAITED].sum() / customers
                limit = _default_limit(measure, evidence, level, waited, shortest)
            if needed <= customers or customers + CHAINS > limit:
                break
            planned = min(_MARGIN * needed, 4 * customers)

    bins, chain = study.bins[:, :, 0], study.chains[0]
    by_class = {
        name: (evidence if row == group else study.look(row)).interval(level)
        for row, name in enumerate(names, start=1)
    }
    if needed > customers:
        warn([_cut_short(measure, evidence, level, customers, needed)])
    elif not doubts:
        warn(run_doubts(queue, measure, bins, chain.scale))
    if chain.starves and _is_clogging(queue, bins):
        message = (
            f"the line of {queue.kendall} at load {queue.load:g} hardly ever empties and keeps "
            "collecting long jobs, so the measures drift and the interval may miss their "
            "long-run value; simulate the period that matters instead"
        )
        warn([Doubt(message)])
    return _result(
        evidence.interval,
        by_class,
        level,
        measure,
        customers=customers,
        warmup=evidence.warmup,
        batches=CHAINS * BATCHES_PER_CHAIN,
        converged=needed <= customers and not any(doubt.fatal for doubt in doubts),
    )


def _checked_question(measure: str, within: float | None, p: float | None) -> Question:
    checks.one_of("measure", measure, (*MEASURES, "service_level", "wait_quantile"))
    for name, value, owner, meaning in (
        ("within", within, "service_level", "the longest wait allowed"),
        ("p", p, "wait_quantile", "a share, such as 0.99"),
    ):
        if value is None and measure == owner:
            raise QlibError(f'measure="{owner}" needs {meaning}; give {name}')
        if value is not None and measure != owner:
            raise QlibError(f'{name} is for measure="{owner}", got {measure!r}; leave it out')
    return Question(
        measure,
        math.inf if within is None else checks.non_negative("within", within),
        None if p is None else checks.fraction("p", p),
    )


def _checked_group(names: tuple[Hashable, ...], of_class: Hashable) -> int:
    if of_class is None:
        return 0
    if of_class not in names:
        wanted = f"one of {', '.join(map(repr, names))}" if names else "left out without Classes"
        raise checks.refuse("of_class", wanted, of_class)
    return 1 + names.index(of_class)


def _result(
    interval_at: Callable[[float], Interval],
    by_class: dict[Hashable, Interval],
    level: float,
    measure: str,
    **facts: Any,
) -> Estimate:
    rows = {name: {"mean": i.mean, "low": i.low, "high": i.high} for name, i in by_class.items()}
    facts |= {"_interval_at": interval_at, "_by_class": partial(dict, rows) if rows else None}
    found = interval_at(level)
    return Estimate(found.mean, found.low, found.high, level, measure, **facts)


def _cannot_happen(queue: Queue, measure: str) -> bool:
    """Whether the model itself rules out the event (for a service level, a miss)."""
    if measure in _NEVER_ZERO:
        return False
    shortest_round = queue.servers * queue.arrivals.support[0] * (1 + ROUNDING)
    if queue.service.support[1] <= shortest_round:  # a server is always free
        return True
    if measure == "service_level":
        return False
    if measure == "prob_block":
        return queue.capacity is None
    no_line = queue.capacity == queue.servers
    return no_line or (measure == "prob_abandon" and queue.patience is None)


def _shortest_run(queue: Queue, measure: str, relative: float) -> float:
    shortest = max(_FEWEST, RELAXATIONS * relaxation_time(queue))
    if not depends_on_squares(queue, measure):
        return shortest
    # A run too short to pin down the mean square of the service times has not met the rare giant
    # jobs, and nothing in its output would show it.
    scv_of_squares = queue.service._fourth_moment / (1 + queue.service.scv) ** 2 - 1
    if math.isinf(scv_of_squares):
        scv_of_squares = 1000.0
    precision = min(relative or COARSEST, COARSEST)
    return max(shortest, scv_of_squares * (2 / precision) ** 2)


def _default_limit(
    measure: str,
    evidence: Evidence | QuantileEvidence,
    level: float,
    waited: float,
    shortest: float,
) -> int:
    """The most customers to spend: fewer while only a tiny share of them meet the event."""
    if isinstance(evidence, QuantileEvidence):
        share = 0.0 if evidence.spans_jump(level) else min(evidence.p, 1 - evidence.p)
    else:
        share = evidence.mean if measure in CUSTOMER_SHARES else waited
    if share >= _RARE or measure in _NEVER_ZERO:
        return _LIMIT
    return max(_RARE_LIMIT, min(math.ceil(shortest) + CHAINS, _LIMIT))


def _is_clogging(queue: Queue, bins: Floats) -> bool:
    """Ever longer jobs collect in a full SJF line, and only its emptying clears them out."""
    later = bins[:, bins.shape[1] // 2 :]
    served_at_once = (later[..., ADMITTED] - later[..., WAITED]).sum()
    collects = queue.discipline == SJF.name and queue.patience is None
    return collects and served_at_once < CHAINS * BATCHES_PER_CHAIN


def _cut_short(
    measure: str, evidence: Evidence | QuantileEvidence, level: float, customers: int, needed: float
) -> Doubt:
    found = evidence.interval(level)
    rounded = f"{float(f'{needed:.2g}'):,.0f}"
    if isinstance(evidence, QuantileEvidence) and (
        evidence.spans_jump(level) or math.isinf(needed)
    ):
        advice = (
            "p is at a jump in the distribution of the wait, or too few waits lie near it; "
            "change p, ask for an abs_precision, or raise max_customers"
        )
    elif isinstance(evidence, QuantileEvidence) or evidence.rare_events is None:
        advice = f"about {rounded} customers are needed; raise max_customers or ask for less"
    else:
        advice = (
            f"the event is rare, and about {rounded} customers or more are needed; "
            "ask for an abs_precision, or raise max_customers"
        )
    return Doubt(
        f"stopped after {customers:,} customers with {measure} between {found.low:.3g} and "
        f"{found.high:.3g}, an interval not yet to be relied on: {advice}"
    )
