import re
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.stats

import qlib
from benchmarks.coverage_study import Cell, demanded, study
from qlib import Deterministic, Exponential, PrecisionWarning, Queue
from qlib.estimation.batch_means import warmup_bins
from qlib.model.measures import MEASURES

SURE = 1 - 1e-5


@pytest.mark.parametrize(
    ("queue", "precision"),
    [(Queue.at_load(0.5), 0.05), (Queue.at_load(0.7, Deterministic(1), servers=2), 0.2)],
)
def test_intervals_cover_at_their_level(queue, precision):
    trials = study(Cell(queue), precision, range(400))
    covered = int(trials["covered"].sum())
    assert scipy.stats.binomtest(covered, 400, 0.95, alternative="less").pvalue > 1e-3
    if precision == 0.05:
        assert trials["customers"].mean() <= 2 * demanded(queue, precision)


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize(
    "queue",
    [
        Queue.at_load(0.8, Exponential(60), discipline="sjf"),
        Queue.at_load(1.2, servers=2, capacity=6, patience=Exponential(3)),
    ],
    ids=lambda queue: queue.kendall,
)
def test_every_measure_meets_its_precision_and_theory(queue, measure):
    found = qlib.estimate(queue, 0.02, measure=measure, seed=1)
    assert found.converged and found.half_width <= 0.02 * found.mean
    assert getattr(qlib.exact(queue), measure) in found.at_level(SURE)


def test_absolute_precision_and_level():
    found = qlib.estimate(Queue.at_load(0.7), abs_precision=0.03, level=0.99, seed=1)
    assert found.level == 0.99
    assert found.at_level(0.9).half_width < found.half_width <= 0.03


def test_the_result_depends_on_the_seed_alone():
    queue = Queue.at_load(0.8, discipline="random")
    results = []
    for workers in (1, 3):
        with ThreadPoolExecutor(workers) as threads:
            results.append(qlib.estimate(queue, seed=1, executor=threads))
    assert results[0] == results[1] != qlib.estimate(queue, seed=2)


def test_a_run_cut_short_says_so_and_does_not_claim_too_much():
    queue = Queue.at_load(0.99)
    with pytest.warns(PrecisionWarning, match="customers are needed") as caught:
        found = qlib.estimate(queue, 0.05, max_customers=100_000, seed=1)
    assert (found.converged, found.customers) == (False, 100_000)
    assert 99 in found
    advised = int(re.search(r"about ([\d,]+)", str(caught[0].message))[1].replace(",", ""))
    assert 0.5 < advised / demanded(queue, 0.05) < 2


def test_waits_that_cannot_happen_are_exactly_zero():
    found = qlib.estimate(Queue(qlib.Uniform(1, 2), qlib.Uniform(0, 2), servers=2), seed=1)
    assert (found.mean, found.low, found.high, found.converged) == (0, 0, 0, True)


@pytest.mark.parametrize("servers", [7, 50])
def test_waits_that_are_merely_rare_keep_an_interval(servers):
    queue = Queue.at_load(0.1, servers=servers)
    with pytest.warns(PrecisionWarning, match="rare"):
        found = qlib.estimate(queue, max_customers=200_000, seed=1)
    assert not found.converged and qlib.exact(queue).mean_wait in found
    bounded = qlib.estimate(queue, abs_precision=1e-3, seed=1)
    assert bounded.converged and 0 < bounded.high <= 1.1e-3


def test_unseen_waits_end_the_run_by_default():
    with pytest.warns(PrecisionWarning, match="abs_precision"):
        assert qlib.estimate(Queue.at_load(0.001, servers=8), seed=1).customers == 10**8


def test_a_slow_start_is_not_mistaken_for_the_long_run():
    queue = Queue.at_load(0.97, servers=400)  # nobody waits among the first thousand
    found = qlib.estimate(queue, abs_precision=0.5, seed=1)
    assert found.low > 0 and qlib.exact(queue).mean_wait in found.at_level(SURE)


def test_warmup_grows_only_when_the_start_stands_out():
    noise = np.random.default_rng(1).normal(10, 1, 64)
    assert warmup_bins(noise) == 4
    assert warmup_bins(noise - 10 * (np.arange(64) < 20)) >= 20


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"queue": Queue.at_load(1)}, "load must be below 1 .* got 1 "),
        ({"queue": "M/M/1"}, "queue must be a Queue"),
        ({"rel_precision": 5}, "rel_precision .* got 5"),
        ({"abs_precision": 0}, "abs_precision .* got 0"),
        ({"level": 95}, "level .* got 95"),
        ({"measure": "wait"}, "measure .* got 'wait'"),
        ({"max_customers": 5}, "max_customers .* got 5"),
        ({"executor": 2}, "executor .* got 2"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(qlib.QlibError, match=message):
        qlib.estimate(**{"queue": Queue.at_load(0.5), **arguments})


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
@pytest.mark.usefixtures("ctrl_c_raises")
def test_ctrl_c_stops_jobs_that_are_under_way():
    drawn = []

    class Interrupting(Exponential):
        def sample(self, rng, size):
            drawn.append(size)
            if len(drawn) == 20:
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            return super().sample(rng, size)

    with pytest.raises(KeyboardInterrupt):
        qlib.replicate(Queue.at_load(0.9, Interrupting(1)), 4, 10**9, seed=1)
    assert sum(drawn) < 10**9  # not one of the runs was played out


def test_those_who_starve_in_a_full_line_are_counted():
    queue = Queue.at_load(2, discipline="lifo", capacity=50)
    found = qlib.estimate(queue, seed=1, max_customers=2_000_000)
    assert found.converged
    assert qlib.exact(queue).mean_wait in found.at_level(SURE)


def test_a_line_that_clogs_with_long_jobs_is_warned_of():
    with pytest.warns(PrecisionWarning, match="hardly ever empties"):
        found = qlib.estimate(Queue.at_load(2, discipline="sjf", capacity=50), seed=1)
    assert 45 < found.mean < 50  # one is served in each unit of time, from a line nearly full
