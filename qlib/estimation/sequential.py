"""Sequential stopping: `estimate` simulates until a measure is as precise as was asked."""

import math
from collections.abc import Hashable
from concurrent.futures import Executor
from functools import partial
from typing import Protocol, TypedDict, Unpack, overload

from tqdm import tqdm

from qlib.estimation.confidence import Request
from qlib.estimation.day_estimates import DayEstimate, Days
from qlib.estimation.heavy_tails import tail_caveats, warn
from qlib.estimation.long_runs import NEVER_ZERO, LongRuns, as_estimate
from qlib.estimation.parallel import pool
from qlib.model import checks
from qlib.model.classes import class_names
from qlib.model.day import Day
from qlib.model.errors import QlibError
from qlib.model.interval import Estimate, Interval
from qlib.model.measures import MEASURES
from qlib.model.queue import Queue, require_steady_state
from qlib.simulation.customers import Seed, as_seed
from qlib.simulation.integer_time import ROUNDING
from qlib.simulation.rules import Rules
from qlib.simulation.run_control import progress_bar

_MARGIN = 1.2  # plan for this many times the size that seems to be needed
_MOST_GROWTH = 4  # in one step, since a small sample says little about the size needed


class Experiment(Protocol):
    """A simulation that can be extended, and that can say how far it is from its precision."""

    unit: str  # what its size counts, such as "customers" or "days"
    step: int  # its size is always a multiple of this
    least: float  # the smallest size at which it may stop
    limit: int  # the largest size allowed, which `extend` may change

    def extend(self, size: int, workers: Executor, bar: tqdm) -> float:
        """Simulate up to `size`, and return how many times that size the precision needs."""


def run_until_precise(
    experiment: Experiment, executor: Executor | None, progress: bool | None
) -> tuple[float, bool]:
    """Extend an experiment until it is precise enough or at its limit.

    Return the size that it needs, and whether it has reached that size.
    """
    planned, step = experiment.least, experiment.step
    with pool(executor) as workers, progress_bar(None, experiment.unit, progress) as bar:
        while True:
            size = bar.total = step * min(math.ceil(planned / step), experiment.limit // step)
            needed = max(experiment.least, size * experiment.extend(size, workers, bar))
            if needed <= size or size + step > experiment.limit:
                return needed, needed <= size
            planned = min(_MARGIN * needed, _MOST_GROWTH * size)


class _Options(TypedDict, total=False):
    """The keyword arguments of `estimate`, for type checkers."""

    abs_precision: float | None
    seed: Seed
    measure: str
    within: float | None
    p: float | None
    of_class: Hashable
    level: float
    max_customers: int | None
    executor: Executor | None
    progress: bool | None


@overload
def estimate(
    queue: Day, rel_precision: float | None = None, **options: Unpack[_Options]
) -> DayEstimate: ...
@overload
def estimate(
    queue: Queue, rel_precision: float | None = None, **options: Unpack[_Options]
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
    """Return the long-run value of a measure, with a confidence interval.

    Runs until each end of the interval is within `rel_precision` times the mean (5% if neither
    precision is given) or within `abs_precision`, whichever comes first. Warm-up, batch size and
    run length are chosen from the output; theory is never consulted for the answer.

    A `PrecisionWarning` says if the run was cut short, or if a heavy tail makes the interval
    unsure. A queue's service of infinite variance is refused. For long-tailed service, such as a
    lognormal with an scv of 2 or more, the known fourth moment sets the least run length and the
    least upper margin of a mean.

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
        than 1 customer in 10,000 meets the event measured, or if long-tailed service would need
        more than 50 billion; for a day, 200 million.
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
    checks.one_of("measure", measure, (*MEASURES, "service_level", "wait_quantile"))
    for name, value, owner, meaning in (
        ("within", within, "service_level", "the longest wait allowed"),
        ("p", p, "wait_quantile", "a share, such as 0.99"),
    ):
        if value is None and measure == owner:
            raise QlibError(f'measure="{owner}" needs {meaning}; give {name}')
        if value is not None and measure != owner:
            raise QlibError(f'{name} is for measure="{owner}", got {measure!r}; leave it out')
    request = Request(
        measure,
        math.inf if within is None else checks.non_negative("within", within),
        None if p is None else checks.fraction("p", p),
        0.0 if rel_precision is None else checks.fraction("rel_precision", rel_precision),
        0.0 if abs_precision is None else checks.positive("abs_precision", abs_precision),
        checks.fraction("level", level),
        None if max_customers is None else checks.whole("max_customers", max_customers, 100),
        as_seed(seed),
    )

    experiment: Days | LongRuns
    if isinstance(queue, Day):
        if p is not None or of_class is not None:
            raise QlibError(
                'a Day has no estimate with measure="wait_quantile" or of_class; ask for a '
                '"service_level", or count from the `waits` and `classes` of qlib.simulate'
            )
        experiment = Days(queue, request)
    else:
        _check_queue(queue, of_class)
        if _cannot_happen(queue, measure):
            value = float(measure == "service_level")
            certain = partial(Interval, value, value, value)
            by_class = dict.fromkeys(class_names(queue.service), certain(level))
            return as_estimate(
                certain, by_class, request, customers=0, warmup=0, batches=0, converged=True
            )
        experiment = LongRuns(queue, request, of_class)

    caveats = list(tail_caveats(queue, measure))
    warn(caveats)
    needed, precise = run_until_precise(experiment, executor, progress)
    result = experiment.result(precise and not any(caveat.fatal for caveat in caveats))
    warn(experiment.caveats(needed, warned=bool(caveats)))
    return result


def _check_queue(queue: Queue, of_class: Hashable) -> None:
    """Raise QlibError unless the queue can be estimated, and has the class asked about."""
    require_steady_state(queue)
    Rules.of(queue)  # refuses what no engine can do
    if math.isinf(queue.service.variance):
        raise QlibError(
            f"service={queue.service!r} has infinite variance, so no run length gives a valid "
            "interval; truncate it at the longest service that is really possible"
        )
    names = class_names(queue.service)
    if of_class not in (None, *names):
        wanted = f"one of {', '.join(map(repr, names))}" if names else "left out without Classes"
        raise checks.refuse("of_class", wanted, of_class)


def _cannot_happen(queue: Queue, measure: str) -> bool:
    """Return whether the model itself rules out the event (for a service level, a miss)."""
    if measure in NEVER_ZERO:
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
