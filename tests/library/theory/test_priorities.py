"""Exact results by class and by size, against published values and independent routes."""

import math
from itertools import product

import numpy as np
import pytest
from scipy import integrate, stats

import qlib
from qlib import Classes, Deterministic, Empirical, Erlang, Exponential, Queue, Uniform, Weibull

TRIAGE = Classes({"urgent": (0.2, Exponential(1)), "routine": (0.8, Exponential(2))})
SAME_MEAN = Classes({"urgent": (0.25, Exponential(1)), "routine": (0.75, Exponential(1))})
MIXED = Classes(
    {"a": (0.3, Deterministic(1)), "b": (0.5, Uniform(0, 3)), "c": (0.2, Empirical([0, 1, 4]))}
)
NEW = ["priority", "preemptive", "srpt", "ps"]


def solve(load, service, discipline, servers=1, **more):
    return qlib.exact(Queue.at_load(load, service, servers, discipline, **more))


@pytest.mark.parametrize(
    "service, discipline, servers, waits",
    [
        (TRIAGE, "priority", 1, [1.888889, 18.888889]),
        (TRIAGE, "preemptive", 1, [0.111111, 19.111111]),
        (SAME_MEAN, "priority", 3, [0.351424, 3.514241]),
        (TRIAGE, "ps", 1, [9, 18]),
        (TRIAGE, "fifo", 1, [17, 17]),
    ],
)
def test_waits_by_class(service, discipline, servers, waits):
    found = solve(0.9, service, discipline, servers)
    assert found.by_class["mean_wait"].tolist() == pytest.approx(waits, abs=1e-6)
    assert found.by_class.index.tolist() == ["urgent", "routine"]


@pytest.mark.parametrize("load, sojourn", [(0.5, 1.425373), (0.9, 3.552125)])
def test_srpt_with_exponential_service(load, sojourn):
    assert solve(load, Exponential(1), "srpt").mean_sojourn == pytest.approx(sojourn, abs=1e-6)


@pytest.mark.parametrize("shape, load", [(1.1, 0.8), (1.5, 0.9), (3.0, 0.999)])
def test_srpt_with_a_pareto_tail_matches_adaptive_quadrature(shape, load):
    rate = load * (shape - 1) / shape

    def integrand(log_x):
        x = math.exp(log_x)
        below = load * (1 - x ** (1 - shape))
        capped_square = 1 + 2 * (x ** (2 - shape) - 1) / (2 - shape)
        start = rate * capped_square / 2 / (1 - below) ** 2
        return (start * shape + x * below / (1 - below)) * x**-shape

    wait = sum(integrate.quad(integrand, k, k + 1)[0] for k in range(300))
    assert solve(load, stats.pareto(shape), "srpt").mean_wait == pytest.approx(wait, rel=1e-7)


def test_srpt_serves_equal_jobs_in_order():
    found = solve(0.8, Deterministic(2), "srpt")
    assert (found.mean_wait, found.prob_wait) == pytest.approx((4, 0.8))


@pytest.mark.parametrize("discipline", ["srpt", "sjf"])
def test_atoms_are_the_limit_of_narrow_peaks_but_for_their_ties(discipline):
    def wait(peak):
        classes = Classes({"a": (0.999, Weibull(0.7, 1)), "b": (0.001, peak)})
        return solve(0.8, classes, discipline).by_class["mean_wait"].tolist()

    assert wait(Deterministic(2)) == pytest.approx(wait(Uniform(1.9999, 2.0001)), rel=1e-4)


@pytest.mark.parametrize("discipline", [*NEW, "sjf", "fifo", "lifo"])
@pytest.mark.parametrize("service", [TRIAGE, MIXED])
def test_the_classes_add_up(service, discipline):
    found = solve(0.8, service, discipline)
    table = found.by_class
    for name in ("mean_wait", "mean_sojourn", "prob_wait"):
        assert table["share"] @ table[name] == pytest.approx(getattr(found, name))
    for name in ("mean_queue_length", "mean_in_system", "utilization"):
        assert table[name].sum() == pytest.approx(getattr(found, name))


def test_priority_obeys_the_conservation_law():
    table = solve(0.8, MIXED, "priority").by_class
    fifo = solve(0.8, MIXED, "fifo").mean_wait
    assert table["utilization"] @ table["mean_wait"] == pytest.approx(0.8 * fifo)


@pytest.mark.parametrize("discipline", [*NEW, "sjf"])
def test_the_wait_by_size_averages_to_the_mean(discipline):
    found = solve(0.7, TRIAGE, discipline)
    sizes = np.linspace(0, 80, 4001)
    mean = integrate.simpson(found.wait_given_size(sizes) * TRIAGE.pdf(sizes), x=sizes)
    assert mean == pytest.approx(found.mean_wait, rel=1e-6)


def test_a_size_tells_the_class():
    classes = Classes({"a": (0.5, Deterministic(1)), "b": (0.5, Uniform(0, 2))})
    found = solve(0.7, classes, "priority")
    waits = found.wait_given_size([1, 1.5, 3])
    assert waits[:2] == pytest.approx(found.by_class["mean_wait"].tolist()) and np.isnan(waits[2])


def test_preemptive_servers_match_the_markov_chain():
    servers, rates, most = 2, (0.3, 0.7), 45
    states = {state: i for i, state in enumerate(product(range(15), range(most)))}
    moves = np.zeros((len(states), len(states)))
    for (a, b), i in states.items():
        served = min(a, servers), min(b, max(servers - a, 0))
        steps = (a + 1, b), (a, b + 1), (a - 1, b), (a, b - 1)
        for step, rate in zip(steps, (*rates, *served), strict=True):
            if step in states:
                moves[i, states[step]] += rate
                moves[i, i] -= rate
    moves[:, 0] = 1
    present = np.linalg.solve(moves.T, np.eye(len(states))[0]) @ list(states)
    classes = Classes({"a": (0.3, Exponential(1)), "b": (0.7, Exponential(1))})
    found = solve(0.5, classes, "preemptive", servers)
    assert found.by_class["mean_in_system"].tolist() == pytest.approx(present, rel=1e-7)
    assert found.withheld == ("prob_wait",)
    with pytest.raises(qlib.NoExactSolution):
        found.wait_given_size(1)


@pytest.mark.parametrize("discipline", NEW)
def test_nothing_is_borrowed_from_fifo(discipline):
    with pytest.raises(qlib.NoExactSolution):
        solve(0.8, TRIAGE, discipline).wait_quantile(0.1)
    for other in (
        {"servers": 2},
        {"capacity": 2},
        {"patience": Exponential(1)},
        {"arrivals": Erlang(2, 1)},
    ):
        with pytest.raises(qlib.NoExactSolution, match=discipline):
            solve(0.8, TRIAGE, discipline, **other)
    with pytest.raises(qlib.QlibError, match=discipline.upper()):
        qlib.allen_cunneen(Queue.at_load(0.8, TRIAGE, 1, discipline))


@pytest.mark.parametrize(
    "classes, pooled, more",
    [
        (TRIAGE, qlib.HyperExponential([0.2, 0.8], [1, 2]), {"servers": 2}),
        (SAME_MEAN, Exponential(1), {"capacity": 4, "patience": Exponential(2)}),
        (
            Classes({"a": (0.25, Deterministic(1)), "b": (0.75, Empirical([1, 2, 3]))}),
            Empirical([1, 1, 2, 3]),
            {"arrivals": Erlang(2, 1)},
        ),
        (
            Classes({"a": (0.25, Uniform(0, 1)), "b": (0.75, Uniform(1, 4))}),
            Uniform(0, 4),
            {"arrivals": Erlang(2, 1)},
        ),
    ],
)
def test_under_fifo_classes_are_only_a_mixture(classes, pooled, more):
    found, plain = (solve(0.7, service, "fifo", **more) for service in (classes, pooled))
    assert found.by_class["mean_wait"].tolist() == pytest.approx([plain.mean_wait] * 2, rel=1e-5)


@pytest.mark.parametrize(
    "given, message",
    [
        ({}, "a mapping"),
        ({"a": Exponential(1)}, "pair"),
        ({"a": (Exponential(1), 1)}, "share of class 'a'"),
        ({"a": (1, 2)}, "service of class 'a'"),
        ({"a": (0.5, Exponential(1)), "b": (0.6, Exponential(1))}, "sum to 1"),
    ],
)
def test_bad_classes_are_named(given, message):
    with pytest.raises(qlib.QlibError, match=message):
        Classes(given)


def test_priority_needs_classes():
    with pytest.raises(qlib.QlibError, match="Classes"):
        Queue.at_load(0.5, discipline="priority")
    with pytest.raises(qlib.QlibError, match="no classes"):
        _ = qlib.exact(Queue.at_load(0.5)).by_class
