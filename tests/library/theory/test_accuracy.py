"""Every measure meets its method's stated accuracy, or is withheld."""

import math

import numpy as np
import pytest
from scipy import stats

import qlib
from qlib import Deterministic, Empirical, Erlang, Gamma, LogNormal, Queue, Uniform, Weibull
from qlib.theory.formulas import mg1_states
from qlib.theory.mixtures import _gauss_rules, solve_mixture
from qlib.theory.spectral_expansion import LaplaceTransform, wait_terms

at = Queue.at_load


def spitzer(queue, terms=200_000):
    """`prob_wait` for gamma gaps and service: the ratio of n of each has an F distribution."""
    n = np.arange(1, terms)
    longer = stats.f.sf(1 / queue.load, 2 * n / queue.service.scv, 2 * n / queue.arrivals.scv)
    assert longer[-1] < 1e-12
    return -math.expm1(-np.sum(longer / n))


def test_gamma_times_that_crowd_near_zero():
    queue = at(0.2, Gamma(0.02, 1), arrivals=Gamma(0.02, 1))
    assert qlib.exact(queue).prob_wait == pytest.approx(0.84636, abs=5e-6)


@pytest.mark.parametrize(
    ("service", "gaps", "load", "withheld"),
    [(0.05, 0.2, 0.8, True), (0.3, 0.1, 0.8, False), (0.02, 0.9, 0.2, False)],
)
def test_the_chance_of_waiting_by_three_methods(service, gaps, load, withheld):
    queue = at(load, Gamma(service, 1), arrivals=Gamma(gaps, 1))
    truth, named = spitzer(queue), qlib.exact(queue)
    assert named.prob_wait == pytest.approx(truth, rel=1e-6)
    unnamed = qlib.exact(at(load, queue.service, arrivals=stats.gengamma(gaps, 1)))
    for found, promise in (unnamed, 1e-4), (solve_mixture(queue), 2e-3):
        assert found.mean_wait == pytest.approx(named.mean_wait, rel=promise)
        if withheld:
            assert found.withheld == ("prob_wait",) and "prob_wait withheld" in repr(found)
            assert "withheld" in found._repr_html_() and found.to_frame().count().item() == 5
        else:
            assert found.prob_wait == pytest.approx(truth, rel=promise)


def test_ties_that_no_lattice_can_order():
    """A hair decides whether each tie is a wait, late in a busy period too."""
    found = qlib.exact(Queue(Empirical([2, 5]), Uniform(3, 3 + 1e-7)))
    above = qlib.exact(Queue(Empirical([2, 5]), Deterministic(3.001)))
    assert found.withheld or found.prob_wait == pytest.approx(above.prob_wait, rel=1e-4)
    tied = qlib.exact(Queue(Empirical([2, 5]), Deterministic(3)))
    assert found.mean_wait == pytest.approx(tied.mean_wait, rel=1e-4)


def test_the_far_tail_of_a_mixture():
    """In M/G/1 the wait is a geometric number of residual services: sum them on a grid."""
    queue, step, size = at(0.5, Weibull(0.6, 1)), 0.002, 2**18
    edges = (step * (np.arange(size + 1) - 0.5)).clip(0)
    residual = np.diff(stats.gengamma.cdf(edges, 1 / 0.6, 0.6, scale=queue.service.scale))
    waits = np.fft.irfft(0.5 / (1 - 0.5 * np.fft.rfft(residual)))
    places = np.array([500, 10_000, 40_000, 70_000])
    truth = waits[::-1].cumsum()[::-1][places]
    assert truth[-1] < 1e-7
    assert solve_mixture(queue).wait_tail(edges[places]) == pytest.approx(truth, rel=2e-3, abs=0)


def test_a_withheld_part_of_the_tail():
    found = solve_mixture(at(0.2, Gamma(0.02, 1), arrivals=Gamma(0.02, 1)))
    assert np.isnan(found.wait_tail([0, 10])).tolist() == [True, False]
    assert found.wait_tail(found.wait_quantile(0.95)) == pytest.approx(0.05, rel=2e-3)
    with pytest.raises(qlib.NoExactSolution, match="no accurate 0.1 quantile"):
        found.wait_quantile(0.1)


@pytest.mark.parametrize("service", [Deterministic(1), Erlang(3, 1)])
def test_mg1_states_against_other_methods(service):
    queue = at(0.9, service)
    expected = qlib.exact(queue).state_probabilities(60)
    assert mg1_states(queue, 60) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("service", [LogNormal(1, 0.5), Uniform(0, 2), Gamma(0.3, 1)])
def test_mg1_states_give_the_mean(service):
    found = qlib.exact(at(0.7, service))
    probs = found.state_probabilities(400)
    assert (probs.sum(), probs @ np.arange(401)) == pytest.approx((1, found.mean_in_system))
    assert found.state_probabilities(0) == pytest.approx([0.3])


@pytest.mark.parametrize("shape", [0.1, 0.2, 0.99])
def test_extreme_weibull_shapes_on_one_server(shape):
    """Wiener-Hopf and the mixtures share no numerical method."""
    queue = Queue(Erlang(3, 1), Weibull(shape, 0.4))
    found, other = qlib.exact(queue), solve_mixture(queue)
    assert found.method != other.method and found.error < 1e-6 * found.mean_wait
    assert abs(found.mean_wait - other.mean_wait) <= found.error + other.error
    assert found.prob_wait == pytest.approx(other.prob_wait, rel=2e-3)


@pytest.mark.parametrize(("shape", "load"), [(0.1, 0.925), (0.2, 0.7), (0.99, 0.4)])
def test_extreme_weibull_shapes_on_two_servers(shape, load):
    """The comparison is with the largest mixture of another sequence, made for longer gaps."""
    queue = Queue(Erlang(3, 1), Weibull(shape, 2 * load), 2)
    *_, rule = _gauss_rules(Queue(Erlang(3, 10), queue.service, 2))
    weights, rates = wait_terms(LaplaceTransform(queue.arrivals), 2, *rule)
    found = qlib.exact(queue)
    assert abs(found.mean_wait - np.sum(weights / rates)) <= found.error
    assert found.prob_wait == pytest.approx(weights.sum(), rel=2e-3)


def test_a_mixture_that_does_not_converge_is_refused():
    with pytest.raises(qlib.NoExactSolution, match="leaves an error of 3.2%"):
        qlib.exact(Queue(Erlang(3, 1), Weibull(0.1, 0.8), 2))


@pytest.mark.parametrize("shape", [0.06, 0.02])
def test_a_mixture_that_rounding_spoils_is_refused(shape):
    with pytest.raises(qlib.NoExactSolution, match="too large to solve"):
        qlib.exact(Queue(Erlang(3, 2), Weibull(shape, 3.7), 2))


def test_no_advice_to_use_what_would_refuse():
    queue = at(0.5, stats.pareto(1.5), 2)
    with pytest.raises(qlib.NoExactSolution, match="qlib.replicate"):
        qlib.exact(queue)
    assert len(qlib.replicate(queue, 2, 100, seed=1)) == 2
