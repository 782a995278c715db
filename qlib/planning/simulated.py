"""Sequential test, by simulation, of whether one measure of a staffed queue meets its bound."""

import math
import warnings
from dataclasses import replace

import numpy as np
from scipy.special import pdtrc

from qlib import stats
from qlib.estimation.batch_means import relaxation_time
from qlib.estimation.sequential import estimate
from qlib.model.errors import PrecisionWarning, QlibError
from qlib.model.interval import Interval
from qlib.model.queue import Queue, has_steady_state, loses_customers
from qlib.planning.targets import Target
from qlib.simulation import simulate
from qlib.simulation.customers import Seed, as_seed, child_seed

_LEVEL = 0.999  # of each interval; a decision takes a few
_FIRST_SIZE = 2**19  # customers
_RUNS, _WARMUP_SHARE = 20, 1 / 8


def sequential_test(
    queue: Queue, measure: str, target: Target, max_customers: int, seed: Seed
) -> tuple[bool | None, Interval]:
    """Return whether the bound is met (None if too close to call), and the last interval.

    The simulation is made four times longer until the interval lies on one side of the bound.
    """
    precision, customers = 0.1, min(_FIRST_SIZE, max_customers)
    bound, within = target.bounds[measure], target.within or 0.0
    # With an infinite variance `estimate` refuses, or cannot converge, even for a share.
    infinite_variance = math.isinf(queue.service.variance + queue.arrivals.variance)
    while True:
        if measure == "service_level" or infinite_variance:
            found = _from_runs(queue, measure, within, customers, seed)
            share_missed = {"service_level": 1 - bound, "mean_wait": 1}.get(measure, bound)
            long_enough = customers // _RUNS > 50 * max(relaxation_time(queue), 1 / share_missed)
            has_long_jobs = measure != "mean_wait" and math.isinf(queue.service.variance)
            if has_long_jobs and long_enough and target.clears(measure, found.low, found.high):
                found = _widen_for_long_jobs(found, queue, measure, within, customers, seed)
        else:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "stopped after", PrecisionWarning)
                found = estimate(
                    queue,
                    precision,
                    abs_precision=precision * bound,
                    seed=seed,
                    measure=measure,
                    level=_LEVEL,
                    max_customers=customers,
                )
            long_enough = found.converged
        met = target.clears(measure, found.low, found.high)
        # Starting empty only makes a queue look better, so a miss counts even in a short run.
        if met is False or (met and long_enough):
            return met, found
        if customers == max_customers:
            return None, found
        precision /= 3 if long_enough else 1
        customers = min(4 * customers, max_customers)


def rough_share(queue: Queue, measure: str, max_customers: int, seed: Seed) -> Interval:
    """Return a rough interval for a share on which no decision rests."""
    customers = min(_FIRST_SIZE, max_customers)
    found = _from_runs(queue, measure, 0.0, customers, seed)
    unseen = -math.log((1 - _LEVEL) / 2) / customers  # the Poisson upper limit, if none was lost
    return replace(found, high=max(found.high, unseen))


def _from_runs(queue: Queue, measure: str, within: float, customers: int, seed: Seed) -> Interval:
    """Return the t interval of independent runs, each after a warm-up."""
    root, length, values = as_seed(seed), customers // _RUNS, []
    warmup, from_waits = int(length * _WARMUP_SHARE), measure == "service_level"
    for index in range(_RUNS):
        run = simulate(
            queue, length, seed=child_seed(root, index), warmup=warmup, arrays=from_waits
        )
        if from_waits:
            values.append(np.mean((run.waits <= within) & ~run.blocked & ~run.abandoned))
        else:
            values.append(getattr(run, measure))
    found, ceiling = stats.interval(values, _LEVEL), math.inf if measure == "mean_wait" else 1.0
    return replace(found, low=max(found.low, 0.0), high=min(found.high, ceiling))


def _widen_for_long_jobs(
    found: Interval, queue: Queue, measure: str, within: float, customers: int, seed: Seed
) -> Interval:
    """Return the interval of a share, widened for jobs too long for the runs to have met them.

    In steady state, jobs that outlast a warm-up hold a Poisson number of servers. So the worse end
    of the interval becomes an average over the queues with that many servers fewer.
    """
    horizon = customers / _RUNS * _WARMUP_SHARE * queue.arrivals.mean
    if not loses_customers(queue):  # the backlog of a shorter job also takes that long to clear
        horizon *= 1 - queue.load
    if math.isnan(index := queue.service._tail_index):
        raise QlibError(
            f"service={queue.service!r} has infinite variance, so staff must know its tail; "
            "give its class an sf"
        )
    tail = float(queue.service.sf(horizon))
    held = queue.arrival_rate * horizon * tail / max(index - 1, 0.005)

    def share_missed(interval: Interval) -> float:
        return 1 - interval.low if measure == "service_level" else interval.high

    missed, rest, fewer = 0.0, 1.0, found
    for count in range(queue.servers):
        if count:
            room = queue.capacity and queue.capacity - count
            smaller = replace(queue, servers=queue.servers - count, capacity=room)
            if not has_steady_state(smaller):
                break
            fewer = _from_runs(smaller, measure, within, min(customers, 4 * _FIRST_SIZE), seed)
        more = float(pdtrc(count, held))
        missed, rest = missed + (rest - more) * share_missed(fewer), more
        if rest < max(found.half_width, 1 / customers):
            break
    missed += rest  # with still more servers held, assume the worst
    if measure == "service_level":
        return replace(found, low=min(found.low, 1 - missed))
    return replace(found, high=max(found.high, missed))
