"""The classical formulas: Erlang B and C, Pollaczek-Khinchine, and Allen-Cunneen.

Erlang C solves M/M/c, and Pollaczek-Khinchine gives the means of M/G/1. Both are closed forms, so
their `error` is 0. Allen-Cunneen is an approximation for G/G/c, and `exact` never uses it.
"""

import math
from functools import partial

import numpy as np
from scipy.special import gammainc, gammaincc

from qlib.model.checks import Floats
from qlib.model.disciplines import DISCIPLINES, SAME_MEANS_AS_FIFO
from qlib.model.errors import QlibError
from qlib.model.queue import Queue, check_queue, loses_customers, require_steady_state
from qlib.model.solution import Solution
from qlib.theory.by_class import with_class_rows
from qlib.theory.markov import poisson_pmf
from qlib.theory.quadrature import Mesh
from qlib.theory.refusals import advice, require_size

_MAX_TERMS = 200_000_000


def erlang_b(servers: int, offered: float) -> float:
    """Return the chance that all servers are busy when nobody may wait, by Erlang's recursion."""
    # The effect of the starting value dies out within a few times sqrt(offered) steps.
    start = max(0, int(min(servers, offered) - 12 * math.sqrt(offered) - 40))
    blocked = 1 - start / offered
    for n in range(start + 1, servers + 1):
        blocked = offered * blocked / (n + offered * blocked)
        if blocked < 1e-305:
            return 0.0
    return blocked


def solve_mmc(queue: Queue) -> Solution:
    """Return the steady state of the M/M/c queue that has this queue's means, by Erlang C."""
    load, servers = queue.load, queue.servers
    blocked = erlang_b(servers, load * servers)
    prob_wait = blocked / (1 - load * (1 - blocked))
    wait_if_delayed = queue.service.mean / (servers * (1 - load))
    return Solution._from_wait(
        queue,
        prob_wait * wait_if_delayed,
        prob_wait,
        method="Erlang C",
        _states=partial(mmc_states, servers, load),
        _tail=partial(exponential_tail, prob_wait, 1 / wait_if_delayed),
    )


def mmc_states(servers: int, load: float, n: int) -> Floats:
    """Return P(0), ..., P(n) for the number present in M/M/c: Poisson up to c, then geometric."""
    offered, present = servers * load, np.arange(n + 1)
    busy = np.minimum(present, servers)
    total = gammaincc(servers, offered) + poisson_pmf(servers, offered) / (1 - load)
    return poisson_pmf(busy, offered) * load ** (present - busy) / total


def exponential_tail(prob_wait: float, rate: float, times: Floats) -> Floats:
    """Return P(wait > t) for a wait that is either 0 or exponential."""
    return prob_wait * np.exp(-rate * times)


def residual_work(queue: Queue) -> float:
    """Return lambda E[S^2] / 2: the mean time left of the service that a Poisson arrival finds."""
    return queue.load * queue.service.mean * (1 + queue.service.scv) / 2


def solve_mg1(queue: Queue) -> Solution:
    """Return the steady state of M/G/1, by the Pollaczek-Khinchine formula."""
    return Solution._from_wait(
        queue,
        residual_work(queue) / (1 - queue.load),
        queue.load,
        method="Pollaczek-Khinchine",
        _states=partial(mg1_states, queue),
    )


def mg1_states(queue: Queue, n: int) -> Floats:
    """Return P(0), ..., P(n) for the number present in M/G/1, from its embedded Markov chain.

    The number that a departure leaves behind has the same distribution as the number at a random
    time. It crosses each level downwards as often as upwards, which gives each probability as a sum
    of positive terms in the earlier ones.
    """
    rate, mesh = queue.arrival_rate, Mesh.of(queue.service)
    require_size(queue, n * (n + mesh.points.values.size), _MAX_TERMS, "terms")
    # Panels end at every half standard deviation of the Poisson number of arrivals in a service.
    times, chances = mesh.split(np.arange(0, math.sqrt(n) + 5, 0.25) ** 2 / rate).points
    more_than = np.array([chances @ gammainc(k + 1, rate * times) for k in range(n)])
    no_arrival = chances @ np.exp(-rate * times)
    probs = np.full(n + 1, 1 - queue.load)
    for j in range(1, n + 1):
        upwards = probs[0] * more_than[j - 1] + probs[1:j] @ more_than[j - 1 : 0 : -1]
        probs[j] = upwards / no_arrival
    return probs


def allen_cunneen(queue: Queue) -> Solution:
    """Return the Allen-Cunneen approximation for a G/G/c queue.

    It multiplies the wait of M/M/c by the mean of the squared coefficients of variation of the gaps
    and the service times. It is exact for M/M/c and M/G/1, and can be far off elsewhere, above all
    at low load. `prob_wait` is that of M/M/c. LIFO and random order have the same means as FIFO.

    Parameters
    ----------
    queue : Queue
        With finite variances, no capacity or patience, and FIFO, LIFO or random order.

    Returns
    -------
    Solution
        Its `method` says that it is an approximation, and its `error` is NaN.

    Examples
    --------
    >>> import qlib
    >>> queue = qlib.Queue.at_load(0.9, qlib.Deterministic(1), servers=2)
    >>> round(qlib.allen_cunneen(queue).mean_wait, 3), round(qlib.exact(queue).mean_wait, 3)
    (2.132, 2.147)
    """
    discipline = DISCIPLINES[check_queue(queue).discipline]
    if discipline not in SAME_MEANS_AS_FIFO or loses_customers(queue):
        raise QlibError(
            f"Allen-Cunneen does not cover {queue.kendall}: it needs FIFO, LIFO or random order, "
            f"and no capacity or patience; {advice(queue)}"
        )
    require_steady_state(queue)
    for name, dist in ("arrivals", queue.arrivals), ("service", queue.service):
        if math.isinf(dist.variance):
            raise QlibError(f"Allen-Cunneen needs a finite variance, which {name}={dist!r} lacks")
    mean_wait, prob_wait = 0.0, 1.0  # only D/D/c is stable at load 1, and these are its limits
    if queue.load < 1:
        mmc = solve_mmc(queue)
        mean_wait = mmc.mean_wait * (queue.arrivals.scv + queue.service.scv) / 2
        prob_wait = mmc.prob_wait
    solution = Solution._from_wait(
        queue, mean_wait, prob_wait, method="Allen-Cunneen approximation", error=math.nan
    )
    return with_class_rows(solution, mean_wait, prob_wait)
