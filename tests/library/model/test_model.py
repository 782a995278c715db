import dataclasses
import math
import pickle

import numpy as np
import pytest
import scipy.stats

import qlib
from qlib import Deterministic, Erlang, Exponential, HyperExponential, Queue, Weibull

LAWS = [
    Exponential(2),
    Erlang(3, 1.5),
    qlib.Gamma(0.4, 2),
    Weibull(0.6, 0.85),
    qlib.LogNormal(2, 0.5),
    qlib.Uniform(1, 8),
    HyperExponential((0.5, 0.3, 0.2), (1, 5, 0.1)),
    qlib.Empirical([0, 1, 1, 7]),
    Queue(scipy.stats.triang(0.3, 1, 4), Exponential(1)).arrivals,
    Queue(scipy.stats.poisson(3), Exponential(1)).arrivals,
]


@pytest.mark.parametrize("law", [*LAWS, *(law.with_mean(7) for law in LAWS)], ids=repr)
def test_samples_match_the_stated_moments_and_tail(law):
    draws = law.sample(np.random.default_rng(1), 100_000)
    cut = 1.1 * law.mean
    for values, truth in [
        (draws, law.mean),
        ((draws - law.mean) ** 2, law.variance),
        (draws > cut, law.sf(cut)),
        (draws <= cut, law.cdf(cut)),
    ]:
        # 60 distinct comparisons at 4.5 standard errors: one false alarm in 2,500.
        assert abs(values.mean() - truth) < 4.5 * scipy.stats.sem(values.astype(float))
    assert law.support[0] <= draws.min() and draws.max() <= law.support[1]


@pytest.mark.parametrize("law", [*LAWS, Deterministic(3)], ids=repr)
def test_rescaling_keeps_the_shape(law):
    scaled = law.with_mean(0.25)
    assert (scaled.mean, scaled.scv) == pytest.approx((0.25, law.scv))
    assert scaled.sf(0.26) == pytest.approx(law.sf(1.04 * law.mean))
    assert pickle.loads(pickle.dumps(scaled)).mean == scaled.mean


def test_load_comes_from_the_true_mean():
    mixture = HyperExponential((0.75, 0.25), (1, 5))
    assert Queue(Exponential(1 / 0.9), mixture).load == 1.8
    assert Queue.at_load(0.9, mixture, servers=3).load == 0.9
    assert {Queue.at_load(1, Exponential(0.1), servers=c).load for c in range(1, 200)} == {1}


@pytest.mark.parametrize(
    ("queue", "name"),
    [
        (Queue.at_load(0.9, servers=2, discipline="sjf"), "M/M/2 SJF"),
        (Queue(Erlang(3, 1), Weibull(0.6, 0.85)), "E3/G/1"),
        (Queue(Deterministic(1), HyperExponential((0.5, 0.5), (1, 2)), capacity=5), "D/H2/1/5"),
        (Queue(scipy.stats.expon(), Weibull(1, 1), 4, patience=Exponential(2)), "M/M/4+M"),
    ],
)
def test_kendall(queue, name):
    assert queue.kendall == name


def test_a_queue_is_frozen_and_its_repr_rebuilds_it():
    queue = Queue(Erlang(3, 1), HyperExponential([0.75, 0.25], [1, 5]), 2, capacity=9)
    rebuilt = eval(repr(queue), dict(vars(qlib)))
    assert rebuilt == queue and hash(rebuilt) == hash(queue)
    with pytest.raises(dataclasses.FrozenInstanceError):
        queue.servers = 3


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Exponential(-1), "mean .* got -1"),
        (lambda: Exponential(math.nan), "mean .* got nan"),
        (lambda: Deterministic(math.inf), "mean .* got inf"),
        (lambda: Exponential("1"), "mean .* got '1'"),
        (lambda: Erlang(2.5, 1), "k .* got 2.5"),
        (lambda: Weibull(0, 1), "shape .* got 0"),
        (lambda: qlib.Uniform(3, 2), "high must be above low=3, got 2"),
        (lambda: HyperExponential((0.5, 0.4), (1, 2)), "probs must sum to 1, .* 0.9"),
        (lambda: HyperExponential((0.5, 0.5), (1,)), "probs and means .* same length, got 2 and 1"),
        (lambda: qlib.Empirical([1, -2]), r"samples\[1\] .* got -2"),
        (lambda: Queue(1.0, Exponential(1)), "arrivals must be a distribution .* got 1.0"),
        (lambda: Queue(Exponential(1), scipy.stats.expon), "service must be a distribution"),
        (lambda: Queue(Exponential(1), scipy.stats.norm(5, 1)), "service=.* negative times"),
        (lambda: Queue(Exponential(1), scipy.stats.pareto(0.9)), "service=.* mean inf"),
        (lambda: Queue.at_load(0.5, servers=0), "servers .* got 0"),
        (lambda: Queue.at_load(0.5, servers=1.5), "servers .* got 1.5"),
        (lambda: Queue.at_load(0.5, servers=True), "servers .* got True"),
        (lambda: Queue.at_load(0.5, servers=3, capacity=2), "capacity .* 3 or more, got 2"),
        (lambda: Queue.at_load(0.5, discipline="las"), "discipline .* got 'las'"),
        (lambda: Queue.at_load(-0.5), "load .* got -0.5"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
