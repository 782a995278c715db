"""Where two methods solve one queue, they must agree within the errors that they claim."""

import math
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
    Queue,
    Uniform,
    Weibull,
)
from qlib.theory.birth_death import solve_birth_death
from qlib.theory.crommelin import solve_mdc
from qlib.theory.formulas import solve_mg1, solve_mmc
from qlib.theory.mixtures import solve_mixture
from qlib.theory.quasi_birth_death import solve_qbd
from qlib.theory.spectral_expansion import solve_gimc
from qlib.theory.wiener_hopf import solve_wiener_hopf

M, D, E3 = Exponential(1), Deterministic(1), Erlang(3, 1)
H2 = HyperExponential((0.75, 0.25), (1, 5))
AWKWARD = [
    D,
    Gamma(0.3, 1),
    Weibull(3, 1),
    LogNormal(1, 9),
    Uniform(0.9, 1.1),
    Empirical([0, 1, 2, 7]),
    stats.pareto(2.1),
    stats.poisson(3),
    stats.triang(0.2),
    stats.beta(0.5, 0.5),
]
LOADS = [0.02, 0.5, 0.95]


def agree(queue, tested, trusted, promise):
    """`promise` is the relative error that the tested method may claim at most."""
    one, other = tested(queue), trusted(queue)
    assert abs(one.mean_wait - other.mean_wait) <= one.error + other.error
    assert one.error <= promise * other.mean_wait
    assert one.prob_wait == pytest.approx(other.prob_wait, rel=promise, abs=0)
    return one, other


def same_tail(one, other, promise):
    times = other.mean_wait / other.prob_wait * np.array([0, 0.3, 1, 4])
    assert one.wait_tail(times) == pytest.approx(other.wait_tail(times), rel=promise, abs=0)


@pytest.mark.parametrize("load", LOADS)
@pytest.mark.parametrize("law", AWKWARD)
def test_wiener_hopf_on_mg1_and_gim1(law, load):
    agree(Queue.at_load(load, law), solve_wiener_hopf, solve_mg1, 1e-4)
    agree(Queue.at_load(load, Exponential(3600), arrivals=law), solve_wiener_hopf, solve_gimc, 1e-4)


def test_a_density_that_jumps_at_the_centre_of_its_range():
    """There a symmetric quadrature rule gets a panel's mass right, and its mean wrong."""
    counts = [216, 110, 69, 51, 20, 14, 10, 1, 5, 1, 1, 2]
    histogram = stats.rv_histogram((counts, np.arange(13.0)))
    agree(Queue.at_load(0.1, histogram), solve_wiener_hopf, solve_mg1, 1e-4)


@pytest.mark.parametrize("load", LOADS)
@pytest.mark.parametrize("service", [Erlang(4, 1e-3), H2])
@pytest.mark.parametrize("arrivals", [Erlang(10, 1), H2])
def test_wiener_hopf_on_phase_types(arrivals, service, load):
    agree(Queue.at_load(load, service, arrivals=arrivals), solve_wiener_hopf, solve_qbd, 1e-4)


@pytest.mark.parametrize("load", LOADS)
@pytest.mark.parametrize("servers", [1, 2, 50])
def test_wiener_hopf_on_mdc(servers, load):
    agree(Queue.at_load(load, D, servers), solve_wiener_hopf, solve_mdc, 1e-4)


def test_erlang_gaps_are_poisson_gaps_dealt_to_several_servers():
    dealt = qlib.exact(Queue(Erlang(3, 0.6), D, 2))
    poisson = qlib.exact(Queue(Exponential(0.2), D, 6))
    assert abs(dealt.mean_wait - poisson.mean_wait) <= dealt.error + poisson.error


@pytest.mark.parametrize("load", [0.01, 0.5, 0.995])
@pytest.mark.parametrize("servers", [1, 2, 30])
def test_exponential_service(servers, load):
    for solver in solve_qbd, solve_gimc:
        same_tail(*agree(Queue.at_load(load, M, servers), solver, solve_mmc, 1e-6), 1e-6)
    for arrivals in Erlang(20, 1), H2:
        queue = Queue.at_load(load, M, min(servers, 8), arrivals=arrivals)
        same_tail(*agree(queue, solve_qbd, solve_gimc, 1e-6), 1e-6)


@pytest.mark.parametrize("load", [0.01, 0.5, 0.995])
def test_one_server_with_poisson_arrivals(load):
    agree(Queue.at_load(load, D), solve_mdc, solve_mg1, 1e-6)
    for service in Erlang(5, 1), H2:
        agree(Queue.at_load(load, service), solve_qbd, solve_mg1, 1e-6)


@pytest.mark.parametrize("load", [0.05, 0.5, 0.995])
@pytest.mark.parametrize("servers", [2, 5, 16])
@pytest.mark.parametrize("arrivals", [M, E3, H2])
def test_spectral_expansion_on_hyperexponential_service(arrivals, servers, load):
    queue = Queue.at_load(load, H2, servers, arrivals=arrivals)
    same_tail(*agree(queue, solve_mixture, solve_qbd, 1e-6), 1e-6)


@pytest.mark.parametrize("load", [0.1, 0.95])
@pytest.mark.parametrize("service", [Weibull(0.5, 1), Weibull(0.97, 3600), Gamma(0.4, 1e-3)])
@pytest.mark.parametrize("arrivals", [M, E3, H2, Uniform(0, 2)])
def test_mixtures_on_one_server(arrivals, service, load):
    agree(Queue.at_load(load, service, arrivals=arrivals), solve_mixture, solve_wiener_hopf, 2e-3)


@pytest.mark.parametrize(("servers", "load"), [(1, 0.9), (5, 0.3), (4000, 0.99)])
def test_a_huge_capacity_is_erlang_c(servers, load):
    queue = Queue.at_load(load, M, servers)
    roomy, plain = solve_birth_death(replace(queue, capacity=10**9)), solve_mmc(queue)
    assert roomy.mean_wait == pytest.approx(plain.mean_wait, rel=1e-10)
    assert roomy.state_probabilities(5000) == pytest.approx(plain.state_probabilities(5000))
    same_tail(roomy, plain, 1e-9)


def lindley(gaps, services):
    """The stationary wait of whole-numbered times, by iterating its distribution."""
    steps = np.bincount(np.subtract.outer(services, gaps).ravel() + max(gaps))
    wait = np.eye(1, 600)[0]
    for _ in range(4000):
        moved = np.convolve(wait, steps / steps.sum())
        wait = np.append(moved[: max(gaps) + 1].sum(), moved[max(gaps) + 1 :])[:600]
    return wait @ np.arange(600), 1 - wait[0]


@pytest.mark.parametrize("unit", [1, 0.1, math.pi])
@pytest.mark.parametrize(("gaps", "services"), [([3], [1, 1, 5]), ([0, 2, 7], [0, 2, 2, 4])])
def test_a_tie_is_no_wait(gaps, services, unit):
    wait, prob = lindley(gaps, services)
    found = qlib.exact(Queue(*(Empirical(unit * np.array(x)) for x in (gaps, services))))
    assert abs(found.mean_wait - unit * wait) <= found.error
    assert found.prob_wait == pytest.approx(prob, rel=1e-7)


def test_discrete_times_with_no_common_step():
    """The longest service is a hair short of 4, so no tie turns into a wait."""
    wait, prob = lindley([2, 7], [1, 2, 4])
    found = qlib.exact(Queue(Empirical([2, 7]), Empirical([1, 2, 4 - math.pi * 1e-9])))
    assert abs(found.mean_wait - wait) <= found.error < 1e-4 * wait
    assert found.prob_wait == pytest.approx(prob, rel=1e-4)


@pytest.mark.parametrize("law", [Gamma(0.2, 1), Weibull(0.5, 1), Uniform(1, 2), LogNormal(1, 4)])
def test_sjf_against_an_ode(law):
    """Integrate the load of shorter jobs and the mean wait together, over the job's quantile."""
    queue = Queue.at_load(0.8, law, discipline="sjf")
    residual = queue.arrival_rate * (law.variance + law.mean**2) / 2

    def slopes(depth, state):
        share = math.exp(-depth)
        return [queue.arrival_rate * law._law.isf(share) * share, share / (1 - state[0]) ** 2]

    path = integrate.solve_ivp(slopes, (0, 40), [0, 0], "DOP853", rtol=1e-11, atol=1e-13)
    found = qlib.exact(queue)
    assert found.mean_wait == pytest.approx(residual * path.y[1, -1], abs=found.error, rel=1e-9)
    assert found.error < 1e-6 * found.mean_wait
