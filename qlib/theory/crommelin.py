"""M/D/c, by Crommelin's series.

In one service time, the line gains a Poisson number of arrivals and loses up to c customers. So its
length is the maximum of a random walk on the integers, and Spitzer's identity for that maximum is
Crommelin's series. Near load 1 the series needs millions of terms, so it is summed as one integral
round a circle, as random_walk.py explains.

The error estimate is the change when every second point of the circle is dropped, or an allowance
for rounding if that is larger.
"""

import math
from functools import partial

import numpy as np
from scipy.special import expm1, gammainc, log1p

from qlib.model.checks import Floats
from qlib.model.queue import Queue
from qlib.model.solution import Solution
from qlib.theory.markov import poisson_pmf
from qlib.theory.random_walk import MAX_POINTS, log_circle, spitzer_sums
from qlib.theory.refusals import require_size


def solve_mdc(queue: Queue) -> Solution:
    """Return the steady state of M/D/c."""
    load, servers = queue.load, queue.servers
    tilt = -math.log(load)  # where the generating function of a step is least
    depth = min(750, servers * (load - 1 + tilt))  # minus its logarithm there
    needed = max((80 + 2 * depth) / min(tilt, 0.5), 40 * math.sqrt(servers))
    size = 2 ** math.ceil(math.log2(needed))
    require_size(queue, size, MAX_POINTS, "points on a circle")
    log_z = log_circle(tilt, size)
    series = -log1p(-np.exp(servers * (load * expm1(log_z) - log_z)))
    in_line, above, at_zero = spitzer_sums(series, tilt)
    change = abs(in_line - spitzer_sums(series[::2], tilt)[0])
    rounding = 1e-14 * (100 + servers + 1 / (1 - load) ** 2) * in_line

    # The generating function of the line's length is exp(sum(c_k (z^k - 1))), over k > 0.
    coefficients = np.fft.irfft(series)[: size // 2]
    coefficients[0] = -above
    tilted = np.fft.irfft(np.exp(np.fft.rfft(coefficients, size)))[: size // 2]
    line_probs = tilted.clip(0) * np.exp(-tilt * np.arange(size // 2))
    return Solution._from_wait(
        queue,
        in_line / queue.arrival_rate,
        -math.expm1(-above - at_zero),
        method="Crommelin's series",
        error=max(change, rounding) / queue.arrival_rate,
        _states=partial(_state_probabilities, load * servers, line_probs),
        _tail=partial(_wait_tail, queue, line_probs),
    )


def _state_probabilities(offered: float, line_probs: Floats, n: int) -> Floats:
    """Return P(0), ..., P(n) for the number present.

    Those present are the ones who were in line one service time ago, and the arrivals since.
    """
    counts = np.arange(min(n + 1, int(offered + 40 * math.sqrt(offered) + 200)))
    return np.pad(np.convolve(line_probs[: n + 1], poisson_pmf(counts, offered)), (0, n))[: n + 1]


def _wait_tail(queue: Queue, line_probs: Floats, times: Floats) -> Floats:
    """Return P(wait > t) at each time.

    Let D be the service time and (k - 1) D <= t < k D. The wait exceeds t if the line, together
    with the arrivals in a time k D - t, holds k c customers or more.
    """
    tail = []
    for t in times:
        whole, fraction = divmod(t / queue.service.mean, 1)
        needed = (whole + 1) * queue.servers - np.arange(line_probs.size)
        enough_arrive = gammainc(needed.clip(1), (1 - fraction) * queue.load * queue.servers)
        tail.append(line_probs @ np.where(needed > 0, enough_arrive, 1))
    return np.array(tail)
