"""Mean waits against values found elsewhere, by other methods."""

import pytest

import qlib
from qlib import Deterministic, Erlang, Exponential, HyperExponential, Queue, Weibull

M, D, E5 = Exponential(1), Deterministic(1), Erlang(5, 1)
H2 = HyperExponential((0.75, 0.25), (1, 5))

# service, servers, load, discipline, mean wait, its uncertainty
POISSON = [
    (M, 1, 0.9, "fifo", 9.0, 1e-13),
    (M, 2, 0.9, "fifo", 4.263157895, 1e-9),
    (M, 3, 0.9, "fifo", 2.723536737, 1e-9),
    (M, 4, 0.9, "fifo", 1.969383161, 1e-9),
    (M, 8, 0.7, "fifo", 0.112751222, 1e-9),
    (M, 4, 0.995, "fifo", 49.44646850, 1e-8),
    (M, 200, 0.95, "fifo", 0.036526386, 1e-9),
    (M, 10000, 0.99, "fifo", 0.002227769289, 1e-12),
    (M, 1, 0.5, "sjf", 0.712686332, 1e-9),
    (M, 1, 0.7, "sjf", 1.312196683, 1e-9),
    (M, 1, 0.9, "sjf", 3.196912590, 1e-9),
    (M, 1, 0.995, "sjf", 30.23097306, 1e-7),
    (H2, 1, 0.9, "sjf", 7.663077413, 1e-8),
    (D, 1, 0.9, "fifo", 4.5, 1e-13),
    (D, 2, 0.7, "fifo", 0.49361046, 1e-8),
    (D, 2, 0.9, "fifo", 2.14692321, 1e-8),
    (D, 4, 0.9, "fifo", 0.99996589, 1e-8),
    (E5, 1, 0.7, "fifo", 1.4, 1e-13),
    (E5, 2, 0.7, "fifo", 0.5891002, 1e-7),
    (E5, 4, 0.9, "fifo", 1.1974591, 1e-7),
    (H2, 1, 0.9, "fifo", 31.5, 1e-12),
    (H2, 2, 0.9, "fifo", 14.792555, 1e-6),
    (H2, 4, 0.9, "fifo", 6.760975, 1e-6),
    (Weibull(0.6, 0.925), 1, 0.925, "fifo", 23.3345808, 1e-7),
]

# Erlang-3 arrivals and Weibull service of shape 0.6. The values for two servers were simulated,
# and their uncertainty is twice the 95% half-width: four standard errors.
WEIBULL = [
    (1, 0.4, 0.373071, 2e-6),
    (1, 0.7, 2.627337, 1e-5),
    (1, 0.85, 8.03275, 2e-5),
    (1, 0.925, 19.29547, 5e-5),
    (2, 0.4, 0.1699, 2 * 0.0003),
    (2, 0.7, 2.0216, 2 * 0.0045),
    (2, 0.85, 7.182, 2 * 0.024),
    (2, 0.925, 18.35, 2 * 0.11),
]


def weibull_queue(servers, load):
    return Queue(Erlang(3, 1), Weibull(0.6, load * servers), servers)


@pytest.mark.parametrize(("service", "servers", "load", "rule", "wait", "uncertainty"), POISSON)
def test_poisson_arrivals(service, servers, load, rule, wait, uncertainty):
    found = qlib.exact(Queue.at_load(load, service, servers, rule))
    assert abs(found.mean_wait - wait) <= uncertainty
    assert found.error <= 1e-6 * wait


@pytest.mark.parametrize(("servers", "load", "wait", "uncertainty"), WEIBULL)
def test_weibull_service(servers, load, wait, uncertainty):
    found = qlib.exact(weibull_queue(servers, load))
    assert abs(found.mean_wait - wait) <= uncertainty
    assert 0 < found.error <= 1e-4 * wait


@pytest.mark.parametrize(("servers", "percent"), [(1, 22), (2, 54)])
def test_allen_cunneen_is_too_high_at_low_load(servers, percent):
    queue = weibull_queue(servers, 0.4)
    ratio = qlib.allen_cunneen(queue).mean_wait / qlib.exact(queue).mean_wait
    assert round(100 * (ratio - 1)) == percent


def test_finite_room():
    found = qlib.exact(Queue(Exponential(1 / 1.8), M, 2, capacity=10))
    assert found.prob_block == pytest.approx(0.0548073, abs=1e-7)
    assert found.mean_wait == pytest.approx(1.516483, abs=1e-6)


def test_erlang_a():
    found = qlib.exact(Queue(Exponential(1 / 3.6), M, 4, patience=Exponential(2)))
    assert found.prob_abandon == pytest.approx(0.1272363, abs=1e-7)
    assert found.prob_wait == pytest.approx(0.5447039, abs=1e-7)
