"""Queues that lose customers, as birth-death processes: M/M/c/K, Erlang A and Erlang B.

Arrivals are Poisson, and service and patience are exponential. The balance equations give the ratio
of each state's probability to that of the state below. With no waiting room (Erlang B, M/G/c/c),
the result holds for any distribution of service. Only states whose probability underflows are left
out, so this counts as a closed form, and its `error` is 0.
"""

import math
from typing import Any

import numpy as np
from scipy.special import betainc, betaincc, gammainc, gammaincc

from qlib.model.checks import Floats
from qlib.model.queue import Queue
from qlib.model.solution import Solution
from qlib.theory.refusals import require_size

_MAX_STATES = 2**23
_LOG_UNDERFLOW = -700


def solve_birth_death(queue: Queue) -> Solution:
    """Return the steady state of M/M/c with a capacity or a patience, or of M/G/c/c."""
    chain = _BirthDeath(queue)
    in_line = np.dot((chain.present - queue.servers).clip(0), chain.probs)
    if queue.capacity == queue.servers:
        method = "Erlang B"
    else:
        method = "birth-death balance" if queue.capacity else "Erlang A"
    return Solution._from_wait(
        queue,
        in_line / (queue.arrival_rate * chain.prob_admitted),
        chain.place_probs.sum() / chain.prob_admitted,
        prob_block=chain.prob_full,
        prob_abandon=in_line * chain.abandon_rate / queue.arrival_rate,
        method=method,
        _states=chain.state_probabilities,
        _tail=chain.wait_tail,
        _served_within=chain.served_within,
    )


class _BirthDeath:
    """The steady state of the number present, and the distribution of the wait that follows.

    From place k in the line, the time V to reach a server is a sum of k exponential stages, of
    rates `full_rate + i * abandon_rate` for i < k. So without abandonment V is Erlang, and with it
    exp(-abandon_rate * V) has a beta distribution.

    Attributes
    ----------
    full_rate, abandon_rate : float
        The rate of service when all servers are busy, and the rate at which one in line gives up.
    present, probs : array
        The numbers present, and their probabilities.
    places, place_probs : array
        The places in line that an arrival can take, counted from 1, and their probabilities.
    prob_free, prob_full, prob_admitted : float
        The chances that an arrival finds a server free, finds no room, and is admitted.
    """

    def __init__(self, queue: Queue) -> None:
        self.full_rate = queue.servers / queue.service.mean
        self.abandon_rate = 1 / queue.patience.mean if queue.patience else 0
        self.present, self.probs = present, probs = _solve_balance(queue, self.abandon_rate)
        full = present == (queue.capacity or math.inf)
        joins = (present >= queue.servers) & ~full
        self.places, self.place_probs = present[joins] - queue.servers + 1, probs[joins]
        self.prob_free, self.prob_full = probs[present < queue.servers].sum(), probs[full].sum()
        self.prob_admitted = self.prob_free + self.place_probs.sum()

    def state_probabilities(self, n: int) -> Floats:
        """Return P(0), ..., P(n) for the number present."""
        return np.interp(np.arange(n + 1), self.present, self.probs, left=0, right=0)

    def wait_tail(self, times: Floats) -> Floats:
        """Return P(wait > t) among admitted customers."""
        places, full_rate, abandon_rate = self.places, self.full_rate, self.abandon_rate

        def still_waiting(t: float) -> Floats:
            if not abandon_rate:
                return gammaincc(places, full_rate * t)
            stays = math.exp(-abandon_rate * t)
            if stays < 0.5:  # the two forms are equal; each is accurate on its own side
                return stays * betainc(full_rate / abandon_rate, places, stays)
            return stays * betaincc(
                places, full_rate / abandon_rate, -math.expm1(-abandon_rate * t)
            )

        return np.array([self.place_probs @ still_waiting(t) for t in times]) / self.prob_admitted

    def served_within(self, times: Floats) -> Floats:
        """Return the share of all arrivals who are served after waiting at most t."""
        places, full_rate, abandon_rate = self.places, self.full_rate, self.abandon_rate

        def in_time_if_served(t: float) -> Floats:
            if not abandon_rate:
                return gammainc(places, full_rate * t)
            return betainc(places, full_rate / abandon_rate + 1, -math.expm1(-abandon_rate * t))

        served = self.place_probs * full_rate / (full_rate + places * abandon_rate)
        return np.array([min(1, self.prob_free + served @ in_time_if_served(t)) for t in times])


def _solve_balance(queue: Queue, abandon_rate: float) -> tuple[Floats, Floats]:
    """Return the numbers present whose probability does not underflow, and their probabilities.

    The ratios are multiplied outwards from the likeliest state, so that nothing overflows.
    """
    servers, capacity = queue.servers, queue.capacity or math.inf
    peak = queue.load * servers
    if queue.load > 1:  # the line grows until abandonment takes the excess of arrivals
        excess = queue.arrival_rate - servers / queue.service.mean
        peak = servers + excess / abandon_rate if abandon_rate else math.inf
    mode = int(min(peak, capacity))

    def log_ratio(present: Any) -> Any:
        """Return log(P(n) / P(n - 1)), which falls as n grows."""
        busy = np.minimum(present, float(servers))
        departures = busy / queue.service.mean + (present - busy) * abandon_rate
        return np.log(queue.arrival_rate / departures)

    def range_end(direction: int, limit: float) -> int:
        """Return a state beyond which all underflow, judged by the ratio halfway to it."""
        reach = 256
        while reach < abs(limit - mode):
            if direction * log_ratio(mode + direction * reach / 2) * reach / 2 < _LOG_UNDERFLOW:
                return mode + direction * reach
            reach *= 2
        return int(limit)

    first, last = range_end(-1, 0), range_end(1, capacity)
    require_size(queue, last - first + 1, _MAX_STATES, "states")
    present = first + np.arange(last - first + 1.0)
    down, up = np.split(log_ratio(present[1:]), [mode - first])
    logs = np.hstack([-down[::-1].cumsum()[::-1], 0, up.cumsum()])
    kept = logs > _LOG_UNDERFLOW
    weights = np.exp(logs[kept])
    return present[kept], weights / weights.sum()
