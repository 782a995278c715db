"""Distributions from outside: a user's subclass, and SciPy's random variables."""

import math
import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import qlib
from qlib import Erlang, Exponential, Queue

at = Queue.at_load


class Sampled(qlib.Distribution):
    """The least that will do. It is Erlang(2, mean) under another name."""

    def __init__(self, mean):
        self.mean, self.variance = mean, mean**2 / 2

    def sample(self, rng, size):
        return rng.gamma(2, self.mean / 2, size).tolist()


@dataclass
class Complete(qlib.Distribution):
    rate: float

    @property
    def mean(self):
        return 2 / self.rate

    @property
    def variance(self):
        return 2 / self.rate**2

    def sample(self, rng, size):
        return rng.gamma(2, 1 / self.rate, size)

    def cdf(self, t):
        return 1 - (1 + self.rate * t) * np.exp(-self.rate * t)

    def pdf(self, t):
        return self.rate**2 * t * np.exp(-self.rate * t)


@pytest.mark.parametrize("law", [Sampled(3), Complete(2 / 3)], ids=repr)
def test_a_subclass_is_simulated_solved_rescaled_and_pickled(law):
    queue = pickle.loads(pickle.dumps(at(0.5, law.with_mean(1))))
    assert qlib.exact(queue).mean_wait == pytest.approx(0.75)
    assert 0.75 in qlib.estimate(queue, seed=1, level=0.9999)
    both = at(0.5, law, arrivals=law)
    assert both.load == 0.5 and "object at" not in repr(both)
    expected = qlib.simulate(at(0.5, Erlang(2, 3), arrivals=Erlang(2, 1)), 500, seed=1)
    assert qlib.simulate(both, 500, seed=1).waits == pytest.approx(expected.waits)


@pytest.mark.parametrize(("servers", "service"), [(1, Complete(2)), (3, Exponential(1))])
def test_numerical_methods_take_a_subclass(servers, service):
    found = qlib.exact(at(0.8, service, servers, arrivals=Complete(5)))
    named = Erlang(2, 1) if servers == 1 else service
    truth = qlib.exact(at(0.8, named, servers, arrivals=Erlang(2, 1)))
    assert found.mean_wait == pytest.approx(truth.mean_wait, rel=1e-4)
    assert found.prob_wait == pytest.approx(truth.prob_wait, rel=1e-4)


def test_what_a_subclass_lacks_is_named():
    with pytest.raises(qlib.NoExactSolution, match="give its class a pdf"):
        qlib.exact(at(0.5, arrivals=Sampled(1)))
    with pytest.raises(qlib.QlibError, match="neither a cdf nor an sf"):
        Sampled(1).cdf(1)
    law = Sampled(1)
    law.sample = lambda rng, size: rng.normal(1, 1, size)
    with pytest.raises(qlib.QlibError, match="times of 0 or more"):
        qlib.simulate(at(0.5, law), 100, seed=1)
    del law.variance
    with pytest.raises(qlib.QlibError, match="no number called variance"):
        at(0.5, law)


def make(family, **parameters):
    return stats.make_distribution(family)(**parameters)


@pytest.mark.parametrize(
    ("newer", "classic"),
    [
        (stats.truncate(stats.Normal(mu=1, sigma=1), lb=0), stats.truncnorm(-1, 99, 1)),
        (stats.truncate(stats.Normal(mu=1000, sigma=1), lb=0), stats.truncnorm(-99, 99, 1000)),
        (3 * make(stats.gamma, a=2) + 1, stats.gamma(2, loc=1, scale=3)),
        (stats.exp(stats.Normal()), stats.lognorm(1)),
        (make(stats.lomax, c=5), stats.lomax(5)),
        (
            stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=1, b=2)], weights=[0.3, 0.7]),
            stats.rv_histogram(([3, 7], [0, 1, 2])),
        ),
    ],
    ids=range(6),
)
def test_both_generations_of_scipy_agree(newer, classic):
    queue, twin = (at(0.7, law, arrivals=Erlang(2, 1)) for law in (newer, classic))
    law = queue.service
    assert (law.mean, law.scv) == pytest.approx((twin.service.mean, twin.service.scv), rel=1e-6)
    assert law._fourth_moment == pytest.approx(twin.service._fourth_moment, rel=0.05)
    assert qlib.exact(queue).mean_wait == pytest.approx(qlib.exact(twin).mean_wait, rel=1e-4)
    services = qlib.simulate(queue, 4000, seed=1).services
    assert stats.kstest(services, twin.service.cdf).pvalue > 1e-4  # rules out a gap of 0.04


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy 1.16")
def test_a_discrete_variable():
    newer, classic = (
        Queue(qlib.Deterministic(2), law)
        for law in (stats.Binomial(n=5, p=0.3), stats.binom(5, 0.3))
    )
    assert newer.service.cdf(1.5) == pytest.approx(classic.service.cdf(1))
    assert qlib.exact(newer).prob_wait == pytest.approx(qlib.exact(classic).prob_wait)


def test_variables_are_recognised_for_what_they_are():
    assert qlib.exact(at(0.5, 2 * make(stats.expon), 3)).method == "Erlang C"
    assert qlib.exact(at(0.5, make(stats.weibull_min, c=0.6), 2)).method.startswith("mixture")
    assert at(0.5, stats.truncate(make(stats.pareto, b=1.5), lb=2)).service.variance == math.inf
    with pytest.raises(qlib.QlibError, match=r"scipy.stats.truncate\(..., lb=0\)"):
        at(0.5, stats.Normal(mu=5, sigma=1))
