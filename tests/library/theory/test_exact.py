"""What `exact` and `allen_cunneen` promise a caller: the choice of method, results, refusals."""

import math
import pickle
import subprocess
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

import qlib
from qlib import (
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    HyperExponential,
    LogNormal,
    NoExactSolution,
    QlibError,
    Queue,
    Uniform,
    UnstableQueue,
    Weibull,
)

M, D, E3 = Exponential(1), Deterministic(1), Erlang(3, 1)
H2 = HyperExponential((0.75, 0.25), (1, 5))
at = Queue.at_load

WITH_STATES = [
    ("Erlang C", at(0.8, M, 3)),
    ("Pollaczek-Khinchine", at(0.8, E3)),
    ("Pollaczek-Khinchine", at(0.6, D)),
    ("Crommelin's series", at(0.8, D, 3)),
    ("quasi-birth-death process", at(0.8, E3, 3, arrivals=H2)),
    ("birth-death balance", at(1.5, M, 3, capacity=9)),
    ("birth-death balance", at(1.5, M, 3, capacity=9, patience=M)),
    ("Erlang A", at(1.5, M, 3, patience=Exponential(4))),
]
WITH_TAIL = [
    *WITH_STATES,
    ("Takacs's formula", at(0.8, M, 3, arrivals=Uniform(0, 1))),
    ("mixture of exponentials", at(0.8, Weibull(0.6, 1), 2, arrivals=E3)),
]
EVERY_METHOD = [
    *WITH_TAIL,
    ("size-priority formula", at(0.8, LogNormal(1, 2), discipline="sjf")),
    ("Wiener-Hopf factorisation", at(0.8, LogNormal(1, 2), arrivals=E3)),
    ("Wiener-Hopf factorisation", at(0.8, D, 3, arrivals=Uniform(0, 1))),
    ("Erlang B", at(2, LogNormal(1, 2), 3, capacity=3)),
    ("no overlap of services", Queue(Deterministic(0.3), Uniform(0.1, 0.9), 3)),
]


@pytest.mark.parametrize(("method", "queue"), EVERY_METHOD)
def test_each_method_is_named_portable_and_free_of_units(method, queue):
    found = pickle.loads(pickle.dumps(qlib.exact(queue)))
    assert (found.method, found.queue) == (method, queue)
    assert method in repr(found) and method in found._repr_html_()
    for unit in 1e-3, 3600:
        laws = {name: getattr(queue, name) for name in ("arrivals", "service", "patience")}
        scaled = {name: law and law.with_mean(law.mean * unit) for name, law in laws.items()}
        other = qlib.exact(replace(queue, **scaled))
        assert other.mean_wait / unit == pytest.approx(found.mean_wait, rel=1e-8)
        assert other.prob_wait == pytest.approx(found.prob_wait, rel=1e-8)


@pytest.mark.parametrize("queue", [queue for _, queue in WITH_STATES])
def test_state_probabilities_give_the_measures(queue):
    found, count = qlib.exact(queue), np.arange(2001)
    probs = found.state_probabilities(2000)
    assert probs.sum() == pytest.approx(1)
    assert probs @ count == pytest.approx(found.mean_in_system)
    assert probs @ (count - queue.servers).clip(0) == pytest.approx(found.mean_queue_length)
    assert probs @ count.clip(0, queue.servers) / queue.servers == pytest.approx(found.utilization)
    assert found.state_probabilities(0) == pytest.approx(probs[:1])


@pytest.mark.parametrize("queue", [queue for _, queue in WITH_TAIL])
def test_the_tail_gives_the_measures(queue):
    found = qlib.exact(queue)
    far = found.wait_quantile(1 - 1e-9)
    promise = 2e-3 if "mixture" in found.method else 1e-6  # its far tail takes finer mixtures
    area = integrate.quad(found.wait_tail, 0, far, points=[1, 2, 3, 4, 5], epsrel=promise / 10)[0]
    assert area == pytest.approx(found.mean_wait, rel=promise)
    assert found.wait_tail(0) == pytest.approx(found.prob_wait)
    assert found.wait_tail(found.wait_quantile(0.95)) == pytest.approx(0.05)
    assert found.service_level(10 * far) == pytest.approx(1 - found.prob_block - found.prob_abandon)


def test_mm1_distributions():
    found = qlib.exact(at(0.5))
    assert found.state_probabilities(2) == pytest.approx([0.5, 0.25, 0.125])
    assert found.wait_tail([[0, 2]]) == pytest.approx(np.array([[0.5, 0.5 / math.e]]))
    assert found.wait_quantile(0.4) == 0
    assert found.wait_quantile(0.99) == pytest.approx(2 * math.log(50))
    assert found.error == 0


@pytest.mark.parametrize("discipline", ["lifo", "random"])
def test_other_orders_share_the_means_but_not_the_tail(discipline):
    fifo, other = qlib.exact(at(0.8, M, 2)), qlib.exact(at(0.8, M, 2, discipline))
    assert other.mean_wait == other.wait_given_size(3) == fifo.mean_wait
    assert other.state_probabilities(5) == pytest.approx(fifo.state_probabilities(5))
    for question in other.wait_tail, other.wait_quantile, other.service_level:
        with pytest.raises(NoExactSolution, match=discipline.upper()):
            question(0.9)


def test_sjf_serves_equal_sizes_in_order():
    found = qlib.exact(Queue(Exponential(2), Empirical([1, 1, 2]), discipline="sjf"))
    # W0 = 1/2, and the loads of the two sizes are 1/3 each.
    assert found.wait_given_size([0.5, 1, 1.5, 2, 9]) == pytest.approx(
        [0.5, 0.75, 1.125, 2.25, 4.5]
    )
    assert found.mean_wait == pytest.approx(1.25)
    listed = stats.rv_discrete(values=([1, 2], [2 / 3, 1 / 3]))()
    for law in listed, stats.bernoulli(1 / 3, loc=1):
        same = qlib.exact(Queue(Exponential(2), law, discipline="sjf"))
        assert same.mean_wait == pytest.approx(1.25)
    with pytest.raises(NoExactSolution, match="state probabilities"):
        found.state_probabilities(3)


def test_sjf_wait_by_size_for_exponential_service():
    sizes = np.array([0, 0.1, 1, 5, 1e4])
    shorter = 0.9 * (1 - (1 + sizes) * np.exp(-sizes))
    found = qlib.exact(at(0.9, discipline="sjf")).wait_given_size(sizes)
    assert found == pytest.approx(0.9 / (1 - shorter) ** 2, rel=1e-9)


@pytest.mark.parametrize("servers", [1, 3])
def test_sjf_of_equal_jobs_is_fifo(servers):
    fifo, sjf = qlib.exact(at(0.8, D, servers)), qlib.exact(at(0.8, D, servers, "sjf"))
    assert (sjf.mean_wait, sjf.wait_tail(1)) == (fifo.mean_wait, fifo.wait_tail(1))
    assert sjf.wait_given_size(1) == pytest.approx(fifo.mean_wait)


@pytest.mark.parametrize(
    ("special", "plain"),
    [
        (Gamma(3, 1), E3),
        (Weibull(1, 1), M),
        (Erlang(1, 1), M),
        (HyperExponential((0.5, 0.5, 0), (1, 1, 7)), M),
        (Empirical([1, 1]), D),
        (stats.expon(), M),
        (stats.erlang(3, scale=1 / 3), E3),
        (stats.gamma(a=3, scale=0.7), Erlang(3, 2.1)),
        (stats.weibull_min(1), M),
        (stats.weibull_min(c=0.5), Weibull(0.5, 2)),
    ],
)
def test_special_cases_are_recognised(special, plain):
    one, other = (qlib.exact(at(0.8, law, 2, arrivals=law)) for law in (special, plain))
    assert (one.method, one.mean_wait) == (other.method, pytest.approx(other.mean_wait))


def test_a_shifted_exponential_is_not_mistaken():
    with pytest.raises(NoExactSolution):
        qlib.exact(at(0.8, stats.expon(loc=1), 2))


@pytest.mark.parametrize(
    "queue",
    [
        at(0.8, M, 2, "sjf"),
        at(0.8, M, 1, "sjf", arrivals=E3),
        at(0.8, LogNormal(1, 2), 2),
        at(0.8, E3, 2, capacity=5),
        at(0.8, M, 2, patience=D),
        at(0.8, M, 2, "sjf", capacity=5),
    ],
)
def test_a_refusal_points_to_estimate(queue):
    with pytest.raises(NoExactSolution, match="qlib.estimate"):
        qlib.exact(queue)


@pytest.mark.parametrize(
    ("queue", "size"),
    [
        (at(0.9, Erlang(10, 1), 20), "10,015,005 states"),
        (at(0.9, Erlang(10**9, 1), 10**6), "over 1e15 states"),
        (at(0.9, H2, 1000), "333,833,500 matrix entries"),
        (at(0.9, Weibull(0.6, 1), 30), "5,456 states"),
        (at(0.9999999, D, 2), "1,073,741,824 points"),
        (at(0.99999, Uniform(0, 2), arrivals=E3), "[0-9,]{10,} lattice points"),
        (at(1, M, 2, capacity=10**9), "1,000,000,001 states"),
    ],
)
def test_too_large_is_refused_before_memory_is_taken(queue, size):
    tracemalloc.start()
    try:
        with pytest.raises(NoExactSolution, match=size):
            qlib.exact(queue)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_wait_too_small_for_a_float_is_zero():
    for queue in (
        at(0.01, D, 1000, arrivals=E3),
        at(0.01, Weibull(3, 1), arrivals=D),
        at(0.1, D, 999),
    ):
        assert qlib.exact(queue).mean_wait == 0


@pytest.mark.parametrize("load", [0.5, 1, 3, 1000])
def test_losses_with_thousands_of_servers(load):
    """With patience as long as service, everyone stays an exponential time: N is Poisson."""
    offered = 5000 * load
    found = qlib.exact(at(load, M, 5000, patience=M))
    assert found.mean_in_system == pytest.approx(offered)
    assert found.prob_wait == pytest.approx(stats.poisson.sf(4999, offered), rel=1e-8, abs=1e-290)
    blocked = 1.0
    for n in range(1, 5001):
        blocked = offered * blocked / (n + offered * blocked)
    erlang_b = qlib.exact(at(load, M, 5000, capacity=5000))
    assert erlang_b.prob_block == pytest.approx(blocked, rel=1e-9, abs=1e-290)


@pytest.mark.parametrize("solve", [qlib.exact, qlib.allen_cunneen])
def test_no_steady_state_no_answer(solve):
    with pytest.raises(UnstableQueue):
        solve(at(1, M, 3))
    with pytest.raises(QlibError, match="variance"):
        solve(at(0.5, stats.pareto(1.5)))
    with pytest.raises(QlibError, match="queue must be"):
        solve("M/M/1")


@pytest.mark.parametrize(
    ("question", "argument"),
    [("wait_tail", -1), ("wait_tail", [1, math.nan]), ("wait_quantile", 95), ("wait_tail", "1")]
    + [("state_probabilities", 1.5), ("wait_given_size", -1), ("service_level", None)],
)
def test_bad_questions(question, argument):
    with pytest.raises(QlibError, match="must be"):
        getattr(qlib.exact(at(0.5)), question)(argument)


def test_allen_cunneen_says_what_it_is():
    found = qlib.allen_cunneen(at(0.9, D, 2, arrivals=E3))
    assert found.mean_wait == pytest.approx(qlib.exact(at(0.9, M, 2)).mean_wait / 6)
    assert found.mean_in_system == pytest.approx(1.8 * (found.mean_wait + 1))
    assert math.isnan(found.error)
    assert all("approximation" in text for text in (found.method, repr(found), found._repr_html_()))
    with pytest.raises(NoExactSolution):
        found.wait_tail(1)
    for queue in at(0.9, discipline="sjf"), at(0.9, capacity=3), at(0.9, patience=M):
        with pytest.raises(QlibError, match="does not cover"):
            qlib.allen_cunneen(queue)


def test_theory_loads_no_simulation():
    code = (
        "import sys, qlib; qlib.exact(qlib.Queue.at_load(0.9));"
        "qlib.staff(qlib.Queue.at_load(0.9), target_wait=1);"
        "assert not {'qlib.simulation', 'numba', 'scipy.stats'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
