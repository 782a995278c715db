"""Priority classes, with or without preemption: M/G/1, and M/M/c with one mean service for all.

An arrival waits for the work that it finds ahead of it, and for more urgent work that arrives in
the meantime. Solving for the mean wait divides the first part by (1 - a) (1 - b), where a is the
load of the more urgent classes and b includes the class's own. These are closed forms, so their
`error` is 0.
"""

from functools import partial

import numpy as np

from qlib.model.checks import Floats
from qlib.model.distribution import Distribution
from qlib.model.errors import NoExactSolution, QlibError
from qlib.model.queue import Queue
from qlib.model.solution import Solution
from qlib.theory.by_class import ClassArrays
from qlib.theory.formulas import residual_work, solve_mmc
from qlib.theory.quadrature import TIE


def solve_priority(queue: Queue) -> Solution:
    """Return the steady state under priority without preemption, by Cobham's formula."""
    classes = ClassArrays(queue)
    until_free, prob_wait, states = residual_work(queue), queue.load, None
    if queue.servers > 1:
        fifo = solve_mmc(queue)  # the order of service does not change the number present
        until_free = fifo.mean_wait * (1 - queue.load)
        prob_wait, states = fifo.prob_wait, fifo._states
    waits = until_free / ((1 - classes.load_above) * (1 - classes.load_up_to))
    return classes.solution(
        waits,
        np.full(waits.size, prob_wait),
        method="Cobham's formula",
        _states=states,
        _wait_by_size=partial(_wait_by_size, classes, waits, 0 * waits),
    )


def solve_preemptive(queue: Queue) -> Solution:
    """Return the steady state of M/G/1 under preemptive-resume priority.

    A class is never delayed by less urgent ones, and more urgent ones also interrupt its service.
    """
    classes = ClassArrays(queue)
    above, up_to = classes.load_above, classes.load_up_to
    second_moments = [dist.variance + dist.mean**2 for dist in classes.services]
    before_start = np.cumsum(classes.rates * second_moments) / 2 / ((1 - above) * (1 - up_to))
    delay = above / (1 - above)  # from interruptions, for each unit of service
    interruption_rates = np.append(0, np.cumsum(classes.rates * classes.chance_of_work())[:-1])
    uninterrupted = [classes.chance_of_no_arrival(*pair) for pair in enumerate(interruption_rates)]
    return classes.solution(
        before_start + delay * classes.means,
        1 - (1 - up_to) * uninterrupted,
        method="preemptive-resume formula",
        _wait_by_size=partial(_wait_by_size, classes, before_start, delay),
    )


def solve_preemptive_mmc(queue: Queue) -> Solution:
    """Return the steady state of M/M/c under preemptive priority.

    The first k classes form an M/M/c queue of their own. So the mean line of class k is the
    difference between two such queues. The chance of waiting is known only for the first class.
    """
    classes = ClassArrays(queue)
    nested = [
        solve_mmc(Queue.at_load(load, queue.service, queue.servers)) for load in classes.load_up_to
    ]
    lines = np.diff([part.mean_queue_length for part in nested], prepend=0)
    return classes.solution(
        lines / classes.rates,
        np.append(nested[0].prob_wait, np.full(lines.size - 1, np.nan)),
        method="Erlang C, class by class",
        _states=nested[-1]._states,
        _wait_by_size=partial(_refuse_wait_by_size, queue),
    )


def _refuse_wait_by_size(queue: Queue, sizes: Floats) -> Floats:
    """Raise NoExactSolution in answer to `wait_given_size`."""
    raise NoExactSolution(
        f"no formula gives the wait by size for {queue.kendall}; a long run of qlib.simulate has "
        "each customer's `services` and `waits` to count from"
    )


def _wait_by_size(classes: ClassArrays, fixed: Floats, delay: Floats, sizes: Floats) -> Floats:
    """Return the mean wait at each job size, where class k waits `fixed[k] + delay[k] * size`.

    Each class is weighted by the chance that a job of that size belongs to it (Bayes's rule).
    """
    try:
        masses, densities = np.stack([_likelihood(dist, sizes) for dist in classes.services], 1)
    except QlibError as missing:
        raise NoExactSolution(f"{missing}, or simulate instead") from None
    weights = np.where(masses.any(axis=0), masses, densities).T * classes.shares
    with np.errstate(invalid="ignore"):  # NaN for a size that no class has
        return (weights @ fixed + sizes * (weights @ delay)) / weights.sum(axis=1)


def _likelihood(dist: Distribution, sizes: Floats) -> tuple[Floats, Floats]:
    """Return the point mass and the density at each size."""
    if dist._atoms is None:
        return 0 * sizes, dist.pdf(sizes.clip(1e-100 * dist.mean))
    just_below = np.nextafter(sizes * (1 - TIE), -1)
    return dist.cdf(sizes * (1 + TIE)) - dist.cdf(just_below), 0 * sizes
