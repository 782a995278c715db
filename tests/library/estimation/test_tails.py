"""A tail that makes an interval unsure is warned of, whichever input has it."""

import math
import warnings

import pytest
import scipy.stats

import qlib
from qlib import Exponential, HyperExponential, LogNormal, PrecisionWarning, Queue, Weibull
from qlib.estimation import heavy_tails, long_runs
from qlib.estimation.batch_means import relaxation_time
from qlib.model.measures import CORE_MEASURES

RARE_GIANTS = HyperExponential((1 - 1e-7, 1e-7), (1, 2e4))  # 0.2% of the mean, 99% of the variance


@pytest.mark.parametrize("measure", CORE_MEASURES)
def test_gaps_of_infinite_variance(measure):
    queue = Queue.at_load(0.3, arrivals=scipy.stats.pareto(1.2))
    with pytest.warns(PrecisionWarning, match="arrivals=.* has infinite variance") as caught:
        found = qlib.estimate(queue, 0.1, measure=measure, seed=1)
    assert caught[0].filename == __file__
    assert found.converged == (measure in ("mean_wait", "mean_sojourn", "prob_wait"))


@pytest.mark.parametrize("measure", CORE_MEASURES)
def test_service_of_infinite_variance_is_refused(measure):
    with pytest.raises(qlib.QlibError, match="infinite variance"):
        qlib.estimate(Queue.at_load(0.5, scipy.stats.pareto(1.8), capacity=5), measure=measure)


def test_service_of_infinite_fourth_moment():
    with pytest.warns(PrecisionWarning, match="fourth moment"):
        qlib.estimate(Queue.at_load(0.5, scipy.stats.pareto(3.5)), 0.2, seed=1)


@pytest.mark.parametrize("discipline", ["lifo", "sjf"])
def test_a_heavy_patience_that_some_wait_out(discipline):
    queue = Queue.at_load(1.5, discipline=discipline, patience=scipy.stats.pareto(1.8))
    with pytest.warns(PrecisionWarning, match="patience=.* has a heavy tail"):
        assert not qlib.estimate(queue, 0.1, seed=1).converged


@pytest.mark.parametrize(
    ("name", "measure", "others"),
    [
        ("arrivals", "utilization", {}),
        ("service", "utilization", {}),
        ("service", "mean_wait", {"capacity": 5}),
        ("patience", "mean_wait", {"discipline": "lifo", "load": 1.5}),
    ],
)
def test_rare_giants_that_the_run_has_not_met(name, measure, others):
    queue = Queue.at_load(**{"load": 0.3, name: RARE_GIANTS, **others})
    with pytest.warns(PrecisionWarning, match=f"too few of the longest times of {name}="):
        qlib.estimate(queue, 0.1, measure=measure, seed=1)


@pytest.mark.parametrize(
    ("queue", "measure"),
    [
        (Queue.at_load(1.5, patience=scipy.stats.pareto(1.5)), "mean_wait"),
        (Queue.at_load(1.5, discipline="lifo", patience=Exponential(5)), "mean_wait"),
        (Queue.at_load(0.5, arrivals=scipy.stats.pareto(3)), "utilization"),
        (Queue.at_load(0.5, LogNormal(1, 9), discipline="sjf"), "prob_wait"),
        (Queue.at_load(5, LogNormal(1, 4), patience=Exponential(3)), "mean_wait"),
        (Queue.at_load(3, LogNormal(1, 4), discipline="sjf", patience=Exponential(3)), "mean_wait"),
    ],
)
def test_tails_that_do_no_harm_are_not_warned_of(queue, measure):
    with warnings.catch_warnings(action="error"):
        assert qlib.estimate(queue, 0.1, measure=measure, seed=1).converged


@pytest.mark.parametrize("name", ["arrivals", "service"])
def test_compare_warns_too(name):
    heavy = Queue.at_load(0.5, **{name: scipy.stats.pareto(1.5)})
    with pytest.warns(PrecisionWarning, match=f"{name}=.* has infinite variance"):
        qlib.compare(Queue.at_load(0.5), heavy, runs=2, customers=100, seed=1)


def test_the_relaxation_time_is_finite_for_any_tail():
    heavy = scipy.stats.lomax(1.9)
    assert math.isfinite(relaxation_time(Queue.at_load(0.5, heavy, arrivals=heavy, patience=heavy)))


def test_a_queue_in_lockstep_needs_no_long_run():
    queue = Queue(qlib.Deterministic(1), qlib.Deterministic(3), servers=3, capacity=9)
    found = qlib.estimate(queue, measure="mean_sojourn", seed=1, max_customers=100_000)
    assert found.converged and found.mean == 3


class SampledLogNormal(qlib.Distribution):
    """A user's law, with the least that one must give."""

    mean, variance = 1.0, 4.0

    def sample(self, rng, size):
        return LogNormal(1, 4).sample(rng, size)


class WholeLogNormal(SampledLogNormal):
    def sf(self, t):
        return LogNormal(1, 4).sf(t)


@pytest.fixture
def no_tail_margin(monkeypatch):
    """Return a function that turns the margin for long tails off."""
    return lambda: monkeypatch.setattr(heavy_tails, "_LONG_TAILED", math.inf)


def coverage_pvalue(queue, seeds, **options):
    """The chance of so few 95% intervals holding the exact mean wait, if 95% do."""
    truth = qlib.exact(queue).mean_wait
    held = sum(truth in qlib.estimate(queue, 0.1, seed=seed, **options) for seed in range(seeds))
    return scipy.stats.binomtest(held, seeds, 0.95, alternative="less").pvalue


def test_long_tailed_service_is_covered():
    # This rules out a coverage below about 85%. The coverage study measures it more finely.
    assert coverage_pvalue(Queue.at_load(0.5, LogNormal(1, 4)), 100) > 0.01


@pytest.mark.filterwarnings("ignore:stopped after")
def test_without_the_tail_margin_a_run_that_misses_the_long_jobs_is_too_sure(no_tail_margin):
    queue = Queue.at_load(0.5, LogNormal(1, 25))
    assert coverage_pvalue(queue, 200, max_customers=130_000) > 0.01
    no_tail_margin()
    assert coverage_pvalue(queue, 200, max_customers=130_000) < 0.01


@pytest.mark.parametrize("measure", ["mean_wait", "mean_in_system"])
@pytest.mark.parametrize(
    "service",
    [
        LogNormal(60, 4),
        scipy.stats.lognorm(math.sqrt(math.log(5))),
        qlib.Classes({"a": (0.5, LogNormal(1, 4)), "b": (0.5, LogNormal(1, 4))}),
        WholeLogNormal(),
    ],
    ids=["ours", "scipy", "classes", "user"],
)
def test_the_known_moments_of_any_law_set_the_run_and_the_upper_margin(service, measure):
    scv_of_squares = 5**4 - 1
    found = qlib.estimate(Queue.at_load(0.5, service), 0.1, measure=measure, seed=1)
    # A user's fourth moment is integrated to a few per cent.
    assert found.converged and found.customers > 0.95 * scv_of_squares * (2 / 0.1) ** 2
    known_error = found.mean * math.sqrt(0.95 * scv_of_squares / found.customers)
    assert 1.96 * known_error < found.high - found.mean <= 0.1 * found.mean


def test_an_absolute_precision_runs_until_the_tail_margin_is_met():
    found = qlib.estimate(Queue.at_load(0.5, LogNormal(1, 4)), abs_precision=0.1, seed=1)
    assert found.converged and found.half_width <= 0.1
    assert found.customers >= (5**4 - 1) * (1.959 * found.mean / 0.1) ** 2


def test_a_law_whose_long_tail_is_unknown_is_warned_of():
    with pytest.warns(PrecisionWarning, match="tail is unknown.* give its class an sf"):
        qlib.estimate(Queue.at_load(0.5, SampledLogNormal()), 0.1, seed=1)


def test_a_tail_out_of_reach_ends_the_run_early_with_a_wide_interval(monkeypatch):
    monkeypatch.setattr(long_runs, "_RARE_LIMIT", 10**6)
    queue = Queue.at_load(0.5, Weibull(0.1, 1))
    with pytest.warns(PrecisionWarning, match=r"Weibull.* is long-tailed.* truncate it"):
        found = qlib.estimate(queue, 0.1, seed=1)
    assert (found.converged, found.customers) == (False, 10**6)
    assert qlib.exact(queue).mean_wait in found


@pytest.mark.parametrize(
    ("queue", "measure"),
    [
        (Queue.at_load(0.1), "mean_sojourn"),
        (Queue.at_load(0.1, qlib.Gamma(0.1, 1)), "mean_sojourn"),
        (Queue.at_load(0.1, HyperExponential((0.95, 0.05), (0.5, 10))), "mean_sojourn"),
        (Queue.at_load(0.5, LogNormal(1, 4)), "prob_wait"),
        (Queue.at_load(0.5, LogNormal(1, 4), capacity=5), "mean_wait"),
        (Queue.at_load(0.5, LogNormal(1, 4), discipline="ps"), "mean_wait"),
    ],
)
def test_other_laws_and_measures_get_no_tail_margin(no_tail_margin, queue, measure):
    found = qlib.estimate(queue, 0.1, measure=measure, seed=1)
    no_tail_margin()
    assert found == qlib.estimate(queue, 0.1, measure=measure, seed=1)
